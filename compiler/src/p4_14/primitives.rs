//! The primitive actions. The number of their arguments has been checked against `signatures`.

use millrace_ir::BinaryOp::{Add, And, Or, Sub, Xor};
use millrace_ir::{Expr as Ir, HeaderId};

use super::ast::{Call, Expr};
use super::references::Place;
use super::values::Value;
use super::{Compiler, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Comparison, Int, field_list, hash_in_range};
use crate::source::Span;

/// The result of a primitive of two operands, before it is cut to its field.
fn combine(name: &str, a: &Int, b: &Int) -> std::result::Result<Int, String> {
    let pick = |comparison| a.compare(comparison, b).map(|holds| Int::select(holds, a.clone(), b.clone()));
    Ok(match name {
        "add" | "add_to_field" => a.binary(Add, b),
        "subtract" | "subtract_from_field" => a.binary(Sub, b),
        "shift_left" => a.shift_left(b)?,
        "shift_right" => a.shift_right(b)?,
        "min" => pick(Comparison::Less)?,
        "max" => pick(Comparison::Greater)?,
        "bit_and" => a.binary(And, b),
        "bit_or" => a.binary(Or, b),
        "bit_xor" => a.binary(Xor, b),
        "bit_nand" => a.binary(And, b).complement(),
        "bit_nor" => a.binary(Or, b).complement(),
        "bit_xnor" => a.binary(Xor, b).complement(),
        "bit_andca" => a.complement().binary(And, b),
        "bit_andcb" => a.binary(And, &b.complement()),
        "bit_orca" => a.complement().binary(Or, b),
        "bit_orcb" => a.binary(Or, &b.complement()),
        _ => return Err(format!("`{name}` does not combine two values")),
    })
}

impl<'a> Compiler<'a> {
    pub(super) fn primitive(&mut self, call: &Call<'a>, args: &'a [Expr<'a>]) -> Result {
        let name = call.name.text;
        match (name, args) {
            ("no_op", _) => {}
            ("drop" | "mark_for_drop", _) => {
                self.code.mark_to_drop(&self.v1, self.v1.standard.egress_spec, Some(self.v1.standard.mcast_grp));
            }
            ("exit", _) => self.code.jump_if(true.into(), self.pipeline.end),
            ("add_header", [header]) => self.for_headers(header, |this, header| this.code.set_valid(header))?,
            ("remove_header", [header]) => self.for_headers(header, |this, header| this.code.set_invalid(header))?,
            ("copy_header", [to, from]) => self.copy_header(call.span, to, from)?,
            ("push" | "pop", [stack, count @ ..]) => self.shift_stack(name == "push", stack, count.first())?,
            ("count" | "execute_meter" | "register_read" | "register_write", _) => self.use_array(call, args)?,
            ("truncate", [length]) => {
                let length = at(length.span, self.value(length)?.int.index())?;
                self.code.truncate(&self.v1, length);
            }
            ("generate_digest", [receiver, list]) => self.value(receiver).and_then(|_| self.generate_digest(list))?,
            ("resubmit" | "recirculate", list) => self.ask_for_copy(call, None, list.first())?,
            (_, [session, list @ ..]) if name.starts_with("clone_") => {
                self.ask_for_copy(call, Some(session), list.first())?
            }
            (_, [result, operands @ ..]) => {
                let place = self.field(result)?;
                self.spend(call.span, place.ty.width as usize / 64)?;
                let bits = self.compute(call, &place, operands)?;
                self.write(&place, bits);
            }
            (_, []) => {}
        }
        Ok(())
    }

    /// What a primitive writes to its first argument.
    fn compute(&mut self, call: &Call<'a>, place: &Place, operands: &'a [Expr<'a>]) -> Result<Ir> {
        let (name, span, ty) = (call.name.text, call.span, place.ty);
        if let ("modify_field_with_hash_based_offset", [base, calculation, size]) = (name, operands) {
            let base = self.value(base)?.int.bits(64);
            let size = at(size.span, self.value(size)?.int.index())?;
            let calculation = self.calculations.named_by(self.resolve(calculation))?.clone();
            let hash = self.calculate(&calculation)?;
            return self.fit(span, &Int::unsigned(hash_in_range(hash, base, size, 64)), ty);
        }
        let values: Vec<_> = operands.iter().map(|operand| self.value(operand)).collect::<Result<_>>()?;
        let old = self.read(place).int;
        let masked =
            |new: Ir, mask: &Value| (old.bits(ty.width) & !mask.int.bits(ty.width)) | (new & mask.int.bits(ty.width));
        Ok(match (name, &values[..]) {
            ("modify_field", [value]) => self.convert(span, value, ty)?,
            ("modify_field", [value, mask]) => masked(value.int.bits(ty.width), mask),
            ("modify_field_with_shift", [value, amount, mask]) => {
                masked(at(span, value.int.shift_right(&amount.int))?.bits(ty.width), mask)
            }
            ("modify_field_conditionally", [condition, value]) => {
                Ir::select(at(span, condition.int.is_nonzero())?, self.convert(span, value, ty)?, old.bits(ty.width))
            }
            ("modify_field_rng_uniform", [low, high]) => {
                self.code.random(low.int.bits(ty.width), high.int.bits(ty.width))
            }
            ("funnel_shift_right", [high, low, amount]) => {
                let both = Int::unsigned(high.bits(span)?.concat(low.bits(span)?));
                at(span, both.shift_right(&amount.int))?.bits(ty.width)
            }
            ("bit_not", [value]) => !value.int.bits(ty.width),
            (_, [a, b]) if name.starts_with("bit_") => at(span, combine(name, &a.int, &b.int))?.bits(ty.width),
            (_, [a, b]) => self.fit(span, &at(span, combine(name, &a.int, &b.int))?, ty)?,
            (_, [b, ..]) => self.fit(span, &at(span, combine(name, &old, &b.int))?, ty)?,
            (_, []) => old.bits(ty.width),
        })
    }

    /// Runs `work` for the packet header that `expr` names.
    fn for_headers(&mut self, expr: &'a Expr<'a>, mut work: impl FnMut(&mut Self, HeaderId)) -> Result {
        for (condition, element) in self.headers(expr)?.elements() {
            let header =
                element.header.ok_or_else(|| Diagnostic::error(expr.span, "expected a header, found metadata"))?;
            let after = self.code.begin_hidden_if(condition);
            work(self, header);
            self.code.continue_in(after);
            self.spend(expr.span, 1)?;
        }
        Ok(())
    }

    fn copy_header(&mut self, span: Span, to: &'a Expr<'a>, from: &'a Expr<'a>) -> Result {
        let (targets, sources) = (self.headers(to)?, self.headers(from)?);
        if !std::rc::Rc::ptr_eq(&targets.instance.header_type, &sources.instance.header_type) {
            return fail(span, "the two instances have different header types");
        }
        for (to_named, to) in targets.elements() {
            for (from_named, from) in sources.elements() {
                let after = self.code.begin_hidden_if(to_named.clone() & from_named);
                if let Some((to, from)) = to.header.zip(from.header) {
                    self.code.copy_header(to, from);
                } else {
                    to.fields.iter().zip(&from.fields).for_each(|(&to, &from)| self.code.copy(to, from));
                    if let Some(to) = to.header {
                        self.code.mark_valid(to);
                    }
                }
                self.code.continue_in(after);
                self.spend(span, 1)?;
            }
        }
        Ok(())
    }

    fn shift_stack(&mut self, push: bool, stack: &'a Expr<'a>, count: Option<&'a Expr<'a>>) -> Result {
        let instance = self.instance_named(stack)?;
        let fault = || Diagnostic::error(stack.span, format!("`{}` is not a stack", instance.name));
        let stack = instance.stack.as_ref().ok_or_else(fault)?;
        let (count, span) = match count {
            Some(count) => (self.value(count)?.int, count.span),
            None => (1.into(), Span::default()),
        };
        if count.as_constant().is_some_and(|count| *count < 0.into()) {
            return fail(span, "the count cannot be negative");
        }
        for (condition, count) in at(span, self.code.shift_counts(&count, stack))? {
            let after = self.code.begin_hidden_if(condition);
            if push {
                self.code.push_front(stack, count);
                stack.elements.iter().take(count).for_each(|element| self.code.set_valid(element[0]));
            } else {
                self.code.pop_front(stack, count);
            }
            self.code.continue_in(after);
            self.spend(span, 1)?;
        }
        Ok(())
    }

    /// A clone, a resubmission or a recirculation.
    fn ask_for_copy(&mut self, call: &Call<'a>, session: Option<&'a Expr<'a>>, list: Option<&'a Expr<'a>>) -> Result {
        let name = call.name.text;
        let in_egress = self.pipeline.is_egress;
        let session = session.map(|session| self.value(session)).transpose()?.map(|session| session.int.bits(32));
        let kept = list.map(|list| self.kept_fields(list)).transpose()?.unwrap_or_default();
        let kept = field_list(&mut self.v1, kept);
        // As in BMv2, a clone is of the packet in the pipeline that asks for it.
        let request = match (name, name.ends_with("_to_ingress") || name.ends_with("2i"), in_egress) {
            ("resubmit", ..) => &self.v1.resubmit,
            ("recirculate", ..) => &self.v1.recirculate,
            (_, true, false) => &self.v1.clone_ingress_to_ingress,
            (_, true, true) => &self.v1.clone_egress_to_ingress,
            (_, false, false) => &self.v1.clone_ingress,
            (_, false, true) => &self.v1.clone_egress,
        };
        self.code.request(request, kept, session);
        Ok(())
    }
}
