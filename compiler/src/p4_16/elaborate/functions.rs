//! The extern functions of `core.p4`, `v1model.p4` and `psa.p4`.

use millrace_ir::schema::Info;
use millrace_ir::{Algorithm, DigestId, Expr, PSA_PORT_RECIRCULATE, Request, Statement, V1Model, VarId};

use super::architecture::{Stage, Switch, V1};
use super::value::Value;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::lower::{Calculation, Padding, field_list, hash_in_range, payload};
use crate::p4_16::tree::Function;
use crate::p4_16::types::Type;

impl Elaborator<'_> {
    pub(super) fn extern_function(
        &mut self,
        function: &Function,
        arguments: &[Value],
        types: &[Type],
    ) -> Result<Value> {
        let name = &*function.name.name;
        match (name, arguments) {
            ("verify", [condition, error]) => self.verify(condition, error)?,
            ("static_assert", [condition, ..]) if self.known_bits(condition)?.is_zero() => {
                return self.fail("static assertion failed");
            }
            ("static_assert", _) => return Ok(Value::Bits(true.into())),
            ("assert" | "assume", [condition]) => self.bits(condition).map(|condition| self.code.assert(condition))?,
            ("log_msg", [Value::String(format), data @ ..]) => self.log(format, data.first())?,
            _ if self.is_psa() => return self.psa_function(name, arguments),
            _ => self.v1model_function(function, arguments, types)?,
        }
        Ok(Value::Nothing)
    }

    fn unknown_function<T>(&self, name: &str) -> Result<T> {
        self.unsupported(format!("a call of the extern function `{name}`, which the architecture does not have,"))
    }

    fn log(&mut self, format: &str, data: Option<&Value>) -> Result {
        let items =
            data.map_or(Vec::new(), |data| if data.shape().is_some() { data.members() } else { vec![data.clone()] });
        let mut pieces = format.split("{}");
        let (mut text, mut values) = (pieces.next().unwrap_or_default().to_owned(), Vec::new());
        if pieces.clone().count() != items.len() {
            let message =
                format!("the message has {} `{{}}`, but is given {} values", pieces.clone().count(), items.len());
            self.reporter.push(Diagnostic::warning(self.span, message));
        }
        for (position, piece) in pieces.enumerate() {
            items.get(position).into_iter().try_for_each(|item| self.log_item(item, &mut text, &mut values))?;
            text += piece;
        }
        self.spend(text.len() / 16)?;
        self.code.push(Statement::Log { format: text, values });
        Ok(())
    }

    fn log_item(&mut self, item: &Value, text: &mut String, values: &mut Vec<Expr>) -> Result {
        match (item, item.shape()) {
            (Value::Int(number), _) => *text += &number.to_string(),
            (Value::String(string), _) => *text += string,
            (_, Some(shape)) => {
                text.push('(');
                for (position, member) in item.members().iter().enumerate() {
                    *text += if position == 0 { "" } else { "," };
                    if let Type::Record(record) = &shape.ty {
                        *text += &format!("{}:", record.fields[position].name.name);
                    }
                    self.log_item(member, text, values)?;
                }
                text.push(')');
            }
            _ => {
                *text += "{}";
                values.push(self.bits(&item.scalars()[0])?);
            }
        }
        Ok(())
    }

    fn psa_function(&mut self, name: &str, arguments: &[Value]) -> Result<Value> {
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

    fn v1(&mut self) -> Result<&mut V1> {
        match &mut self.switch {
            Switch::V1Model(v1) => Ok(v1),
            _ => Err(Diagnostic::error(self.span, "only the blocks of a `V1Switch` can call this")),
        }
    }

    fn v1model_function(&mut self, function: &Function, arguments: &[Value], types: &[Type]) -> Result {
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
                let (bytes, v1) = (self.bits(bytes)?, self.v1()?.ir.clone());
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
        let (standard, port) = (standard.unwrap_or(&v1.standard).clone(), v1.ir.drop_port);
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
        let (condition, mut inputs) = (self.bits(condition)?, self.hash_inputs(data)?);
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
                let (index, metadata) = (self.known_bits(index)?.limb(0), self.v1()?.metadata.clone());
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
