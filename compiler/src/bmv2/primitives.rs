//! The primitives of BMv2's core, `simple_switch` and `psa_switch`.

use millrace_ir::{BinaryOp, Expr, Statement};

use super::fault::Result;
use super::instances::alike;
use super::{Loader, Node, parameters, value_of};
use crate::lower::{Comparison, Int, Padding};

/// The operator that a primitive of three parameters applies.
fn operator(op: &str) -> Option<&'static str> {
    Some(match op {
        "add" | "add_to_field" => "+",
        "subtract" | "subtract_from_field" => "-",
        "bit_and" => "&",
        "bit_or" => "|",
        "bit_xor" => "^",
        "shift_left" => "<<",
        "shift_right" => ">>",
        _ => return None,
    })
}

impl<'a> Loader<'a> {
    /// Lowers any primitive but a jump.
    pub(super) fn primitive(&mut self, call: Node<'a>) -> Result {
        self.spend(call, 1)?;
        let op = call.get("op")?.text()?;
        if let Some(operator) = operator(op) {
            let (result, a, b) = if op.ends_with("_field") {
                parameters(call).map(|[result, b]| (result, result, b))?
            } else {
                parameters(call).map(|[result, a, b]| (result, a, b))?
            };
            let (a, b) = (self.int(a)?, self.int(b)?);
            let value = call.locate(a.operate(operator, &b, &mut self.code))?;
            return self.store(result, &value);
        }
        match op {
            "no_op" => parameters(call).map(|[]| ()),
            "assign" | "modify_field" | "assign_VL" => parameters(call).and_then(|[to, from]| self.assign(to, from)),
            "assign_header" | "copy_header" | "assign_union" => self.assign_headers(call),
            "assign_header_stack" | "assign_union_stack" | "push" | "pop" => self.change_stack(call, op),
            "add_header" | "add_header_fast" | "remove_header" => self.change_validity(call, op),
            "count" | "execute_meter" | "register_read" | "register_write" => self.use_array(call, op),
            "modify_field_with_hash_based_offset" => {
                let [result, base, calculation, max] = parameters(call)?;
                let calculation = self.named_calculation(value_of(calculation, "calculation")?)?;
                let hash = self.code.hash(calculation, Padding::Right);
                self.store_hash(result, hash, base, max)
            }
            "modify_field_rng_uniform" => self.random(call),
            "exit" => {
                if let Some(exited) = self.exited {
                    self.code.assign(exited, true.into());
                }
                parameters(call).map(|[]| ())
            }
            "assert" | "assume" => {
                let holds = self.condition(&parameters::<1>(call)?[0])?;
                self.code.assert(holds);
                Ok(())
            }
            "log_msg" => self.log(call),
            "generate_digest" => {
                let (digest, list) = self.objects.learn_lists.get(value_of(&parameters::<2>(call)?[1], "hexstr")?)?;
                let values = self.listed_fields(list)?.into_iter().map(|var| self.code.read(var)).collect();
                self.digests.request(&mut self.code, digest, values);
                Ok(())
            }
            "drop" | "mark_to_drop" | "truncate" | "resubmit" | "recirculate" => self.ask_switch(call, op),
            "clone_ingress_pkt_to_egress" | "clone_egress_pkt_to_egress" => self.ask_switch(call, op),
            _ => self.call_method(call, op),
        }
    }

    fn change_stack(&mut self, call: Node<'a>, op: &str) -> Result {
        let [stack, other] = parameters(call)?;
        let stack = self.stack(stack)?;
        if !matches!(op, "push" | "pop") {
            let from = self.stack(other)?;
            if !alike(&stack.elements.concat(), &from.elements.concat(), &self.code) {
                return Err(call.fault("the two stacks of this assignment have different types"));
            }
            self.code.copy_stack(&stack, &from);
            return Ok(());
        }
        let count = self.int(other)?;
        let counts = call.locate(self.code.shift_counts(&count, &stack))?;
        self.for_chosen(call, counts, |this, count| {
            if op == "push" {
                this.code.push_front(&stack, count);
            } else {
                this.code.pop_front(&stack, count);
            }
            Ok(())
        })
    }

    fn change_validity(&mut self, call: Node<'a>, op: &str) -> Result {
        let headers = self.header(&parameters::<1>(call)?[0])?;
        self.for_chosen(call, headers, |this, header| {
            match op {
                "add_header" => this.code.set_valid(header),
                "add_header_fast" => this.code.mark_valid(header),
                _ => this.code.set_invalid(header),
            }
            Ok(())
        })
    }

    fn use_array(&mut self, call: Node<'a>, op: &str) -> Result {
        match op {
            "count" => {
                let [counter, index] = parameters(call)?;
                let counter = value_of(counter, "counter_array")?;
                let index = self.index(index)?;
                self.code.count(self.objects.counters.get(counter)?, index);
            }
            "execute_meter" => {
                let [meter, index, result] = parameters(call)?;
                let meter = value_of(meter, "meter_array")?;
                let index = self.index(index)?;
                let (ran, colour) = self.code.meter(self.objects.meters.get(meter)?, index, None);
                self.store_if(ran, result, colour)?;
            }
            "register_read" => {
                let [result, register, index] = parameters(call)?;
                let register = self.objects.registers.get(value_of(register, "register_array")?)?;
                let fields = self.fields(result)?;
                let index = self.index(index)?;
                self.for_chosen(call, fields, |this, var| {
                    this.code.read_register_into(register, index.clone(), var);
                    Ok(())
                })?;
            }
            _ => {
                let [register, index, value] = parameters(call)?;
                let register = self.objects.registers.get(value_of(register, "register_array")?)?;
                let width = self.code.register_width(register);
                let index = self.index(index)?;
                let value = self.int(value)?.bits(width);
                self.code.write_register(register, index, value);
            }
        }
        Ok(())
    }

    fn random(&mut self, call: Node<'a>) -> Result {
        let [result, low, high] = parameters(call)?;
        let (low, high) = (self.int(low)?, self.int(high)?);
        let ordered = call.locate(low.compare(Comparison::LessOrEqual, &high))?;
        let span = call.locate(high.binary(BinaryOp::Sub, &low).exact())?.0;
        let offset = Int::unsigned(self.code.random(Expr::zero(0), span));
        let value = low.binary(BinaryOp::Add, &offset);
        self.for_chosen(call, vec![(ordered, value)], |this, value| this.store(result, &value))
    }

    fn log(&mut self, call: Node<'a>) -> Result {
        let [format, values] = parameters(call)?;
        let format = value_of(format, "string")?.text()?.replace("\\{", "{").replace("\\}", "}");
        self.spend(call, format.len() / 8)?;
        let values = value_of(values, "parameters_vector")?.items()?.iter();
        let values = values.map(|json| Ok(json.locate(self.int(json)?.exact())?.0)).collect::<Result<_>>()?;
        self.code.push(Statement::Log { format, values });
        Ok(())
    }
}
