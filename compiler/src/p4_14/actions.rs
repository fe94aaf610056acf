//! Actions: their place in the schema, and their bodies, which are inlined wherever they run.

use millrace_ir::schema::{Field, Info};
use millrace_ir::{ActionId, Expr as Ir, Statement};

use super::ast::{Call, Expr, Name};
use super::inference::Param;
use super::names::Namespace;
use super::references::{Binding, Scope};
use super::signatures::{primitive, primitive_names};
use super::values::Value;
use super::{Compiler, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::Applied;

/// What a table runs on a miss, unless it says otherwise. Controllers know it from p4c.
pub const NO_ACTION: &str = "NoAction";

impl<'a> Compiler<'a> {
    /// The parameters of an action that a table lists. Beside the program's own, that may be a primitive with none.
    pub(super) fn params(&self, name: Name<'a>) -> Result<Vec<(Name<'a>, Param)>> {
        let built_in = name.text == NO_ACTION || primitive(name.text).is_some_and(|primitive| primitive.required == 0);
        match self.declared.actions.get(name) {
            Ok(action) => Ok(action.params.iter().copied().zip(self.signatures[name.text].params.clone()).collect()),
            Err(_) if built_in => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }

    /// Adds an action to the schema. As with p4c, the control plane gives no value for a parameter that is not used.
    pub(super) fn declare_action(&mut self, name: Name<'a>) -> Result<ActionId> {
        let mut params = Vec::new();
        for (param, inferred) in self.params(name)? {
            if inferred.written || inferred.names_object {
                let message = format!("a table cannot run `{}`, whose `{}` is not a value", name.text, param.text);
                return Err(Diagnostic::error(name.span, message).note(param.span, "this stands for a field or header"));
            }
            match (inferred.used, inferred.ty) {
                (false, _) => self.warn(param, "is not used, so entries give no value for it"),
                (true, None) => self.warn(param, "has no width that can be inferred, so it has 8 bits"),
                (true, Some(_)) => {}
            }
            if inferred.used {
                params.push(Field::new(param.text, inferred.ty().width));
            }
        }
        let declared = self.declared.actions.declared_name(name.text);
        let info = declared.map_or(Info::named(name.text), |declared| self.info(declared));
        Ok(self.code.declare_action(info, params))
    }

    fn warn(&mut self, param: Name<'a>, what: &str) {
        self.reporter.push(Diagnostic::warning(param.span, format!("`{}` {what}", param.text)));
    }

    /// Inlines the action that a table chose. `data` has the values of the parameters that are used.
    pub(super) fn run_action(&mut self, name: Name<'a>, data: Vec<Ir>, table: (&'a str, Applied)) -> Result {
        let Some(signature) = self.signatures.get(name.text) else {
            let call = Call { name, args: Vec::new(), span: name.span };
            return if name.text == NO_ACTION { Ok(()) } else { self.primitive(&call, &[]) };
        };
        let atomic = signature.reads_registers && signature.writes_registers;
        let used = self.params(name)?.into_iter().filter(|(_, param)| param.used);
        let bind = |((name, param), bits): ((Name<'a>, Param), _)| {
            (name.text, Binding::Value(Value::of_bits(bits, param.ty())))
        };
        let scope = Scope { bindings: used.zip(data).map(bind).collect(), table: Some(table), ..Scope::default() };
        self.code.push_if(atomic, Statement::BeginAtomic);
        self.inline(name, scope)?;
        self.code.push_if(atomic, Statement::EndAtomic);
        Ok(())
    }

    /// Lowers an action that nothing runs, for its errors. One that takes references can only be checked by a call.
    pub(super) fn check_action(&mut self, name: Name<'a>) -> Result {
        let params = self.params(name)?;
        if params.iter().any(|(_, param)| param.written || param.names_object) {
            return Ok(());
        }
        let bind = |(name, param): (Name<'a>, Param)| {
            let var = self.code.variable("", param.ty().width.min(64));
            (name.text, Binding::Value(Value::of_bits(self.code.read(var), param.ty())))
        };
        let scope = Scope { bindings: params.into_iter().map(bind).collect(), ..Scope::default() };
        self.inline(name, scope)
    }

    fn inline(&mut self, name: Name<'a>, scope: Scope<'a>) -> Result {
        let action = *self.declared.actions.get(name)?;
        let mut params = Namespace::new("parameter");
        self.spend(name.span, action.params.len())?;
        action.params.iter().try_for_each(|&param| params.insert(param, ()))?;
        self.expand("action", name, |this| {
            let lower = |this: &mut Self, (position, call)| {
                if this.is_overwritten(action, position) {
                    this.spend(name.span, 1)
                } else {
                    this.statement_of_action(call)
                }
            };
            this.within(scope, |this| this.each(action.body.iter().enumerate(), lower));
            this.spend(name.span, 0)
        })
    }

    fn statement_of_action(&mut self, call: &'a Call<'a>) -> Result {
        self.spend(call.span, 1)?;
        self.enter(call.span);
        let (name, given) = (call.name, call.args.len());
        let (least, most) = match (primitive(name.text), self.declared.actions.find(name.text)) {
            (Some(primitive), _) => (primitive.required, primitive.roles.len()),
            (None, Some(action)) => (action.params.len(), action.params.len()),
            (None, None) => {
                let known = self.declared.actions.iter().map(|(name, _)| name.text).chain(primitive_names());
                let error = Diagnostic::error(name.span, format!("there is no action or primitive `{}`", name.text));
                return Err(error.suggest(name.text, known));
            }
        };
        if !(least..=most).contains(&given) {
            let count = if least == most { most.to_string() } else { format!("{least} or {most}") };
            return fail(call.span, format!("`{}` takes {count} arguments, not {given}", name.text));
        }
        if primitive(name.text).is_some() {
            return self.primitive(call, &call.args);
        }
        let mut scope = Scope { table: self.scope.table.clone(), ..Scope::default() };
        for ((name, param), arg) in self.params(name)?.into_iter().zip(&call.args).filter(|((_, param), _)| param.used)
        {
            scope.bindings.insert(name.text, self.bind(param, arg)?);
        }
        self.inline(name, scope)
    }

    /// A value is passed as it is at the call, and a field that the action writes by reference.
    fn bind(&mut self, param: Param, arg: &'a Expr<'a>) -> Result<Binding<'a>> {
        if param.written || param.names_object {
            return Ok(Binding::Reference(self.resolve(arg)));
        }
        let value = self.value(arg)?.cast(param.ty);
        Ok(Binding::Value(Value { int: at(arg.span, value.int.pinned(&mut self.code))?, ..value }))
    }
}
