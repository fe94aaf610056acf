//! Assignments to fields, register cells and headers.

use millrace_ir::{Expr, VarId};

use super::expressions::Operand;
use super::fault::Result;
use super::instances::alike;
use super::{Loader, Node, parameters};
use crate::lower::Int;

impl<'a> Loader<'a> {
    /// Assigns to the field or register cell that `json` names.
    pub(super) fn store(&mut self, json: Node<'a>, value: &Int) -> Result {
        match self.operand(json)? {
            Operand::Field(fields) => self.for_chosen(json, fields, |this, var| this.store_field(json, var, value)),
            Operand::Cell(register, index) => {
                let width = self.code.register_width(register);
                self.code.write_register(register, index, value.bits(width));
                Ok(())
            }
            // p4c passes an action's parameter where a result is not used.
            _ if json.has("type", "runtime_data") => Ok(()),
            _ => Err(json.fault("only a field or a register can be assigned")),
        }
    }

    /// Assigns only if `condition` holds.
    pub(super) fn store_if(&mut self, condition: Expr, json: Node<'a>, value: Expr) -> Result {
        self.for_chosen(json, vec![(condition, Int::unsigned(value))], |this, value| this.store(json, &value))
    }

    fn store_field(&mut self, json: Node<'a>, var: VarId, value: &Int) -> Result {
        let width = self.code.width(var);
        let arithmetic = self.instances.arithmetic(var);
        let bits = match self.code.varbit(var) {
            Some(varbit) => value.bits(width) << self.unused_bits(varbit),
            None if arithmetic.saturating => {
                json.locate(value.saturate(width, arithmetic.signed, &mut self.code))?.bits(width)
            }
            None => value.bits(width),
        };
        self.code.assign(var, bits);
        self.spend(json, width as usize / 64)
    }

    /// Assigns a number or, from one variable-length field to another, the length too.
    pub(super) fn assign(&mut self, to: Node<'a>, from: Node<'a>) -> Result {
        match self.operand(from)? {
            Operand::Field(sources) if sources.iter().any(|&(_, var)| self.code.varbit(var).is_some()) => {
                let targets = self.fields(to)?;
                self.for_chosen(from, sources, |this, source| {
                    this.for_chosen(to, targets.clone(), |this, target| this.copy_field(to, target, source))
                })
            }
            operand => {
                let value = self.number_of(from, operand)?;
                self.store(to, &value)
            }
        }
    }

    fn copy_field(&mut self, json: Node<'a>, target: VarId, source: VarId) -> Result {
        let Some((to, from)) = self.code.varbit(target).zip(self.code.varbit(source)) else {
            let value = self.number_of(json, Operand::Field(vec![(true.into(), source)]))?;
            return self.store_field(json, target, &value);
        };
        let width = self.code.width(target);
        let padded = self.code.read(source).concat(Expr::zero(width.saturating_sub(self.code.width(source))));
        self.code.assign(target, padded.clone().slice(padded.width - width, width));
        self.code.copy(to.bytes, from.bytes);
        Ok(())
    }

    pub(super) fn assign_headers(&mut self, call: Node<'a>) -> Result {
        let [to, from] = parameters(call)?;
        let (targets, sources) = (self.members(to)?, self.members(from)?);
        self.for_chosen(call, targets, |this, to| {
            this.for_chosen(call, sources.clone(), |this, from| {
                if !alike(&to, &from, &this.code) {
                    return Err(call.fault("the two sides of this assignment have different types"));
                }
                to.iter().zip(&*from).for_each(|(&to, &from)| this.code.copy_header(to, from));
                Ok(())
            })
        })
    }
}
