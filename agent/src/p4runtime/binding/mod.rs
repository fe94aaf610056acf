//! A P4Info tied to a program: checked against it once, then used to turn ids and byte strings into typed values.

mod catalog;
mod data;
mod header;
mod key;
mod objects;
mod ports;
mod scalar;
mod value_set;

use std::sync::Arc;

use millrace_ir::{Architecture, Bits, Program, TableId};
use millrace_proto::config::p4_ids::Prefix;
use millrace_proto::config::{P4Info, P4TypeInfo};
use rustc_hash::FxHashSet;

pub use self::catalog::{Catalog, Object};
pub use self::data::Shape;
pub use self::header::Header;
pub use self::key::KeyField;
pub use self::objects::{Action, Array, Profile, Table};
use self::objects::{bind_direct, bind_meter_spec, check_size};
pub use self::ports::Ports;
pub use self::scalar::Scalar;
pub use self::value_set::ValueSet;
use crate::commands::names::has_suffix;
use crate::p4runtime::strings::SpareNumbers;
use crate::store::{Dictionary, Loaded};

pub struct Binding {
    pub tables: Catalog<Table>,
    pub actions: Catalog<Action>,
    pub profiles: Catalog<Profile>,
    pub counters: Catalog<Array>,
    pub direct_counters: Catalog<TableId>,
    pub meters: Catalog<Meter<Array>>,
    pub direct_meters: Catalog<Meter<TableId>>,
    pub registers: Catalog<Register>,
    pub value_sets: Catalog<ValueSet>,
    pub digests: Catalog<Shape>,
    pub packet_in: Header,
    pub packet_out: Header,
    pub ports: Ports,
    /// `None` unless a key or parameter takes any string.
    pub spare_numbers: Option<SpareNumbers>,
}

pub struct Meter<Cells> {
    pub cells: Cells,
    pub two_colors: bool,
}

pub struct Register {
    pub cells: Array,
    pub shape: Shape,
}

pub struct Context<'a> {
    program: &'a Program,
    dictionary: &'a Arc<Dictionary>,
    types: &'a P4TypeInfo,
    /// What the reserved number of the CPU port stands for, if not for itself.
    cpu_port: Option<u32>,
}

impl Binding {
    /// The error says where P4Info and the program disagree.
    pub fn new(info: &P4Info, loaded: &Loaded, cpu_port: Option<u32>) -> Result<Self, String> {
        let (program, schema, no_types) = (&*loaded.program, loaded.schema(), P4TypeInfo::default());
        let cpu_port = cpu_port.filter(|_| matches!(program.architecture, Architecture::V1Model(_)));
        let types = info.type_info.as_ref().unwrap_or(&no_types);
        let context = &Context { program, dictionary: &loaded.dictionary, types, cpu_port };
        if let Some(unknown) = info.externs.first() {
            return Err(format!("this switch has no extern of type {}", unknown.extern_type_name));
        }
        macro_rules! catalog {
            ($kind:ident, $described:ident, $declared:ident, $bind:expr) => {
                catalog!($kind, (info.$described.iter()), $declared, $bind)
            };
            ($kind:ident, $described:expr, $declared:ident, $bind:expr) => {
                Catalog::bind(
                    Prefix::$kind,
                    $described.map(|d| (d, &d.preamble)),
                    (&schema.$declared, |s| &s.info),
                    $bind,
                )?
            };
        }
        let actions = catalog!(Action, actions, actions, |d, action, _| Action::bind(context, d, action));
        let tables = catalog!(Table, tables, tables, |d, table, _| Table::bind(context, &actions, d, table));
        // p4c leaves a profile that no table uses out of BMv2 JSON, but not out of P4Info.
        let used_profiles = (info.action_profiles.iter()).filter(|profile| !profile.table_ids.is_empty());
        Ok(Self {
            profiles: catalog!(ActionProfile, (used_profiles), profiles, |d, _, index| Profile::bind(
                context, d, index
            )),
            counters: catalog!(Counter, counters, counters, |d, counter, _| {
                Array::bind(context, d.size, &d.index_type_name, &counter.cells)
            }),
            direct_counters: catalog!(DirectCounter, direct_counters, counters, |d, counter, _| {
                bind_direct(&tables, d.direct_table_id, &counter.cells)
            }),
            meters: catalog!(Meter, meters, meters, |d, meter, _| {
                let cells = Array::bind(context, d.size, &d.index_type_name, &meter.cells)?;
                Ok(Meter { cells, two_colors: bind_meter_spec(d.spec, meter)? })
            }),
            direct_meters: catalog!(DirectMeter, direct_meters, meters, |d, meter, _| {
                let cells = bind_direct(&tables, d.direct_table_id, &meter.cells)?;
                Ok(Meter { cells, two_colors: bind_meter_spec(d.spec, meter)? })
            }),
            registers: catalog!(Register, registers, registers, |d, register, _| {
                let cells = Array::bind(context, d.size.into(), &d.index_type_name, &register.cells)?;
                let widths = data::leaf_widths(schema, &register.data_type);
                Ok(Register { cells, shape: Shape::bind(context, &d.type_spec, &widths)? })
            }),
            value_sets: catalog!(ValueSet, value_sets, value_sets, |d, set, _| {
                check_size(d.size.into(), set.size).and_then(|()| ValueSet::bind(context, d, set))
            }),
            digests: catalog!(Digest, digests, digests, |d, digest, _| {
                Shape::bind(context, &d.type_spec, &digest.fields.iter().map(|field| field.width).collect::<Vec<_>>())
            }),
            packet_in: controller_header(context, info, "packet_in")?,
            packet_out: controller_header(context, info, "packet_out")?,
            ports: Ports::new(program, cpu_port),
            spare_numbers: takes_strings(&tables, &actions).then(SpareNumbers::default),
            tables,
            actions,
        })
    }
}

fn takes_strings(tables: &Catalog<Table>, actions: &Catalog<Action>) -> bool {
    let keys = tables.iter().flat_map(|table| &table.key.0).map(|field| &field.scalar);
    let params = actions.iter().flat_map(|action| &action.params).map(|(_, scalar)| scalar);
    keys.chain(params).any(|scalar| scalar.string_type().is_some())
}

fn controller_header(context: &Context<'_>, info: &P4Info, role: &str) -> Result<Header, String> {
    let mut headers = info.controller_packet_metadata.iter();
    let Some(described) = headers.find(|header| header.preamble.as_ref().is_some_and(|p| p.name == role)) else {
        return Ok(Header::default());
    };
    let declared = context.program.schema.controller_headers.iter().find(|header| header.role == role);
    Header::bind(context, described, declared).map_err(|fault| format!("controller header {role}: {fault}"))
}

fn check_ids(noun: &str, mut ids: impl Iterator<Item = u32>) -> Result<(), String> {
    let mut seen = FxHashSet::default();
    match ids.find(|&id| !seen.insert(id)) {
        Some(id) => Err(format!("more than one {noun} has the id {id}")),
        None => Ok(()),
    }
}

/// P4Info's keys, parameters or fields, in the order of the program's, which are given by name.
fn pair_up<'a, 'n, D>(
    noun: &str,
    described: &'a [D],
    identify: fn(&D) -> (u32, &str),
    names: impl ExactSizeIterator<Item = &'n str>,
) -> Result<Vec<&'a D>, String> {
    if described.len() != names.len() {
        return Err(format!("it has {} {noun}s in P4Info and {} in the program", described.len(), names.len()));
    }
    check_ids(noun, described.iter().map(|member| identify(member).0))?;
    // Older BMv2 JSON calls a key `ipv4.dst` where P4Info has `hdr.ipv4.dst`.
    let mut unpaired: Vec<_> = described.iter().collect();
    let pair = |name: &str| {
        let position = unpaired.iter().position(|member| identify(member).1 == name);
        let position = position.or_else(|| unpaired.iter().position(|member| has_suffix(identify(member).1, name)));
        Ok(unpaired.remove(position.ok_or_else(|| format!("P4Info lacks its {noun} {name}"))?))
    };
    names.map(pair).collect()
}

/// The first part has the highest bits.
pub fn concatenate(parts: &[Bits]) -> Bits {
    parts.iter().fold(Bits::zero(0), |high, low| high.concat(low))
}

/// Takes fields from the top of `whole` downwards.
fn split(whole: &Bits, widths: impl Iterator<Item = u32>) -> impl Iterator<Item = Bits> {
    widths.scan(whole.width(), move |above, width| {
        *above = above.checked_sub(width)?;
        Some(whole.slice(*above, width))
    })
}
