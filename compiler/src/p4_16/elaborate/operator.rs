//! Unary, binary and conditional operators, and casts.

use millrace_ir::{Bits, Expr as Ir};

use super::expression::number;
use super::value::Value;
use super::{Elaborator, Result};
use crate::p4_16::ast::{Binary, Unary};
use crate::p4_16::fold;
use crate::p4_16::tree::Expr;
use crate::p4_16::types::Type;

impl Elaborator<'_> {
    pub(super) fn unary(&mut self, operator: Unary, operand: &Expr) -> Result<Value> {
        let value = self.value(operand)?;
        if let Value::Int(value) = value {
            return Ok(number(fold::unary(operator, &value, &Type::Int), &Type::Int));
        }
        let bits = self.bits(&value)?;
        Ok(Value::Bits(match operator {
            Unary::Not | Unary::Complement => !bits,
            Unary::Negate => -bits,
            Unary::Plus => bits,
        }))
    }

    pub(super) fn short_circuit(&mut self, is_and: bool, left: &Expr, right: &Expr) -> Result<Value> {
        let (is_known, left) = (left.known, self.scalar(left)?);
        if let Some(decided) = left.as_const() {
            if decided.is_zero() != is_and {
                return self.value(right);
            }
            if !is_known {
                self.unreached(|this| this.value(right).map(drop))?;
            }
            return Ok(Value::Bits(left));
        }
        let result = self.code.variable("", 1);
        self.either(left, false, |this, left| {
            let value = if left == is_and { this.scalar(right)? } else { left.into() };
            this.code.assign(result, value);
            Ok(())
        })?;
        Ok(Value::Bits(self.code.read(result)))
    }

    pub(super) fn binary(
        &mut self,
        operator: Binary,
        (a, ty): (&Value, &Type),
        right: &Expr,
        result: &Type,
    ) -> Result<Value> {
        if let Value::Int(a) = a {
            let b = self.value(right).and_then(|b| self.integer_of(&b, &right.ty))?;
            self.spend((a.bits() / 256 * b.bits() / 256) as usize)?;
            return fold::binary(operator, a, &b, &right.ty, result)
                .map_or_else(|e| self.fail(e), |v| Ok(number(v, result)));
        }
        let b = match operator {
            Binary::Shl | Binary::Shr => Value::Bits(self.amount(right)?),
            _ => self.value(right)?,
        };
        Ok(Value::Bits(match (operator, a, &b) {
            (Binary::Equal, ..) => self.equal(a, &b)?,
            (Binary::NotEqual, ..) => !self.equal(a, &b)?,
            (_, Value::String(a), Value::String(b)) => {
                self.spend(a.len() + b.len())?;
                return Ok(Value::String([&**a, b].concat().into()));
            }
            _ => {
                let (a, b) = (self.bits(a)?, self.bits(&b)?);
                self.spend(a.width as usize / 64 * if operator == Binary::Div { 64 } else { 1 })?;
                self.arithmetic(operator, a, b, ty.is_signed())
            }
        }))
    }

    pub(super) fn arithmetic(&mut self, operator: Binary, a: Ir, b: Ir, signed: bool) -> Ir {
        let less = if signed { Ir::less_signed } else { Ir::less };
        let exponent = b.as_const().filter(|b| b.count_ones() == 1).map(|b| b.significant_bits() - 1);
        match (operator, exponent) {
            (Binary::Div, Some(exponent)) => a >> Ir::constant(32, exponent.into()),
            (Binary::Rem, Some(exponent)) => a.slice(0, exponent).resize(b.width),
            (Binary::Div, _) => a / b,
            (Binary::Rem, _) => a % b,
            (Binary::Mul, _) => a * b,
            (Binary::Add, _) => a + b,
            (Binary::Sub, _) => a - b,
            (Binary::SatAdd | Binary::SatSub, _) => self.saturating(operator == Binary::SatAdd, a, b, signed),
            (Binary::Concat, _) => a.concat(b),
            (Binary::Shl, _) => a << b,
            (Binary::Shr, _) if signed => a.shr_signed(b),
            (Binary::Shr, _) => a >> b,
            (Binary::BitAnd | Binary::And, _) => a & b,
            (Binary::Or, _) if [&a, &b].iter().any(|side| side.as_const().is_some_and(Bits::is_ones)) => true.into(),
            (Binary::BitOr | Binary::Or, _) => a | b,
            (Binary::BitXor, _) => a ^ b,
            (Binary::Less, _) => less(a, b),
            (Binary::LessEqual, _) => !less(b, a),
            (Binary::Greater, _) => less(b, a),
            (Binary::GreaterEqual, _) => !less(a, b),
            (Binary::Equal, _) => a.equals(b),
            (Binary::NotEqual, _) => !a.equals(b),
        }
    }

    fn saturating(&mut self, adds: bool, a: Ir, b: Ir, signed: bool) -> Ir {
        let width = a.width;
        let a = self.code.shared(a);
        let b = self.code.shared(b);
        match (signed, adds) {
            (false, true) => Ir::select((!a.clone()).less(b.clone()), Bits::ones(width).into(), a + b),
            (false, false) => Ir::select(a.clone().less(b.clone()), Ir::zero(width), a - b),
            (true, _) => {
                let a = a.resize_signed(width + 1);
                let b = b.resize_signed(width + 1);
                self.code.shared(if adds { a + b } else { a - b }).saturate_signed(width)
            }
        }
    }

    pub(super) fn choice(&mut self, condition: &Expr, [then, otherwise]: [&Expr; 2]) -> Result<Value> {
        let (is_known, condition) = (condition.known, self.scalar(condition)?);
        if let Some(decided) = condition.as_const() {
            let (taken, untaken) = if decided.is_zero() { (otherwise, then) } else { (then, otherwise) };
            if !is_known && untaken.has_effects {
                self.unreached(|this| this.value(untaken).map(drop))?;
            }
            return self.value(taken);
        }
        if then.ty.is_scalar() && !then.has_effects && !otherwise.has_effects {
            return Ok(Value::Bits(Ir::select(condition, self.scalar(then)?, self.scalar(otherwise)?)));
        }
        let result = self.concrete(&then.ty).and_then(|ty| self.local(&ty, ""))?;
        self.either(condition, false, |this, holds| {
            let value = this.value(if holds { then } else { otherwise })?;
            this.assign(&result, &value)
        })?;
        Ok(result)
    }

    pub(super) fn cast(&mut self, operand: &Expr, ty: &Type) -> Result<Value> {
        let value = self.value(operand)?;
        match (&value, ty.width()) {
            _ if operand.ty == *ty => Ok(value),
            (Value::Int(_), _) | (_, None) => Ok(number(self.integer_of(&value, &operand.ty)?, ty)),
            (_, width) if width == operand.ty.width() => Ok(value),
            (_, Some(width)) if operand.ty.is_signed() => Ok(Value::Bits(self.bits(&value)?.resize_signed(width))),
            (_, Some(width)) => Ok(Value::Bits(self.bits(&value)?.resize(width))),
        }
    }
}
