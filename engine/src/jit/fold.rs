//! The pure operations, each in its simplest form: constants are folded, needless masks left out, and neighbouring
//! pieces of the packet joined into one load.

use millrace_tables::ones;
use smallvec::SmallVec;

use super::builder::Builder;
use super::graph::{Binary, Op, Part, Val, total_bits};

fn evaluate(op: Binary, a: u64, b: u64) -> u64 {
    match op {
        Binary::Add => a.wrapping_add(b),
        Binary::Sub => a.wrapping_sub(b),
        Binary::Mul => a.wrapping_mul(b),
        Binary::Div => a.checked_div(b).unwrap_or(0),
        Binary::Rem => a.checked_rem(b).unwrap_or(0),
        Binary::And => a & b,
        Binary::Or => a | b,
        Binary::Xor => a ^ b,
        Binary::Shl => a << (b % 64),
        Binary::Shr => a >> (b % 64),
        Binary::ShrSigned => (a as i64 >> (b % 64)) as u64,
        Binary::Eq => (a == b).into(),
        Binary::Ne => (a != b).into(),
        Binary::Less => (a < b).into(),
        Binary::AtLeast => (a >= b).into(),
    }
}

fn opposite(op: Binary) -> Option<Binary> {
    match op {
        Binary::Eq => Some(Binary::Ne),
        Binary::Ne => Some(Binary::Eq),
        Binary::Less => Some(Binary::AtLeast),
        Binary::AtLeast => Some(Binary::Less),
        _ => None,
    }
}

impl Builder {
    pub fn constant(&mut self, value: u64) -> Val {
        self.push(Op::Const(value), &[], 64 - value.leading_zeros())
    }

    pub fn with_constant(&mut self, op: Binary, a: Val, b: u64) -> Val {
        let b = self.constant(b);
        self.binary(op, a, b)
    }

    pub fn min(&mut self, value: Val, limit: u64) -> Val {
        if ones(self.bits(value)) <= limit {
            return value;
        }
        let limit = self.constant(limit);
        let below = self.binary(Binary::Less, value, limit);
        self.select(below, value, limit)
    }

    pub fn binary(&mut self, op: Binary, a: Val, b: Val) -> Val {
        use Binary::*;
        match (self.as_const(a), self.as_const(b)) {
            (Some(a), Some(b)) => return self.constant(evaluate(op, a, b)),
            (Some(_), None) if matches!(op, Add | Mul | And | Or | Xor | Eq | Ne) => return self.binary(op, b, a),
            (None, Some(known)) => {
                if let Some(simpler) = self.simplify(op, a, known) {
                    return simpler;
                }
            }
            _ if a == b && matches!(op, Sub | Xor | Eq | Ne | Less | AtLeast) => {
                return self.constant(evaluate(op, 0, 0));
            }
            _ => {}
        }
        let (x, y) = (self.bits(a), self.bits(b));
        let bits = match op {
            Add => x.max(y) + 1,
            Mul => x + y,
            Div | Shr => x,
            Rem | And => x.min(y),
            Or | Xor => x.max(y),
            Shl => self.as_const(b).map_or(64, |amount| x + amount as u32 % 64),
            Sub | ShrSigned => 64,
            Eq | Ne | Less | AtLeast => 1,
        };
        self.push(Op::Binary(op), &[a, b], bits)
    }

    fn simplify(&mut self, op: Binary, a: Val, b: u64) -> Option<Val> {
        use Binary::*;
        let highest = ones(self.bits(a));
        Some(match (op, b) {
            (Add | Sub | Or | Xor | Shl | ShrSigned, 0) | (Mul, 1) => a,
            (Mul, 0) => self.constant(0),
            (And, _) if b & highest == 0 => self.constant(0),
            (And, _) if (b & highest).wrapping_add(1) & b & highest == 0 => {
                self.slice(a, 0, (b & highest).count_ones())
            }
            (Or, _) if b & highest == highest => self.constant(b),
            (Shr, _) => self.slice(a, b as u32 % 64, 64),
            (Div, _) if b.is_power_of_two() => self.slice(a, b.ilog2(), 64),
            (Rem, _) if b.is_power_of_two() => self.slice(a, 0, b.ilog2()),
            (Eq | Ne | Less | AtLeast, _) if b > highest => self.constant(evaluate(op, 0, b)),
            (Less | AtLeast, 0) => self.constant(evaluate(op, 0, 0)),
            (Ne, 0) | (Eq, 1) if highest == 1 => a,
            (Eq, 0) | (Ne, 1) | (Xor, 1) if highest == 1 => {
                let inst = self.inst(a).clone();
                match (&inst.op, op) {
                    (Op::Binary(inner), _) if opposite(*inner).is_some() => {
                        self.binary(opposite(*inner)?, inst.args[0], inst.args[1])
                    }
                    (_, Eq) => return None,
                    _ => self.with_constant(Eq, a, 0),
                }
            }
            _ => return None,
        })
    }

    pub fn select(&mut self, condition: Val, then: Val, otherwise: Val) -> Val {
        match self.as_const(condition) {
            Some(0) => otherwise,
            Some(_) => then,
            None if then == otherwise => then,
            None => match (self.as_const(then), self.as_const(otherwise)) {
                (Some(1), Some(0)) => self.with_constant(Binary::Ne, condition, 0),
                (Some(0), Some(1)) => self.with_constant(Binary::Eq, condition, 0),
                _ => self.push(Op::Select, &[condition, then, otherwise], self.bits(then).max(self.bits(otherwise))),
            },
        }
    }

    /// At most `bits` bits from bit `low` upwards.
    pub fn slice(&mut self, value: Val, low: u32, bits: u32) -> Val {
        let has = self.bits(value);
        let bits = bits.min(has.saturating_sub(low));
        if bits == 0 {
            return self.constant(0);
        }
        if bits == has {
            return value;
        }
        if let Some((at, first, width)) = self.as_field(value) {
            return self.field(at, first + width - low - bits, bits);
        }
        match self.inst(value).op {
            Op::Const(known) => self.constant(known >> low & ones(bits)),
            Op::Slice { low: below, .. } => self.slice(self.inst(value).args[0], below + low, bits),
            Op::Concat(_) => {
                let parts = self.pieces(Part { value, bits: 64 });
                self.take(&parts, 64 - low - bits, bits)
            }
            _ => self.push(Op::Slice { low, bits }, &[value], bits),
        }
    }

    /// Up to 64 bits of the packet.
    pub fn field(&mut self, at: Option<Val>, bit: u32, bits: u32) -> Val {
        if let Some(offset) = at.and_then(|at| self.as_const(at)) {
            return self.field(None, bit.wrapping_add((offset as u32).wrapping_mul(8)), bits);
        }
        let first = 64 - bit % 8;
        if bits <= first {
            return self.push(Op::Field { bit, bits }, at.as_slice(), bits);
        }
        let (high, low) = (self.field(at, bit, first), self.field(at, bit.wrapping_add(first), bits - first));
        self.concat(&[Part { value: high, bits: first }, Part { value: low, bits: bits - first }])
    }

    /// `bits` bits, at most 64, from `start` bits into a string of parts. Those past its end are zero.
    pub fn take(&mut self, parts: &[Part], start: u32, bits: u32) -> Val {
        let mut taken = SmallVec::<[Part; 8]>::new();
        let (mut from, end) = (0, start + bits);
        for part in parts {
            let (first, last) = (from.max(start), (from + part.bits).min(end));
            from += part.bits;
            if first < last {
                taken.push(Part { value: self.slice(part.value, from - last, last - first), bits: last - first });
            }
            if from >= end {
                return self.concat(&taken);
            }
        }
        taken.push(Part { value: self.constant(0), bits: end - from.max(start) });
        self.concat(&taken)
    }

    /// A part as the pieces that it was joined from.
    fn pieces(&mut self, part: Part) -> SmallVec<[Part; 8]> {
        let inst = self.inst(part.value).clone();
        let Op::Concat(widths) = &inst.op else { return [part].into_iter().collect() };
        let inner = inst.args.iter().zip(widths).map(|(&value, &bits)| Part { value, bits: bits.into() });
        match part.bits.checked_sub(widths.iter().map(|&bits| u32::from(bits)).sum()) {
            Some(bits) => [Part { value: self.constant(0), bits }].into_iter().chain(inner).collect(),
            None => [part].into_iter().collect(),
        }
    }

    /// Joins parts of at most 64 bits in all.
    pub fn concat(&mut self, parts: &[Part]) -> Val {
        let mut joined = SmallVec::<[Part; 8]>::new();
        for &part in parts {
            for piece in self.pieces(part).into_iter().filter(|piece| piece.bits > 0) {
                match joined.last_mut() {
                    None if self.as_const(piece.value) == Some(0) => {}
                    None => joined.push(piece),
                    Some(last) => match self.merge(*last, piece) {
                        Some(value) => *last = Part { value, bits: last.bits + piece.bits },
                        None => joined.push(piece),
                    },
                }
            }
        }
        match joined[..] {
            [] => self.constant(0),
            [only] => only.value,
            [first, ref rest @ ..] => {
                let bits = self.bits(first.value) + total_bits(rest);
                let args: SmallVec<[Val; 8]> = joined.iter().map(|part| part.value).collect();
                self.push(Op::Concat(joined.iter().map(|part| part.bits as u8).collect()), &args, bits)
            }
        }
    }

    /// The one value that two neighbours are, if they are pieces of a constant, of the packet or of another value.
    fn merge(&mut self, high: Part, low: Part) -> Option<Val> {
        if let Some((a, b)) = self.as_const(high.value).zip(self.as_const(low.value)) {
            return Some(self.constant(a << low.bits | b));
        }
        if let Some(((at, bit, bits), next)) = self.as_field(high.value).zip(self.as_field(low.value)) {
            let adjoins = next == (at, bit.wrapping_add(bits), low.bits) && bit % 8 + bits + low.bits <= 64;
            return adjoins.then(|| self.field(at, bit, bits + low.bits));
        }
        match (self.inst(high.value), self.inst(low.value)) {
            (a, b) if a.args != b.args => None,
            (a, b) => match (&a.op, &b.op) {
                (&Op::Slice { low: above, bits }, &Op::Slice { low: below, bits: low_bits }) => {
                    let (whole, adjoins) = (a.args[0], low_bits == low.bits && below + low_bits == above);
                    adjoins.then(|| self.slice(whole, below, bits + low_bits))
                }
                _ => None,
            },
        }
    }
}
