//! The commands for counters, meters, registers, value sets, digests, hashes and queues.

use millrace_ir::Bits;
use millrace_ir::control::{Count, Crc, Match, Queues, Selection};
use millrace_ir::schema::{Cells, HashKind, ValueSet};

use super::args::Args;
use super::entries::{by_handle, fields};
use super::{MAX_OUTPUT_BYTES, Shell, joined, names, say, values};
use crate::store::{Change, DigestConfig, Result, Update, ensure};

/// The cell that a word names: an index or, in a direct array, an entry's handle or `default`.
fn cell(shell: &Shell, cells: &Cells, word: &str) -> Result<u32> {
    match cells {
        Cells::Indexed { .. } => values::number(word, "index"),
        Cells::Direct(_) if word == "default" => Ok(0),
        Cells::Direct(table) => Ok(by_handle(shell.view()?, *table, values::number(word, "entry handle")?)?.slot),
    }
}

/// Reads an array's name, and gives its id, its name as typed, and its definition.
macro_rules! array {
    ($args:expr, $find:ident, $list:ident) => {{
        let (name, schema) = ($args.word(stringify!($find))?, $args.schema()?);
        let id = names::$find(schema, name)?;
        (id, name, &schema.$list[id.index()])
    }};
}

pub(super) fn read_counter(shell: &mut Shell, args: &mut Args) -> Result {
    let ((counter, name, array), index) = (array!(args, counter, counters), args.word("index")?);
    let counts = shell.view()?.counts(counter, Selection::List(vec![cell(shell, &array.cells, index)?]))?;
    counts
        .iter()
        .try_for_each(|Count { packets, bytes }| say!(shell, "{name}[{index}]= ({bytes} bytes, {packets} packets)"))
}

pub(super) fn write_counter(shell: &mut Shell, args: &mut Args) -> Result {
    let (counter, _, array) = array!(args, counter, counters);
    let index = Some(cell(shell, &array.cells, args.word("index")?)?);
    let count = Count { packets: args.number("packet count")?, bytes: args.number("byte count")? };
    shell.apply(Update::Counter { counter, index, count })
}

pub(super) fn reset_counter(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Counter {
        counter: args.named("counter", names::counter)?,
        index: None,
        count: Count::default(),
    })
}

fn write_meter(shell: &mut Shell, args: &mut Args, whole: bool) -> Result {
    let (meter, _, array) = array!(args, meter, meters);
    let index = if whole { None } else { Some(cell(shell, &array.cells, args.word("index")?)?) };
    let config = values::meter_config(args.word("committed rate")?, args.word("peak rate")?)?;
    shell.apply(Update::Meter { meter, index, config: Some(config), reset_colors: false })
}

pub(super) fn set_rates(shell: &mut Shell, args: &mut Args) -> Result {
    write_meter(shell, args, false)
}

pub(super) fn set_all_rates(shell: &mut Shell, args: &mut Args) -> Result {
    write_meter(shell, args, true)
}

pub(super) fn reset_meter(shell: &mut Shell, args: &mut Args) -> Result {
    let (meter, _, array) = array!(args, meter, meters);
    let index = args.optional().map(|index| cell(shell, &array.cells, index)).transpose()?;
    shell.apply(Update::Meter { meter, index, config: None, reset_colors: false })
}

pub(super) fn get_rates(shell: &mut Shell, args: &mut Args) -> Result {
    let (meter, name, array) = array!(args, meter, meters);
    let (index, count) = (cell(shell, &array.cells, args.word("index")?)?, args.schema()?.cell_count(&array.cells));
    ensure!(index < count, OutOfRange, "the index is out of range: {name} has {count} cells, from 0");
    let Some(config) = shell.view()?.meter_config(meter, index) else {
        return shell.say("not configured: always green");
    };
    let mut buckets = values::buckets(&config).into_iter().enumerate();
    buckets.try_for_each(|(i, (rate, burst))| say!(shell, "{i}: info rate = {rate}, burst size = {burst}"))
}

pub(super) fn read_register(shell: &mut Shell, args: &mut Args) -> Result {
    /// What a cell takes while it is being printed, beyond its digits.
    const CELL_BYTES: u64 = 64;
    let (register, name, array) = array!(args, register, registers);
    let (label, cells) = match (args.optional(), &array.cells) {
        (Some(index), cells) => (format!("{name}[{index}]"), Selection::List(vec![cell(shell, cells, index)?])),
        (None, &Cells::Direct(table)) => {
            (name.to_owned(), Selection::List(shell.view()?.entries(table).map(|entry| entry.slot).collect()))
        }
        (None, &Cells::Indexed { size, .. }) => {
            let fits = u64::from(size) * (CELL_BYTES + u64::from(array.initial.width()) / 2) <= MAX_OUTPUT_BYTES as u64;
            ensure!(fits, ResourceExhausted, "{name} is too large to print at once; give an index");
            (name.to_owned(), Selection::Range(0..size))
        }
    };
    say!(shell, "{label}= {}", joined(shell.view()?.values(register, cells)?.iter().map(values::decimal), ", "))
}

pub(super) fn write_register(shell: &mut Shell, args: &mut Args) -> Result {
    let (register, _, array) = array!(args, register, registers);
    let index = Some(cell(shell, &array.cells, args.word("index")?)?);
    shell.apply(Update::Register { register, index, value: values::parse(args.word("value")?, array.initial.width())? })
}

pub(super) fn reset_register(shell: &mut Shell, args: &mut Args) -> Result {
    let (register, _, array) = array!(args, register, registers);
    let value = args.optional().map(|value| values::parse(value, array.initial.width())).transpose()?;
    shell.apply(Update::Register { register, index: None, value: value.unwrap_or_else(|| array.initial.clone()) })
}

/// One number that holds all the fields, the first in its highest bits, or else a match for each field.
fn set_member(args: &mut Args, set: &ValueSet) -> Result<Vec<Match>> {
    if args.len() != 1 || set.keys.len() == 1 {
        return fields(&set.info.name, &set.keys, args.rest().make_contiguous());
    }
    let mut low = set.keys.iter().map(|key| key.field.width).sum();
    let all = values::parse(args.word("value")?, low)?;
    let field = |key: &millrace_ir::schema::Key| {
        low -= key.field.width;
        values::only(all.slice(low, key.field.width), key)
    };
    Ok(set.keys.iter().map(field).collect())
}

/// As in BMv2, adding what is there or removing what is not is no error.
fn change_set(shell: &mut Shell, args: &mut Args, add: bool) -> Result {
    let (set, _, definition) = array!(args, value_set, value_sets);
    let mut member = set_member(args, definition)?;
    crate::store::canonical_fields(&definition.info.name, &definition.keys, &mut member)?;
    let mut members = shell.view()?.value_set(set).to_vec();
    members.retain(|other| *other != member);
    members.extend(add.then_some(member));
    shell.apply(Update::ValueSet { set, members })
}

pub(super) fn add_to_set(shell: &mut Shell, args: &mut Args) -> Result {
    change_set(shell, args, true)
}

pub(super) fn remove_from_set(shell: &mut Shell, args: &mut Args) -> Result {
    change_set(shell, args, false)
}

pub(super) fn clear_set(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::ValueSet { set: args.named("value set", names::value_set)?, members: Vec::new() })
}

pub(super) fn get_set(shell: &mut Shell, args: &mut Args) -> Result {
    let (set, _, definition) = array!(args, value_set, value_sets);
    for member in shell.view()?.value_set(set).to_vec() {
        let single = |all: Bits, (field, key): (&Match, _)| {
            let (Match::Exact(value)
            | Match::Lpm { value, .. }
            | Match::Ternary { value, .. }
            | Match::Range { low: value, .. }) = field;
            (values::only(value.clone(), key) == *field).then(|| all.concat(value))
        };
        match member.iter().zip(&definition.keys).try_fold(Bits::zero(0), single) {
            Some(all) => shell.say(&values::hex(&all.to_be_bytes()))?,
            None => shell.say(&super::export::spell_fields(&member))?,
        }
    }
    Ok(())
}

pub(super) fn set_digest(shell: &mut Shell, args: &mut Args) -> Result {
    let digest = args.named("digest", names::digest)?;
    let config = DigestConfig {
        max_timeout_ns: args.number("longest wait")?,
        max_list_size: args.number("longest list")?,
        ack_timeout_ns: args.number("acknowledgement timeout")?,
    };
    let change = if shell.view()?.digest(digest).is_some() { Change::Modify } else { Change::Insert };
    shell.apply(Update::Digest { digest, change: change(config) })
}

pub(super) fn delete_digest(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Digest { digest: args.named("digest", names::digest)?, change: Change::Delete })
}

pub(super) fn set_crc<const WIDTH: u32>(shell: &mut Shell, args: &mut Args) -> Result {
    let (hash, name, definition) = array!(args, hash, hashes);
    ensure!(definition.kind == HashKind::Crc(WIDTH), InvalidArgument, "{name} is not a CRC of {WIDTH} bits");
    let mut parameter = |what| Ok::<_, crate::store::Error>(values::parse(args.word(what)?, WIDTH)?.limb(0));
    let crc = Crc {
        polynomial: parameter("polynomial")?,
        initial: parameter("initial remainder")?,
        final_xor: parameter("final XOR")?,
        reflect_input: values::boolean(args.word("choice to reflect the data")?)?,
        reflect_output: values::boolean(args.word("choice to reflect the remainder")?)?,
    };
    shell.apply(Update::Crc { hash, crc })
}

pub(super) fn set_toeplitz_key(shell: &mut Shell, args: &mut Args) -> Result {
    let (hash, bytes) = (args.named("hash", names::hash)?, values::bytes(args.word("key")?)?);
    let (words, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), InvalidArgument, "a Toeplitz key has a multiple of four bytes");
    shell.apply(Update::ToeplitzKey { hash, key: words.iter().copied().map(u32::from_be_bytes).collect() })
}

fn queues(args: &mut Args) -> Result<Queues> {
    let port = args.optional().filter(|port| *port != "all").map(|port| values::number(port, "port")).transpose()?;
    Ok(Queues { port, priority: args.optional_number("priority")? })
}

pub(super) fn set_queue_depth(shell: &mut Shell, args: &mut Args) -> Result {
    let packets = args.number("depth")?;
    shell.apply(Update::QueueDepth { packets, queues: queues(args)? })
}

pub(super) fn set_queue_rate(shell: &mut Shell, args: &mut Args) -> Result {
    let packets_per_second = args.number("rate")?;
    shell.apply(Update::QueueRate { packets_per_second, queues: queues(args)? })
}
