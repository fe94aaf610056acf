//! Expressions, of any width.

use millrace_ir::{BinaryOp, Expr, ExprKind};
use millrace_tables::ones;
use smallvec::smallvec;

use super::{Limbs, Lowering, limb_widths};
use crate::jit::graph::{Binary, Part, Val};
use crate::jit::helpers::Helper;
use crate::jit::wide;

/// The limbs of a value as a string of bits, highest first.
pub(super) fn parts(limbs: &[Val], width: u32) -> Vec<Part> {
    limbs.iter().zip(limb_widths(width)).rev().map(|(&value, bits)| Part { value, bits }).collect()
}

impl Lowering<'_> {
    /// An expression of at most 64 bits.
    pub(super) fn word(&mut self, expr: &Expr) -> Val {
        let limbs = self.value(expr);
        limbs.first().copied().unwrap_or_else(|| self.number(0))
    }

    pub(super) fn parts_of(&mut self, expr: &Expr) -> Vec<Part> {
        parts(&self.value(expr), expr.width)
    }

    /// The limbs of `width` bits that start `start` bits into a string.
    fn cut(&mut self, parts: &[Part], start: u32, width: u32) -> Limbs {
        (0..)
            .zip(limb_widths(width))
            .map(|(limb, bits)| self.builder.take(parts, start + width - limb * 64 - bits, bits))
            .collect()
    }

    /// Clears the bits above `width`.
    fn trim(&mut self, mut limbs: Limbs, width: u32) -> Limbs {
        limbs.iter_mut().zip(limb_widths(width)).for_each(|(limb, bits)| *limb = self.builder.slice(*limb, 0, bits));
        limbs
    }

    pub(super) fn value(&mut self, expr: &Expr) -> Limbs {
        let width = expr.width;
        match &*expr.kind {
            _ if width == 0 => Limbs::new(),
            ExprKind::Const(value) => value.limbs().iter().map(|&limb| self.builder.constant(limb)).collect(),
            ExprKind::Var(var) => self.read(*var),
            ExprKind::Param { action, index } => self.param(*action, *index as usize),
            ExprKind::Not(value) => (self.value(value).into_iter().zip(limb_widths(width)))
                .map(|(limb, bits)| self.builder.with_constant(Binary::Xor, limb, ones(bits)))
                .collect(),
            ExprKind::Binary(op, a, b) => {
                let (x, y) = (self.value(a), self.value(b));
                let result = self.binary(*op, x, y, a.width);
                self.trim(result, width)
            }
            ExprKind::Select { condition, then, otherwise } => {
                let (condition, then, otherwise) = (self.word(condition), self.value(then), self.value(otherwise));
                then.into_iter().zip(otherwise).map(|(a, b)| self.builder.select(condition, a, b)).collect()
            }
            ExprKind::Slice { value, low } => {
                let parts = self.parts_of(value);
                self.cut(&parts, value.width - low - width, width)
            }
            ExprKind::Concat { high, low } => {
                let parts = [self.parts_of(high), self.parts_of(low)].concat();
                self.cut(&parts, 0, width)
            }
            ExprKind::SignExtend(value) => {
                let limbs = self.value(value);
                let mut limbs = self.extend_top_limb(limbs, value.width);
                let sign = self.builder.with_constant(Binary::ShrSigned, limbs[limbs.len() - 1], 63);
                limbs.resize(limb_widths(width).len(), sign);
                self.trim(limbs, width)
            }
        }
    }

    /// Copies the sign to the unused bits of the top limb.
    fn extend_top_limb(&mut self, mut limbs: Limbs, width: u32) -> Limbs {
        if let Some(top) = limbs.last_mut() {
            let unused = (width.wrapping_neg() % 64).into();
            let raised = self.builder.with_constant(Binary::Shl, *top, unused);
            *top = self.builder.with_constant(Binary::ShrSigned, raised, unused);
        }
        limbs
    }

    fn each_limb(&mut self, op: Binary, a: &[Val], b: &[Val]) -> Limbs {
        a.iter().zip(b).map(|(&a, &b)| self.builder.binary(op, a, b)).collect()
    }

    /// The result may have stray bits above its width.
    fn binary(&mut self, op: BinaryOp, mut a: Limbs, mut b: Limbs, width: u32) -> Limbs {
        match op {
            BinaryOp::And => self.each_limb(Binary::And, &a, &b),
            BinaryOp::Or => self.each_limb(Binary::Or, &a, &b),
            BinaryOp::Xor => self.each_limb(Binary::Xor, &a, &b),
            BinaryOp::Add => self.carrying(Binary::Add, &a, &b),
            BinaryOp::Sub => self.carrying(Binary::Sub, &a, &b),
            BinaryOp::Eq if a.len() == 1 => self.each_limb(Binary::Eq, &a, &b),
            BinaryOp::Eq => {
                let (differences, zero) = (self.each_limb(Binary::Xor, &a, &b), self.number(0));
                let any = differences.into_iter().fold(zero, |any, limb| self.builder.binary(Binary::Or, any, limb));
                smallvec![self.builder.binary(Binary::Eq, any, zero)]
            }
            BinaryOp::Less => smallvec![self.less(&a, &b)],
            BinaryOp::LessSigned => {
                for top in [a.last_mut(), b.last_mut()].into_iter().flatten() {
                    *top = self.builder.with_constant(Binary::Xor, *top, 1 << ((width - 1) % 64));
                }
                smallvec![self.less(&a, &b)]
            }
            BinaryOp::Shl | BinaryOp::Shr | BinaryOp::ShrSigned => self.shift(op, a, &b, width),
            _ if a.len() > 1 => self.call_wide(op, &a, &b),
            BinaryOp::Mul => self.each_limb(Binary::Mul, &a, &b),
            BinaryOp::Div | BinaryOp::Rem => {
                let is_zero = self.builder.with_constant(Binary::Eq, b[0], 0);
                let divisor = self.builder.binary(Binary::Or, b[0], is_zero);
                let (op, by_zero) =
                    if op == BinaryOp::Div { (Binary::Div, self.number(0)) } else { (Binary::Rem, a[0]) };
                let result = self.builder.binary(op, a[0], divisor);
                smallvec![self.builder.select(is_zero, by_zero, result)]
            }
        }
    }

    fn carrying(&mut self, op: Binary, a: &[Val], b: &[Val]) -> Limbs {
        let mut carry = self.number(0);
        let mut step = |x: Val, y: Val| {
            let partial = self.builder.binary(op, x, y);
            let limb = self.builder.binary(op, partial, carry);
            let wrapped = if op == Binary::Add { [(partial, x), (limb, partial)] } else { [(x, y), (partial, carry)] };
            let [first, second] = wrapped.map(|(a, b)| self.builder.binary(Binary::Less, a, b));
            carry = self.builder.binary(Binary::Or, first, second);
            limb
        };
        a.iter().zip(b).map(|(&x, &y)| step(x, y)).collect()
    }

    fn less(&mut self, a: &[Val], b: &[Val]) -> Val {
        let never = self.number(0);
        a.iter().zip(b).fold(never, |below, (&x, &y)| {
            let (less, equal) = (self.builder.binary(Binary::Less, x, y), self.builder.binary(Binary::Eq, x, y));
            let decided_below = self.builder.binary(Binary::And, equal, below);
            self.builder.binary(Binary::Or, less, decided_below)
        })
    }

    fn shift(&mut self, op: BinaryOp, a: Limbs, amount: &[Val], width: u32) -> Limbs {
        let (zero, all) = (self.number(0), self.number(width));
        let beyond = amount.iter().skip(1).fold(zero, |any, &limb| self.builder.binary(Binary::Or, any, limb));
        let amount = self.builder.select(beyond, all, amount.first().copied().unwrap_or(zero));
        let a = if op == BinaryOp::ShrSigned { self.extend_top_limb(a, width) } else { a };
        if let ([limb], BinaryOp::ShrSigned) = (&a[..], op) {
            let amount = self.builder.min(amount, 63);
            return smallvec![self.builder.binary(Binary::ShrSigned, *limb, amount)];
        }
        if let Some(known) = self.builder.as_const(amount) {
            let known = known.min(width.into()) as u32;
            if op == BinaryOp::Shl {
                return self.cut(&parts(&a, width), known, width);
            }
            let fill = if op == BinaryOp::Shr {
                zero
            } else {
                self.builder.with_constant(Binary::ShrSigned, a[a.len() - 1], 63)
            };
            let doubled = parts(&[&a[..], &vec![fill; a.len()]].concat(), a.len() as u32 * 128);
            return self.cut(&doubled, a.len() as u32 * 128 - known - width, width);
        }
        if let [limb] = a[..] {
            let in_range = self.builder.with_constant(Binary::Less, amount, 64);
            let shifted =
                self.builder.binary(if op == BinaryOp::Shl { Binary::Shl } else { Binary::Shr }, limb, amount);
            return smallvec![self.builder.select(in_range, shifted, zero)];
        }
        let mut amounts = vec![zero; a.len()];
        amounts[0] = self.builder.min(amount, width.into());
        self.call_wide(op, &a, &amounts)
    }

    fn call_wide(&mut self, op: BinaryOp, a: &[Val], b: &[Val]) -> Limbs {
        let operation =
            wide::OPERATIONS.iter().position(|&known| known == op).expect("the other operations are inlined");
        self.fill_scratch(&[a, b].concat());
        let args = [self.number(operation), self.scratch(a.len() * 24), self.number(a.len())];
        self.builder.call(Helper::Wide, &args);
        self.scratch_words(a.len() * 2..a.len() * 3)
    }
}
