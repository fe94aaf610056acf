//! Field lists and what is made of them: hashes, calculated fields, digests, and the metadata that a copy keeps.

use std::rc::Rc;

use millrace_ir::schema::{Cells, DataType, Definition, Field, Info, NamedType};
use millrace_ir::{Algorithm, Bits, BlockId, DigestId, Expr as Ir, HashData, HashInput, RegisterId, Role, VarId};
use rustc_hash::FxHashSet;

use super::ast::{Expr, ExprKind, Name};
use super::names::{Properties, word};
use super::values::Scope;
use super::{Compiler, Result, at};
use crate::diagnostics::Diagnostic;
use crate::lower::{self, Padding, always, any, payload};

enum Entry {
    /// With the condition on which the reference names it.
    Field(Ir, VarId),
    Constant(Ir),
    Payload,
}

pub struct Calculation<'a> {
    algorithm: Algorithm,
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
        let (name, inputs) = (properties.owner, properties.names("input")?);
        let width = self.width(properties.required("output_width")?)?;
        let algorithm = *properties.names("algorithm")?.first().ok_or_else(|| properties.missing("algorithm"))?;
        let known = match algorithm.text {
            "programmable_crc" => format!("crc{}_custom", width.next_power_of_two().clamp(8, 64)),
            "csum16_udp" => "csum16".into(),
            other => other.into(),
        };
        let algorithm = at(algorithm.span, self.code.algorithm(&known, name.text))?;
        inputs.first().ok_or_else(|| properties.missing("input"))?;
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

    /// The entries of a field list, with those of the lists and instances in it.
    fn entries(&mut self, name: Name<'a>) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        self.within(Scope::default(), |this| this.flatten(name, &mut entries)).map(|()| entries)
    }

    fn flatten(&mut self, name: Name<'a>, entries: &mut Vec<Entry>) -> Result {
        let list = *self.declared.field_lists.get(name)?;
        self.expand("field list", name, |this| list.iter().try_for_each(|expr| this.entry(expr, entries)))
    }

    fn entry(&mut self, expr: &'a Expr<'a>, entries: &mut Vec<Entry>) -> Result {
        let before = entries.len();
        match &expr.kind {
            ExprKind::Name("payload") if self.instances.find("payload").is_none() => entries.push(Entry::Payload),
            ExprKind::Name(name) if self.instances.find(name).is_none() => return self.flatten(word(expr)?, entries),
            ExprKind::Name(_) | ExprKind::Index(..) => {
                for (condition, element) in self.headers(expr)?.elements() {
                    entries.extend(element.fields.iter().map(|&field| Entry::Field(condition.clone(), field)));
                }
            }
            ExprKind::Member(..) => {
                entries.extend(self.any_field(expr)?.choices.into_iter().map(|(c, var)| Entry::Field(c, var)))
            }
            _ => entries.push(Entry::Constant(self.constant(expr).and_then(|_| self.value(expr))?.bits(expr.span)?)),
        }
        self.spend(expr.span, entries.len() - before)
    }

    /// The value of a calculation, over its active input.
    pub(super) fn calculate(&mut self, calculation: &Calculation<'a>) -> Result<Ir> {
        let Some(active) = calculation.active else { return self.hash(calculation.algorithm, calculation.inputs[0]) };
        let (position, result, after) =
            (self.code.read_register(active, Ir::zero(1)), self.code.variable("", 64), self.code.block());
        let unknown = self.code.block();
        let blocks = self.code.switch_on_index(position, calculation.inputs.len(), unknown);
        self.code.switch_to(unknown);
        self.code.jump(blocks[0]);
        for (block, &input) in blocks.into_iter().zip(&calculation.inputs) {
            self.code.switch_to(block);
            let hash = self.hash(calculation.algorithm, input)?;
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

    /// Verifies the calculated fields, leaving for `mismatch` at a wrong one, or with `None` updates them. For each
    /// field the first rule whose condition holds counts.
    pub(super) fn calculated_fields(&mut self, mismatch: Option<BlockId>) {
        self.each(&self.declared.calculated_fields, |this, declared| {
            this.enter(declared.field.span);
            let (place, done) = (this.field(&declared.field)?, this.code.block());
            let is_present = |(named, var): &(Ir, VarId)| named.clone() & this.code.field_input(*var).when;
            let present = any(&place.choices.iter().map(is_present).collect::<Vec<_>>());
            this.code.jump_if(!present, done);
            for rule in declared.rules.iter().filter(|rule| rule.is_update == mismatch.is_none()) {
                let condition =
                    rule.condition.as_ref().map_or(Ok(true.into()), |condition| this.condition(condition))?;
                let (calculation, next) =
                    (this.calculations.get(rule.calculation)?.clone(), this.code.begin_if(condition));
                let sum = this.calculate(&calculation)?.resize(place.ty.width);
                match mismatch {
                    Some(mismatch) => {
                        let stored = this.read(&place).int.bits(place.ty.width);
                        this.code.jump_if(!stored.equals(sum), mismatch);
                    }
                    None => this.write(&place, sum),
                }
                this.code.jump(done);
                this.code.switch_to(next);
            }
            this.code.continue_in(done);
            Ok(())
        });
    }

    /// The metadata that a clone, resubmission or recirculation keeps.
    pub(super) fn kept_fields(&mut self, list: &'a Expr<'a>) -> Result<Vec<VarId>> {
        let mut fields = Vec::new();
        for entry in self.entries(word(self.resolve(list))?)? {
            match entry {
                Entry::Field(_, var) if self.code.variables[var.index()].role == Role::Metadata => fields.push(var),
                _ => self.reporter.push(Diagnostic::warning(list.span, "a copy keeps only the metadata in this list")),
            }
        }
        Ok(fields)
    }

    pub(super) fn generate_digest(&mut self, list: &'a Expr<'a>) -> Result {
        let name = word(self.resolve(list))?;
        let (mut values, mut fields, mut names) = (Vec::new(), Vec::new(), FxHashSet::default());
        for (position, entry) in self.entries(name)?.into_iter().enumerate() {
            let (full_name, value) = match entry {
                Entry::Field(named, var) if named.as_const().is_some() => {
                    (&*self.code.variables[var.index()].name, self.code.read(var))
                }
                Entry::Constant(value) => ("constant", value),
                _ => return Err(Diagnostic::unsupported(list.span, "a digest of the payload or of a stack's `last`")),
            };
            let short = full_name.rsplit('.').next().unwrap_or_default();
            let taken = !names.insert(short.to_owned());
            fields.push(Field::new(if taken { format!("{short}_{position}") } else { short.into() }, value.width));
            values.push(value);
        }
        let digest = match self.code.schema.digests.iter().position(|digest| digest.info.name == name.text) {
            Some(known) => DigestId::new(known),
            None => self.declare_digest(name, fields),
        };
        self.digests.request(&mut self.code, digest, values);
        Ok(())
    }

    /// A digest has the name of its field list, and a struct of that name as its type.
    fn declare_digest(&mut self, list: Name<'a>, fields: Vec<Field>) -> DigestId {
        let info = self.info(self.declared.field_lists.declared_name(list.text).unwrap_or(list));
        let members = fields.iter().map(|field| (field.info.name.clone(), DataType::Bit(field.width))).collect();
        self.code
            .schema
            .types
            .push(NamedType { info: Info::named(list.text), definition: Definition::Struct(members) });
        self.code.declare_digest(info, fields, DataType::Named(list.text.into()))
    }
}
