//! Types as they are written.

use std::rc::Rc;

use millrace_ir::limits::MAX_WIDTH;
use num_bigint::BigInt;
use num_traits::Signed;

use super::{Checker, Entity, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Ident, Path, TypeKind};
use crate::p4_16::tree::Ref;
use crate::p4_16::types::{Type, bind};
use crate::source::Span;

pub(super) fn bits(width: &BigInt, signed: bool, span: Span) -> Result<Type> {
    match u32::try_from(width) {
        _ if width.is_negative() => fail(span, "a width cannot be negative"),
        Ok(0) if signed => fail(span, "a signed type needs at least one bit"),
        Ok(width) if width <= MAX_WIDTH => Ok(Type::Bits { width, signed }),
        _ => fail(span, format!("a width of {width} bits is past the limit of {MAX_WIDTH}")),
    }
}

impl Checker<'_> {
    /// A type in a place where `_` may not stand.
    pub(super) fn ty(&mut self, written: &ast::Type) -> Result<Type> {
        let ty = self.type_or_blank(written)?;
        let is_blank = |part: &Type| match part {
            Type::Record(record) => record.arguments.contains(&Type::DontCare),
            _ => *part == Type::DontCare,
        };
        if ty.contains(&is_blank) {
            return fail(written.span, "`_` can stand only for a type argument");
        }
        Ok(ty)
    }

    pub(super) fn type_or_blank(&mut self, written: &ast::Type) -> Result<Type> {
        let ty = match &written.kind {
            TypeKind::Void => Type::Void,
            TypeKind::Bool => Type::Bool,
            TypeKind::Error => Type::Error,
            TypeKind::MatchKind => Type::MatchKind,
            TypeKind::String => Type::String,
            TypeKind::Int => Type::Int,
            TypeKind::DontCare => Type::DontCare,
            TypeKind::Bits { width: None, .. } => Type::bit(1),
            TypeKind::Bits { width: Some(width), signed } => bits(&self.integer(width)?, *signed, width.span)?,
            TypeKind::Varbit(width) => {
                Type::Varbit(bits(&self.integer(width)?, false, width.span)?.width().unwrap_or(0))
            }
            TypeKind::Tuple(types) => Type::Tuple(self.each(types, Self::type_or_blank)?.into()),
            TypeKind::List(element) => Type::List(Rc::new(self.type_or_blank(element)?)),
            TypeKind::Array(element, size) => {
                let element = self.ty(element)?;
                let count = self.integer(size)?;
                if count.is_negative() {
                    return fail(size.span, "a size cannot be negative");
                }
                Type::Array(Rc::new(element), u32::try_from(count).unwrap_or(u32::MAX))
            }
            TypeKind::Named(path, Some(arguments)) if arguments.is_empty() => {
                return fail(written.span, format!("`{}` is given no type between `<` and `>`", path.ident.name));
            }
            TypeKind::Named(path, arguments) => {
                let (ty, generics) = self.named_type(path)?;
                let arguments =
                    self.type_arguments(arguments.as_deref().unwrap_or_default(), &generics, &path.ident)?;
                ty.substitute(&bind(&generics, &arguments))
            }
        };
        at(written.span, ty.validate())?;
        self.spend(ty.parts(), written.span)?;
        Ok(ty)
    }

    pub(super) fn named_type(&mut self, path: &Path) -> Result<(Type, Vec<Ref<Ident>>)> {
        match self.lookup(path)? {
            Entity::Type(ty, generics) => Ok((ty, generics)),
            _ => fail(path.ident.span, format!("`{}` is not a type", path.ident.name)),
        }
    }

    pub(super) fn type_arguments(
        &mut self,
        written: &[ast::Type],
        generics: &[Ref<Ident>],
        of: &Ident,
    ) -> Result<Vec<Type>> {
        if written.len() != generics.len() {
            let name = &of.name;
            let wanted = generics.len();
            let given = written.len();
            let error =
                Diagnostic::error(of.span, format!("`{name}` takes {wanted} type arguments, but is given {given}"));
            return Err(Some(match generics.first() {
                Some(first) => error.note(first.span, "its type parameters are declared here"),
                None => error,
            }));
        }
        self.each(written, Self::type_or_blank)
    }

    /// Declares type parameters in the current scope.
    pub(super) fn generics(&mut self, names: &[Ident]) -> Vec<Ref<Ident>> {
        let variables: Vec<_> = names.iter().cloned().map(Ref::new).collect();
        for variable in &variables {
            self.declare(variable, Entity::Type(Type::Var(variable.clone()), Vec::new()));
        }
        variables
    }
}
