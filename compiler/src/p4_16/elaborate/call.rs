//! Inlines calls, with copy-in and copy-out.
//!
//! An argument is not copied where no program could tell: that is, when the callee has no other way to reach it.

use millrace_ir::{Mark, Statement as Ir};

use super::flow::Targets;
use super::instance::{Block, Instance};
use super::value::Value;
use super::{Elaborator, Frame, Result};
use crate::p4_16::ast::{Direction, ObjectKind};
use crate::p4_16::tree::{Call, Expr, Function, FunctionKind, StatementKind, Target};
use crate::p4_16::types::{Type, bind};

/// One argument. For an `out` or `inout` parameter, `place` is where the result goes.
#[derive(Clone)]
pub(super) struct Argument {
    pub value: Value,
    pub place: Option<Value>,
    /// Its position in the call, which is the order of copying out.
    order: usize,
}

impl From<Value> for Argument {
    fn from(value: Value) -> Self {
        Self { value, place: None, order: 0 }
    }
}

impl Elaborator<'_> {
    pub(super) fn call(&mut self, call: &Call, result: &Type) -> Result<Value> {
        let function = &call.function;
        let receiver = match &call.target {
            Target::Constructor => return self.construct(call, result, None).map(Value::Instance),
            Target::Method(receiver) => Some((self.instance(receiver)?, receiver)),
            Target::Function => None,
        };
        if let Some((instance, _)) = &receiver
            && matches!(**instance, Instance::PacketIn)
            && function.is("extract")
        {
            return self.extract(call).map(|()| Value::Nothing);
        }
        let arguments = self.arguments(function, &call.arguments)?;
        let types = call.types.iter().map(|ty| self.concrete(ty)).collect::<Result<Vec<_>>>()?;
        match (&receiver, function.kind) {
            (Some((instance, _)), _) if let Instance::Block(block) = &**instance => {
                self.apply_block(block, arguments, true).map(|()| Value::Nothing)
            }
            (Some((instance, receiver)), _) => {
                let result = self.concrete(result)?;
                let found = self.method(instance, &function.name.name, &places(arguments), &result)?;
                found.map_or_else(
                    || self.unsupported(format!("the method `{}.{}`", receiver.ty, function.name.name)),
                    Ok,
                )
            }
            (None, FunctionKind::Extern) => self.extern_function(function, &places(arguments), &types),
            (None, FunctionKind::Action { .. }) => {
                let info = self.action_info(function);
                self.code.push(Ir::Mark(Mark::Action(info.name.clone())));
                if !self.in_action {
                    self.called_actions.push(info);
                }
                self.run_action(function, arguments).map(|()| Value::Nothing)
            }
            (None, _) => {
                let outer = self.frame.types.len();
                self.frame.types.extend(bind(&function.generics, &types));
                let result = self.pass(function, arguments, |this| this.function_body(function))?;
                self.frame.types.truncate(outer);
                Ok(result)
            }
        }
    }

    /// Evaluates arguments in the order written, and gives them in the order of the parameters.
    pub(super) fn arguments(&mut self, function: &Function, given: &[(usize, Expr)]) -> Result<Vec<Argument>> {
        let mut arguments = vec![Argument::from(Value::Nothing); function.parameters.len()];
        let effects = given.iter().rposition(|(_, expr)| expr.has_effects).unwrap_or(0);
        for (order, (position, expr)) in given.iter().enumerate() {
            let direction = function.parameters[*position].direction;
            let value = self.value(expr)?;
            let place = direction.writes().then(|| value.clone());
            let value = if order < effects && direction != Direction::Out { self.freeze(value)? } else { value };
            arguments[*position] = Argument { value, place, order };
        }
        Ok(arguments)
    }

    pub(super) fn run_action(&mut self, action: &Function, arguments: Vec<Argument>) -> Result {
        let outer = std::mem::replace(&mut self.in_action, true);
        self.pass(action, arguments, |this| this.atomic_if(&action.annotations, |this| this.function_body(action)))?;
        self.in_action = outer;
        Ok(())
    }

    fn function_body(&mut self, function: &Function) -> Result<Value> {
        // Most functions only compute a value, which may then be a constant.
        if let [only] = &function.body[..]
            && let StatementKind::Return(Some(value)) = &only.kind
        {
            return self.value(value).and_then(|value| self.freeze(value));
        }
        let result = self.concrete(&function.result).and_then(|ty| self.local(&ty, ""))?;
        let (outer, end) = (self.targets.clone(), self.label());
        self.targets = Targets { exit: outer.exit, returning: Some((end, result.clone())), ..Targets::default() };
        self.statements(&function.body)?;
        self.targets = outer;
        self.resume(end);
        Ok(result)
    }

    /// Runs `body` between the copying in and out of the arguments.
    fn pass(
        &mut self,
        function: &Function,
        arguments: Vec<Argument>,
        body: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        let copies = self.copy_in(function, arguments)?;
        if copies.is_empty() {
            return body(self);
        }
        let outer = self.targets.exit;
        let exit = self.label();
        let after = self.label();
        self.targets.exit = Some(exit);
        let result = body(self)?;
        self.targets.exit = outer;
        let copy_out = |this: &mut Self| copies.iter().try_for_each(|(place, copy)| this.assign(place, copy));
        copy_out(self)?;
        self.jump(after);
        self.resume(exit);
        if self.code.current().is_some() {
            copy_out(self)?;
            self.leave(outer)?;
        }
        self.resume(after);
        Ok(result)
    }

    /// Binds the parameters, and returns the copies to write back, each after its place.
    fn copy_in(&mut self, function: &Function, arguments: Vec<Argument>) -> Result<Vec<(Value, Value)>> {
        self.spend(arguments.len() * arguments.len() / 16)?;
        let sees_caller = function.kind == FunctionKind::Action { in_control: true };
        let (mut copies, mut outputs) = (Vec::new(), Vec::new());
        for (position, (parameter, argument)) in function.parameters.iter().zip(&arguments).enumerate() {
            let others = arguments.iter().enumerate().filter(|(other, _)| *other != position);
            let mut written = others.filter_map(|(_, other)| other.place.as_ref());
            let own = argument.value.variables().filter(|_| !sees_caller);
            let is_private = own.is_some_and(|own| {
                !written.any(|place| place.touches(&own))
                    && argument.place.as_ref().is_none_or(|place| place.variables() == Some(own.clone()))
            });
            let bound = match &argument.place {
                _ if is_private => argument.value.clone(),
                None => self.freeze(argument.value.clone())?,
                Some(place) => {
                    let copy = self.concrete(&parameter.symbol.ty).and_then(|ty| self.local(&ty, ""))?;
                    if parameter.direction == Direction::InOut {
                        self.assign(&copy, &argument.value)?;
                    }
                    copies.push((argument.order, (place.clone(), copy.clone())));
                    copy
                }
            };
            if is_private && parameter.direction == Direction::Out {
                outputs.push(bound.clone());
            }
            self.frame.values.insert(parameter.symbol.clone(), bound);
        }
        outputs.iter().try_for_each(|output| self.invalidate(output))?;
        copies.sort_by_key(|(order, _)| *order);
        Ok(copies.into_iter().map(|(_, copy)| copy).collect())
    }

    /// Inlines a parser or control. The architecture's own arguments are never `copied`.
    pub(super) fn apply_block(&mut self, block: &Block, arguments: Vec<Argument>, copied: bool) -> Result {
        let apply = &block.object.methods[0];
        let frame = Frame { types: block.types.clone(), path: block.path.clone(), ..Frame::default() };
        let outer = std::mem::replace(&mut self.frame, frame);
        self.frame.values.extend(block.arguments.iter().cloned());
        self.spend(block.arguments.len() + block.path.len() / 16)?;
        if copied {
            self.pass(apply, arguments, |this| this.block_body(block))?;
        } else {
            let symbols = apply.parameters.iter().map(|parameter| parameter.symbol.clone());
            self.frame.values.extend(symbols.zip(arguments.into_iter().map(|argument| argument.value)));
            self.block_body(block)?;
        }
        self.frame = outer;
        Ok(())
    }

    fn block_body(&mut self, block: &Block) -> Result<Value> {
        let Some(body) = &block.object.body else { return Ok(Value::Nothing) };
        for declared in &body.instances {
            let instance = self.declare_instance(declared)?;
            self.frame.values.insert(declared.symbol.clone(), Value::Instance(instance));
        }
        self.atomic_if(&block.object.annotations, |this| {
            this.statements(&body.variables)?;
            if block.object.kind == ObjectKind::Parser {
                return this.states(&body.states).map(|()| Value::Nothing);
            }
            this.function_body(&block.object.methods[0])
        })
    }
}

/// The arguments of an extern, which reads before it writes and so needs no copies.
fn places(arguments: Vec<Argument>) -> Vec<Value> {
    arguments.into_iter().map(|argument| argument.place.unwrap_or(argument.value)).collect()
}
