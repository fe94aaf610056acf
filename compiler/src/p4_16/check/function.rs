//! Declarations with parameters: functions, actions, externs, parsers, controls and packages.

use super::constant::require_known;
use super::statement::returns;
use super::{Checker, Context, Entity, Result, declared_twice, fail, repeated};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Declaration, DeclarationKind as Kind, Direction, Ident, ObjectKind};
use crate::p4_16::tree::{Access, Annotations, Body, Function, FunctionKind, Object, Parameter, Ref, Symbol};
use crate::p4_16::types::Type;

/// Functions and methods are told apart by the number or the names of their parameters. Actions and abstract
/// methods cannot be overloaded.
pub(super) fn may_overload(earlier: &[Ref<Function>], new: &Function) -> bool {
    let names = |function: &Function| {
        let mut names: Vec<_> =
            function.parameters.iter().map(|parameter| parameter.symbol.name.name.clone()).collect();
        names.sort();
        names
    };
    let is_single = |function: &Function| matches!(function.kind, FunctionKind::Action { .. } | FunctionKind::Abstract);
    let clashes = |other: &Function| is_single(other) || is_single(new) || names(other) == names(new);
    !earlier.iter().any(|other| other.name.name == new.name.name && clashes(other))
}

/// What a list of parameters belongs to.
#[derive(Clone, Copy, PartialEq)]
enum Owner {
    Action,
    Function,
    /// An extern function or method.
    Prototype,
    /// A parser or control.
    Apply {
        has_body: bool,
    },
    Constructor(ObjectKind),
}

impl Owner {
    fn allows_optional(self) -> bool {
        matches!(
            self,
            Self::Prototype
                | Self::Apply { has_body: false }
                | Self::Constructor(ObjectKind::Extern | ObjectKind::Package)
        )
    }

    fn allows(self, ty: &Type) -> bool {
        match (self, ty) {
            (_, Type::Void) => false,
            (Self::Action, _) => ty.is_data(),
            (_, Type::Object(object, _)) if object.body.is_some() => false,
            (Self::Constructor(ObjectKind::Package | ObjectKind::Extern), Type::Object(..)) => true,
            (_, Type::Object(object, _)) => object.kind == ObjectKind::Extern || self == Self::Constructor(object.kind),
            _ => true,
        }
    }
}

/// A function that has only a name and parameters.
fn signature(name: Ident, kind: FunctionKind, parameters: Vec<Parameter>) -> Function {
    let annotations = Annotations::default();
    Function { name, annotations, kind, generics: Vec::new(), parameters, result: Type::Void, body: Vec::new() }
}

impl Checker<'_> {
    fn parameters(&mut self, written: &[ast::Parameter], owner: Owner) -> Result<Vec<Parameter>> {
        self.each(written, |checker, written| {
            let parameter = checker.parameter(written, owner);
            let entity =
                parameter.as_ref().map_or(Entity::Broken, |parameter| Entity::Symbol(parameter.symbol.clone()));
            checker.declare(&written.name, entity);
            parameter
        })
    }

    fn parameter(&mut self, written: &ast::Parameter, owner: Owner) -> Result<Parameter> {
        let ty = self.ty(&written.ty)?;
        let annotations = self.annotations(&written.annotations);
        let (direction, span) = (written.direction, written.name.span);
        if !owner.allows(&ty) {
            return fail(span, format!("a parameter here cannot have type `{ty}`"));
        }
        if direction != Direction::None && matches!(owner, Owner::Constructor(_)) {
            return fail(span, "a parameter of a constructor cannot have a direction");
        }
        if direction != Direction::None && !ty.allows_direction() {
            return fail(span, format!("a parameter of type `{ty}` cannot have a direction"));
        }
        if annotations.get("optional").is_some() && (!owner.allows_optional() || written.default.is_some()) {
            return fail(span, "only a parameter of an extern or a package, without a default, can be `@optional`");
        }
        if direction.writes() && written.default.is_some() {
            return fail(span, "an `out` or `inout` parameter cannot have a default");
        }
        let default = match &written.default {
            // Which type it must have is not known until the call.
            Some(default) if matches!(ty, Type::Object(..) | Type::Var(_)) => {
                let default = self.expression(default)?;
                require_known(&default)?;
                if ty.object_kind().is_some_and(|kind| Some(kind) != default.ty.object_kind()) {
                    return fail(default.span, format!("expected `{ty}`, found `{}`", default.ty));
                }
                Some(default)
            }
            Some(default) => Some(self.known(default, &ty)?),
            None => None,
        };
        let access = match direction {
            Direction::Out | Direction::InOut => Access::Writable,
            Direction::None if owner != Owner::Action => Access::Known,
            _ => Access::ReadOnly,
        };
        let symbol = Symbol::new(&written.name, ty, access);
        Ok(Parameter { symbol, annotations, direction, default })
    }

    pub(super) fn function(&mut self, declaration: &Declaration, annotations: Annotations) -> Result<Ref<Function>> {
        self.scoped(|checker| {
            let generics = checker.generics(&declaration.generics);
            let function = match &declaration.kind {
                Kind::Action(parameters, body) => checker.action(&declaration.name, parameters, body)?,
                _ => checker.function_or_method(declaration)?,
            };
            Ok(Ref::new(Function { annotations, generics, ..function }))
        })
    }

    fn action(&mut self, name: &Ident, written: &[ast::Parameter], body: &[ast::Statement]) -> Result<Function> {
        let parameters = self.parameters(written, Owner::Action)?;
        let mut after_data = written.iter().skip_while(|parameter| parameter.direction != Direction::None);
        if let Some(late) = after_data.find(|parameter| parameter.direction != Direction::None) {
            return fail(late.name.span, "an action's parameters with a direction must come before those without");
        }
        let data = parameters.iter().filter(|parameter| parameter.direction == Direction::None);
        let names = data.map(|p| (p.annotations.string("name").unwrap_or(&p.symbol.name.name), p.symbol.name.span));
        if let Some((name, span)) = repeated(names, |(name, _)| *name).filter(|_| !self.reporter.has_errors()) {
            return fail(span, format!("two parameters have the control-plane name `{name}`"));
        }
        let kind = FunctionKind::Action { in_control: self.context == Context::Control };
        let body = self.within(Context::Action, |checker| checker.block(body));
        Ok(Function { body, ..signature(name.clone(), kind, parameters) })
    }

    fn function_or_method(&mut self, declaration: &Declaration) -> Result<Function> {
        let Kind::Function { result, parameters, body, is_abstract } = &declaration.kind else { return Err(None) };
        let name = &declaration.name;
        let (kind, owner) = match (result, body) {
            (None, _) => (FunctionKind::Constructor, Owner::Constructor(ObjectKind::Extern)),
            (_, Some(_)) => (FunctionKind::Function, Owner::Function),
            _ if *is_abstract => (FunctionKind::Abstract, Owner::Prototype),
            _ => (FunctionKind::Extern, Owner::Prototype),
        };
        let result = result.as_ref().map_or(Ok(Type::Void), |result| self.ty(result))?;
        if result == Type::Int || result.is_block() {
            return fail(name.span, format!("a function cannot return `{result}`"));
        }
        let parameters = self.parameters(parameters, owner)?;
        let statements = body.as_deref().unwrap_or_default();
        let checked = self.within(Context::Function(result.clone()), |checker| checker.block(statements));
        if body.is_some() && result != Type::Void && !statements.iter().any(returns) {
            return fail(name.span, format!("`{}` can end without returning a `{result}`", name.name));
        }
        Ok(Function { result, body: checked, ..signature(name.clone(), kind, parameters) })
    }

    pub(super) fn object(&mut self, declaration: &Declaration, annotations: Annotations) -> Result<Entity> {
        let mut object = Object {
            name: declaration.name.clone(),
            kind: if let Kind::Block(kind, ..) = declaration.kind { kind } else { ObjectKind::Extern },
            annotations,
            generics: self.generics(&declaration.generics),
            constructors: Vec::new(),
            methods: Vec::new(),
            body: None,
        };
        match &declaration.kind {
            Kind::Extern(members) => drop(self.each(members, |checker, member| checker.method(member, &mut object))?),
            Kind::Block(ObjectKind::Package, parameters, _) => self.constructor(parameters, &mut object)?,
            Kind::Block(_, parameters, body) => self.parser_or_control(parameters, body.as_ref(), &mut object)?,
            _ => return Err(None),
        }
        let generics = object.generics.clone();
        Ok(Entity::Type(Type::Object(Ref::new(object), generics.iter().cloned().map(Type::Var).collect()), generics))
    }

    fn method(&mut self, member: &Declaration, object: &mut Object) -> Result<()> {
        let annotations = self.annotations(&member.annotations);
        let method = self.function(member, annotations)?;
        let is_constructor = method.kind == FunctionKind::Constructor;
        if !is_constructor && method.name.name == object.name.name {
            return fail(method.name.span, "a constructor has no result type, and a method needs another name");
        }
        let overloads = if is_constructor { &mut object.constructors } else { &mut object.methods };
        self.spend(overloads.len() as u64, method.name.span)?;
        if let Some(first) = overloads.iter().find(|&first| !may_overload(std::slice::from_ref(first), &method)) {
            return Err(Some(declared_twice(&method.name, first.name.span)));
        }
        overloads.push(method);
        Ok(())
    }

    fn constructor(&mut self, written: &[ast::Parameter], object: &mut Object) -> Result<()> {
        let parameters = self.parameters(written, Owner::Constructor(object.kind))?;
        object.constructors.push(Ref::new(signature(object.name.clone(), FunctionKind::Constructor, parameters)));
        Ok(())
    }

    fn parser_or_control(
        &mut self,
        parameters: &[ast::Parameter],
        written: Option<&ast::Body>,
        object: &mut Object,
    ) -> Result<()> {
        let parameters = self.parameters(parameters, Owner::Apply { has_body: written.is_some() })?;
        let mut apply = signature(Ident { name: "apply".into(), ..object.name }, FunctionKind::Apply, parameters);
        if let Some(written) = written {
            self.constructor(&written.constructor, object)?;
            let context = if object.kind == ObjectKind::Parser { Context::Parser } else { Context::Control };
            let mut body = Body::default();
            self.table_names.clear();
            self.within(context, |checker| {
                checker.scoped(|checker| {
                    written.locals.iter().for_each(|local| checker.declaration(local, &mut body));
                    apply.body = checker.block(&written.apply);
                    if object.kind == ObjectKind::Parser {
                        body.states = checker.states(&object.name, &written.states);
                    }
                });
            });
            object.body = Some(body);
        }
        object.methods.push(Ref::new(apply));
        Ok(())
    }

    /// Writing to a variable that hides a parameter is seldom what was meant.
    pub(super) fn warn_if_shadowing(&mut self, name: &Ident) {
        let path = ast::Path { ident: name.clone(), global: false };
        let in_this_scope = self.scopes.last().is_some_and(|scope| scope.contains_key(&name.name));
        if let Some((outer, Entity::Symbol(_))) = self.find(&path).filter(|_| !in_this_scope) {
            let warning = Diagnostic::warning(name.span, format!("`{}` hides an earlier declaration", name.name));
            self.reporter.push(warning.note(*outer, "it hides this"));
        }
    }
}
