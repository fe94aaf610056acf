//! The values of expressions.
//!
//! A constant has no width unless it states one. An operation has the width of its wider operand, and wraps.

use std::ops::RangeInclusive;

use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::{Bits, Expr as Ir};
use num_bigint::BigInt;

use super::ast::{Call, Expr, ExprKind, Name};
use super::references::Binding;
use super::{Compiler, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Comparison, Int, to_bits};
use crate::source::Span;

/// What a meter writes.
const COLOURS: [&str; 3] = ["METER_COLOR_GREEN", "METER_COLOR_YELLOW", "METER_COLOR_RED"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    pub width: u32,
    pub signed: bool,
    pub saturating: bool,
}

impl Type {
    pub const fn unsigned(width: u32) -> Self {
        Self { width, signed: false, saturating: false }
    }

    /// The type of an operation on two operands, either of which may have none.
    pub fn wider(a: Option<Self>, b: Option<Self>) -> Option<Self> {
        b.into_iter().chain(a).max_by_key(|ty| ty.width)
    }
}

#[derive(Clone)]
pub struct Value {
    pub int: Int,
    pub ty: Option<Type>,
}

impl Value {
    pub fn untyped(int: Int) -> Self {
        Self { int, ty: None }
    }

    pub fn of_bits(bits: Ir, ty: Type) -> Self {
        Self { int: Int::leaf(bits, ty.signed), ty: Some(ty) }
    }

    fn unsigned(bits: Ir) -> Self {
        let ty = Type::unsigned(bits.width);
        Self::of_bits(bits, ty)
    }

    /// The number with the same low bits in another type.
    pub fn cast(&self, ty: Option<Type>) -> Self {
        Self { int: ty.map_or(self.int.clone(), |ty| self.int.wrap(ty.width, ty.signed)), ty }
    }

    /// In its own width, which for a plain constant is the least that holds it.
    pub fn bits(&self, span: Span) -> Result<Ir> {
        self.ty.map_or_else(|| at(span, self.int.exact()).map(|exact| exact.0), |ty| Ok(self.int.bits(ty.width)))
    }
}

impl<'a> Compiler<'a> {
    /// The bits that a field or register of type `ty` keeps of the result of an operation.
    pub(super) fn fit(&mut self, span: Span, result: &Int, ty: Type) -> Result<Ir> {
        if !ty.saturating {
            return Ok(result.bits(ty.width));
        }
        at(span, result.saturate(ty.width, ty.signed, &mut self.code)).map(|result| result.bits(ty.width))
    }

    /// Likewise for a plain assignment, which saturates only if the source is the wider.
    pub(super) fn convert(&mut self, span: Span, value: &Value, ty: Type) -> Result<Ir> {
        let saturating = ty.saturating && value.bits(span)?.width > ty.width;
        self.fit(span, &value.int, Type { saturating, ..ty })
    }

    pub(super) fn value(&mut self, expr: &'a Expr<'a>) -> Result<Value> {
        let value = self.evaluate(self.resolve(expr), expr.span)?;
        let words = value.ty.map_or(0, |ty| ty.width as usize / 64).max(value.int.words());
        self.spend(expr.span, words + 1).map(|()| value)
    }

    fn evaluate(&mut self, expr: &'a Expr<'a>, span: Span) -> Result<Value> {
        self.spend(span, 0)?;
        match &expr.kind {
            ExprKind::Number(number) => match number.width.filter(|&width| width > 0) {
                Some(width) if width > MAX_WIDTH => fail(span, format!("a constant may have at most {MAX_WIDTH} bits")),
                width => Ok(Value::untyped(number.value.clone().into()).cast(width.map(Type::unsigned))),
            },
            ExprKind::Name(text) => self.named_value(Name { text, span }),
            ExprKind::Member(..) | ExprKind::Index(..) if self.scope.is_length => {
                fail(span, "a length can only use the header's own fields, by their bare names")
            }
            ExprKind::Member(..) if self.is_validity(expr) => self.validity(expr).map(Value::unsigned),
            ExprKind::Member(..) => self.field(expr).map(|place| self.read(&place)),
            ExprKind::Index(..) => fail(span, "expected a value, found a header"),
            ExprKind::Call(call) => self.function(call).map(Value::unsigned),
            ExprKind::Unary("not" | "!", operand) => Ok(Value::unsigned(!self.condition(operand)?)),
            ExprKind::Unary(op, operand) => {
                let Value { int, ty } = self.value(operand)?;
                Ok(match *op {
                    "~" => Value::untyped(int.complement()).cast(ty),
                    // A constant with a minus is signed, whatever its width.
                    "-" if int.as_constant().is_some() => {
                        Value::untyped(int.negate()).cast(ty.map(|ty| Type { signed: true, ..ty }))
                    }
                    "-" => Value::untyped(int.negate()).cast(ty),
                    _ => Value { int, ty },
                })
            }
            ExprKind::Binary("and" | "&&", a, b) => Ok(Value::unsigned(self.condition(a)? & self.condition(b)?)),
            ExprKind::Binary("or" | "||", a, b) => Ok(Value::unsigned(self.condition(a)? | self.condition(b)?)),
            ExprKind::Binary(op, a, b) => {
                let (a, b) = (self.value(a)?, self.value(b)?);
                self.binary(span, op, &a, &b)
            }
        }
    }

    fn binary(&mut self, span: Span, op: &str, a: &Value, b: &Value) -> Result<Value> {
        let ty = Type::wider(a.ty, b.ty);
        let (left, right) = (a.cast(ty).int, b.cast(ty).int);
        if let Some(comparison) = Comparison::from_symbol(op) {
            return at(span, left.compare(comparison, &right)).map(Value::unsigned);
        }
        let result = match op {
            "<<" | ">>" if b.int.as_constant().is_some_and(|amount| *amount < BigInt::ZERO) => {
                return fail(span, "a shift cannot be negative");
            }
            "<<" | ">>" => left.operate(op, &b.int, &mut self.code),
            "/" | "%" if right.as_constant() == Some(&BigInt::ZERO) => return fail(span, "this divides by zero"),
            _ => left.operate(op, &right, &mut self.code),
        };
        Ok(Value::untyped(at(span, result)?).cast(ty))
    }

    fn named_value(&mut self, name: Name<'a>) -> Result<Value> {
        if let Some(Binding::Value(value)) = self.scope.bindings.get(name.text) {
            return Ok(value.clone());
        }
        if let Some(colour) = COLOURS.iter().position(|&colour| colour == name.text) {
            return Ok(Value::untyped((colour as i64).into()));
        }
        let message = match name.text {
            "true" | "false" => return Ok(Value::unsigned((name.text == "true").into())),
            text if self.scope.is_length => format!("there is no field `{text}` before the variable-length one"),
            text if self.instances.find(text).is_some() => {
                format!("expected a value, but `{text}` is a whole instance")
            }
            text => format!("there is no parameter or constant `{text}`"),
        };
        Err(Diagnostic::error(name.span, message).suggest(name.text, self.scope.bindings.keys()))
    }

    fn function(&mut self, call: &'a Call<'a>) -> Result<Ir> {
        match (call.name.text, &call.args[..], self.scope.faults) {
            ("valid", [header], _) => self.validity(header),
            ("current", [offset, width], Some(faults)) => {
                let offset = self.bounded(offset, "an offset", 0..=i32::MAX as u32)?;
                let width = self.width(width)?;
                Ok(self.code.lookahead(offset, width, &faults))
            }
            ("current", [_, _], None) => fail(call.span, "`current` can only be used in a parser function"),
            _ => fail(call.span, "the only functions are `valid(header)` and `current(offset, width)`"),
        }
    }

    pub(super) fn condition(&mut self, expr: &'a Expr<'a>) -> Result<Ir> {
        at(expr.span, self.value(expr)?.int.is_nonzero())
    }

    pub(super) fn constant(&mut self, expr: &'a Expr<'a>) -> Result<BigInt> {
        self.value(expr)?.int.as_constant().cloned().ok_or_else(|| Diagnostic::error(expr.span, "expected a constant"))
    }

    /// A constant in `width` bits, with a warning if it does not fit.
    pub(super) fn constant_bits(&mut self, expr: &'a Expr<'a>, width: u32) -> Result<Bits> {
        let value = self.constant(expr)?;
        if value.bits() > width.into() {
            self.reporter.push(Diagnostic::warning(expr.span, format!("this value is cut to {width} bits")));
        }
        self.spend(expr.span, width as usize / 64).map(|()| to_bits(&value, width))
    }

    pub(super) fn bounded(&mut self, expr: &'a Expr<'a>, what: &str, range: RangeInclusive<u32>) -> Result<u32> {
        let fault =
            || Diagnostic::error(expr.span, format!("{what} must be from {} to {}", range.start(), range.end()));
        u32::try_from(self.constant(expr)?).ok().filter(|value| range.contains(value)).ok_or_else(fault)
    }
}
