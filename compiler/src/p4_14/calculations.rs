//! Field list calculations, and the fields that are verified and updated with them.

use std::rc::Rc;

use millrace_ir::schema::{Cells, DataType, Info};
use millrace_ir::{Algorithm, Bits, BlockId, Expr as Ir, HashData, HashInput, RegisterId, VarId};

use super::ast::{CalculatedField, Name};
use super::lists::Entry;
use super::properties::Properties;
use super::{Compiler, Result, at};
use crate::lower::{self, Padding, always, any, payload};

pub struct Calculation<'a> {
    /// One that the switch lacks is an error only where the calculation is used.
    algorithm: Result<Algorithm>,
    inputs: Vec<Name<'a>>,
    /// With several inputs, the register that holds the position of the active one.
    active: Option<RegisterId>,
}

impl<'a> Compiler<'a> {
    pub(super) fn declare_calculations(&mut self) {
        self.each(self.declared.field_lists.iter(), |this, (name, _)| this.entries(name).map(drop));
        self.each(self.declared.calculations.iter(), |this, (name, &properties)| {
            let calculation = this.calculation(properties)?;
            this.calculations.insert(name, Rc::new(calculation))
        });
    }

    fn calculation(&mut self, properties: Properties<'a>) -> Result<Calculation<'a>> {
        let name = properties.owner;
        let inputs = properties.names("input")?;
        let width = self.width(properties.required("output_width")?)?;
        let algorithm = self.first_known_algorithm(properties, width);
        if inputs.is_empty() {
            return Err(properties.missing("input"));
        }
        inputs.iter().try_for_each(|&input| self.declared.field_lists.get(input).map(drop))?;
        let active = (inputs.len() > 1).then(|| {
            let info = Info { name: format!("{}.input", name.text), ..self.info(name) };
            self.code.declare_register(
                info,
                Cells::Indexed { size: 1, index_type: None },
                Bits::zero(32),
                DataType::Bit(32),
            )
        });
        Ok(Calculation { algorithm, inputs, active })
    }

    /// p4c lets a calculation list several algorithms, for several targets.
    fn first_known_algorithm(&mut self, properties: Properties<'a>, width: u32) -> Result<Algorithm> {
        let mut found = Err(properties.missing("algorithm"));
        for algorithm in properties.names("algorithm")? {
            let known = match algorithm.text {
                "programmable_crc" => format!("crc{}_custom", width.next_power_of_two().clamp(8, 64)),
                "csum16_udp" => "csum16".into(),
                other => other.into(),
            };
            found = found.or_else(|_| at(algorithm.span, self.code.algorithm(&known, properties.owner.text)));
        }
        found
    }

    /// The value of a calculation, over its active input.
    pub(super) fn calculate(&mut self, calculation: &Calculation<'a>) -> Result<Ir> {
        let algorithm = calculation.algorithm.clone()?;
        let Some(active) = calculation.active else { return self.hash(algorithm, calculation.inputs[0]) };
        let position = self.code.read_register(active, Ir::zero(1));
        let result = self.code.variable("", 64);
        let after = self.code.block();
        let unknown = self.code.block();
        let blocks = self.code.switch_on_index(position, calculation.inputs.len(), unknown);
        self.code.switch_to(unknown);
        self.code.jump(blocks[0]);
        for (block, &input) in blocks.into_iter().zip(&calculation.inputs) {
            self.code.switch_to(block);
            let hash = self.hash(algorithm, input)?;
            self.code.assign(result, hash);
            self.code.jump(after);
        }
        self.code.switch_to(after);
        Ok(self.code.read(result))
    }

    fn hash(&mut self, algorithm: Algorithm, list: Name<'a>) -> Result<Ir> {
        let input = |this: &Self, entry| match entry {
            Entry::Field(named, var) => {
                let input = this.code.field_input(var);
                HashInput { when: input.when & named, ..input }
            }
            Entry::Constant(value) => always(value),
            Entry::Payload => payload(),
        };
        let mut inputs: Vec<_> = self.entries(list)?.into_iter().map(|entry| input(self, entry)).collect();
        inputs.sort_by_key(|input| matches!(input.data, HashData::Payload));
        Ok(self.code.hash(lower::Calculation { algorithm, inputs }, Padding::Right))
    }

    /// Verifies the calculated fields, leaving for `mismatch` at a wrong one, or with `None` updates them.
    pub(super) fn calculated_fields(&mut self, mismatch: Option<BlockId>) {
        self.each(&self.declared.calculated_fields, |this, declared| this.calculated_field(declared, mismatch));
    }

    /// The first rule whose condition holds counts.
    fn calculated_field(&mut self, declared: &'a CalculatedField<'a>, mismatch: Option<BlockId>) -> Result {
        self.enter(declared.field.span);
        let place = self.field(&declared.field)?;
        let done = self.code.block();
        let is_present = |(named, var): &(Ir, VarId)| named.clone() & self.code.field_input(*var).when;
        let present = any(&place.choices.iter().map(is_present).collect::<Vec<_>>());
        self.code.hidden_jump_if(!present, done);
        for rule in declared.rules.iter().filter(|rule| rule.is_update == mismatch.is_none()) {
            let condition = rule.condition.as_ref().map_or(Ok(true.into()), |condition| self.condition(condition))?;
            let calculation = self.calculations.get(rule.calculation)?.clone();
            let next = self.code.begin_hidden_if(condition);
            let sum = self.calculate(&calculation)?.resize(place.ty.width);
            match mismatch {
                Some(mismatch) => {
                    let stored = self.read(&place).int.bits(place.ty.width);
                    self.code.hidden_jump_if(!stored.equals(sum), mismatch);
                }
                None => self.write(&place, sum),
            }
            self.code.jump(done);
            self.code.switch_to(next);
        }
        self.code.continue_in(done);
        Ok(())
    }
}
