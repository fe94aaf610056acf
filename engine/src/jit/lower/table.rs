//! Applying tables, and reading the parameters of their actions.

use std::cmp::Reverse;
use std::mem::offset_of;

use millrace_ir::control::{Call, Match};
use millrace_ir::schema::{InitialEntry, Table};
use millrace_ir::{ActionId, Apply, Bits, Expr, NO_ACTION, Schema};
use millrace_tables::View;

use super::{Limbs, Lowering, limb_widths};
use crate::jit::graph::{Base, Binary, Exit, Graph, Label, Op, Part, Val, Var};
use crate::jit::helpers::Helper;
use crate::run::Context;
use crate::state::{Layout, Packing, Store};

/// The most constant entries that become comparisons in the code.
const MAX_FOLDED_ENTRIES: usize = 8;

/// Where the arguments of the action that the latest `Apply` chose are. In the code after it, this is a constant.
#[derive(Clone, Copy)]
enum Arguments {
    InRecord,
    Packed,
    Constant,
}

pub(super) struct Tables {
    is_folded: Vec<bool>,
    /// For each action, whether a table can choose it with constant arguments, and with packed ones.
    may_be_constant: Vec<bool>,
    may_be_packed: Vec<bool>,
    arguments: Var,
    /// What the latest `Apply` chose, as `arguments` says. `record` always names one, even if it is not the choice.
    record: Var,
    packed: Var,
    constants: Vec<Var>,
}

impl Tables {
    pub fn new(schema: &Schema, layout: &Layout, graph: &mut Graph) -> Self {
        let mut is_folded = Vec::new();
        let (mut may_be_constant, mut may_be_packed) =
            (vec![false; schema.actions.len()], vec![false; schema.actions.len()]);
        let mut words = 0;
        for (table, layout) in schema.tables.iter().zip(&layout.tables) {
            let is_fixed = table.entries_are_const && table.entries.len() <= MAX_FOLDED_ENTRIES;
            let folds = table.keys.is_empty() || (is_fixed && !layout.has_slots && table.profile.is_none());
            is_folded.push(folds);
            for call in table.entries.iter().map(|entry| &entry.call).chain(&table.default_action).filter(|_| folds) {
                may_be_constant[call.action.index()] = true;
                words = words.max(call.args.iter().map(|arg| arg.limbs().len()).sum());
            }
            table.actions.iter().for_each(|each| may_be_packed[each.action.index()] |= layout.packing.is_some());
        }
        let ([arguments, record, packed], constants) =
            ([2, 32, 64].map(|bits| graph.var(bits)), (0..words).map(|_| graph.var(64)).collect());
        Self { is_folded, may_be_constant, may_be_packed, arguments, record, packed, constants }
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
        let packing = self.target.state.layout.tables[apply.table.index()].packing;
        let chosen = if packing.is_some() { self.tables.packed } else { self.tables.record };
        let is_folded = self.tables.is_folded[apply.table.index()];
        if is_folded {
            self.compare_entries(apply, table, done);
            self.end(Exit::Jump(missed));
        } else {
            let value = self.lookup(apply);
            self.set(chosen, value);
            self.graph.blocks[missed].cold = true;
            self.leave_unless(value, missed);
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
        let mut value = self.builder.load(array, apply.table.index() * 4, 4);
        if let Some(packing) = packing {
            let nothing = self.number(u64::from(NO_ACTION.0) << packing.action_shift());
            value = self.builder.select(value, value, nothing);
        }
        self.set(chosen, value);
        self.continue_in(found);
        match packing {
            Some(packing) => self.choose_packed(apply, packing),
            None => self.choose_record(apply, table, selector),
        }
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
        let length = |entry: &InitialEntry| {
            entry.key.iter().map(|field| if let Match::Lpm { length, .. } = field { *length } else { 0 }).sum()
        };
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
            self.builder.push(Op::Tally { table: apply.table, hit }, &[], 0);
        }
    }

    fn choose_constant(&mut self, apply: &Apply, call: Option<&Call>) {
        let (action, zero) = (self.number(call.map_or(NO_ACTION, |call| call.action).0), self.number(0));
        self.write(apply.action, &[action]);
        self.write(apply.slot, &[zero]);
        self.arguments_are(Arguments::Constant);
        let words = call.iter().flat_map(|call| &call.args).flat_map(Bits::limbs);
        words.enumerate().for_each(|(index, &word)| self.set_number(self.tables.constants[index], word));
    }

    fn record_address(&mut self) -> Val {
        let record = self.get(self.tables.record);
        let offset = self.builder.with_constant(Binary::Shl, record, 3);
        self.builder.with_constant(Binary::Add, offset, self.target.state.arena.base().expose_provenance() as u64)
    }

    /// Clears the other places, which keeps the values of earlier tables from staying live.
    fn arguments_are(&mut self, place: Arguments) {
        self.set_number(self.tables.arguments, place as u64);
        if !matches!(place, Arguments::InRecord) {
            self.set_number(self.tables.record, 0);
        }
        if !matches!(place, Arguments::Packed) {
            self.set_number(self.tables.packed, 0);
        }
    }

    fn visit_slot(&mut self, apply: &Apply, slot: Val) {
        let state = self.target.state;
        if let Some(activity) = &state.activity[apply.table.index()] {
            let (marks, one) = (self.lane_of(activity), self.number(1));
            let mark = self.builder.binary(Binary::Add, marks, slot);
            self.builder.store(mark, 0, 1, one);
        }
        let slot = if state.layout.tables[apply.table.index()].has_direct_resources { slot } else { self.number(0) };
        self.write(apply.slot, &[slot]);
    }

    fn choose_packed(&mut self, apply: &Apply, packing: Packing) {
        let value = self.get(self.tables.packed);
        let slot = self.builder.slice(value, packing.argument_bits, packing.slot_bits);
        self.visit_slot(apply, slot);
        let action = self.builder.with_constant(Binary::Shr, value, packing.action_shift().into());
        self.write(apply.action, &[action]);
        self.arguments_are(Arguments::Packed);
    }

    fn choose_record(&mut self, apply: &Apply, table: &Table, selector: Var) {
        let address = self.record_address();
        let slot = self.builder.load(address, 4, 4);
        self.visit_slot(apply, slot);
        if let Some(profile) = table.profile {
            let args = [self.number(profile.0), self.get(self.tables.record), self.get(selector)];
            let member = self.call(Helper::Follow, &args);
            self.set(self.tables.record, member);
        }
        let address = self.record_address();
        let action = self.builder.load(address, 0, 2);
        self.write(apply.action, &[action]);
        self.arguments_are(Arguments::InRecord);
    }

    /// `value` if the arguments are in that place, or else `otherwise`.
    fn if_arguments_are(&mut self, place: Arguments, value: Val, otherwise: Val) -> Val {
        let arguments = self.get(self.tables.arguments);
        let holds = self.builder.with_constant(Binary::Eq, arguments, place as u64);
        self.builder.select(holds, value, otherwise)
    }

    pub(super) fn param(&mut self, action: ActionId, index: usize) -> Limbs {
        let params = &self.target.program.schema.actions[action.index()].params;
        let first: usize = params[..index].iter().map(|param| Bits::limbs_for(param.width)).sum();
        let address = self.record_address();
        let limb = |(word, bits): (usize, u32)| {
            let mut value = self.builder.load_constant(address, 8 + word * 8);
            if self.tables.may_be_constant[action.index()] {
                let constant = self.get(self.tables.constants[word]);
                value = self.if_arguments_are(Arguments::Constant, constant, value);
            }
            if self.tables.may_be_packed[action.index()] {
                let packed = self.get(self.tables.packed);
                let packed = self.builder.slice(packed, params[..index].iter().map(|param| param.width).sum(), bits);
                value = self.if_arguments_are(Arguments::Packed, packed, value);
            }
            self.builder.slice(value, 0, bits)
        };
        (first..).zip(limb_widths(params[index].width)).map(limb).collect()
    }
}
