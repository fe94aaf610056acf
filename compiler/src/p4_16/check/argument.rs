//! Matches the arguments of a call with the parameters, and finds its type arguments.

use std::rc::Rc;

use super::constant::require_known;
use super::infer::Inference;
use super::statement::{require_place, writable};
use super::{Checker, Result, at, fail, with_note};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Argument, Direction, Ident};
use crate::p4_16::tree::{Arguments, Expr, ExprKind, Function, FunctionKind, Parameter, Ref};
use crate::p4_16::types::{Bindings, Type, bind};
use crate::source::Span;

/// What was written at a call.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    pub name: &'a Ident,
    pub types: Option<&'a [ast::Type]>,
    pub arguments: &'a [Argument],
    /// The type that the result is going to be given.
    pub expected: Option<&'a Type>,
    pub span: Span,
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

pub(super) fn overload(candidates: &[Ref<Function>], site: Site) -> Result<Ref<Function>> {
    let fitting: Vec<_> = candidates.iter().filter(|candidate| accepts(candidate, site.arguments)).collect();
    match (&fitting[..], candidates) {
        (&[only], _) | ([], [only]) => Ok(only.clone()),
        ([], _) => fail(site.span, format!("no `{}` takes these {} arguments", site.name.name, site.arguments.len())),
        _ => fail(site.span, format!("more than one `{}` takes these arguments", site.name.name)),
    }
}

impl Checker<'_> {
    /// Finds the types of `generics`, and converts the arguments. `outer` binds the variables of the object.
    pub(super) fn resolve(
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
        // What is in braces takes the type that another argument gives, and has its own only if none does.
        let (braces, typed): (Vec<_>, _) =
            arguments.iter().partition(|(_, value)| matches!(*value.kind, ExprKind::Braces(..)));
        for (position, value) in typed.into_iter().chain(braces) {
            self.spend(value.ty.parts() + generics.len() as u64, value.span)?;
            inference.learn(&declared(*position), value);
        }
        // A number without a width takes none from the place where the result goes.
        let has_open_number =
            arguments.iter().any(|(position, value)| value.ty == Type::Int && inference.is_open(&declared(*position)));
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
            let parameter = &function.parameters[position];
            let passed = checker.pass_to(function, value, parameter, &declared(position).substitute(&bindings));
            let name = &parameter.symbol.name;
            Ok((position, with_note(passed, name.span, format!("for the parameter `{}`", name.name))?))
        })?;
        Ok((types, arguments))
    }

    /// [`Checker::pass`] in a call, where `ty` has the type arguments in place and so may be ill-formed.
    fn pass_to(&mut self, function: &Function, value: Expr, parameter: &Parameter, ty: &Type) -> Result<Expr> {
        let is_literal = value.ty == *ty && matches!(*value.kind, ExprKind::Braces(..));
        if !is_literal {
            at(value.span, ty.validate())?;
        }
        let is_no_value = |part: &Type| matches!(part, Type::Void | Type::Applied(_) | Type::ActionRun(_));
        if ty.contains(&is_no_value) {
            return fail(value.span, format!("a `{ty}` cannot be passed to `{}`", function.name.name));
        }
        let value = self.pass(value, parameter, ty)?;
        let is_action = matches!(function.kind, FunctionKind::Action { .. });
        if parameter.direction == Direction::None && !is_action && value.ty.object_kind().is_none() {
            require_known(&value)?;
        }
        Ok(value)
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
            if parameters[position].direction.writes() {
                require_place(&argument.value)?;
            }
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
}

fn uninferred(variable: &Ident, site: Site, arguments: &[(usize, Expr)]) -> Diagnostic {
    let error =
        Diagnostic::error(site.span, format!("cannot infer the type `{}` of `{}`", variable.name, site.name.name));
    error.help(if arguments.iter().any(|(_, value)| value.ty == Type::Int) {
        "give the number a width, as in `32w1`".to_owned()
    } else {
        format!("give the type, as in `{}<...>(...)`", site.name.name)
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
