//! Picks the architecture, and has what both need: stages and fields by name, and the deparser.

use millrace_ir::{Architecture, BlockId, Statement, VarId};

use super::fault::Result;
use super::{Loader, Node};

impl<'a> Loader<'a> {
    pub(super) fn architecture(&mut self) -> Result<Architecture> {
        let architecture = if self.stage("parsers", "ingress_parser").is_ok() { self.psa()? } else { self.v1model()? };
        self.check_unused_actions()?;
        Ok(architecture)
    }

    pub(super) fn stage(&self, list: &str, name: &str) -> Result<Node<'a>> {
        let found = self.root.list(list)?.iter().find(|json| json.has("name", name));
        let place = self.root.optional(list).unwrap_or(self.root);
        found.ok_or_else(|| place.fault(format!("`{list}` has none named `{name}`, which the architecture needs")))
    }

    pub(super) fn required(&self, header: &str, field: &str) -> Result<VarId> {
        let fault =
            || self.root.fault(format!("the architecture needs the field `{header}.{field}`, which is missing"));
        self.instances.find(header, field, &self.code).ok_or_else(fault)
    }

    pub(super) fn deparser(&mut self, json: Node<'a>, entry: BlockId) -> Result {
        self.code.switch_to(entry);
        self.update_checksums()?;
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
}
