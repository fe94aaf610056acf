//! Finds `main`, and has what both architectures need to write its blocks into their stages.

use std::rc::Rc;

use millrace_ir::{Architecture, BlockId, Mark, Statement, Terminator, VarId};

use super::instance::{Block, Instance};
use super::v1model::V1;
use super::value::Value;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{Direction, ObjectKind};
use crate::p4_16::types::Type;

pub(super) enum Switch {
    /// While the top-level instances are being made.
    Undecided,
    V1Model(Box<V1>),
    Psa,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Parser,
    Ingress,
    Egress,
    Deparser,
}

/// The blocks that a package was given, if there are `N` of them, leaving out externs.
fn blocks<const N: usize>(package: &Block) -> Option<[&Block; N]> {
    let blocks = package.arguments.iter().filter_map(|(_, argument)| match argument {
        Value::Instance(instance) if let Instance::Block(block) = &**instance => Some(block),
        _ => None,
    });
    blocks.collect::<Vec<_>>().try_into().ok()
}

/// The names and variables of the scalars directly in a struct.
pub(super) fn scalar_fields(value: &Value) -> impl Iterator<Item = (&str, VarId)> {
    let fields = match value.shape().map(|shape| &shape.ty) {
        Some(Type::Record(record)) => &record.fields[..],
        _ => &[],
    };
    fields.iter().zip(value.members()).filter_map(|(field, member)| Some((&*field.name.name, member.var()?)))
}

/// Puts the program's variables in the place of those that the architecture has in `metadata`.
pub(super) fn adopt<M>(value: &Value, metadata: &mut M, field: for<'m> fn(&'m mut M, &str) -> Option<&'m mut VarId>) {
    for (name, var) in scalar_fields(value) {
        if let Some(own) = field(metadata, name) {
            *own = var;
        }
    }
}

pub(super) fn packet(instance: Instance) -> Value {
    Value::Instance(Rc::new(instance))
}

impl Elaborator<'_> {
    pub(super) fn main(&mut self) -> Result<Architecture> {
        let Some(main) = self.program.instances.iter().find(|instance| &*instance.symbol.name.name == "main") else {
            let error = Diagnostic::error(self.span, "the program has no `main`");
            return Err(error.help("it must end with an instance of `V1Switch` or `PSA_Switch` of that name"));
        };
        for declared in &self.program.instances {
            let instance = self.declare_instance(declared)?;
            self.globals.insert(declared.symbol.clone(), Value::Instance(instance));
        }
        self.span = main.value.span;
        self.code.schema.package = self.info("main".into(), &main.annotations, self.span);
        let instance = self.globals.get(&main.symbol).cloned();
        let architecture = match &instance {
            Some(Value::Instance(instance)) if let Instance::Block(package) = &**instance => {
                match (package.object.kind, &*package.object.name.name) {
                    (ObjectKind::Package, "V1Switch") => blocks(package).map(|blocks| self.v1model(blocks)),
                    (ObjectKind::Package, "PSA_Switch") => blocks(package)
                        .and_then(|[ingress, egress]| blocks(ingress).zip(blocks(egress)))
                        .map(|(ingress, egress)| self.psa(ingress, egress)),
                    _ => None,
                }
            }
            _ => None,
        };
        architecture.unwrap_or_else(|| {
            let error = Diagnostic::unsupported(main.value.span, format!("a `main` of type `{}`", main.symbol.ty));
            Err(error.help("the architectures are `V1Switch` of `v1model.p4` and `PSA_Switch` of `psa.p4`"))
        })
    }

    /// Variables for a parameter of a block, under its name.
    pub(super) fn argument(&mut self, block: &Block, position: usize) -> Result<Value> {
        let Some(parameter) = block.object.methods.first().and_then(|apply| apply.parameters.get(position)) else {
            return self.fail(format!(
                "`{}` does not have the parameters that the architecture gives it",
                block.object.name.name
            ));
        };
        let ty = parameter.symbol.ty.substitute(&block.types);
        self.nested(parameter.symbol.name.span, |this| this.allocate(&ty, &parameter.symbol.name.name))
    }

    /// Writes one block into the current stage. A top-level block is named after its type.
    pub(super) fn run(&mut self, stage: Stage, block: &Block, arguments: &[&Value]) -> Result {
        let object = block.object.clone();
        let path = self.qualified(&object.name.name, &object.annotations);
        let exit = self.label();
        let Some(apply) = object.methods.first().filter(|apply| apply.parameters.len() == arguments.len()) else {
            return self.fail(format!("`{}` does not fit the architecture", object.name.name));
        };
        self.stage = stage;
        self.targets.exit = Some(exit);
        self.locate(object.name.span);
        for (parameter, argument) in apply.parameters.iter().zip(arguments) {
            // The switch starts each parser with invalid headers.
            if parameter.direction == Direction::Out && stage != Stage::Parser {
                self.invalidate(argument)?;
            }
        }
        let block =
            Block { object: object.clone(), types: block.types.clone(), arguments: block.arguments.clone(), path };
        let arguments = arguments.iter().map(|&argument| argument.clone().into()).collect();
        self.nested(object.name.span, |this| this.apply_block(&block, arguments, false))?;
        self.resume(exit);
        Ok(())
    }

    /// Writes a parser from `entry` on, and goes on where it ends, with or without an error.
    pub(super) fn run_parser(
        &mut self,
        entry: BlockId,
        block: &Block,
        arguments: &[&Value],
        errors_in: &Value,
    ) -> Result {
        let error = errors_in.field("parser_error").and_then(|error| error.var());
        let error = error.unwrap_or_else(|| self.code.variable("", 32));
        let end = self.code.block();
        self.code.switch_to(entry);
        self.locate(block.object.name.span);
        self.begin_parsing(error, end);
        self.run(Stage::Parser, block, arguments)?;
        self.code.source = None;
        self.code.push(Statement::Mark(Mark::State("accept".into())));
        self.parsing = None;
        self.code.continue_in(end);
        Ok(())
    }

    /// Ends the stage before, and begins the one at `entry`.
    pub(super) fn begin_stage(&mut self, entry: BlockId) {
        self.code.terminate(Terminator::Return);
        self.code.switch_to(entry);
    }

    pub(super) fn is_psa(&self) -> bool {
        matches!(self.switch, Switch::Psa)
    }
}
