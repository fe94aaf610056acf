//! Expressions: literals, names, indexing and slices.

use millrace_ir::limits::MAX_WIDTH;
use num_bigint::BigInt;
use num_traits::Signed;

use super::cast::decay;
use super::constant::{constant, folded, part, require_known};
use super::operator::unary;
use super::type_syntax::bits;
use super::{Checker, Entity, Result, fail, with_declaration};
use crate::diagnostics::Diagnostic;
use crate::lexer::Number;
use crate::p4_16::ast::{self, ExprKind as Written, Path};
use crate::p4_16::fold::wrap;
use crate::p4_16::tree::{Expr, ExprKind};
use crate::p4_16::types::Type;
use crate::source::Span;

impl Checker<'_> {
    pub(super) fn expression_as(&mut self, written: &ast::Expr, ty: &Type) -> Result<Expr> {
        let value = match &written.kind {
            Written::Call(callee, types, arguments) => {
                self.call(callee, types.as_deref(), arguments, Some(ty), written.span)?
            }
            _ => self.expression(written)?,
        };
        self.coerce(value, ty)
    }

    pub(super) fn known(&mut self, written: &ast::Expr, ty: &Type) -> Result<Expr> {
        let value = self.expression_as(written, ty)?;
        require_known(&value).map(|()| value)
    }

    pub(super) fn known_number(&mut self, written: &ast::Expr) -> Result<Expr> {
        let value = self.number(written)?;
        require_known(&value).map(|()| value)
    }

    /// A size or a count, known at compile time.
    pub(super) fn known_count(&mut self, written: &ast::Expr) -> Result<Expr> {
        let count = self.known_number(written)?;
        if count.as_int().is_some_and(Signed::is_negative) {
            return fail(count.span, "a size or a count cannot be negative");
        }
        Ok(count)
    }

    pub(super) fn integer(&mut self, written: &ast::Expr) -> Result<BigInt> {
        folded(&self.expression(written)?)
    }

    /// A number of any type.
    pub(super) fn number(&mut self, written: &ast::Expr) -> Result<Expr> {
        let value = self.expression(written).and_then(|value| self.settle(decay(value), true))?;
        if value.ty.is_numeric() {
            Ok(value)
        } else {
            fail(value.span, format!("expected a number, found `{}`", value.ty))
        }
    }

    /// The low bit of a slice, which cannot be negative.
    fn amount(&mut self, written: &ast::Expr) -> Result<Expr> {
        let value = self.expression(written).and_then(|value| self.settle(decay(value), false))?;
        if !value.ty.is_numeric() || (value.ty.is_signed() && !value.known) {
            return fail(value.span, format!("expected a constant or an unsigned number, found `{}`", value.ty));
        }
        Ok(value)
    }

    pub(super) fn expression(&mut self, written: &ast::Expr) -> Result<Expr> {
        let span = written.span;
        self.spend(1, span)?;
        match &written.kind {
            Written::Number(number) => self.literal(number, span),
            Written::Bool(value) => Ok(constant(*value, Type::Bool, span)),
            Written::String(text) => Ok(Expr::new(ExprKind::String(text.clone()), Type::String, span)),
            Written::Path(path) => self.path(path, span),
            Written::Type(_) => fail(span, "expected a value, found a type"),
            Written::DontCare => fail(span, "`_` can only be an `out` argument or match anything"),
            Written::Default => Ok(Expr::new(ExprKind::Default, Type::Untyped, span)),
            Written::Invalid => Ok(Expr::new(ExprKind::Invalid, Type::Untyped, span)),
            Written::Braces(items, rest) => self.braces(items, *rest, span),
            Written::Member(whole, name) => self.member(whole, name, span),
            Written::Index(whole, index) => self.index(whole, index, span),
            Written::Slice(parts) => {
                let value = self.number(&parts[0])?;
                let high = self.integer(&parts[1])?;
                let low = self.integer(&parts[2])?;
                if high < low {
                    return fail(span, format!("the slice [{high}:{low}] must have its higher bit first"));
                }
                slice(value, constant(low.clone(), Type::Int, parts[2].span), &(high - low + 1), span)
            }
            Written::SliceFrom(parts) => {
                let value = self.number(&parts[0])?;
                let low = self.amount(&parts[1])?;
                slice(value, low, &self.integer(&parts[2])?, span)
            }
            Written::Unary(operator, operand) => unary(*operator, self.expression(operand)?, span),
            Written::Binary(operator, operands) => {
                let (left, right) = (self.expression(&operands[0])?, self.expression(&operands[1])?);
                self.binary(*operator, left, right, span)
            }
            Written::Choice(parts) => self.choice(parts, span),
            Written::Cast(ty, value) => {
                let ty = self.ty(ty)?;
                let value = self.expression(value)?;
                self.cast(Expr { span, ..value }, &ty)
            }
            Written::Call(callee, types, arguments) => self.call(callee, types.as_deref(), arguments, None, span),
        }
    }

    fn literal(&mut self, number: &Number, span: Span) -> Result<Expr> {
        let value = constant(number.value.clone(), Type::Int, span);
        let Some(width) = number.width else { return Ok(value) };
        self.coerce(value, &bits(&width.into(), number.signed, span)?)
    }

    fn path(&mut self, path: &Path, span: Span) -> Result<Expr> {
        let noun = match self.lookup(path)? {
            Entity::Constant(value) => return Ok(Expr { span, ..value }),
            Entity::Symbol(symbol) => return Ok(Expr::new(ExprKind::Symbol(symbol.clone()), symbol.ty.clone(), span)),
            Entity::Type(..) => "a type",
            Entity::Table(_) | Entity::UnfinishedTable => "a table",
            Entity::ValueSet(_) => "a value set",
            Entity::Functions(_) | Entity::Broken => "something to call",
        };
        fail(span, format!("expected a value, but `{}` is {noun}", path.ident.name))
    }

    fn braces(&mut self, written: &[ast::Argument], rest: bool, span: Span) -> Result<Expr> {
        let items = self.each(written, |checker, item| {
            Ok((item.name.as_ref().map(|name| name.name.clone()), checker.expression(&item.value)?))
        })?;
        let is_tuple = !rest && items.iter().all(|(name, _)| name.is_none());
        let ty =
            if is_tuple { Type::Tuple(items.iter().map(|(_, item)| item.ty.clone()).collect()) } else { Type::Untyped };
        self.spend(ty.parts(), span)?;
        Ok(Expr::new(ExprKind::Braces(items, rest), ty, span))
    }

    fn index(&mut self, whole: &ast::Expr, index: &ast::Expr, span: Span) -> Result<Expr> {
        let whole = self.expression(whole)?;
        let ty = whole.ty.clone();
        let size = match &ty {
            Type::Array(_, size) => *size as usize,
            Type::Tuple(types) => types.len(),
            _ => return with_declaration(fail(whole.span, format!("`{ty}` cannot be indexed")), &whole),
        };
        let whole = self.coerce(whole, &ty)?;
        let index = self.number(index)?;
        let is_checked = !self.unevaluated || matches!(ty, Type::Tuple(_));
        let position = index.as_int().filter(|_| is_checked).map(|number| {
            let outside = || Diagnostic::error(index.span, format!("index {number} is outside `{ty}`"));
            usize::try_from(number).ok().filter(|&position| position < size).ok_or_else(outside)
        });
        match (&ty, position.transpose()?) {
            (Type::Tuple(types), Some(at)) => {
                Ok(part(&whole, at, ExprKind::Field(whole.clone(), at), types[at].clone(), span))
            }
            (Type::Array(element, _), Some(at)) => {
                Ok(part(&whole, at, ExprKind::Index(whole.clone(), index), (**element).clone(), span))
            }
            (Type::Array(element, _), None) => Ok(Expr::new(ExprKind::Index(whole, index), (**element).clone(), span)),
            _ => fail(index.span, "the index of a tuple must be a constant"),
        }
    }
}

fn slice(value: Expr, low: Expr, width: &BigInt, span: Span) -> Result<Expr> {
    let ty = bits(width, false, span)?;
    let start = low.as_int().cloned().unwrap_or_default();
    let available = value.ty.width().unwrap_or(MAX_WIDTH);
    if start.is_negative() || &start + width > available.into() {
        return fail(span, format!("bits {} to {start} are not all in a `{}`", &start + width - 1, value.ty));
    }
    Ok(match (value.as_int(), low.as_int().and_then(|low| u32::try_from(low).ok())) {
        (Some(number), Some(low)) => constant(wrap(number >> low, &ty), ty, span),
        _ => Expr::new(ExprKind::Slice(value, low), ty, span),
    })
}
