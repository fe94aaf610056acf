//! References to headers and fields, and the values of expressions.
//!
//! A constant has no width unless it states one. An operation has the width of its wider operand, and wraps.

use std::ops::RangeInclusive;
use std::rc::Rc;

use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::{Bits, Expr as Ir, VarId};
use num_bigint::BigInt;
use rustc_hash::FxHashMap;

use super::ast::{Call, Expr, ExprKind, Name};
use super::instances::{Element, Instance};
use super::{Compiler, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Applied, Comparison, Faults, Int, any, to_bits};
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

#[derive(Clone)]
pub enum Binding<'a> {
    Value(Value),
    /// An argument that names a header, a field that is written, or an object.
    Reference(&'a Expr<'a>),
}

#[derive(Default)]
pub struct Scope<'a> {
    pub bindings: FxHashMap<&'a str, Binding<'a>>,
    /// In a header's `length`, only its own leading fields have names.
    pub is_length: bool,
    /// In a parser function.
    pub faults: Option<Faults>,
    pub latest: Option<Headers<'a>>,
    /// In an action: the table that runs it, unless it is only being checked.
    pub table: Option<(&'a str, Applied)>,
}

/// The elements of an instance that a reference may name, each with its condition.
#[derive(Clone)]
pub struct Headers<'a> {
    pub instance: Rc<Instance<'a>>,
    pub choices: Vec<(Ir, usize)>,
}

impl Headers<'_> {
    pub fn elements(&self) -> impl Iterator<Item = (Ir, &Element)> {
        self.choices.iter().map(|(condition, index)| (condition.clone(), &self.instance.elements[*index]))
    }
}

/// The variables that a field reference may name, each with its condition.
pub struct Place {
    pub choices: Vec<(Ir, VarId)>,
    pub ty: Type,
}

impl<'a> Compiler<'a> {
    pub(super) fn within<T>(&mut self, scope: Scope<'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.scope, scope);
        let result = work(self);
        self.scope = outer;
        result
    }

    /// What the caller passed, if `expr` is a parameter that stands for a reference.
    pub(super) fn resolve(&self, expr: &'a Expr<'a>) -> &'a Expr<'a> {
        match expr.as_name().and_then(|name| self.scope.bindings.get(name.text)) {
            Some(Binding::Reference(passed)) => passed,
            _ => expr,
        }
    }

    pub(super) fn instance_named(&self, expr: &'a Expr<'a>) -> Result<Rc<Instance<'a>>> {
        self.instances.named_by(self.resolve(expr)).cloned()
    }

    /// A header, metadata, or an element of a stack.
    pub(super) fn headers(&mut self, expr: &'a Expr<'a>) -> Result<Headers<'a>> {
        let ExprKind::Index(stack, index) = &self.resolve(expr).kind else {
            if expr.is("latest") && self.scope.faults.is_some() {
                let fault = || Diagnostic::error(expr.span, "`latest` needs an `extract` before it in this function");
                return self.scope.latest.clone().ok_or_else(fault);
            }
            let instance = self.instance_named(expr)?;
            if instance.stack.is_some() {
                return fail(expr.span, format!("`{}` is a stack, so it needs an index", instance.name));
            }
            return Ok(Headers { instance, choices: vec![(true.into(), 0)] });
        };
        let instance = self.instance_named(stack)?;
        let size = instance.elements.len();
        if instance.stack.is_none() {
            return fail(stack.span, format!("`{}` is not a stack", instance.name));
        }
        let choices = match index.kind {
            ExprKind::Name("next") => return fail(index.span, "`next` can only be extracted"),
            ExprKind::Name("last") => self.last_valid(&instance),
            _ => vec![(true.into(), self.bounded(index, "the index", 0..=size as u32 - 1)? as usize)],
        };
        Ok(Headers { instance, choices })
    }

    /// The positions that the highest valid element of a stack may have, each with its condition.
    fn last_valid(&mut self, stack: &Instance<'a>) -> Vec<(Ir, usize)> {
        let headers = stack.elements.iter().enumerate().filter_map(|(index, element)| Some((index, element.header?)));
        let counts = headers
            .rev()
            .map(|(index, header)| (self.code.is_valid(header), Ir::constant(32, index as u64 + 1)))
            .collect();
        let count = self.code.choose(32, counts);
        self.code.positions(count - Ir::constant(32, 1), stack.elements.len())
    }

    /// A field, which may be of variable length.
    pub(super) fn any_field(&mut self, expr: &'a Expr<'a>) -> Result<Place> {
        let ExprKind::Member(header, name) = &self.resolve(expr).kind else {
            return fail(expr.span, "expected a field, such as `header.field`");
        };
        let headers = self.headers(header)?;
        let fields = &headers.instance.header_type.fields;
        let (position, ty) = (fields.position(*name)?, *fields.get(*name)?);
        Ok(Place { choices: headers.elements().map(|(c, element)| (c, element.fields[position])).collect(), ty })
    }

    pub(super) fn field(&mut self, expr: &'a Expr<'a>) -> Result<Place> {
        let place = self.any_field(expr)?;
        if place.choices.iter().any(|&(_, var)| self.code.varbit(var).is_some()) {
            return fail(expr.span, "a variable-length field can only be used in a field list");
        }
        Ok(place)
    }

    /// Whether `expr` is `header.valid` rather than a field of that name.
    pub(super) fn is_validity(&mut self, expr: &'a Expr<'a>) -> bool {
        matches!(&expr.kind, ExprKind::Member(_, name) if name.text == "valid" && self.any_field(expr).is_err())
    }

    /// The validity of a header, or of the header of a field.
    pub(super) fn validity(&mut self, expr: &'a Expr<'a>) -> Result<Ir> {
        let expr = self.resolve(expr);
        let headers = match &expr.kind {
            ExprKind::Member(header, _) if self.is_validity(expr) => self.headers(header)?,
            ExprKind::Member(header, _) => self.any_field(expr).and_then(|_| self.headers(header))?,
            _ => self.headers(expr)?,
        };
        if headers.instance.elements[0].header.is_none() {
            self.reporter.push(Diagnostic::warning(expr.span, "metadata is always valid"));
        }
        let valid = |element: &Element| element.header.map_or(true.into(), |header| self.code.is_valid(header));
        Ok(any(&headers.elements().map(|(condition, element)| condition & valid(element)).collect::<Vec<_>>()))
    }

    /// An intrinsic field has the width of the switch's own, whatever the program declares.
    pub(super) fn read(&mut self, place: &Place) -> Value {
        let choices: Vec<_> = place.choices.iter().map(|(c, var)| (c.clone(), self.code.read(*var))).collect();
        let width = choices.first().map_or(place.ty.width, |choice| choice.1.width);
        Value::of_bits(self.code.choose(width, choices), Type { width, ..place.ty })
    }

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

    pub(super) fn write(&mut self, place: &Place, bits: Ir) {
        let bits = if place.choices.len() > 1 { self.code.temporary(bits) } else { bits };
        for (condition, var) in &place.choices {
            self.code.assign_if(condition.clone(), *var, bits.clone());
        }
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
                let (offset, width) = (self.bounded(offset, "an offset", 0..=i32::MAX as u32)?, self.width(width)?);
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
