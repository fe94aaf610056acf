//! The extern instances of `psa_switch`, and their methods.

use millrace_ir::schema::Unit;
use millrace_ir::{Algorithm, CounterId, Expr, HashInput, MeterId, VarId};

use super::fault::Result;
use super::objects::{indexed, meter_unit};
use super::{Loader, Node, parameters, value_of};
use crate::lower::{Calculation, Int, Padding, hash_in_range, to_bits};

#[derive(Clone, Debug)]
pub enum Extern {
    Counter(CounterId),
    Meter(MeterId),
    Hash(Algorithm),
    /// Its state.
    InternetChecksum(VarId),
    /// Its bounds.
    Random(Expr, Expr),
}

impl<'a> Loader<'a> {
    pub(super) fn declare_extern(&mut self, json: Node<'a>) -> Result<Extern> {
        let info = self.info(json)?;
        let attributes = json.list("attribute_values")?;
        let attribute = |name: &str| match attributes.iter().find(|attribute| attribute.has("name", name)) {
            Some(attribute) => attribute.get("value"),
            None => Err(json.fault(format!("the attribute `{name}` is missing"))),
        };
        Ok(match json.get("type")?.text()? {
            "Counter" => {
                let unit = match attribute("type").and_then(|unit| unit.u32()) {
                    Ok(0) => Unit::Packets,
                    Ok(1) => Unit::Bytes,
                    _ => Unit::Both,
                };
                // p4c lists it among the `counter_arrays` as well.
                let listed = self.objects.counters.find(&info.name);
                let cells = indexed(attribute("n_counters")?)?;
                let counter = listed.unwrap_or_else(|| self.code.declare_counter(info, cells, unit));
                self.code.schema.counters[counter.index()].unit = unit;
                Extern::Counter(counter)
            }
            "Meter" => {
                let unit = meter_unit(attribute("type")?, attribute("rate_count").ok())?;
                let listed = self.objects.meters.find(&info.name);
                let cells = indexed(attribute("n_meters")?)?;
                Extern::Meter(listed.unwrap_or_else(|| self.code.declare_meter(info, cells, unit)))
            }
            "Hash" => Extern::Hash(json.locate(self.code.algorithm(attribute("algo")?.text()?, &info.name))?),
            "InternetChecksum" => Extern::InternetChecksum(self.code.variable(info.name, 16)),
            "Random" => {
                let bound = |name| attribute(name)?.integer().map(|bound| Expr::from(to_bits(&bound, 64)));
                Extern::Random(bound("min")?, bound("max")?)
            }
            other => return Err(json.fault(format!("unknown extern type `{other}`"))),
        })
    }

    /// Lowers `_Type_method(instance, ...)`.
    pub(super) fn call_method(&mut self, call: Node<'a>, op: &str) -> Result {
        let instance = call.list("parameters")?.first().filter(|first| first.has("type", "extern"));
        let instance = instance.map(|instance| self.objects.externs.get(instance.get("value")?)).transpose()?;
        match (instance, op) {
            (Some(Extern::Counter(counter)), "_Counter_count") => {
                let index = self.index(&parameters::<2>(call)?[1])?;
                self.code.count(counter, index);
                Ok(())
            }
            (Some(Extern::Meter(meter)), "_Meter_execute") => {
                let [_, index, result] = parameters(call)?;
                let index = self.index(index)?;
                let (ran, colour) = self.code.psa_meter(meter, index, None);
                self.store_if(ran, result, colour)
            }
            (Some(Extern::Hash(algorithm)), "_Hash_get_hash") => {
                let [_, result, data] = parameters(call)?;
                let inputs = self.data_inputs(data)?;
                let hash = self.code.hash(Calculation { algorithm, inputs }, Padding::Left);
                self.store(result, &Int::unsigned(hash))
            }
            (Some(Extern::Hash(algorithm)), "_Hash_get_hash_mod") => {
                let [_, result, base, data, max] = parameters(call)?;
                let inputs = self.data_inputs(data)?;
                let hash = self.code.hash(Calculation { algorithm, inputs }, Padding::Left);
                self.store_hash(result, hash, base, max)
            }
            (Some(Extern::Random(low, high)), "_Random_read") => {
                let value = self.code.random(low, high);
                self.store(&parameters::<2>(call)?[1], &Int::unsigned(value))
            }
            (Some(Extern::InternetChecksum(state)), _) => self.call_checksum(call, op, state),
            _ => Err(call.fault(format!("unknown primitive `{op}`"))),
        }
    }

    fn call_checksum(&mut self, call: Node<'a>, op: &str, state: VarId) -> Result {
        let argument = || parameters(call).map(|[_, argument]| argument);
        let sum = self.code.read(state);
        match op.strip_prefix("_InternetChecksum_").unwrap_or_default() {
            "clear" => self.code.assign(state, Expr::zero(16)),
            "get" => self.store(argument()?, &Int::unsigned(!sum))?,
            "get_state" => self.store(argument()?, &Int::unsigned(sum))?,
            "get_verify" => {
                let [_, result, expected] = parameters(call)?;
                let matches = self.int(expected)?.bits(16).equals(!sum);
                self.store(result, &Int::unsigned(matches))?;
            }
            "set_state" => {
                let value = self.int(argument()?)?.bits(16);
                self.code.assign(state, value);
            }
            "add" => {
                let inputs = self.data_inputs(argument()?)?;
                self.code.checksum_add(state, inputs);
            }
            "subtract" => {
                let values: Vec<_> = self.data(argument()?)?.into_iter().map(|var| self.code.read(var)).collect();
                self.code.checksum_subtract(state, &values);
            }
            _ => return Err(call.fault(format!("unknown primitive `{op}`"))),
        }
        Ok(())
    }

    fn data(&mut self, list: Node<'a>) -> Result<Vec<VarId>> {
        let fields = value_of(list, "field_list")?.items()?;
        self.spend(list, fields.len())?;
        fields.iter().map(|field| self.named_field(field)).collect()
    }

    /// Unlike a calculation, an extern takes the fields of invalid headers too.
    fn data_inputs(&mut self, list: Node<'a>) -> Result<Vec<HashInput>> {
        let fields = self.data(list)?.into_iter();
        Ok(fields.map(|var| HashInput { when: true.into(), ..self.code.field_input(var) }).collect())
    }

    /// Assigns `base + hash % max`.
    pub(super) fn store_hash(&mut self, result: Node<'a>, hash: Expr, base: Node<'a>, max: Node<'a>) -> Result {
        let base = self.int(base)?.bits(64);
        let max = self.index(max)?;
        self.store(result, &Int::unsigned(hash_in_range(hash, base, max, 64)))
    }
}
