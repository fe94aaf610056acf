//! The loop over a batch, and the blocks inside it.

use std::mem::offset_of;
use std::ops::Range;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    Block, FuncRef, InstBuilder, SigRef, StackSlot, StackSlotData, StackSlotKind, Value, types,
};
use cranelift_frontend::{FunctionBuilder, Switch, Variable};
use millrace_ir::TableId;
use rustc_hash::{FxHashMap, FxHashSet};

use super::variables::{Home, Variables};
use super::word_signature;
use crate::Packet;
use crate::jit::Target;
use crate::jit::frame::{self, Frame};
use crate::jit::graph::{Access, Exit, Graph, Label, Op};
use crate::jit::helpers::Helper;
use crate::run::Context;

/// A switch with at most this many cases tests them in the program's order, in which the likely ones tend to be first.
const MAX_CHAINED_CASES: usize = 4;
/// From this many bytes of variables on, one call clears them faster than a store for each.
const CLEARED_AT_ONCE: usize = 192;

pub(super) struct Plan<'a> {
    pub target: &'a Target<'a>,
    pub sites: &'a [TableId],
    pub graph: &'a Graph,
    pub order: Vec<Label>,
    pub entries: Range<usize>,
    pub frame: &'a Frame,
    pub variables: Variables,
    pub trampoline: FuncRef,
}

pub(super) struct Translator<'a, 'f> {
    pub builder: &'a mut FunctionBuilder<'f>,
    pub plan: &'a Plan<'a>,
    pub packet: Value,
    pub data: Variable,
    /// Holds the addresses of the context and the frame. Kept in registers they would be spilt at every call, and moved
    /// back on the way to the next packet.
    bases: StackSlot,
    /// The frame's address after all, if variables live there.
    frame: Option<Value>,
    /// Takes the packet to run.
    header: Block,
    /// Takes the packet to return.
    leave: Block,
    blocks: FxHashMap<Label, Block>,
    pub locals: FxHashMap<TableId, StackSlot>,
    /// Whether the code being written is seldom run.
    pub is_cold: bool,
    /// By the number of arguments.
    signatures: FxHashMap<usize, SigRef>,
}

pub(super) fn translate(builder: &mut FunctionBuilder, plan: &Plan) {
    let (entry, header, leave) = (builder.create_block(), builder.create_block(), builder.create_block());
    builder.append_block_params_for_function_params(entry);
    let (context, first) = (builder.block_params(entry)[0], builder.block_params(entry)[1]);
    let (packet, last) =
        (builder.append_block_param(header, types::I64), builder.append_block_param(leave, types::I64));
    let blocks = plan.order.iter().map(|&label| (label, builder.create_block())).collect();
    let bases = builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 16, 3));
    let data = builder.declare_var(types::I64);
    let mut this = Translator {
        builder,
        plan,
        packet,
        data,
        bases,
        frame: None,
        header,
        leave,
        blocks,
        locals: FxHashMap::default(),
        is_cold: false,
        signatures: FxHashMap::default(),
    };

    this.builder.switch_to_block(entry);
    let frame = this.load(context, Access::native(offset_of!(Context, frame), 8));
    this.builder.ins().stack_store(types::I64, context, bases, 0);
    this.builder.ins().stack_store(types::I64, frame, bases, 8);
    this.frame = (!plan.variables.memory.is_empty()).then_some(frame);
    this.fill_locals();
    this.builder.ins().jump(header, &[first.into()]);

    this.builder.switch_to_block(header);
    let start = this.load(packet, Access::native(offset_of!(Packet, data), 8));
    this.builder.def_var(data, start);
    let roots: Vec<_> = plan.entries.clone().map(|entry| (entry as u64, plan.graph.roots[entry])).collect();
    let (last_root, other_roots) = roots.split_last().expect("every architecture has an entry for copies");
    let wanted = if other_roots.is_empty() { packet } else { this.of_context(offset_of!(Context, entry), 8) };
    this.switch(wanted, other_roots, last_root.1);

    plan.order.iter().for_each(|&label| this.block(label));
    this.builder.switch_to_block(leave);
    this.builder.set_cold_block(leave);
    this.flush_locals();
    this.builder.ins().return_(&[last]);
}

impl Translator<'_, '_> {
    pub fn context(&mut self) -> Value {
        self.base(0)
    }

    pub fn frame(&mut self) -> Value {
        self.frame.unwrap_or_else(|| self.base(8))
    }

    fn base(&mut self, offset: usize) -> Value {
        let place = self.builder.ins().stack_addr(types::I64, self.bases, 0);
        self.load(place, Access::native(offset, 8))
    }

    pub fn of_context(&mut self, offset: usize, bytes: u32) -> Value {
        let context = self.context();
        self.load(context, Access::native(offset, bytes))
    }

    /// Calls a function of words that returns one, or nothing that anybody reads.
    pub fn call(&mut self, function: Value, args: &[Value]) -> Value {
        if self.is_cold {
            return self.call_preserving(function, args);
        }
        let call_conv = self.builder.func.signature.call_conv;
        let signature = *(self.signatures.entry(args.len()))
            .or_insert_with(|| self.builder.import_signature(word_signature(args.len(), 1, call_conv)));
        let call = self.builder.ins().call_indirect(signature, function, args);
        self.builder.inst_results(call)[0]
    }

    /// The register allocator does not know which blocks are cold, and would spill on the hot path for a call in one.
    fn call_preserving(&mut self, function: Value, args: &[Value]) -> Value {
        let frame = self.frame();
        let words = self.builder.ins().iadd_imm_u(frame, frame::CALL as i64);
        for (index, &word) in [function].iter().chain(args).enumerate() {
            self.store(words, Access::native(index * 8, 8), word);
        }
        self.builder.ins().call(self.plan.trampoline, &[words]);
        self.load(words, Access::native(0, 8))
    }

    pub fn call_helper(&mut self, helper: Helper, args: &[Value]) -> Value {
        let function = self.constant(helper.address().expose_provenance() as u64);
        // A program that sends a message for every packet is slow anyway.
        if helper == Helper::Notify { self.call_preserving(function, args) } else { self.call(function, args) }
    }

    /// Goes to `target` unless `condition` holds, and otherwise on in a new block.
    pub fn leave_unless(&mut self, condition: Value, target: Block) {
        let next = self.builder.create_block();
        self.branch(condition, next, target);
        self.builder.switch_to_block(next);
    }

    /// Cranelift lays out a branch's second target right after it, so that is where the likely one goes.
    fn branch(&mut self, condition: Value, likely: Block, otherwise: Block) {
        let fails = self.builder.ins().icmp_imm_u(IntCC::Equal, condition, 0);
        self.builder.ins().brif(fails, otherwise, &[], likely, &[]);
    }

    pub fn next_packet(&mut self) {
        let next = self.builder.ins().iadd_imm_s(self.packet, size_of::<Packet>() as i64);
        let end = self.of_context(offset_of!(Context, end), 8);
        let more = self.builder.ins().icmp(IntCC::UnsignedLessThan, next, end);
        self.builder.ins().brif(more, self.header, &[next.into()], self.leave, &[next.into()]);
    }

    fn block(&mut self, label: Label) {
        let (plan, block) = (self.plan, &self.plan.graph.blocks[label]);
        self.builder.switch_to_block(self.blocks[&label]);
        self.is_cold = block.cold && plan.variables.memory.is_empty();
        if block.cold {
            self.builder.set_cold_block(self.blocks[&label]);
        }
        let memory = &plan.variables.memory;
        let cleared = plan.graph.roots.contains(&label) && memory.len() >= CLEARED_AT_ONCE;
        if cleared {
            let frame = self.frame();
            let args = [self.builder.ins().iadd_imm_s(frame, memory.start as i64), self.constant(memory.len() as u64)];
            self.call_helper(Helper::Clear, &args);
        }
        let (mut values, mut assigned) = (Vec::<Value>::with_capacity(block.insts.len()), FxHashSet::default());
        for inst in &block.insts {
            let args: Vec<_> = inst.args.iter().map(|arg| values[arg.index()]).collect();
            if let (Op::Scout(table), Exit::Next, true) = (&inst.op, &block.exit, values.len() + 1 == block.insts.len())
            {
                return self.scout_last(*table, &args);
            }
            let is_done = matches!(inst.op, Op::Set(var) if cleared
                && matches!(plan.variables.homes[var], Home::Frame(_))
                && assigned.insert(var)
                && block.insts[inst.args[0].index()].op == Op::Const(0));
            values.push(if is_done { args[0] } else { self.instruction(&inst.op, &args) });
        }
        match &block.exit {
            Exit::Jump(target) => _ = self.builder.ins().jump(self.blocks[target], &[]),
            Exit::Branch { condition, then, otherwise } => {
                self.branch(values[condition.index()], self.blocks[then], self.blocks[otherwise]);
            }
            Exit::Switch { value, cases, otherwise } => self.switch(values[value.index()], cases, *otherwise),
            Exit::Next => self.next_packet(),
        }
    }

    fn switch(&mut self, value: Value, cases: &[(u64, Label)], otherwise: Label) {
        if cases.len() > MAX_CHAINED_CASES {
            let mut switch = Switch::new();
            cases.iter().for_each(|(case, target)| switch.set_entry((*case).into(), self.blocks[target]));
            return switch.emit(self.builder, value, self.blocks[&otherwise]);
        }
        for (case, target) in cases {
            let (next, case) = (self.builder.create_block(), self.constant(*case));
            let equal = self.builder.ins().icmp(IntCC::Equal, value, case);
            self.branch(equal, self.blocks[target], next);
            self.builder.switch_to_block(next);
        }
        self.builder.ins().jump(self.blocks[&otherwise], &[]);
    }
}
