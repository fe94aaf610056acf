//! Binds `main` to v1model or PSA: makes the arguments of its blocks, and writes each into its stage.

use std::rc::Rc;

use millrace_ir::{Architecture, BlockId, Mark, Psa, Statement, Terminator, V1Model, VarId};

use super::instance::{Block, Instance};
use super::value::Value;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::lower::Digests;
use crate::p4_16::ast::{Direction, ObjectKind};
use crate::p4_16::types::Type;

pub(super) enum Switch {
    /// While the top-level instances are being made.
    Undecided,
    V1Model(Box<V1>),
    Psa,
}

pub(super) struct V1 {
    pub ir: V1Model,
    pub standard: Value,
    pub metadata: Value,
    pub digests: Digests,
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

/// Puts the program's variables in the place of the architecture's.
fn adopt(value: &Value, mut replace: impl FnMut(&str, VarId)) {
    if let Some(Type::Record(record)) = value.shape().map(|shape| &shape.ty) {
        for (field, member) in record.fields.iter().zip(value.members()) {
            member.var().into_iter().for_each(|var| replace(&field.name.name, var));
        }
    }
}

fn all_variables(value: &Value) -> Vec<VarId> {
    value.variables().into_iter().flatten().map(VarId).collect()
}

fn packet(instance: Instance) -> Value {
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
    fn argument(&mut self, block: &Block, position: usize) -> Result<Value> {
        let Some(parameter) = block.object.methods.first().and_then(|apply| apply.parameters.get(position)) else {
            return self.fail(format!(
                "`{}` does not have the parameters that the architecture gives it",
                block.object.name.name
            ));
        };
        let ty = parameter.symbol.ty.substitute(&block.types);
        self.nested(parameter.symbol.name.span, |this| this.allocate(&ty, &parameter.symbol.name.name))
    }

    /// A parameter whose fields are some of those of `whole`.
    fn view(&mut self, block: &Block, position: usize, whole: &Value) -> Result<Value> {
        let own = self.argument(block, position)?;
        let Some(shape) = own.shape() else { return Ok(own) };
        let mut members = Vec::new();
        adopt(&own, |name, var| members.push(whole.field(name).unwrap_or(Value::Var(var))));
        Ok(Value::group(shape.ty.clone(), members, None))
    }

    /// Writes one block into the current stage. A top-level block is named after its type.
    fn run(&mut self, stage: Stage, block: &Block, arguments: &[&Value]) -> Result {
        let object = block.object.clone();
        let (path, exit) = (self.qualified(&object.name.name, &object.annotations), self.label());
        let Some(apply) = object.methods.first().filter(|apply| apply.parameters.len() == arguments.len()) else {
            return self.fail(format!("`{}` does not fit the architecture", object.name.name));
        };
        (self.stage, self.targets.exit) = (stage, Some(exit));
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
    fn run_parser(&mut self, entry: BlockId, block: &Block, arguments: &[&Value], errors_in: &Value) -> Result {
        let error = errors_in.field("parser_error").and_then(|error| error.var());
        let (error, end) = (error.unwrap_or_else(|| self.code.variable("", 32)), self.code.block());
        self.code.switch_to(entry);
        self.locate(block.object.name.span);
        self.begin_parsing(error, end);
        self.run(Stage::Parser, block, arguments)?;
        self.code.push(Statement::Mark(Mark::State("accept".into())));
        self.parsing = None;
        self.code.continue_in(end);
        Ok(())
    }

    /// Ends the stage before, and begins the one at `entry`.
    fn begin_stage(&mut self, entry: BlockId) {
        self.code.terminate(Terminator::Return);
        self.code.switch_to(entry);
    }

    fn v1model(&mut self, [parser, verify, ingress, egress, compute, deparser]: [&Block; 6]) -> Result<Architecture> {
        let mut ir = V1Model::declare(&mut self.code, "");
        let (headers, metadata, standard) =
            (self.argument(ingress, 0)?, self.argument(ingress, 1)?, self.argument(ingress, 2)?);
        adopt(&standard, |name, var| ir.standard.field(name).into_iter().for_each(|field| *field = var));
        self.code.length = Some(ir.length);
        let digests = Digests::new(&mut self.code);
        self.switch = Switch::V1Model(Box::new(V1 {
            ir: ir.clone(),
            standard: standard.clone(),
            metadata: metadata.clone(),
            digests,
        }));

        self.run_parser(ir.parser, parser, &[&packet(Instance::PacketIn), &headers, &metadata, &standard], &standard)?;
        self.run(Stage::Parser, verify, &[&headers, &metadata])?;
        self.begin_stage(ir.ingress);
        self.run(Stage::Ingress, ingress, &[&headers, &metadata, &standard])?;
        if let Switch::V1Model(v1) = &mut self.switch {
            v1.digests.send(&mut self.code);
        }
        self.begin_stage(ir.egress);
        self.run(Stage::Egress, egress, &[&headers, &metadata, &standard])?;
        self.begin_stage(ir.deparser);
        self.run(Stage::Deparser, compute, &[&headers, &metadata])?;
        self.run(Stage::Deparser, deparser, &[&packet(Instance::PacketOut), &headers])?;
        if let Switch::V1Model(v1) = &mut self.switch {
            ir.field_lists = std::mem::take(&mut v1.ir.field_lists);
        }
        Ok(Architecture::V1Model(ir))
    }

    fn psa(&mut self, ingress: [&Block; 3], egress: [&Block; 3]) -> Result<Architecture> {
        let mut ir = Psa::declare(&mut self.code);
        self.switch = Switch::Psa;
        let (packet_in, packet_out) = (packet(Instance::PacketIn), packet(Instance::PacketOut));
        let [cloned_in, resubmitted, normal] = [1, 2, 3].map(|position| self.argument(ingress[2], position));
        let [cloned_out, recirculated] = [1, 2].map(|position| self.argument(egress[2], position));
        let (cloned_in, resubmitted, normal, cloned_out, recirculated) =
            (cloned_in?, resubmitted?, normal?, cloned_out?, recirculated?);
        [ir.clone_i2e_meta, ir.resubmit_meta, ir.normal_meta, ir.clone_e2e_meta, ir.recirculate_meta] =
            [&cloned_in, &resubmitted, &normal, &cloned_out, &recirculated].map(all_variables);

        let [parser, control, deparser] = ingress;
        let [headers, metadata, input, output] = self.control_arguments(control)?;
        adopt(&input, |name, var| ir.ingress_input.field(name).into_iter().for_each(|field| *field = var));
        adopt(&output, |name, var| ir.ingress_output.field(name).into_iter().for_each(|field| *field = var));
        let view = self.view(parser, 3, &input)?;
        self.run_parser(
            ir.ingress_parser,
            parser,
            &[&packet_in, &headers, &metadata, &view, &resubmitted, &recirculated],
            &input,
        )?;
        self.begin_stage(ir.ingress);
        self.run(Stage::Ingress, control, &[&headers, &metadata, &input, &output])?;
        self.begin_stage(ir.ingress_deparser);
        self.run(
            Stage::Deparser,
            deparser,
            &[&packet_out, &cloned_in, &resubmitted, &normal, &headers, &metadata, &output],
        )?;
        self.code.terminate(Terminator::Return);

        let [parser, control, deparser] = egress;
        let [headers, metadata, input, output] = self.control_arguments(control)?;
        adopt(&input, |name, var| ir.egress_input.field(name).into_iter().for_each(|field| *field = var));
        adopt(&output, |name, var| ir.egress_output.field(name).into_iter().for_each(|field| *field = var));
        let view = self.view(parser, 3, &input)?;
        self.run_parser(
            ir.egress_parser,
            parser,
            &[&packet_in, &headers, &metadata, &view, &normal, &cloned_in, &cloned_out],
            &input,
        )?;
        self.begin_stage(ir.egress);
        self.run(Stage::Egress, control, &[&headers, &metadata, &input, &output])?;
        self.begin_stage(ir.egress_deparser);
        let view = self.view(deparser, 6, &input)?;
        self.run(
            Stage::Deparser,
            deparser,
            &[&packet_out, &cloned_out, &recirculated, &headers, &metadata, &output, &view],
        )?;
        Ok(Architecture::Psa(ir))
    }

    fn control_arguments(&mut self, control: &Block) -> Result<[Value; 4]> {
        Ok([
            self.argument(control, 0)?,
            self.argument(control, 1)?,
            self.argument(control, 2)?,
            self.argument(control, 3)?,
        ])
    }
}
