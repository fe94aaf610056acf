//! Counters, meters, registers and value sets.

use std::mem::offset_of;

use millrace_ir::{Bits, CounterId, Expr, MeterId, RegisterId, ValueSetId, VarId};

use super::Lowering;
use crate::jit::graph::{Base, Binary, Val};
use crate::jit::helpers::{Helper, NO_COLOUR};
use crate::run::Context;
use crate::state::Lanes;

impl Lowering<'_> {
    /// The address of the running worker's lane.
    pub(super) fn lane_of(&mut self, lanes: &Lanes) -> Val {
        let lane = match self.target.workers {
            1 => self.number(0),
            _ => self.builder.load_from(Base::Context, offset_of!(Context, lane), 8),
        };
        let offset = self.builder.with_constant(Binary::Mul, lane, lanes.stride() as u64);
        self.builder.with_constant(Binary::Add, offset, lanes.start(0).expose_provenance() as u64)
    }

    fn add_to(&mut self, address: Val, offset: usize, amount: Val) {
        let before = self.builder.load(address, offset, 8);
        let after = self.builder.binary(Binary::Add, before, amount);
        self.builder.store(address, offset, 8, after);
    }

    /// Runs `body` on the index if it is below `cells`.
    fn with_cell(&mut self, index: &Expr, cells: u32, body: impl FnOnce(&mut Self, Val)) {
        let index = self.word(index);
        let (exists, index) = (self.builder.with_constant(Binary::Less, index, cells.into()), self.keep(index));
        self.when(exists, |this| {
            let index = this.get(index);
            body(this, index);
        });
    }

    pub(super) fn count(&mut self, counter: CounterId, index: &Expr) {
        let counters = &self.target.state.counters[counter.index()];
        self.with_cell(index, counters.cells, |this, index| {
            let (lane, offset) = (this.lane_of(&counters.lanes), this.builder.with_constant(Binary::Shl, index, 4));
            let cell = this.builder.binary(Binary::Add, lane, offset);
            let (packets, bytes) = (this.number(1), this.read_word(this.target.flow.counted_length));
            this.add_to(cell, 0, packets);
            this.add_to(cell, 8, bytes);
        });
    }

    pub(super) fn meter(&mut self, meter: MeterId, index: &Expr, before: &Expr, into: VarId) {
        let args = [
            self.number(meter.0),
            self.word(index),
            self.word(before),
            self.read_word(self.target.flow.counted_length),
        ];
        let colour = self.call(Helper::Meter, &args);
        let missing = self.builder.with_constant(Binary::Eq, colour, NO_COLOUR);
        if let Some(&old) = self.read(into).first() {
            let colour = self.builder.select(missing, old, colour);
            self.write(into, &[colour]);
        }
    }

    /// The address of a cell of one limb.
    fn register_cell(&mut self, register: RegisterId, index: Val) -> Val {
        let start = self.target.state.registers[register.index()].memory.start(0);
        let offset = self.builder.with_constant(Binary::Shl, index, 3);
        self.builder.with_constant(Binary::Add, offset, start.expose_provenance() as u64)
    }

    pub(super) fn read_register(&mut self, register: RegisterId, index: &Expr, into: VarId) {
        let registers = &self.target.state.registers[register.index()];
        self.with_cell(index, registers.cells, |this, index| match *registers.initial.limbs() {
            [] => {}
            [initial] => {
                let cell = this.register_cell(register, index);
                let stored = this.builder.load(cell, 0, 8);
                let value = this.builder.with_constant(Binary::Xor, stored, initial);
                this.write(into, &[value]);
            }
            ref limbs => {
                let args = [this.number(register.0), index, this.scratch(limbs.len() * 8)];
                this.call(Helper::ReadRegister, &args);
                let value = this.scratch_words(0..limbs.len());
                this.write(into, &value);
            }
        });
    }

    pub(super) fn write_register(&mut self, register: RegisterId, index: &Expr, value: &Expr) {
        let registers = &self.target.state.registers[register.index()];
        self.with_cell(index, registers.cells, |this, index| match *this.value(value) {
            [] => {}
            [value] => {
                let stored = this.builder.with_constant(Binary::Xor, value, registers.initial.limb(0));
                let cell = this.register_cell(register, index);
                this.builder.store(cell, 0, 8, stored);
            }
            ref limbs => {
                let args = [this.number(register.0), index, this.fill_scratch(limbs)];
                this.call(Helper::WriteRegister, &args);
            }
        });
    }

    pub(super) fn in_value_set(&mut self, set: ValueSetId, key: &[Expr], masks: &[Bits], found: VarId) {
        let mut words: Vec<_> = key.iter().flat_map(|field| self.value(field)).collect();
        let limbs = words.len();
        let care = masks.iter().flat_map(Bits::limbs).copied().chain(std::iter::repeat(u64::MAX));
        words.extend(care.take(limbs).map(|limb| self.number(limb)));
        let args = [self.number(set.0), self.fill_scratch(&words), self.number(limbs)];
        let inside = self.call(Helper::InValueSet, &args);
        self.write(found, &[inside]);
    }
}
