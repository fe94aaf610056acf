//! Reading the entities that were written.

use std::sync::Arc;

use millrace_ir::control::{Call, Crc, Match, MeterConfig, Queues};
use millrace_ir::{Bits, DigestId, HashId, MeterId, ProfileId, RegisterId, Schema, TableId, ValueSetId};

use super::edit::canonical_key;
use super::link::Link;
use super::liveness::Liveness;
use super::log::Log;
use super::model::*;
use super::ops::Resolver;
use super::program::Loaded;
use super::record::{Key, Kind, Value};
use super::state::State;
use super::{Result, table};

/// One program's entities at one moment. Ids must come from its schema. Lists are in ascending order.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub(super) state: &'a State,
    pub(super) liveness: &'a Liveness,
    /// `None` while the program is not running, when its cells are as they were written.
    pub(super) link: Option<&'a dyn Link>,
    /// What the dataplane has not been told yet.
    pub(super) pending: &'a Log,
}

/// A reader for one record, and one for all of a kind.
macro_rules! records {
    ($($one:ident, $all:ident: $kind:ident($($owner:ident: $id:ty)?) -> $type:ty;)*) => {$(
        pub fn $one(self, $($owner: $id,)? id: u32) -> Option<&'a $type> {
            match self.state.get(Kind::$kind.key([$($owner.0,)? 0][0], id))? {
                Value::$kind(value) => Some(value),
                _ => None,
            }
        }

        pub fn $all(self, $($owner: $id)?) -> impl Iterator<Item = (u32, &'a $type)> {
            self.state.of_object(Kind::$kind, [$($owner.0,)? 0][0]).filter_map(|(key, value)| match value {
                Value::$kind(value) => Some((key.id, value)),
                _ => None,
            })
        }
    )*};
}

impl<'a> View<'a> {
    pub fn program(self) -> &'a Arc<Loaded> {
        &self.state.program
    }

    pub fn schema(self) -> &'a Schema {
        self.state.schema()
    }

    pub fn entry_count(self, table: TableId) -> u32 {
        self.state.table(table).len()
    }

    pub fn entry(self, table: TableId, slot: u32) -> Option<Entry> {
        let (key, mut data) = table::unpack(self.state.table(table).bytes(slot))?;
        data.target = data.target.map(|target| self.state.as_written(table, target));
        Some(Entry { slot, key, data })
    }

    pub fn entries(self, table: TableId) -> impl Iterator<Item = Entry> {
        self.state.table(table).occupied().filter_map(move |slot| self.entry(table, slot))
    }

    pub fn find(self, table: TableId, key: EntryKey) -> Result<Option<Entry>> {
        let key = canonical_key(self.state, table, key)?;
        Ok(self.state.table(table).find(&key).and_then(|slot| self.entry(table, slot)))
    }

    /// The slot that the next entry will get.
    pub fn free_slot(self, table: TableId) -> u32 {
        self.state.table(table).free_slot()
    }

    /// What the runtime commands call the entry in a slot.
    pub fn handle(self, table: TableId, slot: u32) -> u32 {
        table::handle(slot, self.state.table(table).version(slot))
    }

    pub fn entry_by_handle(self, table: TableId, handle: u32) -> Option<Entry> {
        let (slot, _) = table::slot_and_version(handle);
        self.entry(table, slot).filter(|_| self.handle(table, slot) == handle)
    }

    /// Its origin is `Written` if its action was, and otherwise says whether it can be.
    pub fn default_entry(self, id: TableId) -> EntryData {
        let table = &self.schema().tables[id.index()];
        let mut data = match self.state.get(Kind::Default.key(id.0, 0)) {
            Some(Value::Default(data)) => data.clone(),
            _ => EntryData::default(),
        };
        if data.target.is_none() {
            data.target = table.default_action.clone().map(Target::Call);
            data.origin = if table.default_is_const { Origin::Constant } else { Origin::Initial };
        }
        data
    }

    records! {
        member, members: Member(profile: ProfileId) -> Call;
        group, groups: Group(profile: ProfileId) -> Group;
        multicast, multicasts: Multicast() -> Multicast;
        node, nodes: Node() -> Node;
        lag, lags: Lag() -> Vec<u32>;
        session, sessions: Session() -> Session;
        translation, translations: Translation() -> Translation;
    }

    /// A group's own replicas, and then those of its nodes.
    pub fn replicas(self, group: &'a Multicast) -> Vec<Replica> {
        Resolver { state: self.state, liveness: self.liveness }.replicas(group)
    }

    pub fn free_member_id(self, profile: ProfileId) -> u32 {
        self.state.free_id(Kind::Member, profile.0)
    }

    pub fn free_group_id(self, profile: ProfileId) -> u32 {
        self.state.free_id(Kind::Group, profile.0)
    }

    pub fn free_node_id(self) -> u32 {
        self.state.free_id(Kind::Node, 0)
    }

    pub fn free_translation_id(self) -> u32 {
        self.state.free_id(Kind::Translation, 0)
    }

    pub fn value_set(self, set: ValueSetId) -> &'a [Vec<Match>] {
        match self.state.get(Kind::ParserSet.key(set.0, 0)) {
            Some(Value::ParserSet(members)) => members,
            _ => &[],
        }
    }

    pub fn digest(self, digest: DigestId) -> Option<DigestConfig> {
        match self.state.get(Kind::Digest.key(digest.0, 0))? {
            Value::Digest(config) => Some(*config),
            _ => None,
        }
    }

    /// `None` if the cell is not configured.
    pub fn meter_config(self, meter: MeterId, index: u32) -> Option<MeterConfig> {
        match self.state.cell(Key::cell(Kind::Meter, meter.0, Some(index))) {
            Value::Meter(config) => config,
            _ => None,
        }
    }

    /// What was written to cells, hashes and queues, each general setting before its exceptions.
    pub(crate) fn settings(self) -> impl Iterator<Item = Setting<'a>> {
        self.state.records().range(Kind::Crc.key(0, 0)..).filter_map(|(key, value)| {
            Some(match value {
                Value::Crc(crc) => Setting::Crc(HashId(key.object), *crc),
                Value::ToeplitzKey(words) => Setting::ToeplitzKey(HashId(key.object), words),
                Value::QueueDepth(packets) => Setting::QueueDepth(key.as_queues(), *packets),
                Value::QueueRate(rate) => Setting::QueueRate(key.as_queues(), *rate),
                Value::Meter(config) => Setting::Meter(MeterId(key.object), key.index(), *config),
                Value::Register(value) => Setting::Register(RegisterId(key.object), key.index(), value),
                _ => return None,
            })
        })
    }
}

/// See [`View::settings`]. An index of `None` is the whole array.
pub enum Setting<'a> {
    Crc(HashId, Crc),
    ToeplitzKey(HashId, &'a [u32]),
    QueueDepth(Queues, u32),
    QueueRate(Queues, u64),
    Meter(MeterId, Option<u32>, Option<MeterConfig>),
    Register(RegisterId, Option<u32>, &'a Bits),
}
