//! What can follow a dot: fields, members of types, and the methods that the language itself gives.

use super::constant::{constant, constant_validity, part};
use super::declaration::error_name;
use super::statement::writable;
use super::{Checker, Context, Entity, Result, fail, with_declaration};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Binary, Ident, Path, RecordKind, Unary};
use crate::p4_16::tree::{Expr, ExprKind};
use crate::p4_16::types::Type;
use crate::source::Span;

pub(super) fn no_member<T, S: AsRef<str>>(ty: &Type, name: &Ident, members: impl IntoIterator<Item = S>) -> Result<T> {
    Err(Some(
        Diagnostic::error(name.span, format!("`{ty}` has no member `{}`", name.name)).suggest(&name.name, members),
    ))
}

pub(super) fn is_size_method(name: &Ident) -> bool {
    matches!(&*name.name, "minSizeInBits" | "minSizeInBytes" | "maxSizeInBits" | "maxSizeInBytes")
}

fn builtin_methods(ty: &Type) -> &'static [&'static str] {
    match ty.record_kind() {
        Some(RecordKind::Header) => &["isValid", "setValid", "setInvalid"],
        Some(RecordKind::Union) => &["isValid"],
        _ if ty.is_stack() => &["push_front", "pop_front"],
        _ => &[],
    }
}

impl Checker<'_> {
    pub(super) fn member(&mut self, whole: &ast::Expr, name: &Ident, span: Span) -> Result<Expr> {
        if let ast::ExprKind::Type(ty) = &whole.kind {
            let ty = self.ty(ty)?;
            return self.type_member(ty, name, span);
        }
        let whole = self.expression(whole)?;
        if let ExprKind::Braces(items, _) = &*whole.kind
            && !whole.has_effects
            && let Some((_, item)) = items.iter().find(|(field, _)| field.as_ref() == Some(&name.name))
        {
            // A variable in braces is a value, which the cast keeps from being assigned to.
            return Ok(if item.known {
                item.clone()
            } else {
                Expr::new(ExprKind::Cast(item.clone()), item.ty.clone(), span)
            });
        }
        let new = |kind, ty| Expr::new(kind, ty, span);
        match (&whole.ty, &*name.name) {
            (Type::Record(record), _) => {
                self.spend(record.fields.len() as u64 / 16, span)?;
                let Some(at) = record.fields.iter().position(|field| field.name.name == name.name) else {
                    if builtin_methods(&whole.ty).contains(&&*name.name) {
                        let error = Diagnostic::error(name.span, format!("`{}` is a method", name.name));
                        return Err(Some(error.help(format!("call it: `{}()`", name.name))));
                    }
                    return no_member(&whole.ty, name, record.fields.iter().map(|field| &field.name.name));
                };
                Ok(part(&whole, at, ExprKind::Field(whole.clone(), at), record.fields[at].ty.clone(), span))
            }
            (Type::Array(_, size), "size") => Ok(constant(*size, Type::bit(32), span)),
            (Type::Array(element, _), "next" | "last" | "nextIndex" | "lastIndex") if whole.ty.is_stack() => {
                if self.context != Context::Parser && !self.unevaluated {
                    return fail(span, format!("only a parser can use `{}` of a stack", name.name));
                }
                let next_index = new(ExprKind::NextIndex(whole.clone()), Type::bit(32));
                match &*name.name {
                    "next" => Ok(new(ExprKind::Next(whole.clone()), (**element).clone())),
                    "last" => Ok(new(ExprKind::Last(whole.clone()), (**element).clone())),
                    "nextIndex" => Ok(next_index),
                    _ => self.binary(Binary::Sub, next_index, constant(1, Type::Int, span), span),
                }
            }
            (Type::Applied(table), "hit") => Ok(new(ExprKind::Hit(table.clone()), Type::Bool)),
            (Type::Applied(table), "miss") => {
                Ok(new(ExprKind::Unary(Unary::Not, new(ExprKind::Hit(table.clone()), Type::Bool)), Type::Bool))
            }
            (Type::Applied(table), "action_run") => {
                Ok(new(ExprKind::Apply(table.clone()), Type::ActionRun(table.clone())))
            }
            (Type::Applied(_), _) => no_member(&whole.ty, name, ["hit", "miss", "action_run"]),
            (ty, _) => no_member(ty, name, ["size", "next", "last", "lastIndex"].iter().filter(|_| ty.is_stack())),
        }
    }

    fn type_member(&mut self, ty: Type, name: &Ident, span: Span) -> Result<Expr> {
        match &ty {
            Type::Error => match self.find(&Path { ident: error_name(name), global: true }) {
                Some((_, Entity::Constant(value))) => Ok(Expr { span, ..value.clone() }),
                _ => no_member(&ty, name, &self.program.errors),
            },
            Type::Enum(definition) => {
                self.spend(definition.members.len() as u64 / 16, span)?;
                match definition.members.iter().find(|member| member.0 == name.name) {
                    Some((_, value)) => Ok(constant(value.clone(), ty.clone(), span)),
                    None => no_member(&ty, name, definition.members.iter().map(|member| &member.0)),
                }
            }
            _ => no_member(&ty, name, [""; 0]),
        }
    }

    /// `minSizeInBits` and its like; `None` for any other name.
    pub(super) fn size_method(&mut self, ty: &Type, name: &Ident, span: Span) -> Result<Option<Expr>> {
        if !is_size_method(name) {
            return Ok(None);
        }
        let most = name.name.starts_with("max");
        let in_bytes = name.name.ends_with("Bytes");
        self.spend(ty.parts(), span)?;
        let number = |value: u64| constant(value, Type::Int, span);
        let bits = match ty.size_in_bits(most) {
            Some(bits) => number(bits),
            None if ty.contains(&|part| matches!(part, Type::Var(_))) => {
                Expr::new(ExprKind::Size(ty.clone(), most), Type::Int, span)
            }
            None => return fail(span, format!("`{ty}` has no size in a packet")),
        };
        if !in_bytes {
            return Ok(Some(bits));
        }
        let rounded = self.binary(Binary::Add, bits, number(7), span)?;
        self.binary(Binary::Shr, rounded, number(3), span).map(Some)
    }

    /// A method of a header, a union or a stack.
    pub(super) fn builtin_method(
        &mut self,
        whole: Expr,
        name: &Ident,
        arguments: &[ast::Argument],
        span: Span,
    ) -> Result<Expr> {
        let methods = builtin_methods(&whole.ty);
        if !methods.contains(&&*name.name) {
            return with_declaration(no_member(&whole.ty, name, methods), &whole);
        }
        let wanted = usize::from(whole.ty.is_stack());
        if arguments.len() != wanted {
            return fail(span, format!("`{}` takes {wanted} arguments, but is given {}", name.name, arguments.len()));
        }
        if &*name.name == "isValid" {
            return Ok(match constant_validity(&whole) {
                Some(valid) => constant(valid, Type::Bool, span),
                None => Expr::new(ExprKind::IsValid(whole), Type::Bool, span),
            });
        }
        writable(&whole)?;
        if let Some(given) = arguments.iter().flat_map(|count| &count.name).find(|given| &*given.name != "count") {
            return fail(given.span, format!("the parameter of `{}` is called `count`", name.name));
        }
        let count = arguments.first().map(|count| self.known_count(&count.value)).transpose()?;
        let kind = match (&*name.name, count) {
            ("push_front", Some(count)) => ExprKind::Push(whole, count),
            (_, Some(count)) => ExprKind::Pop(whole, count),
            (other, None) => ExprKind::SetValid(whole, other == "setValid"),
        };
        Ok(Expr::new(kind, Type::Void, span))
    }
}
