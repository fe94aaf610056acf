//! Values that are known while the program is checked.

use num_bigint::BigInt;

use super::{Result, fail};
use crate::p4_16::tree::{Expr, ExprKind};
use crate::p4_16::types::Type;
use crate::source::Span;

pub(super) fn constant(value: impl Into<BigInt>, ty: Type, span: Span) -> Expr {
    Expr::new(ExprKind::Int(value.into()), ty, span)
}

pub(super) fn require_known(value: &Expr) -> Result<()> {
    if value.known { Ok(()) } else { fail(value.span, "this must be known at compile time") }
}

/// The value of a number that does not wait for constructor arguments.
pub(super) fn folded(value: &Expr) -> Result<BigInt> {
    match value.as_int() {
        _ if !value.ty.decayed().is_numeric() => fail(value.span, format!("expected a number, found `{}`", value.ty)),
        Some(number) => Ok(number.clone()),
        None => fail(value.span, "this must be a constant"),
    }
}

/// A field or element of type `ty`. It is folded if the whole is a constant, and is `otherwise` if not.
pub(super) fn part(whole: &Expr, position: usize, otherwise: ExprKind, ty: Type, span: Span) -> Expr {
    match constant_part(whole, position, &ty) {
        Some(part) => Expr { span, ..part },
        None => Expr::new(otherwise, ty, span),
    }
}

/// The members of a tuple that can be evaluated more than once.
pub(super) fn tuple_members(tuple: &Expr) -> Vec<Expr> {
    let member = |(at, ty)| part(tuple, at, ExprKind::Field(tuple.clone(), at), ty, tuple.span);
    tuple.ty.members().into_iter().enumerate().map(member).collect()
}

pub(super) fn constant_part(whole: &Expr, position: usize, ty: &Type) -> Option<Expr> {
    let given = match &*whole.kind {
        ExprKind::Aggregate(items) if whole.known => items.iter().find(|item| item.0 == position),
        ExprKind::Default => None,
        _ => return None,
    };
    Some(given.map_or_else(|| default_value(ty, whole.span), |(_, value)| value.clone()))
}

/// What `...` stands for.
pub(super) fn default_value(ty: &Type, span: Span) -> Expr {
    Expr::new(if ty.is_scalar() { ExprKind::Int(BigInt::ZERO) } else { ExprKind::Default }, ty.clone(), span)
}

/// Whether a header is valid, if it is a constant.
pub(super) fn constant_validity(header: &Expr) -> Option<bool> {
    match &*header.kind {
        ExprKind::Aggregate(_) if header.known => Some(true),
        ExprKind::Default => Some(false),
        _ => None,
    }
}

/// Whether two values of one type are equal, if both are folded constants.
pub(super) fn constants_equal(a: &Expr, b: &Expr) -> Option<bool> {
    match (&*a.kind, &*b.kind) {
        (ExprKind::Int(a), ExprKind::Int(b)) => return Some(a == b),
        (ExprKind::String(a), ExprKind::String(b)) => return Some(a == b),
        (ExprKind::Default, ExprKind::Default) => return Some(true),
        _ => {}
    }
    let (a_valid, b_valid) = (constant_validity(a)?, constant_validity(b)?);
    if a.ty.has_validity() && a_valid != b_valid {
        return Some(false);
    }
    a.ty.members().iter().enumerate().try_fold(true, |equal, (position, ty)| {
        Some(equal & constants_equal(&constant_part(a, position, ty)?, &constant_part(b, position, ty)?)?)
    })
}
