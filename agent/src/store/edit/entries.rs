//! Table entries and default entries.

use millrace_ir::control::Call;
use millrace_ir::schema::{self, Scope};
use millrace_ir::{MeterId, TableId};

use super::{Edit, canonical_key, object};
use crate::store::limits::MAX_METADATA_BYTES;
use crate::store::model::{Change, Direct, EntryData, EntryKey, Origin, Target};
use crate::store::record::{Key, Kind, Value};
use crate::store::table::Packed;
use crate::store::wire::Wire;
use crate::store::{Result, ensure, error, state, table};

impl Edit<'_> {
    fn table(&self, id: TableId) -> Result<&schema::Table> {
        object(&self.state.schema().tables, id.0, "table")
    }

    pub(super) fn entry(&mut self, id: TableId, key: EntryKey, change: Change<EntryData>, direct: Direct) -> Result {
        let table = self.table(id)?;
        let name = &table.info.name;
        ensure!(!table.keys.is_empty(), InvalidArgument, "table {name} has no key, so it has only a default action");
        let key = canonical_key(self.state, id, key)?;
        let found = self.state.table(id).find(&key);
        let slot = match (change, found) {
            (Change::Insert(_), _) | (Change::Delete, _) if table.entries_are_const => {
                return Err(error!(PermissionDenied, "the entries of table {name} are constant"));
            }
            (Change::Insert(_), Some(_)) => {
                return Err(error!(AlreadyExists, "table {name} already has an entry with this key"));
            }
            (Change::Insert(data), None) => {
                let slot = self.state.table(id).free_slot();
                self.place(id, slot, key, EntryData { origin: Origin::Written, ..data })?;
                slot
            }
            (Change::Modify(data), Some(slot)) => self.modify(id, slot, key, data).map(|()| slot)?,
            (Change::Delete, Some(slot)) => return self.delete(id, slot),
            (_, None) => return Err(self.no_entry(id)),
        };
        self.direct(id, slot, direct)
    }

    pub fn insert_as(&mut self, id: TableId, handle: u32, key: EntryKey, data: EntryData) -> Result {
        let (table, (slot, version)) = (self.table(id)?, table::slot_and_version(handle));
        let (name, entries, key) = (&table.info.name, self.state.table(id), canonical_key(self.state, id, key)?);
        ensure!(!table.entries_are_const && !table.keys.is_empty(), PermissionDenied, "table {name} takes no entries");
        ensure!(slot <= table.capacity(), OutOfRange, "table {name} is too small for handle {handle}");
        let is_new = entries.find(&key).is_none() && entries.bytes(slot).is_empty();
        ensure!(is_new, AlreadyExists, "table {name} already has an entry with this key or handle");
        self.set_entry(id, slot, version, None);
        self.place(id, slot, key, EntryData { origin: Origin::Written, ..data })
    }

    /// Adds the program's constant entries and, if `initial`, its others. An entry's place in the program is its slot,
    /// so that the earlier of two equals wins.
    pub fn own_entries(&mut self, initial: bool) -> Result {
        let program = self.state.program.clone();
        for (id, table) in (0..).map(TableId).zip(&program.schema().tables) {
            for (slot, entry) in (1..).zip(&table.entries) {
                let origin = if entry.is_const || table.entries_are_const { Origin::Constant } else { Origin::Initial };
                let key =
                    canonical_key(self.state, id, EntryKey { fields: entry.key.clone(), priority: entry.priority })?;
                if (initial || origin == Origin::Constant) && self.state.table(id).find(&key).is_none() {
                    self.place(id, slot, key, EntryData { origin, ..Target::Call(entry.call.clone()).into() })?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn clear(&mut self, id: TableId) -> Result {
        self.table(id)?;
        for slot in 1..=self.state.table(id).slots().len() as u32 {
            if self.data(id, slot).origin == Origin::Constant {
                continue;
            }
            if !self.state.table(id).bytes(slot).is_empty() {
                self.delete(id, slot)?;
            }
            self.set_entry(id, slot, 0, None);
        }
        Ok(())
    }

    fn no_entry(&self, id: TableId) -> crate::store::Error {
        error!(NotFound, "table {} has no entry with this key", self.state.schema().tables[id.index()].info.name)
    }

    fn data(&self, id: TableId, slot: u32) -> EntryData {
        table::unpack(self.state.table(id).bytes(slot)).unwrap_or_default().1
    }

    /// Checks an entry's data, and writes it to a slot after its packed key.
    pub fn place(&mut self, id: TableId, slot: u32, mut packed: Packed, mut data: EntryData) -> Result {
        let table = self.table(id)?;
        let (name, capacity) = (&table.info.name, table.capacity());
        ensure!(data.target.is_some(), InvalidArgument, "an entry of table {name} needs an action");
        let times_out = table.idle_timeout || data.idle_timeout_ns == 0;
        ensure!(times_out, InvalidArgument, "table {name} does not support idle timeouts");
        if data.origin == Origin::Written {
            self.check_data(table, &data, Scope::DefaultOnly)?;
        }
        ensure!(slot <= capacity, ResourceExhausted, "table {name} is full: its size is {capacity}");
        if let (Some(profile), Some(Target::Set(set))) = (table.profile, &mut data.target) {
            data.target = Some(Target::Group(self.add_action_set(profile, std::mem::take(set))?));
        }
        data.put(&mut packed.bytes);
        self.set_entry(id, slot, self.state.table(id).version(slot), Some(&packed));
        Ok(())
    }

    fn modify(&mut self, id: TableId, slot: u32, key: Packed, data: EntryData) -> Result {
        let old = self.data(id, slot);
        if old.origin == Origin::Constant {
            let same = data.target.is_none() && data.idle_timeout_ns == 0 && data.metadata.is_empty();
            let name = &self.table(id)?.info.name;
            ensure!(same && data.controller_metadata == 0, PermissionDenied, "this entry of table {name} is constant");
            return Ok(());
        }
        let target = data.target.or_else(|| Some(self.state.as_written(id, old.target.clone()?)));
        self.place(id, slot, key, EntryData { target, origin: Origin::Written, ..data })?;
        self.drop_action_set(id, &old)
    }

    fn delete(&mut self, id: TableId, slot: u32) -> Result {
        let (old, name) = (self.data(id, slot), &self.table(id)?.info.name);
        ensure!(old.origin != Origin::Constant, PermissionDenied, "this entry of table {name} is constant");
        for (kind, array) in self.state.direct(id).to_vec() {
            self.forget(Key::cell(kind, array, Some(slot)));
        }
        self.set_entry(id, slot, self.state.table(id).version(slot).wrapping_add(1), None);
        self.drop_action_set(id, &old)
    }

    /// Removes the one-shot set of an entry that has changed or gone.
    fn drop_action_set(&mut self, id: TableId, old: &EntryData) -> Result {
        match state::referent(self.table(id)?.profile, old) {
            Some(key @ Key { kind: Kind::Group, .. }) if self.state.count(Kind::ActionSet, key.object) > 0 => {
                self.set(Key { kind: Kind::ActionSet, ..key }, None)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn default_entry(&mut self, id: TableId, data: EntryData, direct: Direct) -> Result {
        self.table(id)?;
        let (key, data) = (Kind::Default.key(id.0, 0), EntryData { origin: Origin::Written, ..data });
        if data != EntryData::default() {
            self.put(key, Value::Default(data))?;
        } else if self.state.get(key).is_some() {
            self.set(key, None)?;
        }
        self.direct(id, 0, direct)
    }

    pub(super) fn check_default(&self, id: TableId, data: &EntryData) -> Result {
        let table = self.table(id)?;
        let name = &table.info.name;
        let allowed = !table.default_is_const || data.target.is_none();
        ensure!(allowed, PermissionDenied, "the default action of table {name} is constant");
        if let Some(fixed) = table.default_action.as_ref().filter(|_| table.default_action_is_fixed) {
            let is_same = |target: &Target| matches!(target, Target::Call(call) if call.action == fixed.action);
            let allowed = data.target.as_ref().is_none_or(is_same);
            ensure!(allowed, PermissionDenied, "only the data of the default action of table {name} can change");
        }
        ensure!(data.idle_timeout_ns == 0, InvalidArgument, "the default entry of table {name} cannot time out");
        let is_set = matches!(data.target, Some(Target::Set(_)));
        ensure!(!is_set, InvalidArgument, "the default entry of table {name} cannot have an action set");
        self.check_data(table, data, Scope::TableOnly)
    }

    /// `barred` is the scope of the actions that cannot be used here.
    fn check_data(&self, table: &schema::Table, data: &EntryData, barred: Scope) -> Result {
        let name = &table.info.name;
        let fits = data.metadata.len() <= MAX_METADATA_BYTES;
        ensure!(fits, ResourceExhausted, "an entry's metadata can have at most {MAX_METADATA_BYTES} bytes");
        match (&data.target, table.profile) {
            (None, _) => Ok(()),
            (Some(Target::Call(_)), Some(_)) if barred == Scope::DefaultOnly => {
                Err(error!(InvalidArgument, "table {name} has an action profile: its entries name a member or group"))
            }
            (Some(Target::Call(call)), _) => self.check_call(table, call, barred),
            (Some(_), None) => Err(error!(InvalidArgument, "table {name} has no action profile")),
            (Some(Target::Set(set)), Some(_)) => {
                set.actions.iter().try_for_each(|action| self.check_call(table, &action.item, barred))
            }
            (Some(Target::Member(id)), Some(profile)) => self.check_exists(Kind::Member.key(profile.0, *id)),
            (Some(Target::Group(id)), Some(profile)) => {
                // A set that no entry has yet is one that is being carried over with its entry.
                let group = Kind::Group.key(profile.0, *id);
                let is_own_set =
                    !self.state.is_used(group) && self.state.get(Kind::ActionSet.key(profile.0, *id)).is_some();
                if is_own_set { Ok(()) } else { self.check_exists(group) }
            }
        }
    }

    pub(super) fn check_exists(&self, key: Key) -> Result {
        ensure!(self.state.get(key).is_some(), NotFound, "{} does not exist", self.describe(key));
        Ok(())
    }

    pub(super) fn check_call(&self, table: &schema::Table, call: &Call, barred: Scope) -> Result {
        self.check_arguments(call)?;
        let (name, action) = (&table.info.name, &self.state.schema().actions[call.action.index()].info.name);
        let listed = table.actions.iter().find(|listed| listed.action == call.action);
        let listed = listed.ok_or_else(|| error!(InvalidArgument, "table {name} has no action {action}"))?;
        let only = if barred == Scope::TableOnly { "cannot be" } else { "can only be" };
        ensure!(listed.scope != barred, PermissionDenied, "action {action} {only} the default action of table {name}");
        Ok(())
    }

    pub(super) fn direct_by_key(&mut self, id: TableId, key: Option<EntryKey>, direct: Direct) -> Result {
        self.table(id)?;
        let slot = match key {
            Some(key) => {
                self.state.table(id).find(&canonical_key(self.state, id, key)?).ok_or_else(|| self.no_entry(id))?
            }
            None => 0,
        };
        self.direct(id, slot, direct)
    }

    fn direct(&mut self, id: TableId, slot: u32, direct: Direct) -> Result {
        if direct == Direct::default() {
            return Ok(());
        }
        let (arrays, name) = (self.state.direct(id).to_vec(), &self.table(id)?.info.name);
        let has = |wanted| arrays.iter().any(|&(kind, _)| kind == wanted);
        ensure!(direct.counter.is_none() || has(Kind::Counter), InvalidArgument, "table {name} has no direct counter");
        let wants_meter = direct.meter.flatten().is_some() || direct.reset_colors;
        ensure!(!wants_meter || has(Kind::Meter), InvalidArgument, "table {name} has no direct meter");
        for (kind, array) in arrays {
            let value = match kind {
                Kind::Counter => direct.counter.map(Value::Counter),
                Kind::Meter => direct.meter.map(Value::Meter),
                _ => None,
            };
            if let Some(value) = value {
                self.cells(Key::cell(kind, array, Some(slot)), value)?;
            }
            if kind == Kind::Meter && direct.reset_colors {
                self.reset_colors(MeterId(array), Some(slot))?;
            }
        }
        Ok(())
    }
}
