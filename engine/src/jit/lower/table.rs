//! Applying tables, and reading the parameters of their actions.

use std::cmp::Reverse;
use std::mem::offset_of;

use millrace_ir::control::{Call, Match};
use millrace_ir::schema::{InitialEntry, Table};
use millrace_ir::{ActionId, Apply, Bits, Expr, NO_ACTION, Schema, TableId};
use millrace_tables::View;

use super::{Limbs, Lowering, limb_widths};
use crate::jit::graph::{Base, Binary, Exit, Graph, Label, Op, Part, Val, Var};
use crate::jit::helpers::Helper;
use crate::run::Context;
use crate::state::Store;

/// The most constant entries that become comparisons in the code.
const MAX_FOLDED_ENTRIES: usize = 8;

pub(super) struct Tables {
    has_direct_resources: Vec<bool>,
    is_folded: Vec<bool>,
    /// For each action, whether a table can choose it with constant arguments.
    may_be_constant: Vec<bool>,
    /// The record that the latest `Apply` chose.
    record: Var,
    /// Whether it chose constants instead, and the words of those.
    chose_constants: Var,
    constants: Vec<Var>,
}

impl Tables {
    pub fn new(schema: &Schema, graph: &mut Graph) -> Self {
        let has_direct_resources: Vec<_> = (0..schema.tables.len()).map(|i| schema.has_direct_resources(TableId::new(i))).collect();
        let fixed = |table: &Table| table.entries_are_const && table.entries.len() <= MAX_FOLDED_ENTRIES && !table.idle_timeout;
        let is_folded: Vec<_> = (schema.tables.iter().zip(&has_direct_resources))
            .map(|(table, direct)| table.keys.is_empty() || (fixed(table) && !direct && table.profile.is_none()))
            .collect();
        let mut may_be_constant = vec![false; schema.actions.len()];
        let mut words = 0;
        for (table, _) in schema.tables.iter().zip(&is_folded).filter(|(_, folded)| **folded) {
            for call in table.entries.iter().map(|entry| &entry.call).chain(&table.default_action) {
                may_be_constant[call.action.index()] = true;
                words = words.max(call.args.iter().map(|arg| arg.limbs().len()).sum());
            }
        }
        let (record, chose_constants, constants) = (graph.var(32), graph.var(1), (0..words).map(|_| graph.var(64)).collect());
        Self { has_direct_resources, is_folded, may_be_constant, record, chose_constants, constants }
    }
}

/// Whether a key matches an entry.
fn matches(key: &[Expr], entry: &InitialEntry) -> Vec<Expr> {
    let masked = |field: Expr, value: &Bits, mask: Bits| (field & mask.clone().into()).equals(value.and(&mask).into());
    let test = |(field, wanted): (Expr, &Match)| match wanted {
        Match::Exact(value) => field.equals(value.clone().into()),
        Match::Lpm { value, length } => masked(field, value, Bits::prefix_mask(value.width(), *length)),
        Match::Ternary { value, mask } => masked(field, value, mask.clone()),
        Match::Range { low, high } => !field.clone().less(low.clone().into()) & !Expr::from(high.clone()).less(field),
    };
    key.iter().cloned().zip(&entry.key).map(test).collect()
}

impl Lowering<'_> {
    pub(super) fn apply(&mut self, apply: &Apply) {
        let table = &self.target.program.schema.tables[apply.table.index()];
        let (missed, found, done) = (self.block(), self.block(), self.block());
        // Taken now, since the results may overwrite what it reads.
        let selector = self.word(&apply.selector);
        let selector = self.keep(selector);
        let is_folded = self.tables.is_folded[apply.table.index()];
        if is_folded {
            self.compare_entries(apply, table, done);
            self.end(Exit::Jump(missed));
        } else {
            let record = self.lookup(apply);
            self.set(self.tables.record, record);
            self.leave_unless(record, missed);
            self.outcome(apply, true);
            self.end(Exit::Jump(found));
        }

        self.current = missed;
        self.outcome(apply, false);
        if is_folded && table.default_is_const && table.profile.is_none() {
            self.choose_constant(apply, table.default_action.as_ref());
            return self.continue_in(done);
        }
        let views = self.builder.load_from(Base::Context, offset_of!(Context, views), 8);
        let defaults = self.builder.load(views, self.target.state.layout.index(Store::Defaults) * 8, 8);
        // That store is a plain array.
        let array = self.builder.load(defaults, View::ROOT, 8);
        let record = self.builder.load(array, apply.table.index() * 4, 4);
        self.set(self.tables.record, record);
        self.continue_in(found);
        self.choose_record(apply, table, selector);
        self.continue_in(done);
    }

    fn lookup(&mut self, apply: &Apply) -> Val {
        let shape = &self.target.state.layout.shapes[apply.table.index()];
        let mut key = vec![Vec::new(); shape.words()];
        for (index, field) in apply.key.iter().enumerate() {
            let limbs = self.value(field);
            for piece in shape.pieces(index) {
                let value = self.builder.slice(limbs[piece.offset as usize / 64], piece.offset % 64, piece.bits);
                key[piece.word].push((piece.shift, piece.bits, value));
            }
        }
        let words: Vec<_> = key.into_iter().map(|pieces| self.key_word(pieces)).collect();
        self.builder.push(Op::Lookup(apply.table), &words, 32)
    }

    /// Joins pieces, each with its shift and width, so that neighbours in the packet become one load.
    fn key_word(&mut self, mut pieces: Vec<(u32, u32, Val)>) -> Val {
        pieces.sort_unstable_by_key(|&(shift, ..)| Reverse(shift));
        let (zero, mut parts, mut above) = (self.number(0), Vec::new(), 64);
        for (shift, bits, value) in pieces {
            parts.extend([Part { value: zero, bits: above - shift - bits }, Part { value, bits }]);
            above = shift;
        }
        self.builder.take(&parts, 0, 64)
    }

    /// Goes on only if no entry matches.
    fn compare_entries(&mut self, apply: &Apply, table: &Table, done: Label) {
        let length = |entry: &InitialEntry| entry.key.iter().map(|field| if let Match::Lpm { length, .. } = field { *length } else { 0 }).sum();
        let mut entries: Vec<_> = table.entries.iter().filter(|_| !table.keys.is_empty()).collect();
        entries.sort_by_key(|entry| Reverse(if table.has_priorities() { entry.priority } else { length(entry) }));
        for entry in entries {
            let next = self.block();
            for test in matches(&apply.key, entry) {
                let holds = self.word(&test);
                self.leave_unless(holds, next);
            }
            self.outcome(apply, true);
            self.choose_constant(apply, Some(&entry.call));
            self.end(Exit::Jump(done));
            self.current = next;
        }
    }

    fn outcome(&mut self, apply: &Apply, hit: bool) {
        let flag = self.number(hit);
        self.write(apply.hit, &[flag]);
        if !self.target.program.schema.tables[apply.table.index()].info.hidden {
            let (lookups, one) = (self.builder.load_from(Base::Context, offset_of!(Context, lookups), 8), self.number(1));
            self.add_to(lookups, apply.table.index() * 16 + if hit { 0 } else { 8 }, one);
        }
    }

    fn choose_constant(&mut self, apply: &Apply, call: Option<&Call>) {
        let (action, zero) = (self.number(call.map_or(NO_ACTION, |call| call.action).0), self.number(0));
        self.write(apply.action, &[action]);
        self.write(apply.slot, &[zero]);
        self.set_number(self.tables.chose_constants, 1);
        self.set(self.tables.record, zero);
        let words = call.iter().flat_map(|call| &call.args).flat_map(Bits::limbs);
        words.enumerate().for_each(|(index, &word)| self.set_number(self.tables.constants[index], word));
    }

    fn record_address(&mut self) -> Val {
        let record = self.get(self.tables.record);
        let offset = self.builder.with_constant(Binary::Shl, record, 3);
        self.builder.with_constant(Binary::Add, offset, self.target.state.arena.base().expose_provenance() as u64)
    }

    fn choose_record(&mut self, apply: &Apply, table: &Table, selector: Var) {
        let address = self.record_address();
        let slot = self.builder.load(address, 4, 4);
        if let Some(activity) = &self.target.state.activity[apply.table.index()] {
            let (marks, one) = (self.lane_of(activity), self.number(1));
            let mark = self.builder.binary(Binary::Add, marks, slot);
            self.builder.store(mark, 0, 1, one);
        }
        let slot = if self.tables.has_direct_resources[apply.table.index()] { slot } else { self.number(0) };
        self.write(apply.slot, &[slot]);
        if let Some(profile) = table.profile {
            let args = [self.number(profile.0), self.get(self.tables.record), self.get(selector)];
            let member = self.call(Helper::Follow, &args);
            self.set(self.tables.record, member);
        }
        let address = self.record_address();
        let action = self.builder.load(address, 0, 2);
        self.write(apply.action, &[action]);
        self.set_number(self.tables.chose_constants, 0);
    }

    pub(super) fn param(&mut self, action: ActionId, index: usize) -> Limbs {
        let params = &self.target.program.schema.actions[action.index()].params;
        let first: usize = params[..index].iter().map(|param| Bits::limbs_for(param.width)).sum();
        let address = self.record_address();
        let limb = |(word, bits): (usize, u32)| {
            let mut value = self.builder.load(address, 8 + word * 8, bits.div_ceil(8).next_power_of_two());
            if self.tables.may_be_constant[action.index()] {
                let (chosen, constant) = (self.get(self.tables.chose_constants), self.get(self.tables.constants[word]));
                value = self.builder.select(chosen, constant, value);
            }
            self.builder.slice(value, 0, bits)
        };
        (first..).zip(limb_widths(params[index].width)).map(limb).collect()
    }
}
