//! Writes one block, and remembers enough about it to simplify as it goes. `fold` has the rules for pure operations,
//! `checksum` for sums and `deparse` for emits.

use std::mem::offset_of;

use rustc_hash::FxHashMap;

use super::graph::{Access, Base, Exit, Inst, Op, Part, Val, Var};
use super::helpers::Helper;
use crate::Packet;

#[derive(Default)]
pub(super) struct Builder {
    insts: Vec<Inst>,
    /// For each value, how many of its low bits may be set.
    bits: Vec<u8>,
    pure: FxHashMap<Inst, Val>,
    /// What the variables that this block has touched hold now.
    pub current: FxHashMap<Var, Val>,
    /// The first instruction after the latest commit. A `Field` before it tells nothing about the packet any more.
    committed_at: usize,
    /// Emits at known offsets, held back in case the commit is in this block too.
    pub held: Vec<(u64, Vec<Part>)>,
}

impl Builder {
    pub fn inst(&self, value: Val) -> &Inst {
        &self.insts[value.index()]
    }

    pub fn bits(&self, value: Val) -> u32 {
        self.bits[value.index()].into()
    }

    pub fn as_const(&self, value: Val) -> Option<u64> {
        match self.inst(value).op {
            Op::Const(known) => Some(known),
            _ => None,
        }
    }

    /// The dynamic offset, first bit and width of a value that the packet still holds.
    pub fn as_field(&self, value: Val) -> Option<(Option<Val>, u32, u32)> {
        match self.inst(value) {
            Inst { op: Op::Field { bit, bits }, args } if value.index() >= self.committed_at => {
                Some((args.first().copied(), *bit, *bits))
            }
            _ => None,
        }
    }

    pub fn holds_emits(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn has_committed(&self) -> bool {
        self.committed_at > 0
    }

    /// The packet has been rewritten, so that a field must be loaded anew.
    pub fn forget_packet(&mut self) {
        self.pure.retain(|inst, _| !matches!(inst.op, Op::Field { .. }));
        self.committed_at = self.insts.len();
    }

    /// Appends an instruction as it is, unless it is pure and the block has it already.
    pub fn push(&mut self, op: Op, args: &[Val], bits: u32) -> Val {
        let (inst, value) = (Inst { op, args: args.into() }, Val(self.insts.len() as u32));
        if inst.op.is_pure() {
            let earlier = *self.pure.entry(inst.clone()).or_insert(value);
            if earlier != value {
                return earlier;
            }
        }
        self.insts.push(inst);
        self.bits.push(bits.min(64) as u8);
        value
    }

    /// Appends any instruction in its simplest form.
    pub fn add(&mut self, op: &Op, args: &[Val]) -> Val {
        let parts = |widths: &[u8], args: &[Val]| -> Vec<_> {
            args.iter().zip(widths).map(|(&value, &bits)| Part { value, bits: bits.into() }).collect()
        };
        match *op {
            Op::Const(value) => self.constant(value),
            Op::Get { var, bits } => self.get(var, bits),
            Op::Set(var) => self.set(var, args[0]),
            Op::Binary(op) => self.binary(op, args[0], args[1]),
            Op::Select => self.select(args[0], args[1], args[2]),
            Op::Slice { low, bits } => self.slice(args[0], low, bits),
            Op::Concat(ref widths) => self.concat(&parts(widths, args)),
            Op::Sum(ref widths) => self.sum(&parts(widths, args)),
            Op::FoldSum => self.fold_sum(args[0]),
            Op::Field { bit, bits } => self.field(args.first().copied(), bit, bits),
            Op::Load(access) => self.push(op.clone(), args, access.bytes * 8),
            Op::Lookup(_) | Op::Scout(_) => self.push(op.clone(), args, 32),
            Op::Emit(ref widths) => self.emit(args[0], parts(widths, &args[1..])),
            Op::Emitted => self.emitted_byte(args[0]),
            Op::Commit => self.commit(args[0], args[1]),
            _ => self.push(op.clone(), args, 64),
        }
    }

    pub fn get(&mut self, var: Var, bits: u32) -> Val {
        if let Some(&value) = self.current.get(&var) {
            return value;
        }
        let value = self.push(Op::Get { var, bits }, &[], bits);
        self.current.insert(var, value);
        value
    }

    /// `value` fits the variable.
    pub fn set(&mut self, var: Var, value: Val) -> Val {
        self.current.insert(var, value);
        self.push(Op::Set(var), &[value], 0)
    }

    pub fn base(&mut self, base: Base) -> Val {
        self.push(Op::Base(base), &[], 64)
    }

    pub fn load(&mut self, address: Val, offset: usize, bytes: u32) -> Val {
        self.push(Op::Load(Access::native(offset, bytes)), &[address], bytes * 8)
    }

    pub fn load_constant(&mut self, address: Val, offset: usize) -> Val {
        self.push(Op::LoadConstant(offset as i32), &[address], 64)
    }

    pub fn store(&mut self, address: Val, offset: usize, bytes: u32, value: Val) {
        self.push(Op::Store(Access::native(offset, bytes)), &[address, value], 0);
    }

    pub fn load_from(&mut self, base: Base, offset: usize, bytes: u32) -> Val {
        let base = self.base(base);
        self.load(base, offset, bytes)
    }

    pub fn store_to(&mut self, base: Base, offset: usize, bytes: u32, value: Val) {
        let base = self.base(base);
        self.store(base, offset, bytes, value);
    }

    pub fn call(&mut self, helper: Helper, args: &[Val]) -> Val {
        self.push(Op::Call(helper), args, 64)
    }

    pub fn packet_length(&mut self) -> Val {
        self.load_from(Base::Packet, offset_of!(Packet, len), 4)
    }

    /// The exit, with a known operand folded into a jump.
    pub fn resolve(&self, exit: Exit) -> Exit {
        match &exit {
            Exit::Branch { condition, then, otherwise } => match self.as_const(*condition) {
                Some(known) => Exit::Jump(if known != 0 { *then } else { *otherwise }),
                None => exit,
            },
            Exit::Switch { value, cases, otherwise } => match self.as_const(*value) {
                Some(known) => Exit::Jump(cases.iter().find(|case| case.0 == known).map_or(*otherwise, |case| case.1)),
                None => exit,
            },
            Exit::Jump(_) | Exit::Next => exit,
        }
    }

    /// Ends the block, and leaves the builder ready for another.
    pub fn finish(&mut self) -> Vec<Inst> {
        self.release_emits();
        std::mem::take(self).insts
    }
}
