//! Calls of functions, actions and methods.

use super::argument::{Site, overload};
use super::member::{is_size_method, no_member};
use super::{Checker, Context, Entity, Result, at, fail};
use crate::p4_16::ast::{self, Argument, ObjectKind};
use crate::p4_16::tree::{Call, Expr, ExprKind, Function, FunctionKind, Ref, Target};
use crate::p4_16::types::{Bindings, Type, bind};
use crate::source::Span;

impl Checker<'_> {
    pub(super) fn call(
        &mut self,
        callee: &ast::Expr,
        types: Option<&[ast::Type]>,
        arguments: &[Argument],
        expected: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        match &callee.kind {
            ast::ExprKind::Type(ty) if types.is_none() => {
                let instance = self.construct(ty, arguments, span)?;
                match &instance.ty {
                    Type::Object(object, _) if object.methods.iter().any(|m| m.kind == FunctionKind::Abstract) => fail(
                        span,
                        format!("`{}` has abstract methods, so it needs a declaration of its own", instance.ty),
                    ),
                    _ => Ok(instance),
                }
            }
            ast::ExprKind::Path(path) => {
                let site = Site { name: &path.ident, types, arguments, expected, span };
                let Entity::Functions(candidates) = self.lookup(path)? else {
                    return fail(callee.span, format!("`{}` cannot be called", path.ident.name));
                };
                self.invoke(Target::Function, &candidates, &[], site)
            }
            ast::ExprKind::Member(whole, name) => {
                self.method_call(whole, Site { name, types, arguments, expected, span })
            }
            _ => fail(callee.span, "this cannot be called"),
        }
    }

    fn method_call(&mut self, whole: &ast::Expr, site: Site) -> Result<Expr> {
        let Site { name, span, .. } = site;
        let bare = site.types.is_none() && site.arguments.is_empty();
        let receiver = match &whole.kind {
            ast::ExprKind::Type(ty) if &*name.name == "apply" => match self.construct(ty, &[], whole.span)? {
                block if block.ty.is_block() => block,
                _ => return fail(span, "only a parser or a control can be applied without an instance"),
            },
            ast::ExprKind::Type(ty) => {
                let ty = self.ty(ty)?;
                return self
                    .size_method(&ty, name, span)?
                    .filter(|_| bare)
                    .map_or_else(|| no_member(&ty, name, [""; 0]), Ok);
            }
            ast::ExprKind::Path(path) if let Entity::Table(table) = self.lookup(path)? => {
                self.applications += 1;
                return match self.context {
                    _ if &*name.name != "apply" || !bare => fail(span, "the only method of a table is `apply()`"),
                    Context::Control => Ok(Expr::new(ExprKind::Apply(table.clone()), Type::Applied(table), span)),
                    _ => fail(span, "a table cannot be applied in an action or in its arguments"),
                };
            }
            _ => {
                let outer = self.unevaluated;
                self.unevaluated |= is_size_method(name);
                let receiver = self.expression(whole);
                self.unevaluated = outer;
                receiver?
            }
        };
        if let Type::Object(object, types) = receiver.ty.clone() {
            let candidates: Vec<_> = object.methods.iter().filter(|m| m.name.name == name.name).cloned().collect();
            if candidates.is_empty() {
                return no_member(&receiver.ty, name, object.methods.iter().map(|method| &method.name.name));
            }
            self.check_applicable(object.kind, span)?;
            return self.invoke(Target::Method(receiver), &candidates, &bind(&object.generics, &types), site);
        }
        match self.size_method(&receiver.ty, name, span)? {
            Some(size) if bare => Ok(size),
            None if site.types.is_none() => self.builtin_method(receiver, name, site.arguments, span),
            _ => fail(span, format!("`{}` is given arguments that it does not take", name.name)),
        }
    }

    fn check_applicable(&self, kind: ObjectKind, span: Span) -> Result<()> {
        match (kind, &self.context) {
            (ObjectKind::Extern, _)
            | (ObjectKind::Parser, Context::Parser)
            | (ObjectKind::Control, Context::Control) => Ok(()),
            (ObjectKind::Parser, _) => fail(span, "a parser can be applied only in a parser"),
            _ => fail(span, "a control can be applied only in the `apply` block of a control"),
        }
    }

    fn invoke(&mut self, target: Target, candidates: &[Ref<Function>], outer: &Bindings, site: Site) -> Result<Expr> {
        self.spend(candidates.len() as u64, site.span)?;
        let function = overload(candidates, site)?;
        if matches!(function.kind, FunctionKind::Action { .. })
            && !matches!(self.context, Context::Control | Context::Action)
        {
            return fail(site.span, "an action can be called only by a control or by another action");
        }
        self.applications += usize::from(matches!(function.kind, FunctionKind::Action { .. } | FunctionKind::Apply));
        self.warn_if_deprecated(&function.annotations, &function.name.name, site.span);
        let (types, arguments) = self.resolve(&function, &function.generics, outer, site)?;
        let result = function.result.substitute(outer).substitute(&bind(&function.generics, &types));
        at(site.span, result.validate())?;
        if let Some(block) = types.iter().find(|ty| ty.is_block()) {
            return fail(site.span, format!("`{block}` cannot be a type argument of a function"));
        }
        let call = Call { target, function, types, arguments };
        match self.core_library(&call, &result, site.span)? {
            Some(folded) => Ok(folded),
            None => Ok(Expr::new(ExprKind::Call(call), result, site.span)),
        }
    }
}
