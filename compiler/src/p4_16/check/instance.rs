//! Constructor calls, instances, and the abstract methods that they implement.

use super::argument::{Site, overload};
use super::{Checker, Context, Entity, Result, at, declared_twice, fail, with_note};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Argument, Declaration, DeclarationKind as Kind, Ident, ObjectKind, TypeKind};
use crate::p4_16::tree::{
    Access, Annotations, Arguments, Body, Call, Expr, ExprKind, Function, FunctionKind, Ref, Symbol, Target,
};
use crate::p4_16::types::{Bindings, Type, bind};
use crate::source::Span;

impl Checker<'_> {
    pub(super) fn instance(
        &mut self,
        name: &Ident,
        value: &ast::Expr,
        methods: Option<&[Declaration]>,
    ) -> Result<Expr> {
        let ast::ExprKind::Call(callee, _, arguments) = &value.kind else { return Err(None) };
        let ast::ExprKind::Type(ty) = &callee.kind else { return Err(None) };
        let value = self.construct(ty, arguments, value.span)?;
        let Type::Object(object, _) = &value.ty else { return Err(None) };
        if self.scopes.len() == 1 && object.body.is_some() {
            let error = Diagnostic::error(value.span, "a parser or control cannot be instantiated at the top level");
            return Err(Some(error.help("instantiate it where it is applied, or among the arguments of the package")));
        }
        if methods.is_some() && object.kind != ObjectKind::Extern {
            return fail(name.span, "only an instance of an extern can have an initializer");
        }
        let this = Ident { name: "this".into(), span: name.span };
        let implemented = self.scoped(|checker| {
            checker.declare(&this, Entity::Symbol(Symbol::new(&this, value.ty.clone(), Access::Known)));
            with_note(checker.abstract_methods(methods.unwrap_or_default()), name.span, "in this instance")
        })?;
        check_implemented(name, &value, &implemented).map(|()| value)
    }

    fn abstract_methods(&mut self, members: &[Declaration]) -> Result<Vec<Ref<Function>>> {
        let mut functions: Vec<Ref<Function>> = Vec::new();
        for member in members {
            if !matches!(member.kind, Kind::Function { .. }) {
                self.declaration(member, &mut Body::default());
                continue;
            }
            let function =
                self.within(Context::TopLevel, |checker| checker.function(member, Annotations::default()))?;
            if let Some(first) = functions.iter().find(|first| first.name.name == function.name.name) {
                return Err(Some(declared_twice(&function.name, first.name.span)));
            }
            functions.push(function);
        }
        Ok(functions)
    }

    pub(super) fn construct(&mut self, written: &ast::Type, arguments: &[Argument], span: Span) -> Result<Expr> {
        let TypeKind::Named(path, types) = &written.kind else { return fail(span, "this type has no constructor") };
        let (ty, generics) = self.named_type(path)?;
        let site = Site { name: &path.ident, types: types.as_deref(), arguments, expected: None, span };
        let (object, own) = match &ty {
            Type::Object(object, own) if !object.constructors.is_empty() => (object, own),
            _ => {
                let error = Diagnostic::error(span, format!("`{}` has no constructor", path.ident.name));
                return Err(self.find(path).map(|(declared, _)| error.note(*declared, "it is declared here")));
            }
        };
        match (object.kind, &self.context) {
            (_, Context::TopLevel)
            | (ObjectKind::Parser, Context::Parser)
            | (ObjectKind::Control, Context::Control) => {}
            (ObjectKind::Extern, Context::Parser | Context::Control) => {}
            _ => return fail(span, format!("`{}` cannot be instantiated here", path.ident.name)),
        }
        self.warn_if_deprecated(&object.annotations, &object.name.name, span);
        let function = overload(&object.constructors, site)?;
        let (types, arguments) = self.resolve(&function, &generics, &bind(&object.generics, own), site)?;
        let ty = ty.substitute(&bind(&generics, &types));
        at(span, ty.validate())?;
        if object.kind == ObjectKind::Extern {
            if site.types.is_none() && types.contains(&Type::DontCare) {
                let error = Diagnostic::error(span, format!("cannot infer the type arguments of `{ty}`"));
                return Err(Some(error.help(format!("give them, as in `{}<...>(...)`", path.ident.name))));
            }
            check_extern_arguments(&ty, &arguments, span)?;
        }
        let call = Call { target: Target::Constructor, function, types: Vec::new(), arguments };
        Ok(Expr::new(ExprKind::Call(call), ty, span))
    }
}

fn implements(method: &Function, declared: &Function, outer: &Bindings) -> bool {
    let own: Vec<_> = method.generics.iter().cloned().map(Type::Var).collect();
    let bindings = [outer, &bind(&declared.generics, &own)].concat();
    let mut pairs = method.parameters.iter().zip(&declared.parameters);
    method.name.name == declared.name.name
        && (method.generics.len(), method.parameters.len()) == (declared.generics.len(), declared.parameters.len())
        && method.result == declared.result.substitute(&bindings)
        && pairs.all(|(a, b)| a.direction == b.direction && a.symbol.ty == b.symbol.ty.substitute(&bindings))
}

/// An extern cannot call parsers or controls, and cannot hold externs of its own kind.
fn check_extern_arguments(ty: &Type, arguments: &Arguments, span: Span) -> Result<()> {
    let Type::Object(object, types) = ty else { return Ok(()) };
    if let Some(nested) = types.iter().find(|ty| matches!(ty, Type::Object(inner, _) if inner == object)) {
        return fail(span, format!("`{nested}` cannot be a type argument of its own extern"));
    }
    if let Some((_, block)) = arguments.iter().find(|(_, value)| value.ty.is_block()) {
        return fail(block.span, "an extern cannot be given a parser, a control or a package");
    }
    match types.iter().find(|ty| ty.is_block()) {
        Some(block) => fail(span, format!("`{block}` cannot be a type argument of an extern")),
        None => Ok(()),
    }
}

/// Checks that an instance implements the abstract methods of its extern, and no others.
fn check_implemented(name: &Ident, instance: &Expr, implemented: &[Ref<Function>]) -> Result<()> {
    let Type::Object(object, types) = &instance.ty else { return Ok(()) };
    let declared = || object.methods.iter().filter(|method| method.kind == FunctionKind::Abstract);
    let bindings = bind(&object.generics, types);
    for method in implemented {
        if !declared().any(|declared| implements(method, declared, &bindings)) {
            let message = format!("`{}` matches no abstract method of `{}`", method.name.name, instance.ty);
            let error = Diagnostic::error(method.name.span, message).note(name.span, "in this instance");
            return Err(Some(error.note(object.name.span, "the extern is declared here")));
        }
    }
    for required in declared().filter(|method| method.annotations.get("optional").is_none()) {
        if implemented.iter().all(|method| method.name.name != required.name.name) {
            let message = format!("the abstract method `{}` is not implemented", required.name.name);
            return with_note(fail(instance.span, message), required.name.span, "it is declared here");
        }
    }
    Ok(())
}
