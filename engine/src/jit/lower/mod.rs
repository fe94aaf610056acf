//! From a flow to the JIT's graph: control flow and the architecture's steps.
//!
//! A value of the IR becomes its limbs, least significant first, with the bits above its width clear.

mod arithmetic;
mod externs;
mod hash;
mod table;
mod wire;

use std::mem::offset_of;

use millrace_ir::limits::SHAPED_PORTS;
use millrace_ir::{Algorithm, Bits, DropReason, Expr, Statement, Terminator, VarId};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::builder::Builder;
use super::graph::{Base, Binary, Block, Exit, Graph, Label, Op, Slot, Val, Var, VarInfo};
use super::helpers::Helper;
use super::{Target, frame};
use crate::flow::{self, Entry, Input, Route, Spawn, Step};
use crate::run::Context;
use crate::{HEADROOM, Packet};
use table::Tables;

type Limbs = SmallVec<[Val; 2]>;

/// What helpers need that does not fit in a word: the code passes an index.
#[derive(Default)]
pub(super) struct Operands {
    pub algorithms: Vec<Algorithm>,
    pub routes: Vec<Route>,
    pub scratch_bytes: usize,
}

struct Lowering<'a> {
    target: &'a Target<'a>,
    graph: Graph,
    operands: Operands,
    builder: Builder,
    current: Label,
    /// For each variable of the flow, the first of its limbs.
    first_limb: Vec<Var>,
    /// The bytes in the deparser's buffer, and those that the packet can still grow by where it is.
    emitted: Var,
    headroom: Var,
    /// Clear in the code for a switch without shapers.
    may_be_shaped: Var,
    tables: Tables,
}

/// A block of the flow keeps its number in the graph.
pub(super) fn lower(target: &Target) -> (Graph, Operands) {
    let flow = target.flow;
    // Variable 0 is `liveness`'s.
    let mut graph = Graph { blocks: vec![Block::default(); flow.blocks.len()], ..Graph::default() };
    graph.var(64);
    let mut first_limb = Vec::new();
    for variable in &flow.variables {
        first_limb.push(graph.vars.len());
        limb_widths(variable.initial.width()).for_each(|bits| _ = graph.var(bits));
    }
    let [emitted, headroom, may_be_shaped] = [32, 32, 1].map(|bits| graph.var(bits));
    let valid_bits = target.program.headers.iter().map(|header| header.valid);
    for var in valid_bits.chain([flow.position]).map(|var| first_limb[var.index()]).chain([emitted]) {
        graph.vars[var].is_layout = true;
    }
    let tables = Tables::new(&target.program.schema, &target.state.layout, &mut graph);
    let (operands, builder) = Default::default();
    let mut lowering =
        Lowering { target, graph, operands, builder, current: 0, first_limb, emitted, headroom, may_be_shaped, tables };
    let carried = lowering.graph.vars.len();
    for (label, block) in flow.blocks.iter().enumerate() {
        lowering.current = label;
        block.steps.iter().for_each(|step| lowering.step(step));
        lowering.exit(&block.exit);
    }
    for (index, entry) in flow.entries.iter().enumerate() {
        lowering.root(index, entry, carried, true);
    }
    lowering.root(0, &flow.entries[0], carried, false);
    (lowering.graph, lowering.operands)
}

fn limb_widths(width: u32) -> impl DoubleEndedIterator<Item = u32> + ExactSizeIterator {
    (0..width.div_ceil(64)).map(move |limb| (width - limb * 64).min(64))
}

impl Graph {
    fn var(&mut self, bits: u32) -> Var {
        self.vars.push(VarInfo { bits, is_layout: false });
        self.vars.len() - 1
    }
}

impl Lowering<'_> {
    fn block(&mut self) -> Label {
        self.graph.blocks.push(Block::default());
        self.graph.blocks.len() - 1
    }

    fn cold_block(&mut self) -> Label {
        let label = self.block();
        self.graph.blocks[label].cold = true;
        label
    }

    /// Ends the current block, and every value with it.
    fn end(&mut self, exit: Exit) {
        let block = &mut self.graph.blocks[self.current];
        block.exit = self.builder.resolve(exit);
        block.insts = self.builder.finish();
    }

    fn continue_in(&mut self, label: Label) {
        self.end(Exit::Jump(label));
        self.current = label;
    }

    /// Leaves for `label` unless `condition` holds, and otherwise goes on in a new block.
    fn leave_unless(&mut self, condition: Val, label: Label) {
        let next = self.block();
        self.end(Exit::Branch { condition, then: next, otherwise: label });
        self.current = next;
    }

    /// Runs `body` only if `condition` holds.
    fn when(&mut self, condition: Val, body: impl FnOnce(&mut Self)) {
        let after = self.block();
        self.leave_unless(condition, after);
        body(self);
        self.continue_in(after);
    }

    fn rarely(&mut self, condition: Val, body: impl FnOnce(&mut Self)) {
        self.when(condition, |this| {
            this.graph.blocks[this.current].cold = true;
            body(this);
        });
    }

    fn drop_if(&mut self, condition: Val, reason: DropReason) {
        self.rarely(condition, |this| {
            this.finish(Packet::drop_code(reason));
            this.current = this.block();
        });
    }

    fn finish(&mut self, fate: u32) {
        let fate = self.number(fate);
        self.builder.store_to(Base::Packet, offset_of!(Packet, fate), 4, fate);
        self.end(Exit::Next);
    }

    fn number(&mut self, value: impl TryInto<u64>) -> Val {
        self.builder.constant(value.try_into().unwrap_or(u64::MAX))
    }

    fn get(&mut self, var: Var) -> Val {
        self.builder.get(var, self.graph.vars[var].bits)
    }

    /// Sets a word, cut to the variable's width.
    fn set(&mut self, var: Var, value: Val) {
        let value = self.builder.slice(value, 0, self.graph.vars[var].bits);
        self.builder.set(var, value);
    }

    fn set_number(&mut self, var: Var, value: impl TryInto<u64>) {
        let value = self.number(value);
        self.set(var, value);
    }

    /// Keeps a value for later blocks.
    fn keep(&mut self, value: Val) -> Var {
        let var = self.graph.var(self.builder.bits(value));
        self.builder.set(var, value);
        var
    }

    fn limbs_of(&self, var: VarId) -> std::ops::Range<Var> {
        let first = self.first_limb[var.index()];
        first..first + Bits::limbs_for(self.target.flow.width(var))
    }

    fn read(&mut self, var: VarId) -> Limbs {
        self.limbs_of(var).map(|limb| self.get(limb)).collect()
    }

    fn write(&mut self, var: VarId, limbs: &[Val]) {
        self.limbs_of(var).zip(limbs).for_each(|(limb, &value)| self.set(limb, value));
    }

    /// A variable of 1 to 64 bits.
    fn read_word(&mut self, var: VarId) -> Val {
        self.get(self.first_limb[var.index()])
    }

    /// The address of scratch memory that has room for `bytes`.
    fn scratch(&mut self, bytes: usize) -> Val {
        self.operands.scratch_bytes = self.operands.scratch_bytes.max(bytes);
        let frame = self.builder.base(Base::Frame);
        self.builder.with_constant(Binary::Add, frame, frame::SCRATCH as u64)
    }

    /// Puts words in scratch memory, and returns their address.
    fn fill_scratch(&mut self, words: &[Val]) -> Val {
        for (index, &word) in words.iter().enumerate() {
            self.builder.store_to(Base::Frame, frame::SCRATCH + index * 8, 8, word);
        }
        self.scratch(words.len() * 8)
    }

    fn scratch_words(&mut self, words: std::ops::Range<usize>) -> Limbs {
        words.map(|index| self.builder.load_from(Base::Frame, frame::SCRATCH + index * 8, 8)).collect()
    }

    /// Calls a helper that takes the context first.
    fn call(&mut self, helper: Helper, args: &[Val]) -> Val {
        let context = self.builder.base(Base::Context);
        self.builder.call(helper, &[&[context], args].concat())
    }

    /// Gives the first `vars` their values for an entry.
    fn root(&mut self, index: usize, entry: &Entry, vars: usize, may_be_shaped: bool) {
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

    fn step(&mut self, step: &Step) {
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

    fn exit(&mut self, exit: &flow::Exit) {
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
