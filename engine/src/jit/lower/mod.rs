//! From a flow to the JIT's graph. This file has the blocks, variables and scratch memory that the others work with.
//!
//! A value of the IR becomes its limbs, least significant first, with the bits above its width clear.

mod arithmetic;
mod externs;
mod hash;
mod steps;
mod table;
mod wire;

use std::mem::offset_of;

use millrace_ir::{Algorithm, Bits, DropReason, VarId};
use smallvec::SmallVec;

use super::builder::Builder;
use super::graph::{Base, Binary, Block, Exit, Graph, Label, Val, Var, VarInfo};
use super::helpers::Helper;
use super::{Target, frame};
use crate::Packet;
use crate::flow::Route;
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
}
