//! v1model: the arguments and stages of `V1Switch`, and the extern functions of `v1model.p4`.

use millrace_ir::schema::Info;
use millrace_ir::{Algorithm, Architecture, DigestId, Expr, Request, StandardMetadata, V1Model, VarId};

use super::architecture::{Stage, Switch, adopt, packet};
use super::instance::{Block, Instance};
use super::value::Value;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::lower::{Calculation, Digests, Padding, field_list, hash_in_range, payload};
use crate::p4_16::tree::Function;
use crate::p4_16::types::Type;

pub(super) struct V1 {
    pub ir: V1Model,
    pub standard: Value,
    pub metadata: Value,
    pub digests: Digests,
}

impl Elaborator<'_> {
    pub(super) fn v1model(
        &mut self,
        [parser, verify, ingress, egress, compute, deparser]: [&Block; 6],
    ) -> Result<Architecture> {
        let mut ir = V1Model::declare(&mut self.code, "");
        let headers = self.argument(ingress, 0)?;
        let metadata = self.argument(ingress, 1)?;
        let standard = self.argument(ingress, 2)?;
        adopt(&standard, &mut ir.standard, StandardMetadata::field);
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

    fn v1(&mut self) -> Result<&mut V1> {
        match &mut self.switch {
            Switch::V1Model(v1) => Ok(v1),
            _ => Err(Diagnostic::error(self.span, "only the blocks of a `V1Switch` can call this")),
        }
    }

    pub(super) fn v1model_function(&mut self, function: &Function, arguments: &[Value], types: &[Type]) -> Result {
        let name = &*function.name.name;
        let algorithm = |this: &mut Self, position: usize| {
            let argument = (arguments[position].clone(), function.parameters[position].symbol.ty.clone());
            // The names by which BMv2's runtime commands know p4c's calculations.
            let instance = this.code.schema.hashes.len().checked_sub(1).map_or("calc".into(), |n| format!("calc_{n}"));
            this.algorithm(&argument, &instance)
        };
        match (name, arguments) {
            ("mark_to_drop", [] | [_]) => self.mark_to_drop(arguments.first()),
            ("random", [place, low, high]) => {
                let (low, high) = (self.bits(low)?, self.bits(high)?);
                let number = self.code.random(low, high);
                self.assign_number(place, number)
            }
            ("hash", [place, _, base, data, max]) => {
                let hash = algorithm(self, 1).and_then(|algorithm| self.hash(algorithm, data))?;
                let width = types.first().and_then(Type::width).unwrap_or(0);
                let number = hash_in_range(hash, self.bits(base)?, self.bits(max)?, width);
                self.assign_number(place, number)
            }
            (_, [condition, data, checksum, _])
                if name.starts_with("verify_checksum") || name.starts_with("update_checksum") =>
            {
                algorithm(self, 3)
                    .and_then(|algorithm| self.v1model_checksum(name, algorithm, [condition, data, checksum]))
            }
            ("digest", [_, data]) if let [ty] = types => self.digest(data, ty),
            ("truncate", [bytes]) => {
                let bytes = self.bits(bytes)?;
                let v1 = self.v1()?.ir.clone();
                self.code.truncate(&v1, bytes);
                Ok(())
            }
            ("clone" | "clone3" | "clone_preserving_field_list", [_, session, kept @ ..]) => {
                // As on BMv2, where the call stands decides the kind of clone.
                let pick = if self.stage == Stage::Egress {
                    |v1: &V1Model| v1.clone_egress.clone()
                } else {
                    |v1: &V1Model| v1.clone_ingress.clone()
                };
                self.request(pick, name, kept.first(), Some(session))
            }
            ("resubmit" | "resubmit_preserving_field_list", [kept]) => {
                self.request(|v1| v1.resubmit.clone(), name, Some(kept), None)
            }
            ("recirculate" | "recirculate_preserving_field_list", [kept]) => {
                self.request(|v1| v1.recirculate.clone(), name, Some(kept), None)
            }
            _ => self.unknown_function(name),
        }
    }

    fn mark_to_drop(&mut self, standard: Option<&Value>) -> Result {
        let v1 = self.v1()?;
        let standard = standard.unwrap_or(&v1.standard).clone();
        let port = v1.ir.drop_port;
        for (field, value) in [("egress_spec", self.code.read(port)), ("mcast_grp", Expr::zero(1))] {
            self.assign_number(&standard.field(field).unwrap_or(Value::Nothing), value)?;
        }
        Ok(())
    }

    fn v1model_checksum(
        &mut self,
        name: &str,
        algorithm: Algorithm,
        [condition, data, checksum]: [&Value; 3],
    ) -> Result {
        let condition = self.bits(condition)?;
        let mut inputs = self.hash_inputs(data)?;
        if name.ends_with("_with_payload") {
            inputs.push(payload());
        }
        let calculation = Calculation { algorithm, inputs };
        if name.starts_with("update") {
            return self.when(condition, |this| {
                let sum = this.code.hash(calculation.clone(), Padding::Right);
                this.assign_number(checksum, sum)
            });
        }
        let Some(error) = self.v1()?.standard.field("checksum_error").and_then(|error| error.var()) else {
            return Ok(());
        };
        let present = checksum.var().map_or(true.into(), |var| self.code.field_input(var).when);
        let expected = self.bits(checksum)?;
        self.code.verify_checksum(present & condition, calculation, expected, error);
        Ok(())
    }

    fn digest(&mut self, data: &Value, ty: &Type) -> Result {
        if self.stage != Stage::Ingress {
            self.reporter.push(Diagnostic::warning(self.span, "only ingress can send a digest, so this has no effect"));
        }
        let digests = &self.code.schema.digests;
        let name = match ty {
            Type::Record(record) => record.name.name.to_string(),
            _ => format!("digest_{}", digests.iter().filter(|digest| digest.info.name.starts_with("digest_")).count()),
        };
        let digest = match digests.iter().position(|digest| digest.info.name == name) {
            Some(position) => DigestId::new(position),
            None => self.declare_digest(Info::named(name), ty)?,
        };
        let values = self.field_values(data)?;
        if let Switch::V1Model(v1) = &mut self.switch {
            v1.digests.request(&mut self.code, digest, values);
        }
        Ok(())
    }

    fn request(
        &mut self,
        pick: fn(&V1Model) -> Request,
        name: &str,
        kept: Option<&Value>,
        session: Option<&Value>,
    ) -> Result {
        let variables = match kept {
            Some(index) if name.ends_with("_field_list") => {
                let index = self.known_bits(index)?.limb(0);
                let metadata = self.v1()?.metadata.clone();
                self.spend(metadata.variables().map_or(0, |variables| variables.len() / 16))?;
                annotated(&metadata, index)
            }
            _ => kept.iter().flat_map(|kept| kept.leaves()).filter_map(|leaf| leaf.var()).collect(),
        };
        let session = session.map(|session| self.bits(session)).transpose()?;
        let v1 = &mut self.v1()?.ir;
        let (request, list) = (pick(v1), field_list(v1, variables));
        self.code.request(&request, list, session);
        Ok(())
    }
}

/// The variables of the fields that have `@field_list(index)`.
fn annotated(value: &Value, index: u64) -> Vec<VarId> {
    let Some(Type::Record(record)) = value.shape().map(|shape| &shape.ty) else { return Vec::new() };
    let variables = record.fields.iter().zip(value.members()).flat_map(|(field, member)| {
        let is_listed = field.annotations.values("field_list").any(|list| list.as_int() == Some(&index.into()));
        if is_listed {
            member.variables().into_iter().flatten().map(VarId).collect()
        } else {
            annotated(&member, index)
        }
    });
    variables.collect()
}
