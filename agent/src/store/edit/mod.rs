//! The one place where updates are checked and made.

mod entries;
mod externs;
mod keys;
mod profiles;
mod replication;

use millrace_ir::TableId;
use millrace_ir::control::{Call, Op};
use millrace_ir::limits::MAX_GROUP_SIZE;

pub use self::keys::canonical_fields;
pub(super) use self::keys::canonical_key;
use super::liveness::Liveness;
use super::log::{Log, Step};
use super::model::{Change, Update};
use super::ops::Resolver;
use super::record::{Key, Kind, Value};
use super::state::State;
use super::table::Packed;
use super::{Result, ensure, error};

pub(super) struct Edit<'a> {
    pub state: &'a mut State,
    pub liveness: &'a Liveness,
    pub log: &'a mut Log,
}

/// An object of the schema, by an index that came from outside.
fn object<'a, T>(objects: &'a [T], index: u32, what: &str) -> Result<&'a T> {
    objects.get(index as usize).ok_or_else(|| error!(NotFound, "the program has no {what} with index {index}"))
}

fn has_duplicates<T: Ord>(items: impl IntoIterator<Item = T>) -> bool {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort_unstable();
    items.windows(2).any(|pair| pair[0] == pair[1])
}

impl Edit<'_> {
    /// Does all of `action` or, if it fails, none of it.
    pub fn all_or_nothing<T>(&mut self, action: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mark = self.log.steps.len();
        action(self).inspect_err(|_| _ = self.undo(mark))
    }

    pub fn apply(&mut self, update: Update) -> Result {
        self.all_or_nothing(|edit| edit.make(update))
    }

    fn make(&mut self, update: Update) -> Result {
        match update {
            Update::Nothing => Ok(()),
            Update::Entry { table, key, change, direct } => self.entry(table, key, change, direct),
            Update::Clear { table } => self.clear(table),
            Update::Reset => self.reset(),
            Update::Default { table, data, direct } => self.default_entry(table, data, direct),
            Update::Direct { table, key, direct } => self.direct_by_key(table, key, direct),
            Update::Member { profile, id, change } => {
                self.change(Kind::Member.key(profile.0, id), change.map(Value::Member))
            }
            Update::Group { profile, id, change } => self.group(Kind::Group.key(profile.0, id), change),
            Update::Multicast { id, change } => self.change(Kind::Multicast.key(0, id), change.map(Value::Multicast)),
            Update::Node { id, change } => self.change(Kind::Node.key(0, id), change.map(Value::Node)),
            Update::Lag { id, ports } => self.put(Kind::Lag.key(0, id), Value::Lag(ports)),
            Update::Session { id, change } => self.change(Kind::Session.key(0, id), change.map(Value::Session)),
            Update::ValueSet { set, members } => self.put(Kind::ParserSet.key(set.0, 0), Value::ParserSet(members)),
            Update::Digest { digest, change } => self.change(Kind::Digest.key(digest.0, 0), change.map(Value::Digest)),
            Update::Counter { counter, index, count } => {
                self.cells(Key::cell(Kind::Counter, counter.0, index), Value::Counter(count))
            }
            Update::Meter { meter, index, config, reset_colors } => {
                self.cells(Key::cell(Kind::Meter, meter.0, index), Value::Meter(config))?;
                if reset_colors { self.reset_colors(meter, index) } else { Ok(()) }
            }
            Update::Register { register, index, value } => {
                self.cells(Key::cell(Kind::Register, register.0, index), Value::Register(value))
            }
            Update::Crc { hash, crc } => self.put(Kind::Crc.key(hash.0, 0), Value::Crc(crc)),
            Update::ToeplitzKey { hash, key } => self.put(Kind::ToeplitzKey.key(hash.0, 0), Value::ToeplitzKey(key)),
            Update::QueueDepth { queues, packets } => {
                self.queues(Key::queues(Kind::QueueDepth, queues), Value::QueueDepth(packets))
            }
            Update::QueueRate { queues, packets_per_second } => {
                self.queues(Key::queues(Kind::QueueRate, queues), Value::QueueRate(packets_per_second))
            }
            Update::Translation { id, change } => {
                self.change(Kind::Translation.key(0, id), change.map(Value::Translation))
            }
        }
    }

    fn reset(&mut self) -> Result {
        let program = self.state.program.clone();
        (0..program.schema().tables.len()).try_for_each(|table| self.clear(TableId::new(table)))?;
        let goes = |key: &Key| !key.kind.is_queue() && !key.kind.is_cell();
        let keys: Vec<Key> = self.state.records().keys().copied().filter(goes).collect();
        keys.into_iter().rev().try_for_each(|key| self.set(key, None))?;
        for (kind, array, _) in super::state::arrays(program.schema()) {
            let all = Key::cell(kind, array, None);
            self.cells(all, self.state.initial_cell(all))?;
        }
        self.own_entries(true)
    }

    fn change(&mut self, key: Key, change: Change<Value>) -> Result {
        let exists = self.state.get(key).is_some();
        match change {
            Change::Insert(_) if exists => Err(error!(AlreadyExists, "{} exists already", self.describe(key))),
            Change::Modify(_) | Change::Delete if !exists => {
                Err(error!(NotFound, "{} does not exist", self.describe(key)))
            }
            Change::Insert(value) | Change::Modify(value) => self.put(key, value),
            Change::Delete => {
                ensure!(!self.state.is_used(key), FailedPrecondition, "{} is still in use", self.describe(key));
                self.set(key, None)
            }
        }
    }

    /// Checks a record and writes it.
    pub fn put(&mut self, key: Key, mut value: Value) -> Result {
        match &mut value {
            Value::Member(call) => self.check_member(key, call),
            Value::Group(group) => self.check_group(key, group),
            Value::ActionSet(set) => self.check_action_set(key, set),
            Value::Default(data) => self.check_default(TableId(key.object), data),
            Value::Lag(ports) => self.check_lag(key, ports),
            Value::Node(node) => self.check_node(key, node),
            Value::Multicast(group) => self.check_multicast(key, group),
            Value::Session(session) => self.check_session(key, session),
            Value::ParserSet(members) => self.check_value_set(key, members),
            Value::Digest(_) => object(&self.state.schema().digests, key.object, "digest").map(drop),
            Value::Crc(crc) => self.check_crc(key, crc),
            Value::ToeplitzKey(words) => self.check_toeplitz_key(key, words),
            Value::QueueDepth(_) | Value::QueueRate(_) => externs::check_queues(key, &value),
            Value::Counter(_) | Value::Meter(_) | Value::Register(_) => self.check_cell(key, &value),
            Value::Translation(translation) => self.check_translation(key, translation),
        }?;
        self.set(key, Some(value))
    }

    /// Writes a record without checking it, and tells the dataplane.
    pub fn set(&mut self, key: Key, value: Option<Value>) -> Result {
        let before = self.state.set(key, value);
        let ops = Resolver { state: self.state, liveness: self.liveness }.record(key, before.as_ref());
        self.log.steps.push(Step::Record(Box::new((key, before))));
        for op in ops {
            // A change to a node or a LAG can make a group too large.
            if let Op::Multicast { group, replicas: Some(replicas) } = &op {
                let fits = replicas.len() <= MAX_GROUP_SIZE;
                ensure!(fits, ResourceExhausted, "multicast group {group} can have at most {MAX_GROUP_SIZE} replicas");
            }
            self.log.steps.push(Step::Op(Box::new(op)));
        }
        Ok(())
    }

    /// Removes a record whose effect in the dataplane a following operation ends.
    fn forget(&mut self, key: Key) {
        if let before @ Some(_) = self.state.set(key, None) {
            self.log.steps.push(Step::Record(Box::new((key, before))));
        }
    }

    pub fn set_entry(&mut self, table: TableId, slot: u32, version: u8, entry: Option<&Packed>) {
        let (old, new) = (self.state.table(table), entry.map_or(&[][..], |entry| &entry.bytes));
        self.log.push_entry(table, slot, old.version(slot), old.bytes(slot), new);
        self.state.set_entry(table, slot, version, entry);
    }

    /// Takes back all but the first `mark` steps, and returns what takes them back in the dataplane too.
    pub fn undo(&mut self, mark: usize) -> Log {
        let mut reverse = Log::default();
        let mut undoing = Edit { state: self.state, liveness: self.liveness, log: &mut reverse };
        while self.log.steps.len() > mark {
            match self.log.steps.pop() {
                Some(Step::Entry(step)) => {
                    let old = undoing.state.table(step.table).hashed_entry(self.log.entries(&step).0);
                    undoing.set_entry(step.table, step.slot, step.old_version, old.as_ref());
                }
                // What was there before passed its checks.
                Some(Step::Record(record)) => _ = undoing.set(record.0, record.1),
                Some(Step::Op(_)) | None => {}
            }
        }
        reverse
    }

    /// Refuses a new record once its kind and object have `capacity` of them.
    fn check_room(&self, key: Key, capacity: u32) -> Result {
        let fits = self.state.get(key).is_some() || self.state.count(key.kind, key.object) < capacity;
        ensure!(fits, ResourceExhausted, "there is no room for {}: the limit is {capacity}", self.describe(key));
        Ok(())
    }

    fn check_arguments(&self, call: &Call) -> Result {
        let action = object(&self.state.schema().actions, call.action.0, "action")?;
        let fits = call.args.iter().map(|arg| arg.width()).eq(action.params.iter().map(|param| param.width));
        ensure!(fits, InvalidArgument, "the arguments do not fit the parameters of action {}", action.info.name);
        Ok(())
    }

    /// Names a record for both kinds of writer: controllers know ids, and operators know handles.
    fn describe(&self, key: Key) -> String {
        let (schema, id, handle) = (self.state.schema(), key.id, key.id.wrapping_sub(1));
        let profile = || schema.profiles.get(key.object as usize).map_or("?", |profile| &profile.info.name);
        match key.kind {
            Kind::Member => format!("the member with handle {handle} (id {id}) of {}", profile()),
            Kind::Group => format!("the group with handle {handle} (id {id}) of {}", profile()),
            Kind::ActionSet => format!("another action set in {}", profile()),
            Kind::Lag => format!("LAG {id}"),
            Kind::Node => format!("multicast node {handle}"),
            Kind::Multicast => format!("multicast group {id}"),
            Kind::Session => format!("clone session {id}"),
            Kind::Digest => {
                let name = schema.digests.get(key.object as usize).map_or("?", |digest| &digest.info.name);
                format!("the configuration of digest {name}")
            }
            Kind::Translation => format!("translation {id}"),
            _ => "the setting".into(),
        }
    }
}
