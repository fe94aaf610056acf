//! Writes one block, and remembers enough about it to simplify as it goes. `fold` has the rules for pure operations.

use std::mem::offset_of;

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::frame;
use super::graph::{Access, Base, Binary, Exit, Inst, Op, Part, Val, Var};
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
    held: Vec<(u64, Vec<Part>)>,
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
            Op::Load(access) | Op::LoadConstant(access) => self.push(op.clone(), args, access.bytes * 8),
            Op::Lookup(_) | Op::Scout(_) => self.push(op.clone(), args, 32),
            Op::Emit(ref widths) => self.emit(args[0], parts(widths, &args[1..])),
            Op::Emitted => {
                self.release_emits();
                let place = self.in_frame(args[0]);
                self.load(place, frame::OUTPUT, 1)
            }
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
        self.add(&Op::LoadConstant(Access::native(offset, 8)), &[address])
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

    fn in_frame(&mut self, offset: Val) -> Val {
        let frame = self.base(Base::Frame);
        self.binary(Binary::Add, frame, offset)
    }

    /// Stores whole bytes in network order, and up to seven more after them.
    pub fn store_bytes(&mut self, address: Val, offset: usize, parts: &[Part]) {
        let total: u32 = parts.iter().map(|part| part.bits).sum();
        for start in (0..total).step_by(64) {
            let bytes = (total - start).div_ceil(8).min(8).next_power_of_two();
            let value = self.take(parts, start, bytes * 8);
            let access = Access { offset: offset as i32 + start as i32 / 8, bytes, big_endian: true };
            self.push(Op::Store(access), &[address, value], 0);
        }
    }

    fn emit(&mut self, at: Val, parts: Vec<Part>) -> Val {
        match self.as_const(at) {
            Some(offset) => self.held.push((offset, parts)),
            None => {
                self.release_emits();
                let place = self.in_frame(at);
                self.store_bytes(place, frame::OUTPUT, &parts);
            }
        }
        at
    }

    fn release_emits(&mut self) {
        for (offset, parts) in std::mem::take(&mut self.held) {
            let frame = self.base(Base::Frame);
            self.store_bytes(frame, frame::OUTPUT + offset as usize, &parts);
        }
    }

    /// The parts of all that has been emitted, if the held emits are exactly that.
    fn take_held(&mut self, emitted: u64) -> Option<Vec<Part>> {
        let end = self.held.iter().try_fold(0, |end, (offset, parts)| {
            (*offset == end).then(|| end + parts.iter().map(|part| u64::from(part.bits)).sum::<u64>() / 8)
        });
        (end == Some(emitted)).then(|| self.held.drain(..).flat_map(|(_, parts)| parts).collect())
    }

    fn commit(&mut self, emitted: Val, parsed: Val) -> Val {
        let (old_data, shrink) = (self.base(Base::Data), self.binary(Binary::Sub, parsed, emitted));
        let data = self.binary(Binary::Add, old_data, shrink);
        let known = self.as_const(emitted).zip(self.as_const(shrink));
        if let Some((parts, shrink)) = known.and_then(|(emitted, shrink)| Some((self.take_held(emitted)?, shrink))) {
            self.patch(old_data, shrink as i32, &parts);
        } else {
            self.release_emits();
            let offset = self.constant(frame::OUTPUT as u64);
            let output = self.in_frame(offset);
            self.call(Helper::Copy, &[data, output, emitted]);
        }
        if self.as_const(shrink) != Some(0) {
            self.push(Op::SetData, &[data], 0);
            let old_length = self.packet_length();
            let length = self.binary(Binary::Sub, old_length, shrink);
            self.store_to(Base::Packet, offset_of!(Packet, len), 4, length);
        }
        self.pure.retain(|inst, _| !matches!(inst.op, Op::Field { .. }));
        self.committed_at = self.insts.len();
        data
    }

    /// Writes `parts` from `start` bytes into the packet, leaving out the bytes that are there already.
    fn patch(&mut self, data: Val, start: i32, parts: &[Part]) {
        let mut runs: Vec<(u32, u32)> = Vec::new();
        let mut bit = 0;
        for part in parts {
            let in_place = u32::try_from(start * 8 + bit as i32)
                .is_ok_and(|at| self.as_field(part.value) == Some((None, at, part.bits)));
            let (first, end) = (bit / 8, (bit + part.bits).div_ceil(8));
            match runs.last_mut() {
                _ if in_place => {}
                Some(run) if run.1 >= first => run.1 = end,
                _ => runs.push((first, end)),
            }
            bit += part.bits;
        }
        // Every load comes before the first store, since fields may trade places.
        let mut stores = Vec::new();
        for (mut byte, end) in runs {
            while byte < end {
                let bytes = 1 << (end - byte).min(8).ilog2();
                stores.push((
                    Access { offset: start + byte as i32, bytes, big_endian: true },
                    self.take(parts, byte * 8, bytes * 8),
                ));
                byte += bytes;
            }
        }
        for (access, value) in stores {
            self.insts.push(Inst { op: Op::Store(access), args: smallvec![data, value] });
            self.bits.push(0);
        }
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
