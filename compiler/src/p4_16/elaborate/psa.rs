//! PSA: the arguments and stages of `PSA_Switch`, and the extern functions of `psa.p4`.

use millrace_ir::{
    Architecture, PSA_PORT_RECIRCULATE, Psa, PsaEgressInput, PsaEgressOutput, PsaIngressInput, PsaIngressOutput,
    Terminator, VarId,
};

use super::architecture::{Stage, Switch, adopt, packet, scalar_fields};
use super::instance::{Block, Instance};
use super::value::Value;
use super::{Elaborator, Result};

fn all_variables(value: &Value) -> Vec<VarId> {
    value.variables().into_iter().flatten().map(VarId).collect()
}

/// The metadata that each packet path takes from a deparser to the next parser.
struct Carried {
    cloned_in: Value,
    resubmitted: Value,
    normal: Value,
    cloned_out: Value,
    recirculated: Value,
}

impl Elaborator<'_> {
    /// A parameter whose fields are some of those of `whole`.
    fn view(&mut self, block: &Block, position: usize, whole: &Value) -> Result<Value> {
        let own = self.argument(block, position)?;
        let Some(shape) = own.shape() else { return Ok(own) };
        let members = scalar_fields(&own).map(|(name, var)| whole.field(name).unwrap_or(Value::Var(var)));
        Ok(Value::group(shape.ty.clone(), members.collect(), None))
    }

    pub(super) fn psa(&mut self, ingress: [&Block; 3], egress: [&Block; 3]) -> Result<Architecture> {
        let mut ir = Psa::declare(&mut self.code);
        self.switch = Switch::Psa;
        let carried = Carried {
            cloned_in: self.argument(ingress[2], 1)?,
            resubmitted: self.argument(ingress[2], 2)?,
            normal: self.argument(ingress[2], 3)?,
            cloned_out: self.argument(egress[2], 1)?,
            recirculated: self.argument(egress[2], 2)?,
        };
        ir.clone_i2e_meta = all_variables(&carried.cloned_in);
        ir.resubmit_meta = all_variables(&carried.resubmitted);
        ir.normal_meta = all_variables(&carried.normal);
        ir.clone_e2e_meta = all_variables(&carried.cloned_out);
        ir.recirculate_meta = all_variables(&carried.recirculated);
        self.psa_ingress(&mut ir, ingress, &carried)?;
        self.code.terminate(Terminator::Return);
        self.psa_egress(&mut ir, egress, &carried)?;
        Ok(Architecture::Psa(ir))
    }

    fn psa_ingress(&mut self, ir: &mut Psa, [parser, control, deparser]: [&Block; 3], carried: &Carried) -> Result {
        let Carried { cloned_in, resubmitted, normal, recirculated, .. } = carried;
        let [headers, metadata, input, output] = self.control_arguments(control)?;
        adopt(&input, &mut ir.ingress_input, PsaIngressInput::field);
        adopt(&output, &mut ir.ingress_output, PsaIngressOutput::field);
        let view = self.view(parser, 3, &input)?;
        let arguments = [&packet(Instance::PacketIn), &headers, &metadata, &view, resubmitted, recirculated];
        self.run_parser(ir.ingress_parser, parser, &arguments, &input)?;
        self.begin_stage(ir.ingress);
        self.run(Stage::Ingress, control, &[&headers, &metadata, &input, &output])?;
        self.begin_stage(ir.ingress_deparser);
        let arguments = [&packet(Instance::PacketOut), cloned_in, resubmitted, normal, &headers, &metadata, &output];
        self.run(Stage::Deparser, deparser, &arguments)
    }

    fn psa_egress(&mut self, ir: &mut Psa, [parser, control, deparser]: [&Block; 3], carried: &Carried) -> Result {
        let Carried { cloned_in, normal, cloned_out, recirculated, .. } = carried;
        let [headers, metadata, input, output] = self.control_arguments(control)?;
        adopt(&input, &mut ir.egress_input, PsaEgressInput::field);
        adopt(&output, &mut ir.egress_output, PsaEgressOutput::field);
        let view = self.view(parser, 3, &input)?;
        let arguments = [&packet(Instance::PacketIn), &headers, &metadata, &view, normal, cloned_in, cloned_out];
        self.run_parser(ir.egress_parser, parser, &arguments, &input)?;
        self.begin_stage(ir.egress);
        self.run(Stage::Egress, control, &[&headers, &metadata, &input, &output])?;
        self.begin_stage(ir.egress_deparser);
        let view = self.view(deparser, 6, &input)?;
        let arguments = [&packet(Instance::PacketOut), cloned_out, recirculated, &headers, &metadata, &output, &view];
        self.run(Stage::Deparser, deparser, &arguments)
    }

    fn control_arguments(&mut self, control: &Block) -> Result<[Value; 4]> {
        Ok([
            self.argument(control, 0)?,
            self.argument(control, 1)?,
            self.argument(control, 2)?,
            self.argument(control, 3)?,
        ])
    }

    pub(super) fn psa_function(&mut self, name: &str, arguments: &[Value]) -> Result<Value> {
        let mut field =
            |argument: usize, field: &str| match arguments.get(argument).and_then(|value| value.field(field)) {
                Some(value) => self.frozen_bits(&value),
                None => self.unknown_function(name),
            };
        Ok(Value::Bits(match name {
            "psa_clone_i2e" | "psa_clone_e2e" => field(0, "clone")?,
            "psa_resubmit" => !field(0, "drop")? & field(0, "resubmit")?,
            "psa_normal" => !field(0, "drop")? & !field(0, "resubmit")?,
            "psa_recirculate" => !field(0, "drop")? & field(1, "egress_port")?.equals_u64(PSA_PORT_RECIRCULATE.into()),
            _ => return self.unknown_function(name),
        }))
    }
}
