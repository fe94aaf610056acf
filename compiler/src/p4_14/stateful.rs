//! Counters, meters and registers.

use millrace_ir::limits::{MAX_ARRAY_SIZE, MAX_WIDTH};
use millrace_ir::schema::{Cells, DataType, Unit};
use millrace_ir::{Bits, CounterId, Expr as Ir, MeterId, RegisterId, TableId};

use super::ast::{Call, Expr};
use super::names::Namespace;
use super::properties::{Properties, one_of, word};
use super::signatures::Role;
use super::values::{Type, Value};
use super::{Compiler, Result, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Applied, Int};

#[derive(Clone, Copy)]
pub struct Shape {
    /// As in p4c, an index is cut to the bits that the size needs.
    pub index_bits: u32,
    pub cell: Type,
}

/// Which tables may use an array.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner<'a> {
    Any,
    Static(&'a str),
    /// The array has a cell for each entry of this table.
    Direct(&'a str),
}

#[derive(Clone, Copy)]
pub struct Array<'a, Id> {
    id: Id,
    shape: Shape,
    owner: Owner<'a>,
    properties: Properties<'a>,
}

pub struct Arrays<'a> {
    counters: Namespace<'a, Array<'a, CounterId>>,
    meters: Namespace<'a, Array<'a, MeterId>>,
    registers: Namespace<'a, Array<'a, RegisterId>>,
}

impl<'a> Arrays<'a> {
    pub fn new() -> Self {
        Self {
            counters: Namespace::new("counter"),
            meters: Namespace::new("meter"),
            registers: Namespace::new("register"),
        }
    }

    /// The shape of the array that an operand names, if that is its role.
    pub fn shape(&self, role: Role, operand: &Expr<'_>) -> Option<Shape> {
        let name = operand.as_name()?.text;
        match role {
            Role::Counter => self.counters.find(name).map(|array| array.shape),
            Role::Meter => self.meters.find(name).map(|array| array.shape),
            Role::Register => self.registers.find(name).map(|array| array.shape),
            _ => None,
        }
    }
}

fn direct_to<'a, Id: Copy>(arrays: &Namespace<'a, Array<'a, Id>>, table: &str) -> Vec<Array<'a, Id>> {
    arrays.iter().map(|(_, array)| *array).filter(|array| array.owner == Owner::Direct(table)).collect()
}

impl<'a> Compiler<'a> {
    pub(super) fn declare_arrays(&mut self) {
        let units = [("packets", Unit::Packets), ("bytes", Unit::Bytes), ("packets_and_bytes", Unit::Both)];
        self.each(self.declared.counters.iter(), |this, (name, &properties)| {
            let info = this.info(name);
            let unit = one_of(word(properties.required("type")?)?, &units)?;
            let array =
                this.array(properties, Type::unsigned(64), |this, cells| this.code.declare_counter(info, cells, unit))?;
            this.arrays.counters.insert(name, array)
        });
        self.each(self.declared.meters.iter(), |this, (name, &properties)| {
            let info = this.info(name);
            let unit = one_of(word(properties.required("type")?)?, &units[..2])?;
            if properties.find("direct").is_some() {
                this.field(properties.required("result")?)?;
            }
            let array =
                this.array(properties, Type::unsigned(2), |this, cells| this.code.declare_meter(info, cells, unit))?;
            this.arrays.meters.insert(name, array)
        });
        self.each(self.declared.registers.iter(), |this, (name, &properties)| {
            let info = this.info(name);
            let width = this.register_width(properties)?;
            let cell = this.modified(width, &properties.names("attributes")?)?;
            let data_type = if cell.signed { DataType::Int(width) } else { DataType::Bit(width) };
            this.spend(name.span, width as usize / 64)?;
            let array = this.array(properties, cell, |this, cells| {
                this.code.declare_register(info, cells, Bits::zero(width), data_type)
            })?;
            this.arrays.registers.insert(name, array)
        });
    }

    /// The `width`, or that of the header type that an older program gives as the `layout`.
    fn register_width(&mut self, properties: Properties<'a>) -> Result<u32> {
        let Some(layout) = properties.value("layout")? else { return self.width(properties.required("width")?) };
        let header_type = self.header_type(word(layout)?, self.declared.header_types.named_by(layout)?)?;
        let bits = header_type.fields.iter().fold(0_u32, |bits, (_, ty)| bits.saturating_add(ty.width));
        Ok(bits.min(MAX_WIDTH + 1))
    }

    fn array<Id>(
        &mut self,
        properties: Properties<'a>,
        cell: Type,
        declare: impl FnOnce(&mut Self, Cells) -> Id,
    ) -> Result<Array<'a, Id>> {
        let direct = properties.value("direct")?.map(word).transpose()?;
        let dedicated = properties.value("static")?.map(word).transpose()?;
        if let Some(second) = direct.and(dedicated) {
            return fail(second.span, "an array cannot be both `direct` and `static`");
        }
        let position = direct.or(dedicated).map(|table| self.declared.tables.position(table)).transpose()?;
        let (cells, index_bits) = match (position.filter(|_| direct.is_some()), properties.value("instance_count")?) {
            (Some(table), count) => {
                if let Some(count) = count {
                    self.reporter.push(Diagnostic::warning(count.span, "a direct array has the size of its table"));
                }
                (Cells::Direct(TableId::new(table)), 32)
            }
            (None, Some(count)) => {
                let size = self.bounded(count, "`instance_count`", 1..=MAX_ARRAY_SIZE)?;
                (Cells::Indexed { size, index_type: None }, size.next_power_of_two().ilog2())
            }
            (None, None) => return Err(properties.missing("instance_count")),
        };
        let owner = match (direct, dedicated) {
            (Some(table), _) => Owner::Direct(table.text),
            (None, Some(table)) => Owner::Static(table.text),
            (None, None) => Owner::Any,
        };
        Ok(Array { id: declare(self, cells), shape: Shape { index_bits, cell }, owner, properties })
    }

    /// Counts and meters the entry that a table hit.
    pub(super) fn run_direct_arrays(&mut self, table: &'a str, applied: &Applied) -> Result {
        direct_to(&self.arrays.counters, table).iter().for_each(|counter| self.code.count_hit(counter.id, applied));
        for meter in direct_to(&self.arrays.meters, table) {
            let after = self.code.begin_hidden_if(applied.hit.clone());
            self.run_meter(
                meter.id,
                applied.slot.clone(),
                meter.properties.required("result")?,
                meter.properties.value("pre_color")?,
            )?;
            self.code.continue_in(after);
        }
        Ok(())
    }

    fn run_meter(&mut self, meter: MeterId, index: Ir, result: &'a Expr<'a>, before: Option<&'a Expr<'a>>) -> Result {
        let before = before.map(|before| self.value(before)).transpose()?.map(|before| before.int.bits(2));
        let (ran, colour) = self.code.meter(meter, index, before);
        self.write_if(ran, result, &Value::of_bits(colour, Type::unsigned(2)))
    }

    fn write_if(&mut self, condition: Ir, result: &'a Expr<'a>, value: &Value) -> Result {
        let mut place = self.field(result)?;
        place.choices.iter_mut().for_each(|choice| choice.0 = choice.0.clone() & condition.clone());
        let bits = self.convert(result.span, value, place.ty)?;
        self.write(&place, bits);
        Ok(())
    }

    /// The cell that a primitive names. In a direct register it is that of the entry that was hit.
    fn cell<Id>(&mut self, call: &Call<'a>, array: &Array<'a, Id>, index: &'a Expr<'a>) -> Result<Ir> {
        let name = array.properties.owner.text;
        let index = self.value(index)?.int;
        match (array.owner, &self.scope.table) {
            (Owner::Direct(_), _) if !call.name.text.starts_with("register_") => {
                fail(call.span, format!("`{name}` is direct, so its table updates it without a call"))
            }
            (Owner::Direct(owner) | Owner::Static(owner), Some((table, _))) if owner != *table => {
                fail(call.span, format!("`{name}` belongs to table `{owner}`, but `{table}` runs this"))
            }
            (Owner::Direct(_), Some((_, applied))) => Ok(applied.slot.clone()),
            _ => Ok(Int::bits(&index, array.shape.index_bits).resize(32)),
        }
    }

    pub(super) fn use_array(&mut self, call: &Call<'a>, args: &'a [Expr<'a>]) -> Result {
        match (call.name.text, args) {
            ("count", [counter, index]) => {
                let counter = *self.arrays.counters.named_by(self.resolve(counter))?;
                let index = self.cell(call, &counter, index)?;
                self.code.count(counter.id, index);
            }
            ("execute_meter", [meter, index, result, before @ ..]) => {
                let meter = *self.arrays.meters.named_by(self.resolve(meter))?;
                let index = self.cell(call, &meter, index)?;
                self.run_meter(meter.id, index, result, before.first())?;
            }
            ("register_read", [result, register, index]) => {
                let register = *self.arrays.registers.named_by(self.resolve(register))?;
                let index = self.cell(call, &register, index)?;
                let index = self.code.temporary(index);
                let exists = self.code.cell_exists(register.id, index.clone());
                let bits = self.code.read_register(register.id, index);
                self.write_if(exists, result, &Value::of_bits(bits, register.shape.cell))?;
            }
            (_, [register, index, value]) => {
                let register = *self.arrays.registers.named_by(self.resolve(register))?;
                let index = self.cell(call, &register, index)?;
                let value = self.value(value)?;
                let bits = self.convert(call.span, &value, register.shape.cell)?;
                self.code.write_register(register.id, index, bits);
            }
            _ => {}
        }
        Ok(())
    }
}
