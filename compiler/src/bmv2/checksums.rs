//! The checksums that are verified after the parser and updated before the deparser.

use millrace_ir::{Algorithm, Expr, VarId};

use super::fault::Result;
use super::{Loader, Node};
use crate::lower::Calculation;

struct Checksum {
    condition: Expr,
    calculation: Calculation,
    target: VarId,
}

impl<'a> Loader<'a> {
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

    pub(super) fn verify_checksums(&mut self, error: Option<VarId>) -> Result {
        let error = error.unwrap_or_else(|| self.code.variable("", 1));
        self.code.assign(error, false.into());
        for json in self.checksums("verify")? {
            let Checksum { condition, calculation, target } = self.checksum(json)?;
            let present = self.code.field_input(target).when;
            let expected = self.code.read(target);
            self.code.verify_checksum(present & condition, calculation, expected, error);
            self.spend(json, 1)?;
        }
        Ok(())
    }

    pub(super) fn update_checksums(&mut self) -> Result {
        for json in self.checksums("update")? {
            let Checksum { condition, calculation, target } = self.checksum(json)?;
            self.code.update_checksum(condition, calculation, target);
            self.spend(json, 1)?;
        }
        Ok(())
    }
}
