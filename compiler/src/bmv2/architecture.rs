//! Binds the file's parsers, pipelines, deparsers and metadata to v1model or PSA.

use millrace_ir::{Algorithm, Architecture, BlockId, Expr, Psa, Role, Statement, V1Model, VarId};
use rustc_hash::FxHashSet;

use super::fault::Result;
use super::{Loader, Node};
use crate::lower::Calculation;

/// The headers in which `simple_switch` looks for its fields.
const V1MODEL_FIELDS: [(&str, &[&str]); 3] = [
    ("standard_metadata", &["ingress_port", "egress_spec", "egress_port", "instance_type", "packet_length"]),
    ("queueing_metadata", &["enq_timestamp", "enq_qdepth", "deq_timedelta", "deq_qdepth", "qid"]),
    (
        "intrinsic_metadata",
        &["ingress_global_timestamp", "egress_global_timestamp", "mcast_grp", "egress_rid", "priority"],
    ),
];

/// PSA's structs that only repeat fields of another, which they share their variables with.
const PSA_VIEWS: [(&str, &str); 3] = [
    ("psa_ingress_parser_input_metadata", "psa_ingress_input_metadata"),
    ("psa_egress_parser_input_metadata", "psa_egress_input_metadata"),
    ("psa_egress_deparser_input_metadata", "psa_egress_input_metadata"),
];

/// The members of `PSA_PacketPath_t`, in the order of `PacketPath`.
const PSA_PATHS: [&str; 7] =
    ["NORMAL", "NORMAL_UNICAST", "NORMAL_MULTICAST", "CLONE_I2E", "CLONE_E2E", "RESUBMIT", "RECIRCULATE"];

struct Checksum {
    condition: Expr,
    calculation: Calculation,
    target: VarId,
}

impl<'a> Loader<'a> {
    pub(super) fn architecture(&mut self) -> Result<Architecture> {
        let architecture = if self.stage("parsers", "ingress_parser").is_ok() { self.psa()? } else { self.v1model()? };
        self.check_unused_actions()?;
        Ok(architecture)
    }

    fn stage(&self, list: &str, name: &str) -> Result<Node<'a>> {
        let found = self.root.list(list)?.iter().find(|json| json.has("name", name));
        let place = self.root.optional(list).unwrap_or(self.root);
        found.ok_or_else(|| place.fault(format!("`{list}` has none named `{name}`, which the architecture needs")))
    }

    fn required(&self, header: &str, field: &str) -> Result<VarId> {
        let fault =
            || self.root.fault(format!("the architecture needs the field `{header}.{field}`, which is missing"));
        self.instances.find(header, field, &self.code).ok_or_else(fault)
    }

    fn v1model(&mut self) -> Result<Architecture> {
        let mut v1 = V1Model::declare(&mut self.code, "");
        self.required("standard_metadata", "egress_spec")?;
        for (header, fields) in V1MODEL_FIELDS {
            for field in fields {
                if let Some((ours, theirs)) =
                    v1.standard.field(field).zip(self.instances.find(header, field, &self.code))
                {
                    *ours = theirs;
                }
            }
        }
        let [error, checksum_error] =
            ["parser_error", "checksum_error"].map(|field| self.instances.find("standard_metadata", field, &self.code));
        self.code.length = Some(v1.length);
        self.v1model = Some(v1.clone());
        self.parser(self.stage("parsers", "parser")?, v1.parser, error)?;
        self.verify_checksums(checksum_error)?;
        self.pipeline(self.stage("pipelines", "ingress")?, v1.ingress)?;
        self.digests.send(&mut self.code);
        self.in_egress = true;
        self.pipeline(self.stage("pipelines", "egress")?, v1.egress)?;
        self.deparser(self.stage("deparsers", "deparser")?, v1.deparser)?;
        Ok(Architecture::V1Model(self.v1model.clone().unwrap_or(v1)))
    }

    fn psa(&mut self) -> Result<Architecture> {
        let mut psa = Psa::declare(&mut self.code);
        self.bind_psa(&mut psa)?;
        let paths = self.root.list("enums")?.iter().find(|json| json.has("name", "PSA_PacketPath_t"));
        for entry in paths.map_or(Ok(&[][..]), |paths| paths.list("entries"))? {
            let [name, value] = entry.tuple()?;
            if let Some(path) = PSA_PATHS.iter().position(|path| name.text().is_ok_and(|name| name == *path)) {
                psa.path_values[path] = value.u32()?;
            }
        }
        for (gress, parser, control, deparser) in [
            ("ingress", psa.ingress_parser, psa.ingress, psa.ingress_deparser),
            ("egress", psa.egress_parser, psa.egress, psa.egress_deparser),
        ] {
            let error = self.instances.find(&format!("psa_{gress}_input_metadata"), "parser_error", &self.code);
            self.parser(self.stage("parsers", &format!("{gress}_parser"))?, parser, error)?;
            self.pipeline(self.stage("pipelines", gress)?, control)?;
            self.digests.send(&mut self.code);
            self.deparser(self.stage("deparsers", &format!("{gress}_deparser"))?, deparser)?;
        }
        psa.normal_meta = self.bridged_metadata(&psa);
        Ok(Architecture::Psa(psa))
    }

    fn bind_psa(&mut self, psa: &mut Psa) -> Result {
        self.required("psa_ingress_output_metadata", "drop")?;
        let owner = |this: &Self, name| this.instances.headers.find(name);
        for (view, whole) in PSA_VIEWS {
            let Some((view, whole)) = owner(self, view).zip(owner(self, whole)) else { continue };
            for field in ["ingress_port", "egress_port", "packet_path"] {
                let [ours, theirs] = [view, whole].map(|header| self.instances.find_member(header, field, &self.code));
                let Some((ours, theirs)) = ours.zip(theirs) else { continue };
                let fields = self.code.headers[view.index()].fields.iter_mut();
                fields.filter(|var| **var == ours).for_each(|var| *var = theirs);
            }
        }
        for header in self.code.headers.clone() {
            for var in header.fields {
                let name = self.code.variables[var.index()].name.rsplit('.').next().unwrap_or_default();
                let bound = match &*header.name {
                    "psa_ingress_input_metadata" => psa.ingress_input.field(name),
                    "psa_ingress_output_metadata" => psa.ingress_output.field(name),
                    "psa_egress_input_metadata" => psa.egress_input.field(name),
                    "psa_egress_output_metadata" => psa.egress_output.field(name),
                    _ => None,
                };
                bound.into_iter().for_each(|bound| *bound = var);
            }
        }
        Ok(())
    }

    /// The JSON cannot say what a deparser hands to the next parser. `psa_switch` keeps all the metadata of a normal
    /// packet, so we carry whatever of it ingress writes.
    fn bridged_metadata(&self, psa: &Psa) -> Vec<VarId> {
        let mut seen: FxHashSet<_> = Architecture::Psa(psa.clone()).bound_variables().into_iter().collect();
        let (mut written, mut read) = (Vec::new(), FxHashSet::default());
        for (block, in_egress) in self.stage_blocks(psa) {
            let block = &self.code.blocks[block.index()];
            let statements = block.statements.iter().map(|(statement, _)| statement);
            if in_egress {
                let operands = statements.flat_map(Statement::operands).chain(block.terminator.operand());
                operands.for_each(|operand| operand.for_each_var(&mut |var| _ = read.insert(var)));
            } else {
                written.extend(statements.flat_map(Statement::results));
                if let millrace_ir::Terminator::Read { read: millrace_ir::Read::Extract { header, .. }, .. } =
                    block.terminator
                {
                    written.extend(self.code.header_variables(header));
                }
            }
        }
        let is_metadata =
            |var: VarId| self.code.owner(var).is_some() && self.code.variables[var.index()].role == Role::Metadata;
        written.retain(|&var| is_metadata(var) && read.contains(&var) && seen.insert(var));
        written
    }

    /// Every block, and whether it is in egress. Those of ingress were made first.
    fn stage_blocks(&self, psa: &Psa) -> Vec<(BlockId, bool)> {
        let (mut seen, mut found) = (FxHashSet::default(), Vec::new());
        let mut pending = vec![(psa.ingress_parser, false), (psa.ingress, false), (psa.ingress_deparser, false)];
        pending.extend([psa.egress_parser, psa.egress, psa.egress_deparser].map(|entry| (entry, true)));
        while let Some((block, in_egress)) = pending.pop() {
            if seen.insert(block) {
                found.push((block, in_egress));
                pending
                    .extend(self.code.blocks[block.index()].terminator.targets().into_iter().map(|t| (t, in_egress)));
            }
        }
        found
    }

    /// The checksums that have `purpose`: `verify` or `update`.
    fn checksums(&self, purpose: &str) -> Result<Vec<Node<'a>>> {
        let wanted = |json: Node<'a>| json.flag(purpose, true).map(|wanted| wanted.then_some(json)).transpose();
        self.root.list("checksums")?.iter().filter_map(wanted).collect()
    }

    fn checksum(&mut self, json: Node<'a>) -> Result<Checksum> {
        self.enter(json);
        let target = self.instances.field(json.get("target")?, &self.code)?;
        let condition = json.optional("if_cond").map_or(Ok(true.into()), |condition| self.condition(condition))?;
        match (json.get("type")?.text()?, self.code.owner(target)) {
            ("generic", _) => {
                Ok(Checksum { condition, calculation: self.named_calculation(json.get("calculation")?)?, target })
            }
            ("ipv4", Some(header)) => {
                let others = self.code.headers[header.index()].fields.iter().filter(|&&field| field != target);
                let inputs = others.map(|&field| self.code.field_input(field)).collect();
                let calculation = Calculation { algorithm: Algorithm::Csum16, inputs };
                Ok(Checksum { condition: condition & self.code.is_valid(header), calculation, target })
            }
            (other, _) => Err(json.fault(format!("unknown checksum type `{other}`"))),
        }
    }

    fn verify_checksums(&mut self, error: Option<VarId>) -> Result {
        let error = error.unwrap_or_else(|| self.code.variable("", 1));
        self.code.assign(error, false.into());
        for json in self.checksums("verify")? {
            let Checksum { condition, calculation, target } = self.checksum(json)?;
            let (present, expected) = (self.code.field_input(target).when, self.code.read(target));
            self.code.verify_checksum(present & condition, calculation, expected, error);
            self.spend(json, 1)?;
        }
        Ok(())
    }

    fn deparser(&mut self, json: Node<'a>, entry: BlockId) -> Result {
        self.code.switch_to(entry);
        for checksum in self.checksums("update")? {
            let Checksum { condition, calculation, target } = self.checksum(checksum)?;
            self.code.update_checksum(condition, calculation, target);
            self.spend(checksum, 1)?;
        }
        self.enter(json);
        self.primitives(json.list("primitives")?)?;
        for name in json.list("order")? {
            let header = self.instances.headers.get(name)?;
            if self.code.is_metadata(header) {
                self.code.mark_valid(header);
            }
            self.code.push(Statement::Emit(header));
            self.spend(name, 1)?;
        }
        Ok(())
    }

    /// A fault in an action that nothing runs is still a fault. Its code is unreachable, and is thrown away.
    fn check_unused_actions(&mut self) -> Result {
        let checkpoint = self.code.checkpoint();
        for json in self.root.list("actions")? {
            if !self.actions.inlined.contains(&json.at) {
                let (action, block) = (self.declare_action(json)?, self.code.block());
                let params = self.code.begin_action(block, action);
                self.action_body(json, params, block)?;
            }
        }
        self.code.roll_back(checkpoint);
        Ok(())
    }
}
