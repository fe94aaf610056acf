//! Declarations of constants, variables, value sets and types.

use num_bigint::BigInt;

use super::constant::folded;
use super::state::can_select;
use super::{Checker, Entity, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Declaration, DeclarationKind as Kind, Ident, RecordKind};
use crate::p4_16::fold::wrap;
use crate::p4_16::tree::{
    Access, Annotations, Body, Expr, ExprKind, Instance, Ref, Statement, StatementKind, Symbol, ValueSet,
};
use crate::p4_16::types::{Enum, Field, NewType, Type, validate_field};

impl Checker<'_> {
    /// Declares a name. Variables and instances also go into `body`.
    pub(super) fn declaration(&mut self, declaration: &Declaration, body: &mut Body) {
        let annotations = self.annotations(&declaration.annotations);
        let name = &declaration.name;
        match &declaration.kind {
            Kind::Errors(members) => self.errors(members),
            Kind::MatchKinds(members) => self.match_kinds(members),
            _ => {
                self.unfinished.push(name.name.clone());
                let entity = self.spend(1, name.span).and_then(|()| self.entity(declaration, annotations, body));
                self.unfinished.pop();
                let entity = self.report(entity).unwrap_or(Entity::Broken);
                self.declare(name, entity);
            }
        }
    }

    fn entity(&mut self, declaration: &Declaration, annotations: Annotations, body: &mut Body) -> Result<Entity> {
        let name = &declaration.name;
        match &declaration.kind {
            Kind::Constant(ty, value) => {
                let ty = self.ty(ty)?;
                if matches!(ty, Type::Object(..) | Type::Void) {
                    return fail(name.span, format!("a constant cannot have type `{ty}`"));
                }
                self.known(value, &ty).map(Entity::Constant)
            }
            Kind::Variable(ty, value) => {
                let symbol = self.variable(name, ty)?;
                let value = value.as_ref().map(|value| self.expression_as(value, &symbol.ty)).transpose();
                let kind = StatementKind::Variable(symbol.clone(), self.report(value).flatten());
                body.variables.push(Statement { kind, span: ty.span.to(name.span), applies: false });
                Ok(Entity::Symbol(symbol))
            }
            Kind::Instance(value, methods) => {
                let value = self.instance(name, value, methods.as_deref())?;
                let symbol = Symbol::new(name, value.ty.clone(), Access::Known);
                body.instances.push(Instance { symbol: symbol.clone(), annotations, value });
                Ok(Entity::Symbol(symbol))
            }
            Kind::Alias { ty, is_new, inner } => {
                if let Some(inner) = inner {
                    self.declaration(inner, body);
                }
                let base = self.ty(ty)?;
                if matches!(base, Type::Void | Type::MatchKind | Type::String) {
                    return fail(ty.span, format!("`{base}` cannot be given another name"));
                }
                let ty = if *is_new { new_type(name, annotations, base)? } else { base };
                Ok(Entity::Type(ty, Vec::new()))
            }
            Kind::Record(kind, fields) => {
                self.scoped(|checker| checker.record(declaration, annotations, *kind, fields))
            }
            Kind::Enum(base, members) => self.scoped(|checker| checker.enumeration(name, base.as_ref(), members)),
            Kind::Function { .. } | Kind::Action(..) => {
                Ok(Entity::Functions(vec![self.function(declaration, annotations)?]))
            }
            Kind::Extern(_) | Kind::Block(..) => self.scoped(|checker| checker.object(declaration, annotations)),
            Kind::Table(properties) => self.scoped(|checker| {
                checker.declare(name, Entity::UnfinishedTable);
                checker.table(name, annotations, properties).map(Entity::Table)
            }),
            Kind::ValueSet(element, size) => self.value_set_declaration(name, annotations, element, size),
            Kind::Errors(_) | Kind::MatchKinds(_) => Err(None),
        }
    }

    pub(super) fn variable(&mut self, name: &Ident, written: &ast::Type) -> Result<Ref<Symbol>> {
        let ty = self.ty(written)?;
        if !ty.is_data() && !matches!(ty, Type::List(_)) {
            let error = Diagnostic::error(written.span, format!("a variable cannot have type `{ty}`"));
            return Err(Some(match ty {
                Type::Object(..) => error.help(format!("an instance is declared as `{ty}() {};`", name.name)),
                Type::Int => error.help("give it a width, or make it `const`"),
                _ => error,
            }));
        }
        Ok(Symbol::new(name, ty, Access::Writable))
    }

    fn value_set_declaration(
        &mut self,
        name: &Ident,
        annotations: Annotations,
        element: &ast::Type,
        size: &ast::Expr,
    ) -> Result<Entity> {
        let element = self.ty(element)?;
        let size = self.known_count(size)?;
        let is_unfit = |part: &Type| !can_select(part) && part.record_kind() != Some(RecordKind::Struct);
        if element == Type::Int || element.contains(&is_unfit) {
            return fail(name.span, format!("a value set cannot hold `{element}`"));
        }
        Ok(Entity::ValueSet(Ref::new(ValueSet { name: name.clone(), annotations, element, size })))
    }

    fn errors(&mut self, members: &[Ident]) {
        for member in members {
            let value = Expr::new(ExprKind::Int(self.program.errors.len().into()), Type::Error, member.span);
            self.program.errors.push(member.name.clone());
            self.declare(&error_name(member), Entity::Constant(value));
        }
    }

    fn match_kinds(&mut self, members: &[Ident]) {
        for member in members {
            let value = Expr::new(ExprKind::String(member.name.clone()), Type::MatchKind, member.span);
            self.declare(member, Entity::Constant(value));
        }
    }

    fn record(
        &mut self,
        declaration: &Declaration,
        annotations: Annotations,
        kind: RecordKind,
        written: &[ast::Field],
    ) -> Result<Entity> {
        let generics = self.generics(&declaration.generics);
        self.distinct(written.iter().map(|field| &field.name));
        let fields = self.each(written, |checker, field| {
            let ty = checker.ty(&field.ty)?;
            at(field.ty.span, validate_field(kind, &ty))?;
            Ok(Field { name: field.name.clone(), annotations: checker.annotations(&field.annotations), ty })
        })?;
        let varbits = fields.iter().filter(|field| kind == RecordKind::Header && matches!(field.ty, Type::Varbit(_)));
        self.each(varbits.skip(1), |_, extra| fail::<()>(extra.name.span, "a header can have only one varbit field"))?;
        let arguments = generics.iter().cloned().map(Type::Var).collect();
        let ty = Type::record(Ref::new(declaration.name.clone()), kind, arguments, fields);
        at(declaration.name.span, ty.validate())?;
        if kind == RecordKind::Header && annotations.get("controller_header").is_some() {
            self.program.controller_headers.push((annotations, ty.clone()));
        }
        Ok(Entity::Type(ty, generics))
    }

    fn enumeration(
        &mut self,
        name: &Ident,
        base: Option<&ast::Type>,
        written: &[(Ident, Option<ast::Expr>)],
    ) -> Result<Entity> {
        let base = base.map(|base| self.ty(base).map(|ty| (ty, base.span))).transpose()?;
        if let Some((ty, span)) = base.as_ref().filter(|(ty, _)| !matches!(ty, Type::Bits { .. })) {
            return fail(*span, format!("an enum is represented by `bit<W>` or `int<W>`, not by `{ty}`"));
        }
        if written.is_empty() {
            return fail(name.span, "an enum needs a member");
        }
        let base = base.map(|(ty, _)| ty);
        self.distinct(written.iter().map(|(member, _)| member));
        let members = self.each(written.iter().enumerate(), |checker, (position, (member, value))| {
            let (Some(base), Some(value)) = (&base, value) else {
                return Ok((member.name.clone(), BigInt::from(position)));
            };
            let value = checker.expression(value)?;
            let number = folded(&value)?;
            if wrap(number.clone(), base) != number {
                return fail(value.span, format!("{number} does not fit in `{base}`"));
            }
            let value = checker.coerce(value, base)?;
            if checker.scopes.last().is_some_and(|scope| !scope.contains_key(&member.name)) {
                checker.declare(member, Entity::Constant(value));
            }
            Ok((member.name.clone(), number))
        })?;
        Ok(Entity::Type(Type::Enum(Ref::new(Enum { name: name.clone(), base, members })), Vec::new()))
    }
}

/// The name under which a member of `error` is in the top-level scope, where no identifier can clash with it.
pub(super) fn error_name(member: &Ident) -> Ident {
    Ident { name: format!("error.{}", member.name).into(), span: member.span }
}

fn new_type(name: &Ident, annotations: Annotations, base: Type) -> Result<Type> {
    if !matches!(base, Type::Bits { .. } | Type::Bool | Type::New(_)) {
        let error = Diagnostic::error(name.span, format!("`type` cannot be applied to `{base}`"));
        return Err(Some(error.help("it takes `bit<W>`, `int<W>`, `bool` or another `type`; `typedef` takes any")));
    }
    Ok(Type::New(Ref::new(NewType { name: name.clone(), annotations, base })))
}
