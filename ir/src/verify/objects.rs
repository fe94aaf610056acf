//! Checks the schema.

use super::{Check, VerifyError, at, ensure, item};
use crate::control::Call;
use crate::limits::{MAX_ARRAY_SIZE, MAX_KEY_BITS, MAX_OBJECTS, MAX_RECORD_BITS, MAX_REGISTER_BYTES, MAX_TABLE_SIZE};
use crate::schema::{Cells, Field, HashKind, Info, Key, Register, Table};
use crate::{Program, Schema};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    let schema = &program.schema;
    each(program, "action", &schema.actions, |action| (&action.info, record(&action.params)))?;
    each(program, "action profile", &schema.profiles, |profile| (&profile.info, size(profile.size)))?;
    each(program, "table", &schema.tables, |each| (&each.info, table(schema, each)))?;
    each(program, "counter", &schema.counters, |counter| (&counter.info, cells(schema, &counter.cells)))?;
    each(program, "meter", &schema.meters, |meter| (&meter.info, cells(schema, &meter.cells)))?;
    each(program, "register", &schema.registers, |each| (&each.info, register(schema, each)))?;
    each(program, "value set", &schema.value_sets, |set| (&set.info, size(set.size).and(keys(&set.keys))))?;
    each(program, "digest", &schema.digests, |digest| (&digest.info, record(&digest.fields)))?;
    each(program, "hash", &schema.hashes, |hash| (&hash.info, custom_hash(hash.kind)))
}

fn each<'a, T>(
    program: &Program,
    kind: &str,
    objects: &'a [T],
    check: impl Fn(&'a T) -> (&'a Info, Check),
) -> Result<(), VerifyError> {
    ensure!(objects.len() <= MAX_OBJECTS, "the program has {} {kind}s; the limit is {MAX_OBJECTS}", objects.len());
    objects.iter().map(check).try_for_each(|(info, result)| {
        at(program, info.source, result.map_err(|fault| format!("{kind} `{}`: {fault}", info.name)))
    })
}

fn record(fields: &[Field]) -> Check {
    let bits: u64 = fields.iter().map(|field| u64::from(field.width).next_multiple_of(64)).sum();
    ensure!(bits <= MAX_RECORD_BITS, "its values take {bits} bits, at 64 or more each; the limit is {MAX_RECORD_BITS}");
    Ok(())
}

fn size(size: u32) -> Check {
    ensure!(size <= MAX_TABLE_SIZE, "its size is {size}; the limit is {MAX_TABLE_SIZE}");
    Ok(())
}

fn keys(keys: &[Key]) -> Check {
    let bits: u64 = keys.iter().map(|key| u64::from(key.field.width.max(1))).sum();
    ensure!(bits <= MAX_KEY_BITS, "its key has {bits} bits; the limit is {MAX_KEY_BITS}");
    let masks_fit = keys.iter().all(|key| key.mask.as_ref().is_none_or(|mask| mask.width() == key.field.width));
    ensure!(masks_fit, "a mask is not as wide as its key");
    Ok(())
}

fn custom_hash(kind: HashKind) -> Check {
    ensure!(matches!(kind, HashKind::Toeplitz | HashKind::Crc(8 | 16 | 32 | 64)), "a CRC has 8, 16, 32 or 64 bits");
    Ok(())
}

fn table(schema: &Schema, table: &Table) -> Check {
    size(table.capacity())?;
    keys(&table.keys)?;
    table.actions.iter().try_for_each(|each| item(&schema.actions, each.action.index(), "action").map(drop))?;
    table.profile.map(|profile| item(&schema.profiles, profile.index(), "action profile")).transpose()?;
    for entry in &table.entries {
        let fits = entry.key.len() == table.keys.len() && entry.key.iter().zip(&table.keys).all(|(a, b)| a.fits(b));
        ensure!(fits, "an entry does not fit the key");
    }
    let mut calls = table.entries.iter().map(|entry| &entry.call).chain(&table.default_action);
    calls.try_for_each(|each| call(schema, table, each))
}

fn call(schema: &Schema, table: &Table, call: &Call) -> Check {
    let action = item(&schema.actions, call.action.index(), "action")?;
    let name = &action.info.name;
    ensure!(table.actions.iter().any(|each| each.action == call.action), "`{name}` is not one of its actions");
    let fits = call.args.iter().map(|arg| arg.width()).eq(action.params.iter().map(|param| param.width));
    ensure!(fits, "the arguments do not fit the parameters of `{name}`");
    Ok(())
}

fn cells(schema: &Schema, cells: &Cells) -> Check {
    match cells {
        Cells::Indexed { size, .. } => {
            ensure!(*size <= MAX_ARRAY_SIZE, "its size is {size}; the limit is {MAX_ARRAY_SIZE}");
            Ok(())
        }
        Cells::Direct(table) => item(&schema.tables, table.index(), "table").map(drop),
    }
}

fn register(schema: &Schema, register: &Register) -> Check {
    cells(schema, &register.cells)?;
    let bytes = u64::from(schema.cell_count(&register.cells)) * register.initial.limbs().len() as u64 * 8;
    ensure!(bytes <= MAX_REGISTER_BYTES, "it needs {bytes} bytes; the limit is {MAX_REGISTER_BYTES}");
    Ok(())
}
