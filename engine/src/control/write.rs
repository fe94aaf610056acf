//! Applies a batch of operations.

use std::ops::Range;
use std::sync::atomic::Ordering::Release;

use millrace_ir::Bits;
use millrace_ir::control::{Count, EntryKey, Error, Op};
use millrace_ir::schema::Cells;

use super::loaded::Loaded;
use super::stores::Change;
use super::{Common, check};
use crate::state::Registers;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// No worker knows the program yet. Direct resources may be shared with the running one, and are left alone.
    Staged,
    Live,
    Atomic,
}

/// What a write has done so far.
#[derive(Default)]
struct Log<'a> {
    /// Each with the value that it displaced.
    changes: Vec<(Change<'a>, Option<u32>)>,
    /// The effects that wait for an atomic batch to be published, each with whether it makes a new entry.
    effects: Vec<(&'a Op, bool)>,
    /// Whether a packet may still be using the direct resources of an entry that has been removed.
    slot_in_doubt: bool,
    /// Whether packets could tell the effects from the change of tables, unless both happen between batches.
    needs_hold: bool,
}

impl Loaded {
    pub fn write(&mut self, common: &Common, ops: &[Op], mode: Mode) -> Result<(), Error> {
        ops.iter().try_for_each(|op| check::op(&self.instance.program.schema, op))?;
        let mut log = Log::default();
        let result = ops.iter().try_for_each(|op| self.apply(common, op, mode, &mut log));
        let unused: Vec<_> = match (&result, mode) {
            (Ok(()), _) => {
                if mode == Mode::Atomic {
                    self.publish(common, &log);
                }
                log.changes.iter().filter_map(|(change, old)| change.record(*old)).collect()
            }
            (Err(_), Mode::Atomic) => {
                self.stores.abandon_spares();
                log.changes.iter().filter_map(|(change, _)| change.record(change.value)).collect()
            }
            (Err(_), _) => {
                let undo = |&(change, old): &(Change, _)| {
                    change.record(self.stores.change_live(&Change { value: old, ..change }).ok().flatten())
                };
                log.changes.iter().rev().filter_map(undo).collect()
            }
        };
        if mode == Mode::Live {
            common.domain.synchronize();
        }
        // SAFETY: no table leads to these records for the uses that end here, and workers that found them have left.
        unused.into_iter().for_each(|record| unsafe { self.records.release(record) });
        self.stores.settle();
        result
    }

    fn apply<'a>(&mut self, common: &Common, op: &'a Op, mode: Mode, log: &mut Log<'a>) -> Result<(), Error> {
        let change = self.encode(op)?;
        let tables = &self.instance.state.layout.tables;
        let has_direct = matches!(op, Op::Entry { entry, .. } if tables[entry.table.index()].has_direct_resources);
        let direct = change.filter(|_| has_direct);
        let is_new = mode != Mode::Staged
            && direct.is_some_and(|change| change.value.is_some() && !self.stores.contains(change.store, change.key));
        let reuses_slot = is_new && std::mem::take(&mut log.slot_in_doubt);
        log.slot_in_doubt |= direct.is_some_and(|change| change.value.is_none());
        if mode == Mode::Atomic {
            log.needs_hold |= reuses_slot || matches!(op, Op::Register { .. } | Op::Meter { .. });
            log.effects.push((op, is_new));
        } else {
            if reuses_slot {
                common.domain.synchronize();
            }
            self.take_effect(common, op, is_new);
        }
        let Some(change) = change else { return Ok(()) };
        let old =
            if mode == Mode::Atomic { self.stores.change_spare(&change) } else { self.stores.change_live(&change) };
        if let (Err(_), Some(record)) = (&old, change.record(change.value)) {
            // SAFETY: the record has just been acquired, and never got into a table.
            unsafe { self.records.release(record) };
        }
        log.changes.push((change, old?));
        Ok(())
    }

    /// Shows workers an atomic batch.
    fn publish(&mut self, common: &Common, log: &Log) {
        if log.needs_hold {
            common.shared.hold.store(true, Release);
            common.domain.synchronize();
        }
        log.effects.iter().for_each(|&(op, is_new)| self.take_effect(common, op, is_new));
        self.stores.flip(common.now);
        let old_views = self.stores.publish(&self.instance.state.views);
        common.shared.hold.store(false, Release);
        common.domain.synchronize();
        drop(old_views);
        log.changes.iter().for_each(|(change, _)| self.stores.catch_up(change));
    }

    /// Does what an operation does outside the lookup tables. This cannot fail.
    fn take_effect(&mut self, common: &Common, op: &Op, is_new: bool) {
        let state = &self.instance.state;
        match op {
            Op::Entry { entry, target, idle_timeout_ns } => {
                if let Some(timers) = &mut self.timers[entry.table.index()] {
                    timers.start(entry.slot, if target.is_some() { *idle_timeout_ns } else { 0 }, common.now);
                }
                if is_new {
                    self.reset_direct_resources(common, entry);
                }
            }
            Op::Counter { counter, cells, count } => {
                cells.clone().for_each(|cell| state.counters[counter.index()].set(cell, *count))
            }
            Op::Meter { meter, cells, config } => {
                cells.clone().for_each(|cell| state.meters[meter.index()].configure(cell, *config));
            }
            Op::MeterCounts { meter, cells, counts } => {
                cells.clone().for_each(|cell| state.meters[meter.index()].set_counts(cell, *counts));
            }
            Op::Register { register, cells, value } => {
                fill(common, &state.registers[register.index()], cells.clone(), value)
            }
            Op::QueueDepth { queues, packets } => common.shared.shapers.set_depth(*queues, *packets),
            Op::QueueRate { queues, packets_per_second } => {
                common.shared.shapers.set_rate(*queues, *packets_per_second)
            }
            _ => {}
        }
    }

    fn reset_direct_resources(&self, common: &Common, entry: &EntryKey) {
        let (schema, state, slot) = (&self.instance.program.schema, &self.instance.state, entry.slot);
        let ours = Cells::Direct(entry.table);
        for (_, counters) in schema.counters.iter().zip(&state.counters).filter(|(each, _)| each.cells == ours) {
            counters.set(slot, Count::default());
        }
        for (_, meters) in schema.meters.iter().zip(&state.meters).filter(|(each, _)| each.cells == ours) {
            meters.configure(slot, None);
            meters.set_counts(slot, Default::default());
        }
        for (_, registers) in schema.registers.iter().zip(&state.registers).filter(|(each, _)| each.cells == ours) {
            fill(common, registers, slot..slot + 1, &registers.initial);
        }
    }
}

fn fill(common: &Common, registers: &Registers, cells: Range<u32>, value: &Bits) {
    cells.for_each(|cell| common.shared.lock.hold_if(registers.needs_lock(), || registers.write(cell, value.limbs())));
}
