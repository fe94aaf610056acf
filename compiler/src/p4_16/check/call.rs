//! Calls of functions, actions, methods and constructors.

use std::rc::Rc;

use num_traits::Zero;

use super::expression::{constant, require_known};
use super::infer::Inference;
use super::member::{is_size_method, no_member};
use super::statement::writable;
use super::{Checker, Context, Entity, Result, at, fail, with_note};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Argument, Direction, Ident, ObjectKind, RecordKind, TypeKind};
use crate::p4_16::tree::{Arguments, Call, Expr, ExprKind, Function, FunctionKind, Parameter, Ref, Target};
use crate::p4_16::types::{Bindings, Type, bind};
use crate::source::Span;

/// What was written at a call.
#[derive(Clone, Copy)]
struct Site<'a> {
    name: &'a Ident,
    types: Option<&'a [ast::Type]>,
    arguments: &'a [Argument],
    /// The type that the result is going to be given.
    expected: Option<&'a Type>,
    span: Span,
}

fn is_required(parameter: &Parameter) -> bool {
    parameter.default.is_none() && parameter.annotations.get("optional").is_none()
}

fn accepts(function: &Function, arguments: &[Argument]) -> bool {
    let parameters = &function.parameters;
    let is_given = |position: usize, parameter: &Parameter| match arguments.first().map(|first| &first.name) {
        Some(Some(_)) => {
            arguments.iter().flat_map(|argument| &argument.name).any(|n| n.name == parameter.symbol.name.name)
        }
        _ => position < arguments.len(),
    };
    let given = parameters.iter().enumerate().filter(|(position, parameter)| is_given(*position, parameter)).count();
    given == arguments.len() && parameters.iter().enumerate().all(|(at, p)| is_given(at, p) || !is_required(p))
}

fn overload(candidates: &[Ref<Function>], site: Site) -> Result<Ref<Function>> {
    let fitting: Vec<_> = candidates.iter().filter(|candidate| accepts(candidate, site.arguments)).collect();
    match (&fitting[..], candidates) {
        (&[only], _) | ([], [only]) => Ok(only.clone()),
        ([], _) => fail(site.span, format!("no `{}` takes these {} arguments", site.name.name, site.arguments.len())),
        _ => fail(site.span, format!("more than one `{}` takes these arguments", site.name.name)),
    }
}

/// An extern cannot call parsers or controls, and cannot hold externs of its own kind.
fn check_extern_arguments(ty: &Type, arguments: &Arguments, span: Span) -> Result<()> {
    let Type::Object(object, types) = ty else { return Ok(()) };
    if let Some(nested) = types.iter().find(|ty| matches!(ty, Type::Object(inner, _) if inner == object)) {
        return fail(span, format!("`{nested}` cannot be a type argument of its own extern"));
    }
    match arguments.iter().find(|(_, value)| value.ty.object_kind().is_some_and(|kind| kind != ObjectKind::Extern)) {
        Some((_, block)) => fail(block.span, "an extern cannot be given a parser, a control or a package"),
        None => Ok(()),
    }
}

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
            ast::ExprKind::Type(ty) if &*name.name == "apply" => self.construct(ty, &[], whole.span)?,
            ast::ExprKind::Type(ty) => {
                let ty = self.ty(ty)?;
                return self
                    .size_method(&ty, name, span)?
                    .filter(|_| bare)
                    .map_or_else(|| no_member(&ty, name, [""; 0]), Ok);
            }
            ast::ExprKind::Path(path) if let Entity::Table(table) = self.lookup(path)? => {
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
        if object.kind == ObjectKind::Extern {
            check_extern_arguments(&ty, &arguments, span)?;
        }
        let call = Call { target: Target::Constructor, function, types: Vec::new(), arguments };
        Ok(Expr::new(ExprKind::Call(call), ty, span))
    }

    fn invoke(&mut self, target: Target, candidates: &[Ref<Function>], outer: &Bindings, site: Site) -> Result<Expr> {
        self.spend(candidates.len() as u64, site.span)?;
        let function = overload(candidates, site)?;
        if matches!(function.kind, FunctionKind::Action { .. })
            && !matches!(self.context, Context::Control | Context::Action)
        {
            return fail(site.span, "an action can be called only by a control or by another action");
        }
        self.warn_if_deprecated(&function.annotations, &function.name.name, site.span);
        let (types, arguments) = self.resolve(&function, &function.generics, outer, site)?;
        let result = function.result.substitute(outer).substitute(&bind(&function.generics, &types));
        at(site.span, result.validate())?;
        let call = Call { target, function, types, arguments };
        match self.core_library(&call, &result, site.span)? {
            Some(folded) => Ok(folded),
            None => Ok(Expr::new(ExprKind::Call(call), result, site.span)),
        }
    }

    /// Finds the types of `generics`, and converts the arguments. `outer` binds the variables of the object.
    fn resolve(
        &mut self,
        function: &Function,
        generics: &[Ref<Ident>],
        outer: &Bindings,
        site: Site,
    ) -> Result<(Vec<Type>, Arguments)> {
        let given = site.types.map(|types| self.type_arguments(types, generics, site.name)).transpose()?;
        let arguments = self.arguments(function, &function.parameters, site.arguments, site.span)?;
        let declared = |position: usize| function.parameters[position].symbol.ty.substitute(outer);
        let mut inference = Inference::new(generics, given.as_deref().unwrap_or_default());
        for (position, value) in &arguments {
            self.spend(value.ty.parts() + generics.len() as u64, value.span)?;
            inference.learn(&declared(*position), value);
        }
        // A number without a width takes none from the place where the result goes.
        let is_open = |position: usize| declared(position).contains(&|part| matches!(part, Type::Var(_)));
        let has_open_number = arguments.iter().any(|(position, value)| value.ty == Type::Int && is_open(*position));
        if let Some(expected) = site.expected.filter(|_| !has_open_number) {
            inference.unify(&function.result.substitute(outer), expected);
        }
        // An architecture's blocks need not mention all of its type parameters.
        let may_stay_open = function.kind == FunctionKind::Constructor
            && (given.is_some() || arguments.iter().all(|(_, value)| value.ty.object_kind().is_some()));
        let types = inference.found().zip(generics).map(|(found, variable)| match found {
            Some(ty) => Ok(ty.clone()),
            None if may_stay_open => Ok(Type::DontCare),
            None => Err(Some(uninferred(variable, site, &arguments))),
        });
        let types = types.collect::<Result<Vec<_>>>()?;
        let bindings = bind(generics, &types);
        let arguments = self.each(arguments, |checker, (position, value)| {
            let (parameter, ty) = (&function.parameters[position], declared(position).substitute(&bindings));
            let literal = value.ty == ty && matches!(*value.kind, ExprKind::Braces(..));
            let must_be_known =
                parameter.direction == Direction::None && !matches!(function.kind, FunctionKind::Action { .. });
            let passed = at(value.span, if literal { Ok(()) } else { ty.validate() }).and_then(|()| {
                let value = checker.pass(value, parameter, &ty)?;
                if must_be_known && value.ty.object_kind().is_none() {
                    require_known(&value)?;
                }
                Ok(value)
            });
            let name = &parameter.symbol.name;
            Ok((position, with_note(passed, name.span, format!("for the parameter `{}`", name.name))?))
        })?;
        Ok((types, arguments))
    }

    /// Pairs the arguments with the positions of their parameters, and adds the defaults.
    pub(super) fn arguments(
        &mut self,
        function: &Function,
        parameters: &[Parameter],
        written: &[Argument],
        span: Span,
    ) -> Result<Arguments> {
        let name = &function.name.name;
        let refuse =
            |span, message| Some(Diagnostic::error(span, message).note(function.name.span, "it is declared here"));
        if written.len() > parameters.len() {
            let (wanted, given) = (parameters.len(), written.len());
            return Err(refuse(span, format!("`{name}` takes {wanted} arguments, but is given {given}")));
        }
        self.spend((parameters.len() * parameters.len()) as u64 / 16, span)?;
        let names = || parameters.iter().map(|parameter| &parameter.symbol.name.name);
        let mut arguments = self.each(written.iter().enumerate(), |checker, (position, argument)| {
            let position = argument.name.as_ref().map_or(Ok(position), |given| {
                let unknown = || refuse(given.span, format!("`{name}` has no parameter `{}` to give here", given.name));
                let unknown = || unknown().map(|error| error.suggest(&given.name, names()));
                names().position(|name| *name == given.name).ok_or_else(unknown)
            })?;
            Ok(match argument.value.kind {
                ast::ExprKind::DontCare => {
                    (position, Expr::new(ExprKind::DontCare, Type::DontCare, argument.value.span))
                }
                _ => (position, checker.expression(&argument.value)?),
            })
        })?;
        for (position, parameter) in parameters.iter().enumerate() {
            if arguments.iter().any(|argument| argument.0 == position) {
                continue;
            }
            if is_required(parameter) {
                return Err(refuse(span, format!("`{name}` needs an argument for `{}`", parameter.symbol.name.name)));
            }
            arguments.extend(parameter.default.clone().map(|default| (position, Expr { span, ..default })));
        }
        Ok(arguments)
    }

    /// Converts an argument for a parameter of type `ty`.
    pub(super) fn pass(&mut self, value: Expr, parameter: &Parameter, ty: &Type) -> Result<Expr> {
        let span = value.span;
        match (&*value.kind, parameter.direction) {
            _ if *ty == Type::DontCare => fail(span, "the type of this parameter was left open with `_`"),
            (ExprKind::DontCare, Direction::Out) => Ok(Expr { ty: ty.clone(), ..value }),
            (ExprKind::DontCare, _) => fail(span, "`_` can be passed only for an `out` parameter"),
            (_, direction) if direction != Direction::None && !ty.is_data() && !matches!(ty, Type::List(_)) => {
                fail(span, format!("a `{ty}` cannot be passed for a parameter with a direction"))
            }
            (_, Direction::Out | Direction::InOut) if value.ty != *ty => {
                fail(span, format!("expected a variable of type `{ty}`, found `{}`", value.ty))
            }
            (_, Direction::Out | Direction::InOut) => writable(&value).map(|()| value),
            _ if matches!(ty, Type::Object(..)) => pass_object(value, ty),
            _ => self.coerce(value, ty),
        }
    }

    /// The rules that the specification gives for `core.p4` beyond its types. It may fold the call.
    fn core_library(&mut self, call: &Call, result: &Type, span: Span) -> Result<Option<Expr>> {
        let owner = match &call.target {
            Target::Method(Expr { ty: Type::Object(object, _), .. }) => &*object.name.name,
            _ => "",
        };
        let first = call.argument(0).map_or(&Type::Void, |first| &first.ty);
        let is_open = |ty: &Type| ty.contains(&|part| matches!(part, Type::Var(_)));
        let message = match (owner, &*call.function.name.name) {
            _ if call.function.kind != FunctionKind::Extern || is_open(first) || is_open(result) => return Ok(None),
            ("packet_in", method)
                if matches!(self.context, Context::Control | Context::Action) && method != "length" =>
            {
                format!("only a parser can `{method}`")
            }
            ("packet_in", "extract") => match (first.record_kind(), first.has_varbit(), call.arguments.len()) {
                (Some(RecordKind::Header), true, 1) => "a header with a varbit field needs its length too".to_owned(),
                (Some(RecordKind::Header), false, 2) => format!("`{first}` has no varbit field to give a length"),
                (Some(RecordKind::Header), ..) => return Ok(None),
                _ => format!("`extract` needs a header, not `{first}`"),
            },
            ("packet_in", "lookahead") if result.has_varbit() || result.size_in_bits(true).is_none() => {
                format!("`lookahead` needs a type of a fixed size, not `{result}`")
            }
            ("packet_out", "emit") if !can_emit(first) => {
                format!("`emit` takes headers, unions, stacks and structs of them, not `{first}`")
            }
            ("", "verify") if self.context != Context::Parser => "only a parser can `verify`".to_owned(),
            ("", "static_assert") => match call.argument(0).and_then(Expr::as_int) {
                Some(holds) if holds.is_zero() => {
                    format!(
                        "static assertion failed: {}",
                        call.argument(1).and_then(Expr::as_str).unwrap_or("it is false")
                    )
                }
                holds => return Ok(holds.map(|_| constant(true, Type::Bool, span))),
            },
            _ => return Ok(None),
        };
        fail(span, message)
    }
}

fn can_emit(ty: &Type) -> bool {
    ty.has_validity()
        || (matches!(ty, Type::Record(_) | Type::Array(..) | Type::Tuple(_)) && ty.members().iter().all(can_emit))
}

fn uninferred(variable: &Ident, site: Site, arguments: &[(usize, Expr)]) -> Diagnostic {
    let error =
        Diagnostic::error(site.span, format!("cannot infer the type `{}` of `{}`", variable.name, site.name.name));
    error.help(match arguments.iter().any(|(_, value)| value.ty == Type::Int) {
        true => "give the number a width, as in `32w1`".to_owned(),
        false => format!("give the type, as in `{}<...>(...)`", site.name.name),
    })
}

/// Passes an instance. A generic parser or control that was made without type arguments gets them from `ty`.
fn pass_object(value: Expr, ty: &Type) -> Result<Expr> {
    let Type::Object(object, types) = &value.ty else {
        return fail(value.span, format!("expected `{ty}`, found `{}`", value.ty));
    };
    if !Inference::new(&[], &[]).unify(ty, &value.ty) {
        let error = Diagnostic::error(value.span, format!("`{}` is not a `{ty}`", value.ty));
        return Err(Some(error.note(object.name.span, "compare the types and directions of its parameters")));
    }
    let mut inference = Inference::new(&object.generics, types);
    inference.unify(&Type::Object(object.clone(), object.generics.iter().cloned().map(Type::Var).collect()), ty);
    let types: Rc<[Type]> = inference.found().map(|found| found.cloned().unwrap_or(Type::DontCare)).collect();
    Ok(Expr { ty: Type::Object(object.clone(), types), ..value })
}
