//! If a batch goes through only a few tables, what their lookups need is kept on the stack while it runs.

use std::collections::BTreeSet;
use std::mem::offset_of;

use cranelift_codegen::ir::{InstBuilder, StackSlotData, StackSlotKind, Value, types};
use millrace_ir::TableId;
use millrace_tables::View;

use super::function::Translator;
use crate::jit::graph::{Access, Op};
use crate::run::Context;

const MAX_TABLES: usize = 8;

/// A table's slot has its root, the number of scouted keys, the hits and the misses.
const ROOT: usize = 0;
const SCOUTED: usize = ROOT + 8;
const TALLIES: usize = SCOUTED + 8;
const SLOT_BYTES: usize = TALLIES + 16;

fn word(offset: usize) -> Access {
    Access::native(offset, 8)
}

impl Translator<'_, '_> {
    pub fn view(&mut self, table: TableId) -> Value {
        let views = self.of_context(offset_of!(Context, views), 8);
        self.load(views, word(table.index() * 8))
    }

    fn local(&mut self, table: TableId) -> Option<Value> {
        self.locals.get(&table).map(|&slot| self.builder.ins().stack_addr(types::I64, slot, 0))
    }

    pub fn root(&mut self, table: TableId) -> Value {
        let (address, offset) = self.local(table).map_or_else(|| (self.view(table), View::ROOT), |local| (local, ROOT));
        self.load(address, word(offset))
    }

    pub fn scouted_count(&mut self, table: TableId, site: usize) -> Value {
        match self.local(table) {
            Some(local) => self.load(local, word(SCOUTED)),
            None => self.of_context(offset_of!(Context, scouted) + site * 4, 4),
        }
    }

    fn add_to(&mut self, address: Value, offset: usize, amount: Value) -> Value {
        let before = self.load(address, word(offset));
        let after = self.builder.ins().iadd(before, amount);
        self.store(address, word(offset), after)
    }

    /// Adds to the hits, at offset 0, or the misses, at offset 8, in `State::lookups`.
    fn add_to_lookups(&mut self, table: TableId, offset: usize, amount: Value) -> Value {
        let lookups = self.of_context(offset_of!(Context, lookups), 8);
        self.add_to(lookups, table.index() * 16 + offset, amount)
    }

    pub fn tally(&mut self, table: TableId, hit: bool) -> Value {
        let (offset, one) = (if hit { 0 } else { 8 }, self.constant(1));
        match self.local(table) {
            Some(local) => self.add_to(local, TALLIES + offset, one),
            None => self.add_to_lookups(table, offset, one),
        }
    }

    /// Before the loop. The function for all entries often runs one packet, and would not gain.
    pub fn fill_locals(&mut self) {
        let insts = self.plan.order.iter().flat_map(|&label| &self.plan.graph.blocks[label].insts);
        let tables: BTreeSet<_> =
            insts.filter_map(|inst| if let Op::Lookup(table) = inst.op { Some(table) } else { None }).collect();
        if tables.len() > MAX_TABLES || self.plan.entries.len() > 1 {
            return;
        }
        for table in tables {
            let slot = self.builder.create_sized_stack_slot(StackSlotData::new(
                StackSlotKind::ExplicitSlot,
                SLOT_BYTES as u32,
                3,
            ));
            let (root, local, zero) =
                (self.root(table), self.builder.ins().stack_addr(types::I64, slot, 0), self.constant(0));
            let scouted = self.site(table).map_or(zero, |site| self.scouted_count(table, site));
            for (offset, value) in [(ROOT, root), (SCOUTED, scouted), (TALLIES, zero), (TALLIES + 8, zero)] {
                self.store(local, word(offset), value);
            }
            self.locals.insert(table, slot);
        }
    }

    /// After the loop.
    pub fn flush_locals(&mut self) {
        for (table, slot) in std::mem::take(&mut self.locals) {
            for offset in [0, 8] {
                let local = self.builder.ins().stack_addr(types::I64, slot, 0);
                let count = self.load(local, word(TALLIES + offset));
                self.add_to_lookups(table, offset, count);
            }
        }
    }
}
