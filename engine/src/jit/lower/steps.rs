//! The entries, steps and exits of a flow.

use std::mem::offset_of;

use millrace_ir::limits::SHAPED_PORTS;
use millrace_ir::{Expr, Statement, Terminator, VarId};
use rustc_hash::FxHashSet;

use super::Lowering;
use crate::flow::{self, Entry, Input, Spawn, Step};
use crate::jit::graph::{Base, Binary, Exit, Op, Slot, Val};
use crate::jit::helpers::Helper;
use crate::run::Context;
use crate::{HEADROOM, Packet};

impl Lowering<'_> {
    /// Gives the first `vars` their values for an entry.
    pub(super) fn root(&mut self, index: usize, entry: &Entry, vars: usize, may_be_shaped: bool) {
        self.current = self.block();
        self.graph.roots.push(self.current);
        let mut initial = vec![0; vars];
        for (variable, &first) in self.target.flow.variables.iter().zip(&self.first_limb) {
            initial[first..][..variable.initial.limbs().len()].copy_from_slice(variable.initial.limbs());
        }
        initial[self.may_be_shaped] = may_be_shaped.into();
        initial[self.headroom] = HEADROOM as u64;
        (0..).zip(initial).for_each(|(var, value)| self.set_number(var, value));
        let restored: Vec<_> = entry.restored.iter().flat_map(|&var| self.limbs_of(var)).collect();
        for (word, var) in (0..).zip(restored) {
            let value =
                self.builder.push(Op::Restore(Slot { entry: index as u32, word }), &[], self.graph.vars[var].bits);
            self.builder.set(var, value);
        }
        self.end(Exit::Jump(entry.block.index()));
    }

    pub(super) fn step(&mut self, step: &Step) {
        match step {
            Step::Program(statement, _) => self.statement(statement),
            Step::Stage(_) => {}
            Step::Set(var, value) => self.assign(*var, value),
            Step::Input(var, input) => {
                let value = self.input(*input);
                self.write(*var, &[value]);
            }
            Step::IsShaped { port, into } => self.is_shaped(port, *into),
            Step::Notify { message, values, .. } => {
                let mut words = vec![self.number(self.target.generation), self.number(*message)];
                values.iter().for_each(|value| words.extend(self.value(value)));
                let args = [self.fill_scratch(&words), self.number(words.len())];
                self.call(Helper::Notify, &args);
            }
            Step::Commit => self.commit(),
            Step::Truncate(bytes) => {
                let (bytes, length) = (self.word(bytes), self.builder.packet_length());
                let cuts = self.builder.binary(Binary::Less, bytes, length);
                let length = self.builder.select(cuts, bytes, length);
                self.builder.store_to(Base::Packet, offset_of!(Packet, len), 4, length);
            }
            Step::Spawn(spawn) => self.spawn(spawn),
        }
    }

    /// A port past the last that can be shaped may look so, and then goes by way of the driver, which knows better.
    fn is_shaped(&mut self, port: &Expr, into: VarId) {
        let shaped = self.first_limb[into.index()];
        self.set_number(shaped, 0);
        let any = self.get(self.may_be_shaped);
        self.when(any, |this| {
            let (port, flags) = (this.word(port), this.target.shared.shapers.shaped.as_ptr());
            let index = this.builder.with_constant(Binary::Rem, port, SHAPED_PORTS.into());
            let flag = this.builder.with_constant(Binary::Add, index, flags.expose_provenance() as u64);
            let flag = this.builder.load(flag, 0, 1);
            this.set(shaped, flag);
        });
    }

    fn assign(&mut self, var: VarId, value: &Expr) {
        let limbs = self.value(value);
        self.write(var, &limbs);
    }

    fn input(&mut self, input: Input) -> Val {
        match input {
            Input::Port => self.builder.load_from(Base::Packet, offset_of!(Packet, port), 4),
            Input::Length => self.builder.packet_length(),
            Input::Now => self.builder.push(Op::Now, &[], 64),
            Input::Copy(input) => {
                self.builder.load_from(Base::Context, offset_of!(Context, inputs) + input as usize * 8, 8)
            }
        }
    }

    fn spawn(&mut self, spawn: &Spawn) {
        self.graph.blocks[self.current].cold = true;
        let mut slot = Slot { entry: spawn.route.entry as u32, word: 0 };
        for value in &spawn.values {
            for limb in self.value(value) {
                self.builder.push(Op::Save(slot), &[limb], 0);
                slot.word += 1;
            }
        }
        let route = self.number(self.operands.routes.len());
        self.operands.routes.push(spawn.route);
        let args = [self.builder.base(Base::Packet), route, self.word(&spawn.to), self.word(&spawn.priority)];
        self.call(Helper::Spawn, &args);
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Assign(var, value) => self.assign(*var, value),
            Statement::Mark(_) => {}
            Statement::Apply(apply) => self.apply(apply),
            Statement::InValueSet { set, key, masks, found } => self.in_value_set(*set, key, masks, *found),
            Statement::Emit(header) => self.emit(*header),
            Statement::Hash(hash) => self.hash(hash),
            Statement::Random(var) => {
                let value = self.call(Helper::Random, &[]);
                self.write(*var, &[value]);
            }
            Statement::Count { counter, index } => self.count(*counter, index),
            Statement::Meter { meter, index, before, colour } => self.meter(*meter, index, before, *colour),
            Statement::ReadRegister { register, index, into } => self.read_register(*register, index, *into),
            Statement::WriteRegister { register, index, value } => self.write_register(*register, index, value),
            Statement::BeginAtomic => _ = self.call(Helper::BeginAtomic, &[]),
            Statement::EndAtomic => _ = self.call(Helper::EndAtomic, &[]),
            Statement::Digest { .. } | Statement::Log { .. } => unreachable!("the linker makes these `Notify`"),
        }
    }

    pub(super) fn exit(&mut self, exit: &flow::Exit) {
        match exit {
            flow::Exit::Go(terminator, _) => self.terminator(terminator),
            flow::Exit::Send(port) => {
                let port = self.word(port);
                // The high half of the store is the fate.
                const { assert!(offset_of!(Packet, fate) == offset_of!(Packet, port) + 4 && Packet::SEND == 0) };
                self.builder.store_to(Base::Packet, offset_of!(Packet, port), 8, port);
                self.end(Exit::Next);
            }
            flow::Exit::HandedOver => self.finish(Packet::TAKEN),
        }
    }

    fn terminator(&mut self, terminator: &Terminator) {
        match terminator {
            Terminator::Jump(target) => self.end(Exit::Jump(target.index())),
            Terminator::Branch { condition, then, otherwise } => {
                let condition = self.word(condition);
                self.end(Exit::Branch { condition, then: then.index(), otherwise: otherwise.index() });
            }
            Terminator::Switch { value, cases, otherwise } => {
                let (value, mut seen) = (self.word(value), FxHashSet::default());
                let cases =
                    cases.iter().filter(|case| seen.insert(case.0)).map(|case| (case.0, case.1.index())).collect();
                self.end(Exit::Switch { value, cases, otherwise: otherwise.index() });
            }
            Terminator::Read { read, then, too_short } => {
                let failed = self.cold_block();
                self.graph.blocks[failed].exit = Exit::Jump(too_short.index());
                self.read_packet(read, failed);
                self.end(Exit::Jump(then.index()));
            }
            Terminator::Drop(reason) => self.finish(Packet::drop_code(*reason)),
            Terminator::Return => unreachable!("the linker makes this a jump"),
        }
    }
}
