//! What a name stands for: parameters, headers and fields, and how a field is read and written.

use std::rc::Rc;

use millrace_ir::{Expr as Ir, VarId};
use rustc_hash::FxHashMap;

use super::ast::{Expr, ExprKind};
use super::instances::{Element, Instance};
use super::values::{Type, Value};
use super::{Compiler, Result, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Applied, Faults, any};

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
        let position = fields.position(*name)?;
        let ty = *fields.get(*name)?;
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

    pub(super) fn write(&mut self, place: &Place, bits: Ir) {
        let bits = if place.choices.len() > 1 { self.code.temporary(bits) } else { bits };
        for (condition, var) in &place.choices {
            self.code.assign_if(condition.clone(), *var, bits.clone());
        }
    }
}
