//! Builds the state of a program from its own entries and from what still fits of an older state.

use std::collections::BTreeMap;

use millrace_ir::control::{Call, Op};
use millrace_ir::{ActionId, TableId};

use super::catalog::{Catalog, Object, Renumbering};
use super::edit::{Edit, canonical_key};
use super::liveness::Liveness;
use super::log::Log;
use super::model::{EntryData, Origin, Target};
use super::ops::cell_op;
use super::program::{Keep, Loaded};
use super::record::{Key, Kind, Records, Value};
use super::state::{self, State};
use super::table::{self, Slot};
use super::{Result, ensure, error};
use crate::progress::Progress;

/// An older state, from memory or from disk.
pub(super) struct Source<'a> {
    pub catalog: &'a Catalog,
    pub tables: Vec<&'a [Slot]>,
    pub records: &'a Records,
    /// Whether it is this very program's, so that initial entries that were deleted stay deleted.
    pub same_program: bool,
}

/// How many entities did not fit the new program, by the name of their object.
pub type Dropped = BTreeMap<String, u64>;

pub(super) struct Migrated {
    pub state: State,
    pub dropped: Dropped,
    /// Resets the direct resources of slots that have passed to another entry.
    pub resets: Vec<Op>,
}

struct Migration<'a> {
    edit: Edit<'a>,
    source: &'a Source<'a>,
    new: &'a Catalog,
    tables: Renumbering,
    actions: Renumbering,
    dropped: Dropped,
}

pub(super) fn migrate(source: &Source, program: Loaded, keep: Keep) -> Result<Migrated> {
    let mut state = State::empty(program);
    let new = &state.program.clone().catalog;
    let mut migration = Migration {
        edit: Edit { state: &mut state, liveness: &Liveness::default(), log: &mut Log::default() },
        source,
        new,
        tables: Renumbering::new(&source.catalog.tables, &new.tables),
        actions: Renumbering::new(&source.catalog.actions, &new.actions),
        dropped: Dropped::new(),
    };
    migration.attempt(|edit| edit.own_entries(!source.same_program))?;
    let kept = |kind: Kind| match keep {
        Keep::Nothing => kind.is_queue(),
        Keep::Replication => kind.is_queue() || kind.is_replication(),
        Keep::Everything => true,
    };
    // Entries need their members and groups, and direct cells need their entries.
    migration.records(|kind| !kind.is_cell() && kept(kind));
    let mut resets = Vec::new();
    if keep == Keep::Everything {
        migration.entries();
        migration.records(Kind::is_cell);
        migration.drop_orphan_sets()?;
        resets = migration.resets();
    }
    let dropped = migration.dropped;
    Ok(Migrated { state, dropped, resets })
}

/// The objects that the keys of a kind index, if any.
fn objects(catalog: &Catalog, kind: Kind) -> Option<&[Object]> {
    Some(match kind {
        Kind::Member | Kind::Group | Kind::ActionSet => &catalog.profiles,
        Kind::Default => &catalog.tables,
        Kind::ParserSet => &catalog.value_sets,
        Kind::Digest => &catalog.digests,
        Kind::Crc | Kind::ToeplitzKey => &catalog.hashes,
        Kind::Counter => &catalog.counters,
        Kind::Meter => &catalog.meters,
        Kind::Register => &catalog.registers,
        Kind::Lag
        | Kind::Node
        | Kind::Multicast
        | Kind::Session
        | Kind::QueueDepth
        | Kind::QueueRate
        | Kind::Translation => return None,
    })
}

impl<'a> Migration<'a> {
    fn attempt(&mut self, action: impl FnOnce(&mut Edit) -> Result) -> Result {
        let result = self.edit.all_or_nothing(|edit| action(edit));
        self.edit.log.clear();
        result
    }

    fn count_dropped(&mut self, object: Option<&Object>) {
        *self.dropped.entry(object.map_or("replication", |object| &object.name).to_owned()).or_default() += 1;
    }

    fn call(&self, call: &mut Call) -> Option<()> {
        self.actions.get(call.action.0).map(|action| call.action = ActionId(action))
    }

    fn data(&self, data: &mut EntryData) -> Option<()> {
        if let Some(Target::Call(call)) = &mut data.target { self.call(call) } else { Some(()) }
    }

    fn records(&mut self, wanted: impl Fn(Kind) -> bool) {
        let mut renumberings = BTreeMap::new();
        let (old, new) = (self.source.catalog, self.new);
        for (&key, value) in self.source.records.iter().filter(|(key, _)| wanted(key.kind)) {
            let object = match objects(old, key.kind).zip(objects(new, key.kind)) {
                Some((old, new)) => {
                    renumberings.entry(key.kind).or_insert_with(|| Renumbering::new(old, new)).get(key.object)
                }
                None => Some(key.object),
            };
            let old_object = objects(old, key.kind).and_then(|objects| objects.get(key.object as usize));
            if object.and_then(|object| self.record(Key { object, ..key }, value.clone(), old_object)).is_none() {
                self.count_dropped(old_object);
            }
        }
    }

    fn record(&mut self, mut key: Key, mut value: Value, old_object: Option<&Object>) -> Option<()> {
        match &mut value {
            Value::Member(call) => self.call(call)?,
            Value::ActionSet(set) => set.actions.iter_mut().try_for_each(|action| self.call(&mut action.item))?,
            Value::Default(data) => self.data(data)?,
            _ if key.kind.is_cell() => {
                if let (Some(table), Some(slot @ 1..)) = (&old_object?.bound_to, key.index()) {
                    key = Key::cell(key.kind, key.object, Some(self.new_slot(table, slot)?));
                }
            }
            _ => {}
        }
        self.attempt(|edit| edit.put(key, value)).ok()
    }

    fn new_slot(&self, table: &str, slot: u32) -> Option<u32> {
        let old = self.source.catalog.tables.iter().position(|object| object.name == table)?;
        let bytes = &self.source.tables.get(old)?.get(slot as usize - 1)?.bytes;
        let new = self.edit.state.table(TableId(self.tables.get(old as u32)?));
        new.find(&new.hashed_key(table::key_bytes(bytes).to_vec()))
    }

    fn entries(&mut self) {
        let mut progress = Progress::new("restoring entries");
        for (old, slots) in (0..).zip(&self.source.tables) {
            let object = self.source.catalog.tables.get(old as usize);
            let id = self.tables.get(old).map(TableId);
            // Those whose slot is taken or gone wait until all the others have kept theirs.
            let mut displaced = Vec::new();
            for (slot, stored) in (1..).zip(*slots) {
                progress.step();
                if self.entry(id, Some(slot), stored).is_err() {
                    displaced.push(stored);
                }
            }
            for stored in displaced {
                if self.entry(id, None, stored).is_err() {
                    self.count_dropped(object);
                }
            }
        }
    }

    /// Puts an entry into its old slot or, with `None`, into any.
    fn entry(&mut self, id: Option<TableId>, slot: Option<u32>, stored: &Slot) -> Result {
        let misfit = || error!(InvalidArgument, "the entry does not fit");
        if let (Some(id), Some(slot)) = (id, slot)
            && stored.version != 0
            && self.edit.state.table(id).bytes(slot).is_empty()
        {
            self.edit.state.set_entry(id, slot, stored.version, None);
        }
        if stored.bytes.is_empty() {
            return Ok(());
        }
        let (key, mut data) = table::unpack(&stored.bytes).ok_or_else(misfit)?;
        if data.origin == Origin::Constant || (data.origin == Origin::Initial && !self.source.same_program) {
            return Ok(());
        }
        let id = id.ok_or_else(misfit)?;
        self.data(&mut data).ok_or_else(misfit)?;
        let (schema, table) = (&self.edit.state.schema().tables[id.index()], self.edit.state.table(id));
        let key = canonical_key(self.edit.state, id, key)?;
        let own = table.find(&key);
        let is_constant = |slot| table::unpack(table.bytes(slot)).is_some_and(|it| it.1.origin == Origin::Constant);
        ensure!(!schema.entries_are_const && !own.is_some_and(is_constant), PermissionDenied, "it is constant now");
        ensure!(own.is_some() || slot.is_none_or(|slot| table.bytes(slot).is_empty()), AlreadyExists, "slot taken");
        let slot = own.or(slot).unwrap_or_else(|| table.free_slot());
        self.attempt(|edit| edit.place(id, slot, key, data))
    }

    fn drop_orphan_sets(&mut self) -> Result {
        let state = &*self.edit.state;
        let sets = state.of_kind(Kind::ActionSet).map(|(key, _)| key);
        let orphans: Vec<Key> = sets.filter(|&key| !state.is_used(Key { kind: Kind::Group, ..key })).collect();
        orphans.into_iter().try_for_each(|key| self.attempt(|edit| edit.set(key, None)))
    }

    fn resets(&self) -> Vec<Op> {
        let state: &State = self.edit.state;
        let mut resets = Vec::new();
        for (kind, array, table) in state::direct_arrays(state.schema()).filter(|it| it.0 != Kind::Meter) {
            let old = (0..).zip(&self.source.tables).find(|&(old, _)| self.tables.get(old) == Some(table.0));
            let old_key = |slot: u32| Some(table::key_bytes(&old?.1.get(slot as usize - 1)?.bytes));
            let table = state.table(table);
            for slot in table.occupied().filter(|&slot| old_key(slot) != Some(table::key_bytes(table.bytes(slot)))) {
                resets.extend(cell_op(array, slot..slot + 1, state.cell(Key::cell(kind, array, Some(slot)))));
            }
        }
        resets
    }
}
