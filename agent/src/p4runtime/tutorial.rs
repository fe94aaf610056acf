//! The `s1-runtime.json` files of the P4 tutorials. They become the P4Runtime updates that the tutorials' controller
//! would send, and take the same way to the store.

use std::collections::BTreeMap;

use bytes::Bytes;
use millrace_ir::schema::MatchKind;
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::field_match::{Exact, FieldMatchType, Lpm, Optional, Range, Ternary};
use millrace_proto::v1::packet_replication_engine_entry::Type as Replication;
use millrace_proto::v1::replica::PortKind;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::{self, table_action};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::binding::{Binding, KeyField, Scalar};
use super::bytestring::from_unsigned;
use super::entities::Translator;
use super::fault::{Fault, first_cause, invalid};
use super::pipeline::Pipelines;
use super::scope::Scope;
use crate::commands::{names, values};
use crate::store::{Atomicity, Store};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    /// These three tell the tutorials' controller what to load. Here the program is the one that runs.
    #[serde(rename = "target")]
    _target: IgnoredAny,
    #[serde(rename = "p4info")]
    _p4info: IgnoredAny,
    #[serde(rename = "bmv2_json")]
    _program: IgnoredAny,
    table_entries: Vec<TableEntry>,
    multicast_group_entries: Vec<MulticastGroup>,
    clone_session_entries: Vec<CloneSession>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TableEntry {
    table: String,
    #[serde(default)]
    r#match: BTreeMap<String, Value>,
    #[serde(default)]
    default_action: bool,
    action_name: String,
    #[serde(default)]
    action_params: BTreeMap<String, Value>,
    #[serde(default)]
    priority: i32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MulticastGroup {
    multicast_group_id: u32,
    replicas: Vec<Replica>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CloneSession {
    clone_session_id: u32,
    replicas: Vec<Replica>,
    #[serde(default)]
    packet_length_bytes: i32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Replica {
    egress_port: u32,
    #[serde(default)]
    instance: u32,
}

/// No runtime command starts with a brace.
pub fn is_runtime_json(text: &str) -> bool {
    text.trim_start().starts_with('{')
}

/// Applies all of a file or none of it. The error names the item at fault.
pub fn apply(store: &Store, text: &str) -> Result<(), String> {
    let file: File = serde_json::from_str(text).map_err(|error| error.to_string())?;
    let loaded = store.current().ok_or_else(|| Fault::no_program().message)?;
    let binding = Pipelines::new(store.clone()).binding(&loaded).map_err(|fault| fault.message)?;
    let lists = [
        ("table_entries", file.table_entries.iter().map(|entry| entry.update(&binding)).collect::<Vec<_>>()),
        ("multicast_group_entries", file.multicast_group_entries.iter().map(|group| Ok(group.update())).collect()),
        ("clone_session_entries", file.clone_session_entries.iter().map(|session| Ok(session.update())).collect()),
    ];
    let places = lists.iter().flat_map(|(list, items)| (1..=items.len()).map(move |number| (*list, number)));
    let places: Vec<_> = places.collect();
    let blame =
        |position: usize, fault: &Fault| format!("item {} of {}: {fault}", places[position].1, places[position].0);
    let updates = lists.into_iter().flat_map(|(_, items)| items).enumerate();
    let updates = updates.map(|(position, update)| update.map_err(|fault| blame(position, &fault)));
    let updates = updates.collect::<Result<Vec<_>, _>>()?;
    let results =
        Translator::new(&loaded, &binding, "", &Scope::default()).write(store, &updates, Atomicity::RollbackOnError);
    first_cause(&results).map_or(Ok(()), |(position, fault)| Err(blame(position, fault)))
}

fn update(kind: Type, entity: Entity) -> v1::Update {
    v1::Update { r#type: kind.into(), entity: Some(v1::Entity { entity: Some(entity) }) }
}

fn unknown<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Fault {
    let hint = names::hint(name, known);
    invalid(format!("there is no {what} {name:?}{}", hint.unwrap_or_default()))
}

impl TableEntry {
    fn update(&self, binding: &Binding) -> Result<v1::Update, Fault> {
        let table = binding.tables.named(&self.table);
        let table =
            table.ok_or_else(|| unknown("table", &self.table, binding.tables.iter().map(|table| &*table.name)))?;
        let mut r#match = Vec::new();
        for (name, value) in &self.r#match {
            let fields = || table.key.0.iter();
            let field = fields().find(|field| field.scalar.name == *name);
            let field = field.ok_or_else(|| unknown("match field", name, fields().map(|field| &*field.scalar.name)))?;
            r#match.extend(field_match(field, value)?);
        }
        let entry = v1::TableEntry {
            table_id: table.id,
            r#match,
            action: Some(v1::TableAction { r#type: Some(table_action::Type::Action(self.action(binding)?)) }),
            priority: self.priority,
            is_default_action: self.default_action,
            ..Default::default()
        };
        Ok(update(if self.default_action { Type::Modify } else { Type::Insert }, Entity::TableEntry(entry)))
    }

    fn action(&self, binding: &Binding) -> Result<v1::Action, Fault> {
        let (actions, name) = (&binding.actions, &self.action_name);
        let action =
            actions.named(name).ok_or_else(|| unknown("action", name, actions.iter().map(|action| &*action.name)))?;
        let params = self.action_params.iter().map(|(name, value)| {
            let param = action.params.iter().find(|(_, scalar)| scalar.name == *name);
            let (id, scalar) =
                param.ok_or_else(|| unknown("parameter", name, action.params.iter().map(|(_, it)| &*it.name)))?;
            Ok(v1::action::Param { param_id: *id, value: encode(scalar, value)? })
        });
        Ok(v1::Action { action_id: action.id, params: params.collect::<Result<_, Fault>>()? })
    }
}

/// `None` if it matches anything, which P4Runtime says by leaving the field out.
fn field_match(field: &KeyField, value: &Value) -> Result<Option<v1::FieldMatch>, Fault> {
    let (scalar, name) = (&field.scalar, &field.scalar.name);
    let parts = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let kind = match (field.kind, parts) {
        (MatchKind::Exact, [value]) => FieldMatchType::Exact(Exact { value: encode(scalar, value)? }),
        (MatchKind::Optional, [value]) => FieldMatchType::Optional(Optional { value: encode(scalar, value)? }),
        (MatchKind::Lpm, [value, length]) => match length.as_i64().and_then(|length| length.try_into().ok()) {
            Some(0) => return Ok(None),
            Some(prefix_len) => FieldMatchType::Lpm(Lpm { value: encode(scalar, value)?, prefix_len }),
            None => return Err(invalid(format!("the prefix length of {name} must be a number"))),
        },
        (MatchKind::Ternary, [value, mask]) => match number(scalar, &spelled(scalar, mask)?)? {
            mask if mask[..] == [0] => return Ok(None),
            mask => FieldMatchType::Ternary(Ternary { value: encode(scalar, value)?, mask }),
        },
        (MatchKind::Range, [low, high]) => match (encode(scalar, low)?, encode(scalar, high)?) {
            (low, high) if low[..] == [0] && scalar.outer_bits(&high)?.is_ones() => return Ok(None),
            (low, high) => FieldMatchType::Range(Range { low, high }),
        },
        (MatchKind::Exact | MatchKind::Optional, _) => return Err(invalid(format!("{name} takes one value"))),
        (MatchKind::Lpm, _) => return Err(invalid(format!("{name} takes [value, prefix length]"))),
        (MatchKind::Ternary, _) => return Err(invalid(format!("{name} takes [value, mask]"))),
        (MatchKind::Range, _) => return Err(invalid(format!("{name} takes [low, high]"))),
    };
    Ok(Some(v1::FieldMatch { field_id: field.id, field_match_type: Some(kind) }))
}

fn spelled(scalar: &Scalar, value: &Value) -> Result<String, Fault> {
    Ok(match value {
        Value::Array(one) if one.len() == 1 => return spelled(scalar, &one[0]),
        Value::String(text) => text.clone(),
        // A JSON number past 64 bits has lost its low digits by now.
        Value::Number(number) if number.is_f64() => {
            return Err(invalid(format!("{} must be a whole number; put one of over 64 bits in quotes", scalar.name)));
        }
        other => other.to_string(),
    })
}

fn encode(scalar: &Scalar, value: &Value) -> Result<Bytes, Fault> {
    let text = spelled(scalar, value)?;
    if scalar.is_text() { Ok(text.into()) } else { number(scalar, &text) }
}

fn number(scalar: &Scalar, text: &str) -> Result<Bytes, Fault> {
    let parsed = values::parse(text, scalar.outer_width());
    parsed.map(|bits| from_unsigned(&bits)).map_err(|fault| invalid(format!("{}: {fault}", scalar.name)))
}

fn insert_replication(entry: Replication) -> v1::Update {
    update(Type::Insert, Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(entry) }))
}

fn replicas(replicas: &[Replica]) -> Vec<v1::Replica> {
    let convert = |&Replica { egress_port, instance }| v1::Replica {
        port_kind: Some(PortKind::EgressPort(egress_port)),
        instance,
        backup_replicas: Vec::new(),
    };
    replicas.iter().map(convert).collect()
}

impl MulticastGroup {
    fn update(&self) -> v1::Update {
        insert_replication(Replication::MulticastGroupEntry(v1::MulticastGroupEntry {
            multicast_group_id: self.multicast_group_id,
            replicas: replicas(&self.replicas),
            metadata: Bytes::new(),
        }))
    }
}

impl CloneSession {
    fn update(&self) -> v1::Update {
        insert_replication(Replication::CloneSessionEntry(v1::CloneSessionEntry {
            session_id: self.clone_session_id,
            replicas: replicas(&self.replicas),
            class_of_service: 0,
            packet_length_bytes: self.packet_length_bytes,
        }))
    }
}
