//! Refuses an operation that does not fit the program. The agent has checked more; this is what safety needs.

use std::ops::Range;

use millrace_ir::Schema;
use millrace_ir::control::{Call, EntryKey, Error, Match, Op, Queues, Target};
use millrace_ir::limits::{MAX_GROUP_SIZE, MAX_PRIORITIES, MAX_TOEPLITZ_WORDS, SHAPED_PORTS};
use millrace_ir::schema::{Cells, HashKind, Key, Table};

type Check = Result<(), Error>;

pub(super) fn require(holds: bool, what: &str) -> Check {
    if holds { Ok(()) } else { Err(Error::Invalid(what.into())) }
}

pub(super) fn item<T>(list: &[T], index: usize) -> Result<&T, Error> {
    list.get(index).ok_or_else(|| Error::Invalid("the program has no such object".into()))
}

pub(super) fn op(schema: &Schema, op: &Op) -> Check {
    match op {
        Op::Entry { entry: key, target: to, .. } => {
            let table = item(&schema.tables, key.table.index())?;
            entry(table, key).and(target(schema, table, to.as_ref()))
        }
        Op::Default { table, target: to } => target(schema, item(&schema.tables, table.index())?, to.as_ref()),
        Op::Member { profile, call: action, .. } => {
            item(&schema.profiles, profile.index())?;
            action.iter().try_for_each(|action| call(schema, action))
        }
        Op::Group { profile, members, .. } => item(&schema.profiles, profile.index()).and(group(members.as_deref())),
        Op::Multicast { replicas, .. } => group(replicas.as_deref()),
        Op::Session { config, .. } => group(config.as_ref().map(|config| &config.replicas[..])),
        Op::ValueSet { set, members } => {
            let set = item(&schema.value_sets, set.index())?;
            members.iter().try_for_each(|member| key(&set.keys, member))
        }
        Op::Counter { counter, cells: range, .. } => {
            cells(schema, &item(&schema.counters, counter.index())?.cells, range)
        }
        Op::Meter { meter, cells: range, .. } | Op::MeterCounts { meter, cells: range, .. } => {
            cells(schema, &item(&schema.meters, meter.index())?.cells, range)
        }
        Op::Register { register, cells: range, value } => {
            let register = item(&schema.registers, register.index())?;
            require(value.width() == register.initial.width(), "the value is not as wide as the register")?;
            cells(schema, &register.cells, range)
        }
        Op::Crc { hash, .. } => {
            require(item(&schema.hashes, hash.index())?.kind != HashKind::Toeplitz, "that is not a CRC")
        }
        Op::ToeplitzKey { hash, key } => {
            require(item(&schema.hashes, hash.index())?.kind == HashKind::Toeplitz, "that is not a Toeplitz hash")?;
            require((1..=MAX_TOEPLITZ_WORDS).contains(&key.len()), "the Toeplitz key is empty or too long")
        }
        Op::QueueDepth { queues: which, .. } | Op::QueueRate { queues: which, .. } => queues(*which),
    }
}

fn key(keys: &[Key], fields: &[Match]) -> Check {
    require(
        keys.len() == fields.len() && fields.iter().zip(keys).all(|(field, key)| field.fits(key)),
        "the key does not fit",
    )
}

fn entry(table: &Table, entry: &EntryKey) -> Check {
    require(!table.keys.is_empty(), "a table without a key has no entries")?;
    require((1..=table.capacity()).contains(&entry.slot), "the slot is out of range")?;
    key(&table.keys, &entry.key)
}

fn target(schema: &Schema, table: &Table, target: Option<&Target>) -> Check {
    match target {
        Some(Target::Call(to)) => {
            require(table.actions.iter().any(|each| each.action == to.action), "the action is not one of the table's")?;
            call(schema, to)
        }
        Some(Target::Member(_) | Target::Group(_)) => {
            require(table.profile.is_some(), "the table has no action profile")
        }
        None => Ok(()),
    }
}

fn call(schema: &Schema, call: &Call) -> Check {
    let params = item(&schema.actions, call.action.index())?.params.iter().map(|param| param.width);
    require(call.args.iter().map(|arg| arg.width()).eq(params), "the arguments do not fit the action")
}

fn group<T>(members: Option<&[T]>) -> Check {
    match members.map_or(0, <[T]>::len) {
        0..=MAX_GROUP_SIZE => Ok(()),
        size => Err(Error::Exhausted(format!("a group of {size} is larger than the limit of {MAX_GROUP_SIZE}"))),
    }
}

fn cells(schema: &Schema, cells: &Cells, range: &Range<u32>) -> Check {
    require(range.end <= schema.cell_count(cells), "the index is out of range")
}

fn queues(queues: Queues) -> Check {
    require(queues.port.is_none_or(|port| port < SHAPED_PORTS), "that port cannot have a shaper")?;
    require(queues.priority.is_none_or(|priority| priority < MAX_PRIORITIES), "there is no such priority")
}
