//! Single instructions. Every value is an `i64`.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value, types};
use millrace_tables::ones;

use super::function::Translator;
use super::variables::Home;
use crate::Packet;
use crate::jit::graph::{Access, Base, Binary, Op};
use crate::run::Context;

pub(super) const FLAGS: MemFlagsData = MemFlagsData::new().with_notrap();

fn integer(bytes: u32) -> Type {
    Type::int_with_byte_size(bytes as u16).expect("an access has 1, 2, 4 or 8 bytes")
}

impl Translator<'_, '_> {
    pub fn constant(&mut self, value: u64) -> Value {
        self.builder.ins().iconst(types::I64, value as i64)
    }

    pub fn widen(&mut self, value: Value) -> Value {
        if self.builder.func.dfg.value_type(value) == types::I64 {
            value
        } else {
            self.builder.ins().uextend(types::I64, value)
        }
    }

    fn narrow(&mut self, value: Value, bytes: u32) -> Value {
        if bytes == 8 { value } else { self.builder.ins().ireduce(integer(bytes), value) }
    }

    fn in_order(&mut self, value: Value, access: Access) -> Value {
        if access.big_endian && access.bytes > 1 { self.builder.ins().bswap(value) } else { value }
    }

    pub fn load(&mut self, address: Value, access: Access) -> Value {
        let ins = self.builder.ins();
        let value = match (access.bytes, access.big_endian) {
            (1, _) => ins.uload8(types::I64, FLAGS, address, access.offset),
            (2, false) => ins.uload16(types::I64, FLAGS, address, access.offset),
            (4, false) => ins.uload32(FLAGS, address, access.offset),
            _ => ins.load(integer(access.bytes), FLAGS, address, access.offset),
        };
        let value = self.in_order(value, access);
        self.widen(value)
    }

    pub fn store(&mut self, address: Value, access: Access, value: Value) -> Value {
        let narrow = self.narrow(value, access.bytes);
        let ordered = self.in_order(narrow, access);
        self.builder.ins().store(FLAGS, ordered, address, access.offset);
        value
    }

    fn load_from_frame(&mut self, access: Access) -> Value {
        let frame = self.frame();
        self.load(frame, access)
    }

    fn store_to_frame(&mut self, access: Access, value: Value) -> Value {
        let frame = self.frame();
        self.store(frame, access, value)
    }

    /// `bits` bits from `low` upwards, of a value that has `has`.
    fn slice(&mut self, value: Value, low: u32, bits: u32, has: u32) -> Value {
        let value = if low == 0 { value } else { self.builder.ins().ushr_imm_u(value, i64::from(low)) };
        match bits {
            _ if low + bits >= has => value,
            8 | 16 | 32 => {
                let narrow = self.narrow(value, bits / 8);
                self.widen(narrow)
            }
            _ => self.builder.ins().band_imm_u(value, ones(bits) as i64),
        }
    }

    /// The result of an instruction that has none is some value that nobody reads.
    pub fn instruction(&mut self, op: &Op, args: &[Value]) -> Value {
        match *op {
            Op::Const(value) => self.constant(value),
            Op::Get { var, .. } => match self.plan.variables.homes[var] {
                Home::Register(variable) => self.builder.use_var(variable),
                Home::Frame(access) => self.load_from_frame(access),
                Home::None => unreachable!("a variable that is read is live"),
            },
            Op::Set(var) => {
                match self.plan.variables.homes[var] {
                    Home::Register(variable) => self.builder.def_var(variable, args[0]),
                    Home::Frame(access) => _ = self.store_to_frame(access, args[0]),
                    Home::None => {}
                }
                args[0]
            }
            Op::Binary(op) => self.binary(op, args[0], args[1]),
            Op::Select => self.builder.ins().select(args[0], args[1], args[2]),
            Op::Slice { low, bits } => self.slice(args[0], low, bits, 64),
            Op::Concat(ref widths) => self.concat(args, widths),
            Op::FoldSum => self.fold_sum(args[0]),
            Op::Field { bit, bits } => self.field(args.first().copied(), bit, bits),
            Op::Base(Base::Context) => self.context(),
            Op::Base(Base::Packet) => self.packet,
            Op::Base(Base::Data) => self.builder.use_var(self.data),
            Op::Base(Base::Frame) => self.frame(),
            Op::Now => self.of_context(offset_of!(Context, now), 8),
            Op::Load(access) => self.load(args[0], access),
            Op::LoadConstant(offset) => {
                self.builder.ins().load(types::I64, FLAGS.with_readonly().with_can_move(), args[0], offset)
            }
            Op::Store(access) => self.store(args[0], access, args[1]),
            Op::Lookup(table) => self.lookup(table, args),
            Op::Scout(table) => self.scout(table, args),
            Op::Tally { table, hit } => self.tally(table, hit),
            Op::Call(helper) => self.call_helper(helper, args),
            Op::SetData => {
                self.builder.def_var(self.data, args[0]);
                self.store(self.packet, Access::native(offset_of!(Packet, data), 8), args[0])
            }
            Op::Save(slot) => {
                let access = Access::native(self.plan.frame.saved + self.plan.frame.slots[&slot] * 8, 8);
                self.store_to_frame(access, args[0])
            }
            Op::Restore(slot) => {
                let state = self.of_context(offset_of!(Context, restored), 8);
                self.load(state, Access::native(self.plan.frame.slots[&slot] * 8, 8))
            }
            Op::Sum(_) | Op::Emit(_) | Op::Emitted | Op::Commit => unreachable!("`specialise` has replaced these"),
        }
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
        let ins = self.builder.ins();
        let result = match op {
            Binary::Add => ins.iadd(a, b),
            Binary::Sub => ins.isub(a, b),
            Binary::Mul => ins.imul(a, b),
            Binary::Div => ins.udiv(a, b),
            Binary::Rem => ins.urem(a, b),
            Binary::And => ins.band(a, b),
            Binary::Or => ins.bor(a, b),
            Binary::Xor => ins.bxor(a, b),
            Binary::Shl => ins.ishl(a, b),
            Binary::Shr => ins.ushr(a, b),
            Binary::ShrSigned => ins.sshr(a, b),
            Binary::Eq => ins.icmp(IntCC::Equal, a, b),
            Binary::Ne => ins.icmp(IntCC::NotEqual, a, b),
            Binary::Less => ins.icmp(IntCC::UnsignedLessThan, a, b),
            Binary::AtLeast => ins.icmp(IntCC::UnsignedGreaterThanOrEqual, a, b),
        };
        self.widen(result)
    }

    fn concat(&mut self, args: &[Value], widths: &[u8]) -> Value {
        let (mut joined, mut shift) = (self.constant(0), 0);
        for (&part, &bits) in args.iter().zip(widths).rev() {
            let placed = self.builder.ins().ishl_imm_u(part, shift);
            (joined, shift) = (self.builder.ins().bor(joined, placed), shift + i64::from(bits));
        }
        joined
    }

    /// Adding a value to itself with its halves swapped leaves their sum, with the carry brought round, in the top half.
    fn fold_sum(&mut self, sum: Value) -> Value {
        let folded = [32, 16].into_iter().fold(sum, |value, half| {
            let swapped = self.builder.ins().rotl_imm_u(value, half);
            let both = self.builder.ins().iadd(value, swapped);
            let top = self.builder.ins().ushr_imm_u(both, half);
            if half == 32 { self.narrow(top, 4) } else { top }
        });
        self.widen(folded)
    }

    fn field(&mut self, at: Option<Value>, bit: u32, bits: u32) -> Value {
        let data = self.builder.use_var(self.data);
        let address = at.map_or(data, |at| self.builder.ins().iadd(data, at));
        let bytes = (bit % 8 + bits).div_ceil(8).next_power_of_two();
        let word = self.load(address, Access { offset: (bit / 8) as i32, bytes, big_endian: true });
        self.slice(word, bytes * 8 - bit % 8 - bits, bits, bytes * 8)
    }
}
