//! The stateful objects, calculations and lists that primitives name.

use millrace_ir::schema::{Cells, DataType, Field, Unit};
use millrace_ir::{Bits, CounterId, DigestId, MeterId, RegisterId, ValueSetId, VarId};

use super::externs::Extern;
use super::fault::Result;
use super::instances::width;
use super::names::{Ids, Names};
use super::{Loader, Node, typed, value_of};
use crate::lower::{Calculation, always, payload, to_bits};

pub struct Objects<'a> {
    pub counters: Names<'a, CounterId>,
    pub meters: Names<'a, MeterId>,
    pub registers: Names<'a, RegisterId>,
    pub externs: Names<'a, Extern>,
    pub calculations: Names<'a, Node<'a>>,
    /// Those of tables, which are declared with their table.
    pub direct_meters: Names<'a, Node<'a>>,
    /// By the name of their table.
    pub direct_counters: Vec<(&'a str, Node<'a>)>,
    pub value_sets: Names<'a, ValueSetId>,
    pub field_lists: Ids<Node<'a>>,
    pub learn_lists: Ids<(DigestId, Node<'a>)>,
}

impl Objects<'_> {
    pub fn new() -> Self {
        Self {
            counters: Names::new("counter"),
            meters: Names::new("meter"),
            registers: Names::new("register"),
            externs: Names::new("extern instance"),
            calculations: Names::new("calculation"),
            direct_meters: Names::new("direct meter"),
            direct_counters: Vec::new(),
            value_sets: Names::new("value set"),
            field_lists: Ids::new("field list"),
            learn_lists: Ids::new("learn list"),
        }
    }
}

pub fn indexed(size: Node<'_>) -> Result<Cells> {
    Ok(Cells::Indexed { size: size.u32()?, index_type: None })
}

/// The unit of a meter, which must have two rates.
pub fn meter_unit(unit: Node<'_>, rate_count: Option<Node<'_>>) -> Result<Unit> {
    if let Some(count) = rate_count.filter(|count| !count.u32().is_ok_and(|count| count == 2)) {
        return Err(count.fault("only a meter with a `rate_count` of 2 is supported"));
    }
    match unit.text()? {
        "packets" => Ok(Unit::Packets),
        "bytes" => Ok(Unit::Bytes),
        other => Err(unit.fault(format!("unknown meter type `{other}`"))),
    }
}

impl<'a> Loader<'a> {
    pub(super) fn declare_objects(&mut self) -> Result {
        self.declare_arrays()?;
        for json in self.root.list("extern_instances")? {
            let instance = self.declare_extern(json)?;
            self.objects.externs.insert(json.get("name")?, instance)?;
        }
        for json in self.root.list("calculations")? {
            self.calculation(json, json.get("name")?.name()?)?;
            self.objects.calculations.insert(json.get("name")?, json)?;
        }
        for json in self.root.list("field_lists")? {
            self.listed_fields(json)?;
            self.objects.field_lists.insert(json, json)?;
        }
        self.root.list("learn_lists")?.iter().try_for_each(|json| self.declare_digest(json))?;
        self.root.list("parse_vsets")?.iter().try_for_each(|json| self.declare_value_set(json))
    }

    fn declare_arrays(&mut self) -> Result {
        for json in self.root.list("counter_arrays")? {
            if json.flag("is_direct", false)? {
                self.objects.direct_counters.push((json.get("binding")?.name()?, json));
            } else {
                let info = self.info(json)?;
                let counter = self.code.declare_counter(info, indexed(json.get("size")?)?, Unit::Both);
                self.objects.counters.insert(json.get("name")?, counter)?;
            }
        }
        self.objects.direct_counters.sort_by_key(|&(table, _)| table);
        for json in self.root.list("meter_arrays")? {
            let info = self.info(json)?;
            let unit = meter_unit(json.get("type")?, json.optional("rate_count"))?;
            if json.flag("is_direct", false)? {
                self.objects.direct_meters.insert(json.get("name")?, json)?;
            } else {
                let meter = self.code.declare_meter(info, indexed(json.get("size")?)?, unit);
                self.objects.meters.insert(json.get("name")?, meter)?;
            }
        }
        for json in self.root.list("register_arrays")? {
            let info = self.info(json)?;
            let cells = indexed(json.get("size")?)?;
            let width = width(json.get("bitwidth")?)?;
            self.spend(json, width as usize / 64)?;
            let register = self.code.declare_register(info, cells, Bits::zero(width), DataType::Bit(width));
            self.objects.registers.insert(json.get("name")?, register)?;
        }
        Ok(())
    }

    fn declare_digest(&mut self, json: Node<'a>) -> Result {
        let field = |var: VarId| Field::new(&self.code.variables[var.index()].name, self.code.width(var));
        let variables = json.list("elements")?.iter().map(|element| self.named_field(element));
        let fields: Vec<_> = variables.map(|var| var.map(field)).collect::<Result<_>>()?;
        let data_type = DataType::Tuple(fields.iter().map(|field| DataType::Bit(field.width)).collect());
        let info = self.info(json)?;
        self.objects.learn_lists.insert(json, (self.code.declare_digest(info, fields, data_type), json))
    }

    pub(super) fn named_field(&self, json: Node<'a>) -> Result<VarId> {
        self.instances.field(value_of(json, "field")?, &self.code)
    }

    /// The fields of a field list or learn list, without its constants.
    pub(super) fn listed_fields(&mut self, list: Node<'a>) -> Result<Vec<VarId>> {
        let elements = list.list("elements")?;
        self.spend(list, elements.len())?;
        elements.iter().filter(|json| !json.has("type", "hexstr")).map(|json| self.named_field(json)).collect()
    }

    /// The `algo` and `input` of a calculation or selector.
    pub(super) fn calculation(&mut self, json: Node<'a>, name: &str) -> Result<Calculation> {
        let algorithm = json.get("algo")?;
        let algorithm = algorithm.locate(self.code.algorithm(algorithm.text()?, name))?;
        let (payloads, others): (Vec<_>, Vec<_>) = json.list("input")?.iter().partition(|i| i.has("type", "payload"));
        let mut inputs = Vec::new();
        for input in others {
            let before = inputs.len();
            match typed(input)? {
                ("header", name) => inputs.extend(self.code.header_inputs(self.instances.headers.get(name)?)),
                ("hexstr", value) => {
                    let width = width(input.get("bitwidth")?)?;
                    self.spend(input, width as usize / 64)?;
                    inputs.push(always(to_bits(&value.integer()?, width).into()));
                }
                _ => inputs.push(self.code.field_input(self.named_field(input)?)),
            }
            self.spend(input, inputs.len() - before + 1)?;
        }
        inputs.extend(payloads.first().map(|_| payload()));
        Ok(Calculation { algorithm, inputs })
    }

    pub(super) fn named_calculation(&mut self, name: Node<'a>) -> Result<Calculation> {
        self.calculation(self.objects.calculations.get(name)?, name.name()?)
    }
}
