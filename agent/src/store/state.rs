//! One program's entities, and the two ways in which they change.

use std::ops::Range;
use std::sync::Arc;

use millrace_ir::control::Count;
use millrace_ir::schema::Cells;
use millrace_ir::{ProfileId, Schema, TableId};
use rustc_hash::FxHashMap;

use super::ids::Ids;
use super::migrate::Source;
use super::model::{EntryData, Target};
use super::program::Loaded;
use super::record::{Key, Kind, Records, Value};
use super::table::{self, Packed, Table};
use super::{Result, ensure, error};

pub(super) struct State {
    pub program: Arc<Loaded>,
    tables: Vec<Table>,
    records: Records,
    /// The ids in use, by kind and object.
    ids: FxHashMap<(Kind, u32), Ids>,
    /// How many entities refer to each member, group and node.
    users: FxHashMap<Key, u32>,
    /// The kind and index of each table's direct arrays.
    direct: Vec<Vec<(Kind, u32)>>,
}

/// The kind, index and cells of every counter, meter and register array.
pub(super) fn arrays(schema: &Schema) -> impl Iterator<Item = (Kind, u32, &Cells)> {
    let counters = (0..).zip(&schema.counters).map(|(i, counter)| (Kind::Counter, i, &counter.cells));
    let meters = (0..).zip(&schema.meters).map(|(i, meter)| (Kind::Meter, i, &meter.cells));
    let registers = (0..).zip(&schema.registers).map(|(i, register)| (Kind::Register, i, &register.cells));
    counters.chain(meters).chain(registers)
}

pub(super) fn direct_arrays(schema: &Schema) -> impl Iterator<Item = (Kind, u32, TableId)> {
    arrays(schema).filter_map(|(kind, array, cells)| match cells {
        Cells::Direct(table) => Some((kind, array, *table)),
        Cells::Indexed { .. } => None,
    })
}

/// The member or group that an entry leads to.
pub(super) fn referent(profile: Option<ProfileId>, data: &EntryData) -> Option<Key> {
    match data.target {
        Some(Target::Member(id)) => Some(Kind::Member.key(profile?.0, id)),
        Some(Target::Group(id)) => Some(Kind::Group.key(profile?.0, id)),
        _ => None,
    }
}

impl State {
    /// Without even the program's own entries.
    pub fn empty(program: Loaded) -> Self {
        let program = Arc::new(Loaded { dictionary: Arc::default(), ..program });
        let schema = program.schema();
        let tables = schema.tables.iter().map(|_| Table::default()).collect();
        let mut direct = vec![Vec::new(); schema.tables.len()];
        for (kind, array, table) in direct_arrays(schema) {
            direct[table.index()].push((kind, array));
        }
        Self {
            program,
            tables,
            direct,
            records: Records::new(),
            ids: FxHashMap::default(),
            users: FxHashMap::default(),
        }
    }

    pub fn schema(&self) -> &Schema {
        self.program.schema()
    }

    /// As the source of a migration to another program.
    pub fn as_source(&self) -> Source<'_> {
        let tables = self.tables.iter().map(Table::slots).collect();
        Source { catalog: &self.program.catalog, tables, records: &self.records, same_program: false }
    }

    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    pub fn table(&self, table: TableId) -> &Table {
        &self.tables[table.index()]
    }

    pub fn direct(&self, table: TableId) -> &[(Kind, u32)] {
        &self.direct[table.index()]
    }

    pub fn records(&self) -> &Records {
        &self.records
    }

    pub fn get(&self, key: Key) -> Option<&Value> {
        self.records.get(&key)
    }

    pub fn of_object(&self, kind: Kind, object: u32) -> impl Iterator<Item = (Key, &Value)> {
        self.records.range(kind.key(object, 0)..=kind.key(object, u32::MAX)).map(|(key, value)| (*key, value))
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (Key, &Value)> {
        self.records.range(kind.key(0, 0)..=kind.key(u32::MAX, u32::MAX)).map(|(key, value)| (*key, value))
    }

    pub fn count(&self, kind: Kind, object: u32) -> u32 {
        self.ids.get(&(kind, object)).map_or(0, Ids::len)
    }

    pub fn free_id(&self, kind: Kind, object: u32) -> u32 {
        self.ids.get(&(kind, object)).map_or(1, Ids::lowest_free)
    }

    pub fn is_used(&self, key: Key) -> bool {
        self.users.contains_key(&key)
    }

    /// The name and cells of the array that a counter, meter or register key is in.
    pub fn array(&self, key: Key) -> Option<(&str, &Cells)> {
        let (schema, index) = (self.schema(), key.object as usize);
        match key.kind {
            Kind::Counter => schema.counters.get(index).map(|array| (&*array.info.name, &array.cells)),
            Kind::Meter => schema.meters.get(index).map(|array| (&*array.info.name, &array.cells)),
            Kind::Register => schema.registers.get(index).map(|array| (&*array.info.name, &array.cells)),
            _ => None,
        }
    }

    /// The cells that a counter, meter or register key stands for, if they exist.
    pub fn cell_range(&self, key: Key) -> Result<Range<u32>> {
        let (name, cells) = self.array(key).ok_or_else(|| error!(NotFound, "the program has no such array"))?;
        let count = self.schema().cell_count(cells);
        let Some(index) = key.index() else { return Ok(0..count) };
        ensure!(index < count, OutOfRange, "the index is out of range: {name} has {count} cells, from 0");
        if let Cells::Direct(table) = cells {
            let exists = index == 0 || !self.table(*table).bytes(index).is_empty();
            ensure!(exists, NotFound, "the table of {name} has no such entry");
        }
        Ok(index..index + 1)
    }

    /// What the cells of an array hold before anything is written.
    pub fn initial_cell(&self, key: Key) -> Value {
        match key.kind {
            Kind::Counter => Value::Counter(Count::default()),
            Kind::Meter => Value::Meter(None),
            _ => Value::Register(self.schema().registers[key.object as usize].initial.clone()),
        }
    }

    /// What was last written to a cell, by itself or with its whole array.
    pub fn cell(&self, key: Key) -> Value {
        let written = self.get(key).or_else(|| self.get(Key { id: 0, ..key }));
        written.cloned().unwrap_or_else(|| self.initial_cell(key))
    }

    /// A stored target as it was written, with a one-shot set in place of its group.
    pub fn as_written(&self, table: TableId, target: Target) -> Target {
        let profile = self.schema().tables[table.index()].profile;
        let (Target::Group(id), Some(profile)) = (&target, profile) else { return target };
        match self.get(Kind::ActionSet.key(profile.0, *id)) {
            Some(Value::ActionSet(set)) => Target::Set(set.clone()),
            _ => target,
        }
    }

    /// Sets or removes a record, and returns what it was.
    pub fn set(&mut self, key: Key, value: Option<Value>) -> Option<Value> {
        let exists = value.is_some();
        for used in self.referents(key, value.as_ref()) {
            self.acquire(used);
        }
        let old = match value {
            Some(value) => self.records.insert(key, value),
            None => self.records.remove(&key),
        };
        for used in self.referents(key, old.as_ref()) {
            self.release(used);
        }
        if let Some(Value::Translation(old)) = &old {
            self.program.dictionary.remove(old);
        }
        if let Some(Value::Translation(new)) = self.get(key) {
            self.program.dictionary.insert(new);
        }
        if exists != old.is_some() {
            let ids = self.ids.entry((key.kind, key.object)).or_default();
            if exists { ids.insert(key.id) } else { ids.remove(key.id) }
        }
        old
    }

    /// Sets a slot as [`Table::set`] does.
    pub fn set_entry(&mut self, table: TableId, slot: u32, version: u8, entry: Option<&Packed>) {
        if let profile @ Some(_) = self.schema().tables[table.index()].profile {
            let used_by = |bytes| referent(profile, &table::unpack(bytes)?.1);
            let (old, new) = (used_by(self.table(table).bytes(slot)), entry.and_then(|entry| used_by(&entry.bytes)));
            new.into_iter().for_each(|key| self.acquire(key));
            old.into_iter().for_each(|key| self.release(key));
        }
        self.tables[table.index()].set(slot, version, entry);
    }

    fn referents(&self, key: Key, value: Option<&Value>) -> Vec<Key> {
        match value {
            Some(Value::Group(group)) => group.members.iter().map(|it| Kind::Member.key(key.object, it.item)).collect(),
            Some(Value::Multicast(group)) => group.nodes.iter().map(|&node| Kind::Node.key(0, node)).collect(),
            Some(Value::Default(data)) => {
                referent(self.schema().tables[key.object as usize].profile, data).into_iter().collect()
            }
            _ => Vec::new(),
        }
    }

    fn acquire(&mut self, key: Key) {
        *self.users.entry(key).or_default() += 1;
    }

    fn release(&mut self, key: Key) {
        match self.users.get_mut(&key) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = self.users.remove(&key),
        }
    }
}
