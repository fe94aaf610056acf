//! Expressions, evaluated from left to right.

use std::rc::Rc;

use millrace_ir::{Bits, Expr as Ir};
use num_bigint::BigInt;

use super::value::{Value, initial_state, slice};
use super::{Elaborator, Result};
use crate::lower::{from_bits, to_bits};
use crate::p4_16::ast::Binary;
use crate::p4_16::tree::{Expr, ExprKind};
use crate::p4_16::types::Type;

/// Levels of operators in one IR expression, before a temporary breaks the chain.
const TALLEST_EXPRESSION: usize = 32;

pub(super) fn number(value: BigInt, ty: &Type) -> Value {
    match ty.width() {
        Some(width) => Value::Bits(to_bits(&value, width).into()),
        None => Value::Int(Rc::new(value)),
    }
}

impl Elaborator<'_> {
    pub(super) fn value(&mut self, expr: &Expr) -> Result<Value> {
        match self.nested(expr.span, |this| this.evaluate(expr))? {
            Value::Bits(bits) if self.depth.is_multiple_of(TALLEST_EXPRESSION) => {
                Ok(Value::Bits(self.code.shared(bits)))
            }
            value => Ok(value),
        }
    }

    pub(super) fn scalar(&mut self, expr: &Expr) -> Result<Ir> {
        let value = self.value(expr)?;
        self.nested(expr.span, |this| this.bits(&value))
    }

    /// The value of an expression that is known at compile time.
    pub(super) fn constant(&mut self, expr: &Expr) -> Result<Bits> {
        let value = self.value(expr)?;
        self.nested(expr.span, |this| this.known_bits(&value))
    }

    pub(super) fn known_bits(&mut self, value: &Value) -> Result<Bits> {
        self.pack(value)?.as_const().cloned().map_or_else(|| self.fail("this must be known at compile time"), Ok)
    }

    pub(super) fn integer_of(&mut self, value: &Value, ty: &Type) -> Result<BigInt> {
        if let Value::Int(value) = value {
            return Ok((**value).clone());
        }
        Ok(from_bits(&self.known_bits(value)?, ty.is_signed()))
    }

    /// A size or a count.
    pub(super) fn natural(&mut self, expr: &Expr) -> Result<u32> {
        let value = self.value(expr)?;
        self.nested(expr.span, |this| {
            let integer = this.integer_of(&value, &expr.ty)?;
            u32::try_from(&integer).or_else(|_| this.fail(format!("{integer} is not a number from 0 to {}", u32::MAX)))
        })
    }

    /// An index or the amount of a shift, as unsigned bits. A negative one comes out too large for anything.
    pub(super) fn amount(&mut self, expr: &Expr) -> Result<Ir> {
        match self.value(expr)? {
            Value::Int(value) => Ok(Ir::constant(64, u32::try_from(&*value).unwrap_or(u32::MAX).into())),
            value if expr.ty.is_signed() => {
                self.bits(&value).map(|bits| bits.clone().resize_signed(bits.width.max(32)))
            }
            value => self.bits(&value),
        }
    }

    /// Evaluates in order, so that no expression sees the effects of a later one.
    pub(super) fn values<'e>(&mut self, exprs: impl Iterator<Item = &'e Expr> + Clone) -> Result<Vec<Value>> {
        let effects = exprs.clone().enumerate().filter(|(_, expr)| expr.has_effects).last().map_or(0, |last| last.0);
        let evaluate = |(position, expr)| {
            let value = self.value(expr)?;
            if position < effects { self.freeze(value) } else { Ok(value) }
        };
        exprs.enumerate().map(evaluate).collect()
    }

    fn evaluate(&mut self, expr: &Expr) -> Result<Value> {
        Ok(match &*expr.kind {
            ExprKind::Int(value) => number(value.clone(), &expr.ty),
            ExprKind::String(text) => Value::String(text.clone()),
            ExprKind::Symbol(symbol) => match self.frame.values.get(symbol).or_else(|| self.globals.get(symbol)) {
                Some(value) => value.clone(),
                None => return self.fail(format!("`{}` has no value yet", symbol.name.name)),
            },
            ExprKind::DontCare => Value::Nothing,
            ExprKind::Default => self.concrete(&expr.ty).and_then(|ty| self.default(&ty))?,
            ExprKind::Invalid | ExprKind::Braces(..) => {
                return self.fail("the type of this cannot be inferred; cast it");
            }
            ExprKind::Aggregate(items) => self.aggregate(items, &expr.ty)?,
            ExprKind::Field(whole, position) => self.value(whole)?.member(*position),
            ExprKind::Index(whole, index) => {
                let whole = self.value(whole)?;
                let index = self.amount(index)?;
                self.element(&whole, index, &expr.ty)?
            }
            ExprKind::Next(stack) => self.stack_end(stack, 0, &expr.ty)?,
            ExprKind::Last(stack) => self.stack_end(stack, 1, &expr.ty)?,
            ExprKind::NextIndex(stack) => self.value(stack)?.state(),
            ExprKind::Slice(whole, low) => self.slice(whole, low, expr.ty.width().unwrap_or(0))?,
            ExprKind::Unary(operator, operand) => self.unary(*operator, operand)?,
            ExprKind::Binary(operator @ (Binary::And | Binary::Or), left, right) if right.has_effects => {
                self.short_circuit(*operator == Binary::And, left, right)?
            }
            ExprKind::Binary(operator, left, right) => {
                let a = self.value(left)?;
                let a = if right.has_effects { self.freeze(a)? } else { a };
                self.binary(*operator, (&a, &left.ty), right, &expr.ty)?
            }
            ExprKind::Choice(condition, then, otherwise) => self.choice(condition, [then, otherwise])?,
            ExprKind::Cast(operand) => self.cast(operand, &expr.ty)?,
            ExprKind::Size(ty, most) => match self.concrete(ty)?.size_in_bits(*most) {
                Some(bits) => number(bits.into(), &Type::Int),
                None => return self.fail("this type has no size in a packet"),
            },
            ExprKind::IsValid(header) => Value::Bits(self.value(header).and_then(|header| self.is_valid(&header))?),
            ExprKind::SetValid(..) | ExprKind::Push(..) | ExprKind::Pop(..) => {
                self.change(expr).map(|()| Value::Nothing)?
            }
            ExprKind::Apply(table) => Value::Bits(self.apply_table(table)?.action),
            ExprKind::Hit(table) => Value::Bits(self.apply_table(table)?.hit),
            ExprKind::Call(call) => self.call(call, &expr.ty)?,
        })
    }

    fn change(&mut self, expr: &Expr) -> Result {
        match &*expr.kind {
            ExprKind::SetValid(header, valid) => {
                let header = self.value(header)?;
                self.at_header(
                    &header,
                    |this, id| if *valid { this.code.set_valid(id) } else { this.code.set_invalid(id) },
                )
            }
            ExprKind::Push(stack, count) => {
                let stack = self.value(stack)?;
                let count = self.natural(count)?;
                self.at_stack(&stack, |this, stack| this.code.push_front(stack, count as usize))
            }
            ExprKind::Pop(stack, count) => {
                let stack = self.value(stack)?;
                let count = self.natural(count)?;
                self.at_stack(&stack, |this, stack| this.code.pop_front(stack, count as usize))
            }
            _ => Ok(()),
        }
    }

    fn aggregate(&mut self, items: &[(usize, Expr)], ty: &Type) -> Result<Value> {
        let ty = self.concrete(ty)?;
        let types = ty.members();
        let mut members = vec![None; types.len().max(items.len())];
        for ((position, _), value) in items.iter().zip(self.values(items.iter().map(|(_, item)| item))?) {
            members[*position] = Some(value);
        }
        let members =
            members.into_iter().enumerate().map(|(at, given)| given.map_or_else(|| self.default(&types[at]), Ok));
        Ok(Value::group(ty.clone(), members.collect::<Result<_>>()?, initial_state(&ty, true)))
    }

    pub(super) fn element(&mut self, array: &Value, index: Ir, ty: &Type) -> Result<Value> {
        let size = array.shape().map_or(0, |shape| shape.members.len());
        if let Some(position) = index.as_const().and_then(Bits::to_u64).filter(|&position| position < size as u64) {
            return Ok(array.member(position as usize));
        }
        let positions = self.code.positions(index, size);
        if positions.is_empty() {
            return self.concrete(ty).and_then(|ty| self.default(&ty));
        }
        let mut choices = Vec::new();
        for (condition, position) in positions {
            let member = array.member(position);
            self.spend(member.breadth())?;
            choices.push((condition, member));
        }
        Ok(Value::Choice(choices.into()))
    }

    fn slice(&mut self, whole: &Expr, low: &Expr, width: u32) -> Result<Value> {
        let whole = self.value(whole)?;
        let low = self.amount(low)?;
        let low = self.code.temporary(low);
        Ok(match whole {
            Value::Int(value) => {
                let signed = Ir::from(to_bits(&value, value.bits() as u32 + 1));
                Value::Bits(signed.shr_signed(low).resize_signed(width))
            }
            Value::Bits(bits) => Value::Bits(slice(bits, &low, width)),
            place => Value::Slice(Rc::new(place), low, width),
        })
    }
}
