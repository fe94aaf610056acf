//! The methods of externs.

use millrace_ir::{CounterId, Expr, MeterId, RegisterId, Statement};

use super::architecture::{Stage, Switch};
use super::instance::{Direct, Instance};
use super::packing::{Validity, unpack, wire_width};
use super::value::Value;
use super::{Elaborator, Result};
use crate::lower::hash_in_range;
use crate::p4_16::types::Type;

/// `PSA_MeterColor_t.GREEN`, which a meter that does not exist gives.
const PSA_GREEN: u64 = 1;

impl Elaborator<'_> {
    /// `None` if the switch has no such method.
    pub(super) fn method(
        &mut self,
        instance: &Instance,
        name: &str,
        arguments: &[Value],
        result: &Type,
    ) -> Result<Option<Value>> {
        let width = wire_width(result);
        let number = match (instance, name, arguments) {
            (Instance::PacketIn, "lookahead", []) => {
                let faults = self.faults()?;
                return Ok(Some(unpack(result, &self.code.lookahead(0, width, &faults), Validity::Implied)));
            }
            (Instance::Register(register, ty), "read", [index]) => {
                let index = self.pack(index)?;
                return Ok(Some(unpack(ty, &self.code.read_register(*register, index), Validity::Stored)));
            }
            (Instance::Checksum(algorithm, state), ..) => {
                return self.checksum(*algorithm, *state, name, arguments, width);
            }
            (Instance::PacketIn, "length", []) if let Switch::V1Model(v1) = &self.switch => {
                self.code.read(v1.ir.standard.packet_length)
            }
            (Instance::Meter(meter), "execute", [index, before @ ..]) => {
                let index = self.pack(index)?;
                self.psa_meter(*meter, index, before.first())?
            }
            (Instance::DirectMeter(direct), "execute", before) => self.execute_direct(direct, before.first())?,
            (Instance::Hash(algorithm), "get_hash" | "get", [data]) => self.hash(*algorithm, data)?,
            (Instance::Hash(algorithm), "get_hash", [base, data, max]) => {
                hash_in_range(self.hash(*algorithm, data)?, self.bits(base)?, self.bits(max)?, width)
            }
            (Instance::Random(low, high), "read", []) => self.code.random(low.clone(), high.clone()),
            _ => return self.void_method(instance, name, arguments),
        };
        Ok(Some(Value::Bits(number.resize(width))))
    }

    fn void_method(&mut self, instance: &Instance, name: &str, arguments: &[Value]) -> Result<Option<Value>> {
        match (instance, name, arguments) {
            (Instance::PacketIn, "advance", [bits]) => {
                let (bits, faults) = (self.bits(bits)?, self.faults()?);
                self.code.advance(bits, &faults);
            }
            (Instance::PacketOut, "emit", [value]) => self.emit(value)?,
            (Instance::Counter(counter), "count", [index]) => {
                let index = self.pack(index)?;
                self.code.count(*counter, index);
            }
            (Instance::DirectCounter(direct), "count", []) => self.count_direct(direct)?,
            (Instance::Meter(meter), "execute_meter", [index, place]) => {
                let index = self.pack(index)?;
                let (ran, colour) = self.code.meter(*meter, index, None);
                self.assign_number_if(ran, place, colour)?;
            }
            (Instance::DirectMeter(direct), "read", [place]) => {
                if let Some((running, _)) = self.running.clone().zip(self.direct_cell(direct)?) {
                    self.assign_number_if(running.applied.hit, place, running.colour)?;
                }
            }
            (Instance::Register(register, ty), "read", [place, index]) => {
                self.read_into(*register, ty, index, place)?
            }
            (Instance::Register(register, _), "write", [index, value]) => {
                let (index, value) = (self.pack(index)?, self.pack(value)?);
                self.code.write_register(*register, index, value);
            }
            (Instance::Digest(digest), "pack", [data]) => {
                let values = self.field_values(data)?;
                self.code.push(Statement::Digest { digest: *digest, values });
            }
            _ => return Ok(None),
        }
        Ok(Some(Value::Nothing))
    }

    /// Only PSA counts here: v1model has counted the hit already.
    fn count_direct(&mut self, direct: &Direct<CounterId>) -> Result {
        let cell = self.direct_cell(direct)?.filter(|_| self.is_psa());
        if let Some(((counter, slot), running)) = cell.zip(self.running.as_mut()) {
            running.counted = true;
            self.code.count(counter, slot);
        }
        Ok(())
    }

    fn execute_direct(&mut self, direct: &Direct<MeterId>, before: Option<&Value>) -> Result<Expr> {
        let Some(((meter, slot), running)) = self.direct_cell(direct)?.zip(self.running.as_mut()) else {
            return Ok(Expr::constant(2, PSA_GREEN));
        };
        running.metered = true;
        self.psa_meter(meter, slot, before)
    }

    fn emit(&mut self, value: &Value) -> Result {
        self.spend(1)?;
        if self.stage != Stage::Deparser {
            return self.fail("only the deparser can emit");
        }
        let Some(shape) = value.shape() else {
            return self.fail("`emit` takes headers, unions, stacks and structs of them");
        };
        if !shape.ty.is_header() {
            return value.members().iter().try_for_each(|member| self.emit(member));
        }
        self.require_whole_bytes(&shape.ty)?;
        let mut header = value.clone();
        if value.header().is_none() {
            header = self.local(&shape.ty, "")?;
            self.assign(&header, value)?;
        }
        self.at_header(&header, |this, header| this.code.push(Statement::Emit(header)))
    }

    /// The cell of the entry whose action is running, if it is an entry of the table that owns `direct`.
    fn direct_cell<Id: Copy>(&mut self, direct: &Direct<Id>) -> Result<Option<(Id, Expr)>> {
        match (&self.running, direct.claimed.get()) {
            (Some(running), Some((table, id))) if running.applied.table == *table => {
                Ok(Some((*id, running.applied.slot.clone())))
            }
            _ if self.is_psa() => {
                self.fail(format!("only an action of the table that owns `{}` can use it", direct.info.name))
            }
            _ => Ok(None),
        }
    }

    fn psa_meter(&mut self, meter: MeterId, index: Expr, before: Option<&Value>) -> Result<Expr> {
        let before = before.map(|before| self.frozen_bits(before)).transpose()?;
        let (ran, colour) = self.code.psa_meter(meter, index, before);
        Ok(Expr::select(ran, colour, Expr::constant(2, PSA_GREEN)))
    }

    fn read_into(&mut self, register: RegisterId, ty: &Type, index: &Value, place: &Value) -> Result {
        let index = self.pack(index)?;
        if let Some(var) = place.var() {
            self.code.read_register_into(register, index, var);
            return Ok(());
        }
        let index = self.code.temporary(index);
        let value = unpack(ty, &self.code.read_register(register, index.clone()), Validity::Stored);
        self.when(self.code.cell_exists(register, index), |this| this.assign(place, &value))
    }
}
