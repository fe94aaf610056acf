//! `add`, `setdefault` and `remove all`, as updates for the store.

use anyhow::{Context, Result, bail, ensure};
use millrace_agent::commands::{quoted, values};
use millrace_agent::store::{Change, Direct, EntryKey, Origin, Target, Update};
use millrace_ir::control::{self, Match};
use millrace_ir::schema::{Key, MatchKind, Table};
use millrace_ir::{Bits, Schema, TableId};

use super::names::find;
use super::statement::{Add, Call, Named};
use crate::offline::Offline;

type Warn<'a> = &'a mut dyn FnMut(String);

/// Adds an entry, and returns its table and slot.
pub fn add(switch: &Offline, add: &Add, warn: Warn) -> Result<(TableId, u32)> {
    let (id, table) = table(switch.schema(), &add.table)?;
    let values = arrange("key", &add.key, &table.keys.iter().map(|key| &*key.field.info.name).collect::<Vec<_>>())?;
    let field = |(key, text): (&Key, Option<&str>)| {
        text.map_or(Ok(Match::wildcard(key)), |text| matching(key, text))
            .with_context(|| format!("key {}", key.field.info.name))
    };
    let fields = table.keys.iter().zip(values).map(field).collect::<Result<_>>()?;
    // Tests use a priority of 0, and give priorities to tables that have none.
    let priority = if table.has_priorities() { add.priority.unwrap_or(0).saturating_add(1) } else { 0 };
    let key = EntryKey { fields, priority };
    let change = Change::Insert(Target::Call(call(switch.schema(), table, &add.call, warn)?).into());
    let slot = switch.store.read(&switch.loaded, |view| view.free_slot(id))?;
    switch.store.apply(Update::Entry { table: id, key, change, direct: Direct::default() })?;
    Ok((id, slot))
}

pub fn set_default(switch: &Offline, name: &str, written: &Call, warn: Warn) -> Result<()> {
    let (id, table) = table(switch.schema(), name)?;
    let data = Target::Call(call(switch.schema(), table, written, warn)?).into();
    Ok(switch.store.apply(Update::Default { table: id, data, direct: Direct::default() })?)
}

/// Removes every entry that is not constant.
pub fn remove_all(switch: &Offline) -> Result<()> {
    for table in (0..switch.schema().tables.len() as u32).map(TableId) {
        let entries: Vec<_> = switch.store.read(&switch.loaded, |view| view.entries(table).collect())?;
        for entry in entries.into_iter().filter(|entry| entry.data.origin != Origin::Constant) {
            switch.store.apply(Update::Entry {
                table,
                key: entry.key,
                change: Change::Delete,
                direct: Direct::default(),
            })?;
        }
    }
    Ok(())
}

fn table<'a>(schema: &'a Schema, name: &str) -> Result<(TableId, &'a Table)> {
    let index = find("table", name, schema.tables.iter().map(|table| &*table.info.name))?;
    Ok((TableId(index as u32), &schema.tables[index]))
}

/// The value that is given for each of `names`.
fn arrange<'a>(kind: &str, given: &'a [Named], names: &[&str]) -> Result<Vec<Option<&'a str>>> {
    let mut values = vec![None; names.len()];
    for Named { name, value } in given {
        let index = find(kind, name, names.iter().copied())?;
        ensure!(values[index].replace(value.as_str()).is_none(), "the {kind} {} is given twice", names[index]);
    }
    Ok(values)
}

fn call(schema: &Schema, table: &Table, call: &Call, warn: Warn) -> Result<control::Call> {
    let names = table.actions.iter().map(|listed| &*schema.actions[listed.action.index()].info.name);
    let action = table.actions[find("action", &call.action, names)?].action;
    let params = &schema.actions[action.index()].params;
    let values = arrange("parameter", &call.args, &params.iter().map(|param| &*param.info.name).collect::<Vec<_>>())?;
    for (param, _) in params.iter().zip(&values).filter(|(_, value)| value.is_none()) {
        warn(format!("the parameter {} is not given, and is taken as 0", param.info.name));
    }
    let args = params.iter().zip(values).map(|(param, text)| {
        text.map_or(Ok(Bits::zero(param.width)), |text| number(text, param.width))
            .with_context(|| format!("parameter {}", param.info.name))
    });
    Ok(control::Call { action, args: args.collect::<Result<_>>()? })
}

fn number(text: &str, width: u32) -> Result<Bits> {
    Ok(values::parse(text, width)?)
}

fn matching(key: &Key, text: &str) -> Result<Match> {
    let width = key.field.width;
    if key.kind == MatchKind::Range
        && let Some((low, high)) = text.split_once("->").or(text.split_once(".."))
    {
        return Ok(Match::Range { low: number(low, width)?, high: number(high, width)? });
    }
    let (value, mask) = masked(text, width)?;
    let is_prefix = mask == Bits::prefix_mask(width, mask.count_ones());
    Ok(match key.kind {
        MatchKind::Ternary | MatchKind::Optional => Match::Ternary { value, mask },
        MatchKind::Exact if mask.is_ones() => Match::Exact(value),
        MatchKind::Exact => bail!("it is matched exactly, so {} cannot have a wildcard", quoted(text)),
        MatchKind::Lpm if is_prefix => Match::Lpm { value, length: mask.count_ones() },
        MatchKind::Range if is_prefix => Match::Range { low: value.and(&mask), high: value.or(&mask.not()) },
        MatchKind::Lpm | MatchKind::Range => bail!("{} is not a prefix: only its last bits can be wild", quoted(text)),
    })
}

/// Reads `VALUE`, `VALUE&&&MASK`, `VALUE/LENGTH`, or a number with `*` for some digits.
fn masked(text: &str, width: u32) -> Result<(Bits, Bits)> {
    if let Some((value, mask)) = text.split_once("&&&") {
        return Ok((number(value, width)?, number(mask, width)?));
    }
    if let Some((value, length)) = text.split_once('/') {
        let length = length.parse().ok().filter(|&length| length <= width);
        let length = length.with_context(|| format!("a prefix has from 0 to {width} bits"))?;
        return Ok((number(value, width)?, Bits::prefix_mask(width, length)));
    }
    if !text.contains('*') {
        return Ok((number(text, width)?, Bits::ones(width)));
    }
    let (digits, digit_bits) = match text.split_at_checked(2) {
        None if text == "*" => return Ok((Bits::zero(width), Bits::zero(width))),
        Some(("0x" | "0X", digits)) => (digits, 4),
        Some(("0o" | "0O", digits)) => (digits, 3),
        Some(("0b" | "0B", digits)) => (digits, 1),
        _ => bail!("`*` can stand only for a hexadecimal, octal or binary digit"),
    };
    let value = number(&text.replace('*', "0"), width)?;
    // A leading `*` also stands for the digits that are left out before it.
    let mut wild = if digits.starts_with('*') { Bits::ones(width) } else { Bits::zero(width) };
    for digit in digits.chars().filter(|&digit| digit != '_') {
        wild = wild.shl(digit_bits).or(&Bits::new(width, if digit == '*' { (1 << digit_bits) - 1 } else { 0 }));
    }
    Ok((value, wild.not()))
}

#[cfg(test)]
mod tests {
    use millrace_ir::schema::Field;

    use super::*;

    #[test]
    fn stars_make_masks_prefixes_and_ranges() {
        let read = |kind, text| matching(&Key { field: Field::new("k", 14), kind, mask: None }, text).ok();
        let bits = |value| Bits::new(14, value);
        assert_eq!(read(MatchKind::Ternary, "0x1*2"), Some(Match::Ternary { value: bits(0x102), mask: bits(0x3f0f) }));
        assert_eq!(read(MatchKind::Ternary, "0b*1"), Some(Match::Ternary { value: bits(1), mask: bits(1) }));
        assert_eq!(read(MatchKind::Lpm, "0x25**"), Some(Match::Lpm { value: bits(0x2500), length: 6 }));
        assert_eq!(read(MatchKind::Range, "0x2*"), Some(Match::Range { low: bits(0x20), high: bits(0x2f) }));
        assert_eq!(
            [read(MatchKind::Lpm, "0x2*5"), read(MatchKind::Exact, "0x*"), read(MatchKind::Lpm, "1/15")],
            [None, None, None]
        );
    }
}
