//! Binds a file's stages and metadata to PSA.

use millrace_ir::{Architecture, BlockId, Psa, Read, Role, Statement, Terminator, VarId};
use rustc_hash::FxHashSet;

use super::Loader;
use super::fault::Result;

/// PSA's structs that only repeat fields of another, which they share their variables with.
const PSA_VIEWS: [(&str, &str); 3] = [
    ("psa_ingress_parser_input_metadata", "psa_ingress_input_metadata"),
    ("psa_egress_parser_input_metadata", "psa_egress_input_metadata"),
    ("psa_egress_deparser_input_metadata", "psa_egress_input_metadata"),
];

/// The members of `PSA_PacketPath_t`, in the order of `PacketPath`.
const PSA_PATHS: [&str; 7] =
    ["NORMAL", "NORMAL_UNICAST", "NORMAL_MULTICAST", "CLONE_I2E", "CLONE_E2E", "RESUBMIT", "RECIRCULATE"];

impl<'a> Loader<'a> {
    pub(super) fn psa(&mut self) -> Result<Architecture> {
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
                if let Some(bound) = bound {
                    *bound = var;
                }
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
                if let Terminator::Read { read: Read::Extract { header, .. }, .. } = block.terminator {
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
}
