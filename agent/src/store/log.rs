//! What a transaction has done: enough to tell the dataplane, to write to disk, and to undo.

use millrace_ir::TableId;
use millrace_ir::control::Op;

use super::ops::entry_op;
use super::record::{Key, Kind, Value};

pub(super) enum Step {
    Entry(EntryStep),
    /// A record and what it was before.
    Record(Box<(Key, Option<Value>)>),
    Op(Box<Op>),
}

/// Kept small, since a commands file may hold millions.
#[derive(Clone, Copy)]
pub(super) struct EntryStep {
    pub table: TableId,
    pub slot: u32,
    pub old_version: u8,
    /// Where the packed entry from before lies in [`Log::bytes`]. The one from after follows it.
    start: usize,
    old_len: u32,
    new_len: u32,
}

#[derive(Default)]
pub(super) struct Log {
    pub steps: Vec<Step>,
    bytes: Vec<u8>,
}

impl Log {
    pub fn push_entry(&mut self, table: TableId, slot: u32, old_version: u8, old: &[u8], new: &[u8]) {
        let (start, old_len, new_len) = (self.bytes.len(), old.len() as u32, new.len() as u32);
        self.bytes.extend_from_slice(old);
        self.bytes.extend_from_slice(new);
        self.steps.push(Step::Entry(EntryStep { table, slot, old_version, start, old_len, new_len }));
    }

    /// The packed entry before and after a step; either may be empty.
    pub fn entries(&self, step: &EntryStep) -> (&[u8], &[u8]) {
        self.bytes[step.start..][..(step.old_len + step.new_len) as usize].split_at(step.old_len as usize)
    }

    pub fn ops(&self) -> impl Iterator<Item = Op> {
        self.steps.iter().filter_map(|step| match step {
            Step::Entry(step) => match self.entries(step) {
                ([], []) => None,
                (old, []) => entry_op(step.table, step.slot, old, false),
                (_, new) => entry_op(step.table, step.slot, new, true),
            },
            Step::Record(_) => None,
            Step::Op(op) => Some(Op::clone(op)),
        })
    }

    /// Makes one change of the last two if they replace the same list. A script builds a group one member at a time,
    /// and keeping every stage of it would take memory by the square of its size.
    pub fn merge_last(&mut self) {
        if let [.., Step::Record(first), Step::Op(_), Step::Record(second), Step::Op(_)] = &self.steps[..]
            && first.0 == second.0
            && matches!(first.0.kind, Kind::Group | Kind::Multicast | Kind::ParserSet)
        {
            self.steps.drain(self.steps.len() - 3..self.steps.len() - 1);
        }
    }

    pub fn clear(&mut self) {
        self.steps.clear();
        self.bytes.clear();
    }
}
