//! Unary, binary and conditional operators.

use num_traits::{Signed, Zero};

use super::cast::decay;
use super::constant::{constant, constants_equal};
use super::type_syntax::bits;
use super::{Checker, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::limits::MAX_TOKEN_BYTES;
use crate::p4_16::ast::{self, Binary, Unary};
use crate::p4_16::fold;
use crate::p4_16::tree::{Expr, ExprKind};
use crate::p4_16::types::Type;
use crate::source::Span;

pub(super) fn unary(operator: Unary, operand: Expr, span: Span) -> Result<Expr> {
    let operand = decay(operand);
    let ty = operand.ty.clone();
    let (applies, spelling) = match operator {
        Unary::Not => (ty == Type::Bool, "!"),
        Unary::Complement => (matches!(ty, Type::Bits { .. }), "~"),
        Unary::Negate => (ty.is_numeric(), "-"),
        Unary::Plus => (ty.is_numeric(), "+"),
    };
    match operand.as_int() {
        _ if !applies => fail(span, format!("`{spelling}` does not apply to `{ty}`")),
        Some(value) => Ok(constant(fold::unary(operator, value, &ty), ty, span)),
        None => Ok(Expr::new(ExprKind::Unary(operator, operand), ty, span)),
    }
}

/// How little a value says about its type. Of two operands, the vaguer takes the type of the other.
fn vagueness(value: &Expr) -> u8 {
    match (&value.ty, &*value.kind) {
        (Type::Untyped, _) => 4,
        (Type::Int, _) => 3,
        (ty, ExprKind::Braces(..)) => 1 + u8::from(ty.contains(&|part| matches!(part, Type::Int | Type::Untyped))),
        _ => 0,
    }
}

/// The type that both operands take. Two tuples in braces may each give the types of some members.
fn common_type(left: &Expr, right: &Expr) -> Type {
    match (&*left.kind, &*right.kind, &left.ty, &right.ty) {
        (ExprKind::Braces(a, _), ExprKind::Braces(b, _), Type::Tuple(_), Type::Tuple(_)) if a.len() == b.len() => {
            Type::Tuple(a.iter().zip(b).map(|((_, a), (_, b))| common_type(a, b)).collect())
        }
        _ if vagueness(left) <= vagueness(right) => left.ty.clone(),
        _ => right.ty.clone(),
    }
}

impl Checker<'_> {
    /// Brings two operands to one type.
    fn balance(&mut self, left: Expr, right: Expr, operator: &str, span: Span) -> Result<(Expr, Expr)> {
        let (left, right) = if left.ty == right.ty { (left, right) } else { (decay(left), decay(right)) };
        let ty = common_type(&left, &right);
        if ty.contains(&|part| *part == Type::Untyped) {
            return fail(span, format!("neither operand of `{operator}` has a type; cast one of them"));
        }
        if left.ty != right.ty && vagueness(&left) + vagueness(&right) == 0 {
            let message = format!("`{operator}` needs operands of one type, but has `{}` and `{}`", left.ty, right.ty);
            let error = Diagnostic::error(span, message);
            return Err(Some(if ty.is_numeric() {
                error.help("P4 never converts widths: cast one of them")
            } else {
                error
            }));
        }
        Ok((self.coerce(left, &ty)?, self.coerce(right, &ty)?))
    }

    pub(super) fn binary(&mut self, operator: Binary, left: Expr, right: Expr, span: Span) -> Result<Expr> {
        let spelling = operator.spelling();
        if let (Binary::Concat, Type::String, Type::String) = (operator, &left.ty, &right.ty) {
            return join_strings(left, right, span);
        }
        let both_int = operator.compares() && left.ty == Type::Int && right.ty == Type::Int;
        let (left, right) =
            if both_int { (self.settle(left, true)?, self.settle(right, true)?) } else { (left, right) };
        let (left, right) = match operator {
            Binary::Equal | Binary::NotEqual => self.balance(left, right, spelling, span)?,
            Binary::Div | Binary::Rem
                if [&left, &right].iter().any(|side| side.as_int().is_some_and(Signed::is_negative)) =>
            {
                return fail(span, "division is not defined for negative numbers");
            }
            _ if left.ty == Type::Untyped || right.ty == Type::Untyped => {
                return fail(span, format!("`{spelling}` needs operands that have types"));
            }
            Binary::Shl | Binary::Shr => (decay(left), self.settle(decay(right), false)?),
            Binary::Concat => (decay(left), decay(right)),
            _ => self.balance(decay(left), decay(right), spelling, span)?,
        };
        let ty = result_type(operator, &left, &right, span)?;
        if left.known && right.known {
            self.spend(left.ty.parts().pow(2) / 16, span)?;
        }
        Ok(match (left.as_int(), right.as_int()) {
            (Some(a), Some(b)) => {
                self.spend((a.bits() / 256) * (b.bits() / 256), span)?;
                constant(at(span, fold::binary(operator, a, b, &right.ty, &ty))?, ty, span)
            }
            _ if operator.compares()
                && let Some(equal) = constants_equal(&left, &right) =>
            {
                constant(equal == (operator == Binary::Equal), ty, span)
            }
            _ if ty == Type::Int && !(left.known && right.known) => {
                let error = Diagnostic::error(span, "the width of this value is not known");
                return Err(Some(error.help("give the number a width, as in `32w1`")));
            }
            _ => Expr::new(ExprKind::Binary(operator, left, right), ty, span),
        })
    }

    pub(super) fn choice(&mut self, [condition, then, otherwise]: &[ast::Expr; 3], span: Span) -> Result<Expr> {
        let condition = self.expression_as(condition, &Type::Bool)?;
        let (mut then, mut otherwise) = (self.expression(then)?, self.expression(otherwise)?);
        // Two literals in braces wait for the type that the whole is given.
        if vagueness(&then) < 2 || vagueness(&otherwise) < 2 || then.ty.is_scalar() || otherwise.ty.is_scalar() {
            (then, otherwise) = self.balance(then, otherwise, "?:", span)?;
        }
        let ty = then.ty.clone();
        match condition.as_int() {
            _ if matches!(ty, Type::Void | Type::Object(..) | Type::Applied(_) | Type::ActionRun(_)) => {
                fail(span, format!("`?:` cannot choose a `{ty}`"))
            }
            Some(known) => Ok(Expr { span, ..if known.is_zero() { otherwise } else { then } }),
            None => Ok(Expr::new(ExprKind::Choice(condition, then, otherwise), ty, span)),
        }
    }
}

fn join_strings(left: Expr, right: Expr, span: Span) -> Result<Expr> {
    let kind = match (left.as_str(), right.as_str()) {
        (Some(a), Some(b)) if a.len() + b.len() > MAX_TOKEN_BYTES => {
            return fail(span, format!("this string is longer than {MAX_TOKEN_BYTES} bytes"));
        }
        (Some(a), Some(b)) => ExprKind::String([a, b].concat().into()),
        _ => ExprKind::Binary(Binary::Concat, left, right),
    };
    Ok(Expr::new(kind, Type::String, span))
}

fn result_type(operator: Binary, left: &Expr, right: &Expr, span: Span) -> Result<Type> {
    let ty = &left.ty;
    let negative = right.as_int().is_some_and(Signed::is_negative);
    let applies = match (operator, ty, &right.ty) {
        (Binary::Concat, Type::Bits { width: high, signed }, Type::Bits { width: low, .. }) => {
            return bits(&(high + low).into(), *signed, span);
        }
        (Binary::Concat, ..) => return fail(span, format!("`++` cannot join `{ty}` and `{}`", right.ty)),
        (Binary::Shl | Binary::Shr, _, amount)
            if negative || !amount.is_numeric() || (amount.is_signed() && !right.known) =>
        {
            return fail(right.span, "the amount of a shift must be a number that cannot be negative");
        }
        (Binary::Div | Binary::Rem, ..) if ty.is_numeric() && !ty.is_signed() => {
            if right.as_int().is_some_and(Zero::is_zero) {
                return fail(span, "division by zero");
            }

            true
        }
        (Binary::Div | Binary::Rem, ..) => false,
        (Binary::And | Binary::Or, ..) => *ty == Type::Bool,
        (Binary::SatAdd | Binary::SatSub, ..) => matches!(ty, Type::Bits { .. }),
        (Binary::Equal | Binary::NotEqual, ..) => {
            let is_opaque = |part: &Type| matches!(part, Type::Void | Type::Object(..) | Type::List(_));
            (ty.is_data() && !matches!(ty, Type::Var(_)) && !ty.contains(&is_opaque))
                || matches!(ty, Type::Int | Type::String | Type::MatchKind)
        }
        _ => ty.is_numeric(),
    };
    if !applies {
        return fail(span, format!("`{}` does not apply to `{ty}`", operator.spelling()));
    }
    Ok(if operator.compares() { Type::Bool } else { ty.clone() })
}
