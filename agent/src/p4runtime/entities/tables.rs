//! Table entries.

use millrace_ir::TableId;
use millrace_ir::control::{Call, Count};
use millrace_proto::config::action_ref::Scope;
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::table_action::Type as Given;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::{self, TableEntry};

use super::direct::Wanted;
use super::{Sink, Translator, change};
use crate::p4runtime::binding::{Object, Table};
use crate::p4runtime::fault::{Fault, denied, invalid, natural};
use crate::store::{Direct, Entry, EntryData, EntryKey, ErrorKind, Origin, Target, Update, View};

impl Translator<'_> {
    pub(super) fn write_table_entry(&self, kind: Type, entry: &TableEntry) -> Result<Update, Fault> {
        let table = self.writable(&self.binding.tables, entry.table_id)?;
        check_not_const(entry)?;
        let key = decode_key(table, entry)?;
        let mut direct = Direct::default();
        let change = change(kind, || {
            let data = self.decode_data(table, entry)?;
            direct = self.decode_direct(table, entry, &data)?;
            // A new entry's meter is in its default state already.
            if kind == Type::Insert && entry.meter_config.is_none() {
                direct.meter = None;
            }
            Ok(data)
        })?;
        Ok(Update::Entry { table: TableId::new(table.index), key, change, direct })
    }

    pub(super) fn write_default_entry(&self, entry: &TableEntry) -> Result<Update, Fault> {
        let table = self.writable(&self.binding.tables, entry.table_id)?;
        let id = TableId::new(table.index);
        check_not_const(entry)?;
        check_default(entry)?;
        let sets_action = entry.action.as_ref().is_some_and(|action| action.r#type.is_some());
        let sets_direct =
            entry.counter_data.is_some() || entry.meter_config.is_some() || entry.meter_counter_data.is_some();
        if (table.default_is_const && (sets_action || !sets_direct)) || (table.profile.is_some() && sets_action) {
            return Err(denied(format!("the default action of {} is constant", table.name)));
        }
        let data = if sets_action { self.decode_data(table, entry)? } else { EntryData::default() };
        let mut direct = self.decode_direct(table, entry, &data)?;
        if !sets_action && !sets_direct {
            direct.counter = self.direct_counter(table).map(|_| Count::default());
            direct.reset_colors = self.direct_meter(table).is_some();
        }
        Ok(Update::Default { table: id, data, direct })
    }

    fn decode_data(&self, table: &Object<Table>, entry: &TableEntry) -> Result<EntryData, Fault> {
        if entry.time_since_last_hit.is_some() {
            return Err(invalid("time_since_last_hit can only be read"));
        }
        if entry.idle_timeout_ns != 0 && !table.idle_timeout {
            return Err(no_idle_timeout(table));
        }
        let target = match entry.action.as_ref().and_then(|action| action.r#type.as_ref()) {
            None => None,
            Some(Given::Action(_)) if table.profile.is_some() => {
                return Err(invalid(format!("{} has an action profile, and takes no action directly", table.name)));
            }
            Some(Given::Action(action)) => {
                Some(Target::Call(self.decode_call(table, action, entry.is_default_action)?))
            }
            Some(Given::ActionProfileMemberId(id)) => Some(Target::Member(*id)),
            Some(Given::ActionProfileGroupId(id)) => self.selector_of(table).map(|_| Some(Target::Group(*id)))?,
            Some(Given::ActionProfileActionSet(set)) => Some(Target::Set(self.decode_action_set(table, set)?)),
        };
        Ok(EntryData {
            target,
            idle_timeout_ns: natural("idle_timeout_ns", entry.idle_timeout_ns)?,
            metadata: entry.metadata.to_vec(),
            controller_metadata: entry.controller_metadata,
            role: self.role.clone(),
            origin: Origin::Written,
        })
    }

    pub(super) fn decode_call(
        &self,
        table: &Object<Table>,
        given: &v1::Action,
        is_default: bool,
    ) -> Result<Call, Fault> {
        let action = self.binding.actions.get(given.action_id)?;
        let (name, owner) = (&action.name, &table.name);
        match (table.actions.iter().find(|(id, _)| *id == action.id).map(|(_, scope)| scope), is_default) {
            (None, _) => Err(invalid(format!("{name} is not an action of {owner}"))),
            (Some(Scope::TableOnly), true) => Err(denied(format!("{name} cannot be the default action of {owner}"))),
            (Some(Scope::DefaultOnly), false) => {
                Err(denied(format!("{name} can only be the default action of {owner}")))
            }
            (Some(Scope::GroupAction), _) => Err(denied(format!("{name} can only be a group action of {owner}"))),
            _ => action.decode(given),
        }
    }

    /// `None` for an action that P4Info leaves out.
    pub(super) fn encode_call(&self, call: &Call) -> Option<v1::Action> {
        Some(self.binding.actions.at(call.action.index())?.encode(&call.args))
    }

    pub(super) fn read_table_entries(&self, view: View<'_>, query: &TableEntry, sink: Sink<'_>) -> Result<(), Fault> {
        let action = match query.action.as_ref().and_then(|action| action.r#type.as_ref()) {
            None => None,
            Some(Given::Action(v1::Action { action_id: 0, .. })) => None,
            Some(Given::Action(action)) => Some(self.binding.actions.get(action.action_id)?.index),
            Some(_) => return Err(invalid("entries can be filtered by action id, but not by member or group")),
        };
        if query.table_id == 0 && (action.is_some() || query.controller_metadata != 0 || !query.metadata.is_empty()) {
            return Err(no_table());
        }
        let passes = |data: &EntryData| {
            let calls = |action| matches!(&data.target, Some(Target::Call(call)) if call.action.index() == action);
            action.is_none_or(calls)
                && [0, data.controller_metadata].contains(&query.controller_metadata)
                && (query.metadata.is_empty() || query.metadata == data.metadata)
        };
        for table in self.tables_of(query)? {
            if query.time_since_last_hit.is_some() && !table.idle_timeout && query.table_id != 0 {
                return Err(no_idle_timeout(table));
            }
            self.scan(view, table, query, Wanted::by(query), &mut |entry, resources| {
                if !passes(&entry.data) {
                    return Ok(());
                }
                let mut found = self.encode_entry(table, entry);
                resources.add_to(&mut found);
                sink(Entity::TableEntry(found))
            })?;
        }
        Ok(())
    }

    pub(super) fn tables_of(&self, query: &TableEntry) -> Result<Vec<&Object<Table>>, Fault> {
        if query.table_id == 0 && (!query.r#match.is_empty() || query.priority != 0) {
            return Err(no_table());
        }
        self.readable(&self.binding.tables, query.table_id)
    }

    /// The entries that the key fields of `query` select, and that belong to the role.
    pub(super) fn select<'v>(
        &'v self,
        view: View<'v>,
        table: &Object<Table>,
        query: &TableEntry,
    ) -> Result<Box<dyn Iterator<Item = Entry> + 'v>, Fault> {
        let id = TableId::new(table.index);
        if query.is_default_action {
            check_default(query)?;
            let mut data = view.default_entry(id);
            data.origin = if table.default_is_const { Origin::Constant } else { Origin::Written };
            return Ok(Box::new([Entry { slot: 0, key: EntryKey::default(), data }].into_iter()));
        }
        let priority: u32 = natural("a priority", query.priority)?;
        let fields = match (!query.r#match.is_empty()).then(|| table.key.decode(&query.r#match)).transpose() {
            // No entry has that string.
            Err(fault) if fault.kind == ErrorKind::NotFound => return Ok(Box::new(std::iter::empty())),
            fields => fields?,
        };
        let found: Box<dyn Iterator<Item = Entry>> = match fields {
            Some(fields) if priority != 0 || !table.has_priorities => {
                Box::new(view.find(id, EntryKey { fields, priority })?.into_iter())
            }
            fields => Box::new(view.entries(id).filter(move |Entry { key, .. }| {
                [0, key.priority].contains(&priority) && fields.as_ref().is_none_or(|fields| *fields == key.fields)
            })),
        };
        // A role that lists its objects owns whole tables. Any other owns what it wrote, and shares the program's entries.
        let owns_all = self.role.is_none() || self.scope.lists_objects();
        Ok(Box::new(
            found
                .filter(move |Entry { data, .. }| owns_all || data.role == self.role || data.origin != Origin::Written),
        ))
    }

    fn encode_entry(&self, table: &Object<Table>, entry: &Entry) -> TableEntry {
        let data = &entry.data;
        let action = data.target.as_ref().and_then(|target| match target {
            Target::Call(call) => self.encode_call(call).map(Given::Action),
            Target::Member(id) => Some(Given::ActionProfileMemberId(*id)),
            Target::Group(id) => Some(Given::ActionProfileGroupId(*id)),
            Target::Set(set) => Some(Given::ActionProfileActionSet(self.encode_action_set(table, set))),
        });
        TableEntry {
            action: action.map(|action| v1::TableAction { r#type: Some(action) }),
            is_const: data.origin == Origin::Constant,
            ..encode_expired(table, entry)
        }
    }
}

pub(super) fn decode_key(table: &Object<Table>, entry: &TableEntry) -> Result<EntryKey, Fault> {
    Ok(EntryKey { fields: table.key.decode(&entry.r#match)?, priority: natural("a priority", entry.priority)? })
}

pub(super) fn encode_key(table: &Object<Table>, entry: &Entry) -> TableEntry {
    TableEntry {
        table_id: table.id,
        r#match: table.key.encode(&entry.key.fields),
        priority: entry.key.priority as i32,
        is_default_action: entry.slot == 0,
        ..TableEntry::default()
    }
}

/// An entry as an idle timeout notification names it.
pub fn encode_expired(table: &Object<Table>, entry: &Entry) -> TableEntry {
    TableEntry {
        controller_metadata: entry.data.controller_metadata,
        metadata: entry.data.metadata.clone().into(),
        idle_timeout_ns: entry.data.idle_timeout_ns.try_into().unwrap_or(i64::MAX),
        ..encode_key(table, entry)
    }
}

pub(super) fn check_default(entry: &TableEntry) -> Result<(), Fault> {
    if !entry.r#match.is_empty() || entry.priority != 0 {
        return Err(invalid("a default entry has no match and no priority"));
    }
    if entry.idle_timeout_ns != 0 || entry.time_since_last_hit.is_some() {
        return Err(invalid("a default entry has no idle timeout"));
    }
    Ok(())
}

fn check_not_const(entry: &TableEntry) -> Result<(), Fault> {
    if entry.is_const { Err(invalid("is_const can only be read")) } else { Ok(()) }
}

fn no_idle_timeout(table: &Object<Table>) -> Fault {
    invalid(format!("{} does not support idle timeouts", table.name))
}

fn no_table() -> Fault {
    invalid("a read of all tables cannot have a filter: give a table_id")
}
