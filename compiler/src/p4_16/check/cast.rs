//! Implicit and explicit conversions.

use num_bigint::BigInt;
use num_traits::Signed;

use super::constant::{constant, default_value};
use super::{Checker, Result, fail, with_note};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{Name, RecordKind};
use crate::p4_16::fold::wrap;
use crate::p4_16::tree::{Expr, ExprKind};
use crate::p4_16::types::Type;
use crate::source::Span;

/// Converts between scalars, without asking whether that is allowed.
fn convert(value: Expr, ty: &Type) -> Expr {
    match value.as_int() {
        _ if value.ty == *ty => value,
        Some(number) => constant(wrap(number.clone(), ty), ty.clone(), value.span),
        None => Expr::new(ExprKind::Cast(value.clone()), ty.clone(), value.span),
    }
}

/// A serializable enum as a value of its underlying type.
pub(super) fn decay(value: Expr) -> Expr {
    let ty = value.ty.decayed().clone();
    convert(value, &ty)
}

/// The type of a value, with a width if it is an `int`, so that the switch can compare it.
pub(super) fn sized(value: &Expr) -> Type {
    let width = value.as_int().map_or(0, BigInt::bits) as u32 + 64;
    if value.ty == Type::Int { Type::Bits { width, signed: true } } else { value.ty.clone() }
}

fn mismatch<T>(value: &Expr, ty: &Type) -> Result<T> {
    let found = match &*value.kind {
        ExprKind::Invalid => "`{#}`".into(),
        ExprKind::Default => "`...`".into(),
        ExprKind::Braces(..) => "a list in braces".into(),
        _ => format!("`{}`", value.ty),
    };
    let error = Diagnostic::error(value.span, format!("expected `{ty}`, found {found}"));
    Err(Some(if can_cast(&value.ty, ty) { error.help(format!("convert it with `({ty})`")) } else { error }))
}

fn can_cast(from: &Type, to: &Type) -> bool {
    match (from, to) {
        _ if from == to => true,
        (Type::New(new), _) if new.base == *to => true,
        (_, Type::New(new)) => new.base == *from.decayed() || (*from == Type::Int && can_cast(from, &new.base)),
        (Type::Enum(_), _) => from.decayed() != from && can_cast(from.decayed(), to),
        (_, Type::Enum(definition)) => definition.base.as_ref().is_some_and(|base| base == from || *from == Type::Int),
        (Type::Bits { width: a, signed: s }, Type::Bits { width: b, signed: t }) => a == b || s == t,
        (Type::Int, Type::Bits { .. } | Type::Bool) | (Type::Bits { .. }, Type::Int) => true,
        (Type::Bool, other) | (other, Type::Bool) => *other == Type::bit(1),
        _ => false,
    }
}

impl Checker<'_> {
    /// Converts `value` as an assignment would.
    pub(super) fn coerce(&mut self, value: Expr, ty: &Type) -> Result<Expr> {
        let span = value.span;
        self.spend(ty.parts(), span)?;
        let is_open = |part: &Type| matches!(part, Type::Int | Type::Untyped);
        match &*value.kind {
            ExprKind::Braces(items, rest) => self.aggregate(&value, items, *rest, ty),
            ExprKind::Choice(condition, then, otherwise) if value.ty.contains(&is_open) && value.ty != *ty => {
                let then = self.coerce(then.clone(), ty)?;
                let otherwise = self.coerce(otherwise.clone(), ty)?;
                Ok(Expr::new(ExprKind::Choice(condition.clone(), then, otherwise), ty.clone(), span))
            }
            _ if value.ty == *ty => Ok(value),
            ExprKind::Default if value.ty == Type::Untyped && (ty.is_scalar() || ty.is_data()) => {
                Ok(default_value(ty, span))
            }
            ExprKind::Default if value.ty == Type::Untyped && *ty == Type::String => {
                Ok(Expr::new(ExprKind::String("".into()), Type::String, span))
            }
            ExprKind::Invalid if ty.has_validity() => Ok(Expr::new(ExprKind::Default, ty.clone(), span)),
            _ if value.ty.decayed() == ty => Ok(decay(value)),
            _ if *ty == Type::Int && value.known && value.ty.is_numeric() => Ok(convert(value, ty)),
            _ if value.ty == Type::Int && ty.representation().is_numeric() && !matches!(ty, Type::Enum(_)) => {
                self.warn_if_truncated(&value, ty);
                Ok(convert(value, ty))
            }
            _ => mismatch(&value, ty),
        }
    }

    /// Gives `c ? 1 : 2` a width, where nothing around it does.
    pub(super) fn settle(&mut self, value: Expr, signed: bool) -> Result<Expr> {
        if value.ty == Type::Int && !value.known {
            self.coerce(value, &Type::Bits { width: 64, signed })
        } else {
            Ok(value)
        }
    }

    fn warn_if_truncated(&mut self, value: &Expr, ty: &Type) {
        let (Some(number), Some(width)) = (value.as_int(), ty.width()) else { return };
        if number.bits() > width.into() || (number.is_negative() && !ty.is_signed()) {
            let message = format!("{number} does not fit in `{ty}`, and becomes {}", wrap(number.clone(), ty));
            self.reporter.push(Diagnostic::warning(value.span, message));
        }
    }

    fn aggregate(&mut self, value: &Expr, items: &[(Option<Name>, Expr)], rest: bool, ty: &Type) -> Result<Expr> {
        let span = value.span;
        let named = items.iter().any(|(name, _)| name.is_some());
        let members = match ty {
            Type::Record(record) if record.kind != RecordKind::Union => ty.members(),
            Type::Tuple(_) | Type::Array(..) if !named => ty.members(),
            Type::List(element) if !named && !rest => vec![(**element).clone(); items.len()],
            _ => return mismatch(value, ty),
        };
        self.spend((items.len() * members.len()) as u64 / 16 * u64::from(named), span)?;
        let positions = match ty {
            Type::Record(record) if named => {
                let names: Vec<_> = record.fields.iter().map(|field| &field.name.name).collect();
                field_positions(items, &names, rest, ty, span)?
            }
            _ if items.len() > members.len() || (items.len() < members.len() && !rest) => {
                return fail(span, format!("`{ty}` takes {} values, but is given {}", members.len(), items.len()));
            }
            _ => (0..items.len()).collect(),
        };
        let mut given = Vec::new();
        for (position, (_, item)) in positions.into_iter().zip(items) {
            let mut converted = self.coerce(item.clone(), &members[position]);
            if let Type::Record(record) = ty {
                converted = with_note(converted, record.fields[position].name.span, "for this field");
            }
            given.push((position, converted?));
        }
        Ok(Expr::new(ExprKind::Aggregate(given), ty.clone(), span))
    }

    pub(super) fn cast(&mut self, value: Expr, ty: &Type) -> Result<Expr> {
        if !value.ty.is_scalar() || (matches!(*value.kind, ExprKind::Choice(..)) && value.ty == Type::Int) {
            return self.coerce(value, ty);
        }
        // A constant may change its width and its sign at once, as it can by way of `int`.
        let is_constant = value.known && value.ty.is_numeric() && ty.is_numeric();
        if !is_constant && !can_cast(&value.ty, ty) {
            let error = Diagnostic::error(value.span, format!("cannot cast `{}` to `{ty}`", value.ty));
            let both = matches!((&value.ty, ty), (Type::Bits { .. }, Type::Bits { .. }));
            return Err(Some(if both { error.help("change the width and the sign in two casts") } else { error }));
        }
        if *ty == Type::Int && !value.known {
            let message = format!("only a compile-time value can be an `int`, so this stays a `{}`", value.ty);
            self.reporter.push(Diagnostic::warning(value.span, message));
            return Ok(value);
        }
        if *ty.representation() == Type::Bool && value.as_int().is_some_and(|n| n.is_negative() || n.bits() > 1) {
            return fail(value.span, "only 0 and 1 can be cast to `bool`");
        }
        Ok(convert(value, ty))
    }
}

fn field_positions(
    items: &[(Option<Name>, Expr)],
    fields: &[&Name],
    rest: bool,
    ty: &Type,
    span: Span,
) -> Result<Vec<usize>> {
    let position = |(name, item): &(Option<Name>, Expr)| {
        let name = name.as_deref().unwrap_or_default();
        let unknown = || Diagnostic::error(item.span, format!("`{ty}` has no field `{name}`")).suggest(name, fields);
        fields.iter().position(|field| &***field == name).ok_or_else(|| Some(unknown()))
    };
    let positions = items.iter().map(position).collect::<Result<Vec<_>>>()?;
    match (0..fields.len()).find(|position| !rest && !positions.contains(position)) {
        Some(missing) => fail(span, format!("the field `{}` of `{ty}` is given no value", fields[missing])),
        None => Ok(positions),
    }
}
