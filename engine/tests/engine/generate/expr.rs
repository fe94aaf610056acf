//! Random expressions, with every operator.

use millrace_ir::{BinaryOp, Expr};

use super::{Generator, bits, width};

const ARITHMETIC: [BinaryOp; 8] = [
    BinaryOp::Add,
    BinaryOp::Sub,
    BinaryOp::Mul,
    BinaryOp::Div,
    BinaryOp::Rem,
    BinaryOp::And,
    BinaryOp::Or,
    BinaryOp::Xor,
];

impl Generator {
    pub(super) fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    /// Cuts a value anywhere, or extends it either way.
    fn fit(&mut self, value: Expr, width: u32) -> Expr {
        match value.width.checked_sub(width) {
            Some(spare) => value.slice(self.rng.u32(..=spare), width),
            None if self.rng.bool() => value.resize_signed(width),
            None => value.resize(width),
        }
    }

    fn leaf(&mut self, width: u32) -> Expr {
        let params = self.action.map_or(0, |action| self.b.schema.actions[action.index()].params.len());
        let value = match (self.rng.u8(..8), self.action) {
            (0 | 1, _) => return bits(&mut self.rng, width).into(),
            (2..5, Some(action)) if params > 0 => {
                let index = self.rng.usize(..params);
                Expr::param(self.b.schema.actions[action.index()].params[index].width, action, index as u32)
            }
            _ => {
                let var = self.pick(&self.vars.clone());
                self.b.read(var)
            }
        };
        self.fit(value, width)
    }

    pub(super) fn condition(&mut self, depth: u32) -> Expr {
        if self.rng.u8(..4) == 0 {
            let valid = self.b.headers[self.rng.usize(..self.b.headers.len())].valid;
            return self.b.read(valid);
        }
        let (op, width) = (self.pick(&[BinaryOp::Eq, BinaryOp::Less, BinaryOp::LessSigned]), width(&mut self.rng));
        let test = Expr::binary(op, self.expr(width, depth), self.expr(width, depth));
        if self.rng.bool() { !test } else { test }
    }

    pub(super) fn expr(&mut self, bits: u32, depth: u32) -> Expr {
        let Some(depth) = depth.checked_sub(1) else { return self.leaf(bits) };
        match self.rng.u8(..14) {
            0..5 => Expr::binary(self.pick(&ARITHMETIC), self.expr(bits, depth), self.expr(bits, depth)),
            5 | 6 => {
                let amount = match self.rng.u8(..4) {
                    0 => Expr::constant(16, self.rng.u64(..u64::from(bits) + 3)),
                    1 => self.expr(70, 0),
                    _ => self.expr(bits.ilog2() + 1, depth),
                };
                Expr::binary(
                    self.pick(&[BinaryOp::Shl, BinaryOp::Shr, BinaryOp::ShrSigned]),
                    self.expr(bits, depth),
                    amount,
                )
            }
            7 => !self.expr(bits, depth),
            8 => Expr::select(self.condition(depth), self.expr(bits, depth), self.expr(bits, depth)),
            9 if bits > 1 => {
                let low = self.rng.u32(1..bits);
                self.expr(bits - low, depth).concat(self.expr(low, depth))
            }
            10 => self.condition(depth).resize(bits),
            11 => self.expr(bits + 3, 0).saturate_signed(bits),
            12 => {
                let other = width(&mut self.rng);
                let value = self.expr(other, depth);
                self.fit(value, bits)
            }
            _ => self.leaf(bits),
        }
    }
}
