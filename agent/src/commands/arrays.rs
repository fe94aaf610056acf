//! The commands for counters, meters and registers.

use millrace_ir::control::{Count, Selection};
use millrace_ir::schema::Cells;

use super::args::{Args, object};
use super::entries::by_handle;
use super::{MAX_OUTPUT_BYTES, Shell, joined, names, say, values};
use crate::store::{Result, Update, ensure};

/// The cell that a word names: an index or, in a direct array, an entry's handle or `default`.
fn cell(shell: &Shell, cells: &Cells, word: &str) -> Result<u32> {
    match cells {
        Cells::Indexed { .. } => values::number(word, "index"),
        Cells::Direct(_) if word == "default" => Ok(0),
        Cells::Direct(table) => Ok(by_handle(shell.view()?, *table, values::number(word, "entry handle")?)?.slot),
    }
}

pub(super) fn read_counter(shell: &mut Shell, args: &mut Args) -> Result {
    let ((counter, name, array), index) = (object!(args, counter, counters, "counter"), args.word("index")?);
    let counts = shell.view()?.counts(counter, Selection::List(vec![cell(shell, &array.cells, index)?]))?;
    counts
        .iter()
        .try_for_each(|Count { packets, bytes }| say!(shell, "{name}[{index}]= ({bytes} bytes, {packets} packets)"))
}

pub(super) fn write_counter(shell: &mut Shell, args: &mut Args) -> Result {
    let (counter, _, array) = object!(args, counter, counters, "counter");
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
    let (meter, _, array) = object!(args, meter, meters, "meter");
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
    let (meter, _, array) = object!(args, meter, meters, "meter");
    let index = args.optional().map(|index| cell(shell, &array.cells, index)).transpose()?;
    shell.apply(Update::Meter { meter, index, config: None, reset_colors: false })
}

pub(super) fn get_rates(shell: &mut Shell, args: &mut Args) -> Result {
    let (meter, name, array) = object!(args, meter, meters, "meter");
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
    let (register, name, array) = object!(args, register, registers, "register");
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
    let (register, _, array) = object!(args, register, registers, "register");
    let index = Some(cell(shell, &array.cells, args.word("index")?)?);
    shell.apply(Update::Register { register, index, value: values::parse(args.word("value")?, array.initial.width())? })
}

pub(super) fn reset_register(shell: &mut Shell, args: &mut Args) -> Result {
    let (register, _, array) = object!(args, register, registers, "register");
    let value = args.optional().map(|value| values::parse(value, array.initial.width())).transpose()?;
    shell.apply(Update::Register { register, index: None, value: value.unwrap_or_else(|| array.initial.clone()) })
}
