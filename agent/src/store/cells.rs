//! Reading what packets change: counters, registers, the colours of meters and idle times.

use std::ops::Range;

use millrace_ir::control::{Command, Count, MAX_READ, Op, Reply, Selection};
use millrace_ir::schema::Cells;
use millrace_ir::{Bits, CounterId, MeterId, RegisterId, TableId};

use super::link::Link;
use super::log::Step;
use super::record::{Key, Kind, Value};
use super::view::View;
use super::{Result, error};

impl View<'_> {
    /// Any number of cells can be read at once.
    pub fn counts(self, counter: CounterId, cells: Selection) -> Result<Vec<Count>> {
        let command = |cells| Command::ReadCounter { counter, cells };
        let reply = |reply| if let Reply::Counts(counts) = reply { Some(counts) } else { None };
        let written = |value| if let Value::Counter(count) = value { count } else { Count::default() };
        self.cells(Kind::Counter.key(counter.0, 0), &cells, command, reply, written)
    }

    pub fn values(self, register: RegisterId, cells: Selection) -> Result<Vec<Bits>> {
        let command = |cells| Command::ReadRegister { register, cells };
        let reply = |reply| if let Reply::Values(values) = reply { Some(values) } else { None };
        let written = |value| if let Value::Register(value) = value { value } else { Bits::default() };
        self.cells(Kind::Register.key(register.0, 0), &cells, command, reply, written)
    }

    /// Green, yellow and red.
    pub fn meter_counts(self, meter: MeterId, cells: Selection) -> Result<Vec<[Count; 3]>> {
        let command = |cells| Command::ReadMeterCounts { meter, cells };
        let reply = |reply| if let Reply::MeterCounts(counts) = reply { Some(counts) } else { None };
        self.cells(Kind::Meter.key(meter.0, 0), &cells, command, reply, |_| Default::default())
    }

    /// Nanoseconds since each entry was last hit or written.
    pub fn idle_times(self, table: TableId, slots: Selection) -> Result<Vec<u64>> {
        let Some(link) = self.link else { return Ok(indices(&slots).map(|_| 0).collect()) };
        let reply = |reply| if let Reply::IdleTimes(times) = reply { Some(times) } else { None };
        ask(link, &slots, |slots| Command::ReadIdleTimes { table, slots }, reply)
    }

    fn cells<T>(
        self,
        array: Key,
        cells: &Selection,
        command: impl Fn(Selection) -> Command,
        reply: impl Fn(Reply) -> Option<Vec<T>>,
        written: impl Fn(Value) -> T,
    ) -> Result<Vec<T>> {
        let cell = |index| Key::cell(array.kind, array.object, Some(index));
        let count = self.state.cell_range(array)?.end;
        indices(cells).find(|&index| index >= count).map(|index| self.state.cell_range(cell(index))).transpose()?;
        let Some(link) = self.link else {
            return Ok(indices(cells).map(|index| written(self.state.cell(cell(index)))).collect());
        };
        let mut values = ask(link, cells, command, reply)?;
        for touched in self.pending.steps.iter().filter_map(|step| self.touched(step, array)) {
            for (value, index) in values.iter_mut().zip(indices(cells)).filter(|(_, index)| touched.contains(index)) {
                *value = written(self.state.cell(cell(index)));
            }
        }
        Ok(values)
    }

    /// The cells of an array that a pending step will set.
    fn touched(self, step: &Step, array: Key) -> Option<Range<u32>> {
        match step {
            Step::Entry(step) if self.pending.entries(step).0.is_empty() => {
                (*self.state.array(array)?.1 == Cells::Direct(step.table)).then_some(step.slot..step.slot + 1)
            }
            Step::Op(op) => match &**op {
                Op::Counter { counter, cells, .. } if array == Kind::Counter.key(counter.0, 0) => Some(cells.clone()),
                Op::Register { register, cells, .. } if array == Kind::Register.key(register.0, 0) => {
                    Some(cells.clone())
                }
                _ => None,
            },
            _ => None,
        }
    }
}

fn indices(cells: &Selection) -> impl Iterator<Item = u32> {
    let (range, list) = match cells {
        Selection::Range(range) => (range.clone(), &[][..]),
        Selection::List(list) => (0..0, &list[..]),
    };
    range.chain(list.iter().copied())
}

/// Reads from the dataplane, in as many pieces as it takes.
fn ask<T>(
    link: &dyn Link,
    cells: &Selection,
    command: impl Fn(Selection) -> Command,
    reply: impl Fn(Reply) -> Option<Vec<T>>,
) -> Result<Vec<T>> {
    let pieces: Vec<Selection> = match cells {
        Selection::Range(range) => {
            let piece = |start: u32| Selection::Range(start..range.end.min(start.saturating_add(MAX_READ as u32)));
            range.clone().step_by(MAX_READ).map(piece).collect()
        }
        Selection::List(list) => list.chunks(MAX_READ).map(|piece| Selection::List(piece.to_vec())).collect(),
    };
    let mut all = Vec::new();
    for piece in pieces {
        all.extend(
            reply(link.execute(command(piece))?).ok_or_else(|| error!(Internal, "the dataplane answered amiss"))?,
        );
    }
    Ok(all)
}
