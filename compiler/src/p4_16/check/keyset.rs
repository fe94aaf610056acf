//! The keysets of select cases and table entries.

use super::constant::tuple_members;
use super::{Checker, Context, Entity, Result, fail};
use crate::p4_16::ast;
use crate::p4_16::tree::Keyset;
use crate::p4_16::types::Type;
use crate::source::Span;

/// The scalars that a type is made of.
fn leaves(ty: &Type) -> Vec<Type> {
    if ty.is_scalar() { vec![ty.decayed().clone()] } else { ty.members().iter().flat_map(leaves).collect() }
}

impl Checker<'_> {
    /// One keyset for each key, or one that stands for them all.
    pub(super) fn keysets(&mut self, written: &ast::Keysets, keys: &[Type]) -> Result<Vec<Keyset>> {
        let count = match &written.sets[..] {
            [ast::Keyset::Any] => return Ok(vec![Keyset::Any]),
            [ast::Keyset::Value(value)] => match (&value.kind, self.value_set(value, keys)?) {
                (_, Some(set)) => return Ok(vec![set]),
                (ast::ExprKind::Braces(items, false), _)
                    if items.len() == keys.len() && keys[..].iter().any(Type::is_scalar) =>
                {
                    return self.each(items.iter().zip(keys), |checker, (item, key)| checker.value(&item.value, key));
                }
                _ if keys.len() > 1 => return self.product(value, keys),
                _ => 1,
            },
            sets => sets.len(),
        };
        if count != keys.len() {
            return fail(written.span, format!("this has {count} values, but the key has {}", keys.len()));
        }
        self.each(written.sets.iter().zip(keys), |checker, (set, key)| checker.keyset(set, key, written.span))
    }

    /// A constant tuple that stands for a value of each key.
    fn product(&mut self, written: &ast::Expr, keys: &[Type]) -> Result<Vec<Keyset>> {
        let tuple = self.expression(written)?;
        if !matches!(tuple.ty, Type::Tuple(_)) || !tuple.known {
            return fail(written.span, format!("this has 1 value, but the key has {}", keys.len()));
        }
        let tuple = self.coerce(tuple, &Type::Tuple(keys.into()))?;
        Ok(tuple_members(&tuple).into_iter().map(Keyset::Value).collect())
    }

    fn value_set(&mut self, written: &ast::Expr, keys: &[Type]) -> Result<Option<Keyset>> {
        let ast::ExprKind::Path(path) = &written.kind else { return Ok(None) };
        let Entity::ValueSet(set) = self.lookup(path)? else { return Ok(None) };
        self.spend(set.element.parts(), written.span)?;
        if leaves(&set.element) != keys.iter().flat_map(leaves).collect::<Vec<_>>() {
            return fail(written.span, format!("this set holds `{}`, which is not the type of the key", set.element));
        }
        Ok(Some(Keyset::Set(set)))
    }

    fn value(&mut self, written: &ast::Expr, key: &Type) -> Result<Keyset> {
        if matches!(written.kind, ast::ExprKind::DontCare) {
            return Ok(Keyset::Any);
        }
        match self.value_set(written, std::slice::from_ref(key))? {
            Some(set) => Ok(set),
            None if matches!(written.kind, ast::ExprKind::Default) => {
                fail(written.span, "`_` matches anything, not `...`")
            }
            None if self.context == Context::Parser => self.expression_as(written, key.decayed()).map(Keyset::Value),
            None => self.known(written, key.decayed()).map(Keyset::Value),
        }
    }

    fn keyset(&mut self, written: &ast::Keyset, key: &Type, span: Span) -> Result<Keyset> {
        let ty = key.decayed();
        match written {
            ast::Keyset::Any => Ok(Keyset::Any),
            ast::Keyset::Value(value) => self.value(value, key),
            _ if !key.representation().is_numeric() => fail(span, format!("a mask or a range cannot match `{key}`")),
            ast::Keyset::Mask(value, mask) => Ok(Keyset::Mask(self.known(value, ty)?, self.known(mask, ty)?)),
            ast::Keyset::Range(low, high) => Ok(Keyset::Range(self.known(low, ty)?, self.known(high, ty)?)),
        }
    }
}
