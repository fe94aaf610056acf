//! Each entity in both directions: an update in the store's terms, and a query answered from the store.

mod arrays;
mod direct;
mod profiles;
mod replication;
mod settings;
mod tables;

use std::sync::Arc;

use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::packet_replication_engine_entry::Type as Replication;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::{self, ExternEntry};

pub use self::tables::encode_expired;
use super::binding::{Binding, Catalog, Object};
use super::fault::{Fault, denied, invalid, unimplemented};
use super::scope::Scope;
use super::strings::Numbering;
use crate::store::{Atomicity, Change, Loaded, Store, Update, View};

/// Takes the entities that a query finds.
pub type Sink<'a> = &'a mut dyn FnMut(Entity) -> Result<(), Fault>;

/// Translates for one request.
pub struct Translator<'a> {
    binding: &'a Binding,
    program: &'a Arc<Loaded>,
    /// `None` is the default role.
    role: Option<Arc<str>>,
    scope: &'a Scope,
}

impl<'a> Translator<'a> {
    /// The default role's name is empty.
    pub fn new(program: &'a Arc<Loaded>, binding: &'a Binding, role: &str, scope: &'a Scope) -> Self {
        Self { binding, program, role: (!role.is_empty()).then(|| role.into()), scope }
    }

    /// One result for each update, in order.
    pub fn write(&self, store: &Store, updates: &[v1::Update], atomicity: Atomicity) -> Vec<Result<(), Fault>> {
        let mut numbering = Numbering::new(self.binding);
        let results = store.write(self.program, updates, atomicity, |transaction, update| {
            if let Some(numbering) = &mut numbering {
                numbering.prepare(transaction, update)?;
            }
            self.decode(update)
        });
        if let Some(numbering) = numbering {
            numbering.finish(&results);
        }
        results
    }

    fn decode(&self, update: &v1::Update) -> Result<Update, Fault> {
        let kind = update.r#type();
        if kind == Type::Unspecified {
            return Err(invalid("an update's type must be INSERT, MODIFY or DELETE"));
        }
        let modify_only = |what: &str| match kind {
            Type::Modify => Ok(()),
            _ => Err(invalid(format!("{what} always exists, and can only be modified"))),
        };
        match entity(update.entity.as_ref())? {
            Entity::TableEntry(entry) if entry.is_default_action => {
                modify_only("a default entry").and_then(|()| self.write_default_entry(entry))
            }
            Entity::TableEntry(entry) => self.write_table_entry(kind, entry),
            Entity::ActionProfileMember(member) => self.write_member(kind, member),
            Entity::ActionProfileGroup(group) => self.write_group(kind, group),
            Entity::PacketReplicationEngineEntry(entry) => match &entry.r#type {
                Some(Replication::MulticastGroupEntry(group)) => self.write_multicast(kind, group),
                Some(Replication::CloneSessionEntry(session)) => self.write_session(kind, session),
                None => Err(invalid("a replication entry must be a multicast group or a clone session")),
            },
            Entity::DirectCounterEntry(entry) => {
                modify_only("a counter").and_then(|()| self.write_direct_counter(entry))
            }
            Entity::DirectMeterEntry(entry) => modify_only("a meter").and_then(|()| self.write_direct_meter(entry)),
            Entity::CounterEntry(entry) => modify_only("a counter").and_then(|()| self.write_counter(entry)),
            Entity::MeterEntry(entry) => modify_only("a meter").and_then(|()| self.write_meter(entry)),
            Entity::RegisterEntry(entry) => modify_only("a register").and_then(|()| self.write_register(entry)),
            Entity::ValueSetEntry(entry) => modify_only("a value set").and_then(|()| self.write_value_set(entry)),
            Entity::DigestEntry(entry) => self.write_digest(kind, entry),
            Entity::ExternEntry(_) => Err(no_externs()),
        }
    }

    pub fn read(&self, view: View<'_>, query: &v1::Entity, sink: Sink<'_>) -> Result<(), Fault> {
        match entity(Some(query))? {
            Entity::TableEntry(query) => self.read_table_entries(view, query, sink),
            Entity::ActionProfileMember(query) => self.read_members(view, query, sink),
            Entity::ActionProfileGroup(query) => self.read_groups(view, query, sink),
            Entity::PacketReplicationEngineEntry(query) => replication::read(view, query, sink),
            Entity::DirectCounterEntry(query) => self.read_direct_counters(view, query, sink),
            Entity::DirectMeterEntry(query) => self.read_direct_meters(view, query, sink),
            Entity::CounterEntry(query) => self.read_counters(view, query, sink),
            Entity::MeterEntry(query) => self.read_meters(view, query, sink),
            Entity::RegisterEntry(query) => self.read_registers(view, query, sink),
            Entity::ValueSetEntry(query) => self.read_value_sets(view, query, sink),
            Entity::DigestEntry(query) => self.read_digests(view, query, sink),
            Entity::ExternEntry(ExternEntry { extern_type_id: 0, extern_id: 0, .. }) => Ok(()),
            Entity::ExternEntry(_) => Err(no_externs()),
        }
    }

    fn writable<'c, T>(&self, catalog: &'c Catalog<T>, id: u32) -> Result<&'c Object<T>, Fault> {
        let object = catalog.get(id)?;
        if self.scope.covers(id) { Ok(object) } else { Err(denied(format!("{} is outside the role", object.name))) }
    }

    /// The objects that a query names, of those that the role may see.
    fn readable<'c, T>(&self, catalog: &'c Catalog<T>, id: u32) -> Result<Vec<&'c Object<T>>, Fault> {
        Ok(catalog.select(id)?.iter().filter(|object| self.scope.covers(object.id)).collect())
    }
}

fn entity(wrapped: Option<&v1::Entity>) -> Result<&Entity, Fault> {
    wrapped.and_then(|wrapped| wrapped.entity.as_ref()).ok_or_else(|| invalid("the entity is not set"))
}

fn no_externs() -> Fault {
    unimplemented("this switch has no externs beyond those of v1model and PSA, which have entities of their own")
}

/// A delete looks at nothing but the key.
fn change<T>(kind: Type, value: impl FnOnce() -> Result<T, Fault>) -> Result<Change<T>, Fault> {
    match kind {
        Type::Insert => value().map(Change::Insert),
        Type::Modify => value().map(Change::Modify),
        Type::Delete | Type::Unspecified => Ok(Change::Delete),
    }
}

fn nonzero(what: &str, id: u32) -> Result<u32, Fault> {
    if id == 0 { Err(invalid(format!("{what} cannot be 0, which is the wildcard of reads"))) } else { Ok(id) }
}

/// The record with this id or, for the wildcard, all of them.
fn one_or_all<T, All: Iterator<Item = (u32, T)>>(
    id: u32,
    one: impl FnOnce(u32) -> Option<T>,
    all: All,
) -> impl Iterator<Item = (u32, T)> {
    let (one, all) = if id == 0 { (None, Some(all)) } else { (one(id), None) };
    one.map(|found| (id, found)).into_iter().chain(all.into_iter().flatten())
}
