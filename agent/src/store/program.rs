//! Verifying, saving, committing and reconciling programs.

use std::sync::Arc;

use millrace_compiler::{Diagnostics, Input, Options};
use millrace_ir::control::{Command, Op};
use millrace_ir::{Architecture, Bits, Program, Schema};

use super::catalog::Catalog;
use super::disk::{Disk, Shelf, Stored};
use super::link::chunks;
use super::migrate::{Dropped, Migrated, Source, migrate};
use super::ops::Resolver;
use super::record::{Key, Kind, Records};
use super::state::State;
use super::{Connection, Dictionary, Inner, Result, Store, ensure, error};
use crate::fingerprint::fingerprint;
use crate::progress::Progress;

/// A compiled program, with what came with it.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub program: Arc<Program>,
    /// The device config, as it was given.
    pub config: Vec<u8>,
    /// The fingerprint of `config`.
    pub checksum: u64,
    /// Opaque to the store.
    pub p4info: Option<Vec<u8>>,
    pub cookie: Option<u64>,
    /// An index of the translations that the store holds for it.
    pub dictionary: Arc<Dictionary>,
    pub(super) catalog: Catalog,
}

impl Loaded {
    /// `config` is the self-contained form of `program`.
    pub fn new(program: Program, config: Vec<u8>) -> Self {
        let (catalog, checksum) = (Catalog::of(&program.schema), fingerprint(&[&config]));
        Self {
            catalog,
            program: Arc::new(program),
            config,
            checksum,
            p4info: None,
            cookie: None,
            dictionary: Arc::default(),
        }
    }

    /// Compiles a device config, which cannot include a file of this host.
    pub fn compile(config: Vec<u8>) -> std::result::Result<Self, Diagnostics> {
        let compiled =
            millrace_compiler::compile(Input { name: "device config", bytes: &config }, &Options::default())?;
        Ok(Self::new(compiled.program, config))
    }

    pub fn schema(&self) -> &Schema {
        &self.program.schema
    }
}

/// The highest port number that a program can name.
pub(crate) fn highest_port(program: &Program) -> u32 {
    let Architecture::V1Model(v1) = &program.architecture else { return u32::MAX };
    let width = program.variables[v1.standard.egress_port.index()].initial.width();
    Bits::ones(width).resize(u32::BITS).limb(0) as u32
}

/// What a new program takes over from the running one. Ports and their queues belong to the switch, and always stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    Nothing,
    /// Multicast groups and clone sessions, as in BMv2.
    Replication,
    /// All that still fits, with the values of counters, meters and registers.
    Everything,
}

/// Whether the dataplane keeps the cells of an array of `new` when it stages it beside `old`.
fn shares(old: &State, new: &State, key: Key) -> bool {
    let shape = |state: &State, key: Key| {
        let (name, cells) = state.array(key)?;
        let width = (key.kind == Kind::Register).then(|| state.schema().registers[key.object as usize].initial.width());
        Some((name.to_owned(), state.schema().cell_count(cells), width))
    };
    let wanted = shape(new, key);
    (0..).map_while(|object| shape(old, Key { object, ..key })).any(|shape| Some(shape) == wanted)
}

impl Store {
    /// Compiles a program all the way to machine code, and changes nothing.
    pub fn verify(&self, loaded: &Loaded) -> Result {
        self.exclusive(|inner| inner.verify(loaded))
    }

    /// Verifies a program and keeps it for [`Store::commit`]. Until then, reads and writes are about it.
    pub fn save(&self, loaded: Loaded, keep: Keep) -> Result {
        self.exclusive(|inner| {
            inner.verify(&loaded)?;
            let state = inner.successor(loaded, keep)?.state;
            if let Some(disk) = &mut inner.disk {
                disk.replace(&[(Shelf::Staged, Some(&state))])?;
            }
            inner.staged = Some(state);
            Ok(())
        })
    }

    /// Runs the saved program, with all that was written since it was saved.
    pub fn commit(&self) -> Result {
        self.exclusive(|inner| {
            let state =
                inner.staged.take().ok_or_else(|| error!(FailedPrecondition, "no program is waiting to run"))?;
            let result = inner.replace(&state, false, Vec::new());
            *(if result.is_ok() { &mut inner.running } else { &mut inner.staged }) = Some(state);
            result
        })
    }

    /// Swaps a program in between two batches of packets. If that fails, the old one runs on untouched.
    pub fn load(&self, loaded: Loaded, keep: Keep) -> Result<Dropped> {
        self.exclusive(|inner| {
            let Migrated { state, dropped, resets } = inner.successor(loaded, keep)?;
            inner.replace(&state, keep == Keep::Everything, resets)?;
            (inner.running, inner.staged) = (Some(state), None);
            for (object, count) in &dropped {
                tracing::warn!(object, count, "dropped entities that do not fit the new program");
            }
            Ok(dropped)
        })
    }

    /// Gives the dataplane the program and its entities, in one step. If it `has_program`, it only lost its agent, and its
    /// counters and registers stay as they are.
    pub fn refill(&self, has_program: bool) -> Result {
        self.exclusive(|inner| {
            let resets = std::mem::take(&mut inner.resets);
            if let Some(state) = &inner.running {
                inner.stage(state, true, |_| has_program, resets)?;
                inner.link.execute(Command::Commit)?;
            }
            inner.set_connection(Connection::Up);
            Ok(())
        })
    }

    /// Takes over what a state directory holds. Call it first, on a store from [`Store::starting`].
    pub fn restore(&self, disk: &mut Disk) -> Result {
        self.exclusive(|inner| {
            inner.running = disk.read(Shelf::Running)?.map(|stored| revive(disk, stored)).transpose()?;
            inner.staged = disk.read(Shelf::Staged)?.map(|stored| revive(disk, stored)).transpose()?;
            inner.device = disk.read_device()?;
            inner.changed = disk.is_outdated();
            Ok(())
        })
    }

    /// From now on, a write is acknowledged only once it is on `disk`. What has changed since [`Store::restore`] goes
    /// there first, in one transaction.
    pub fn persist(&self, mut disk: Disk) -> Result {
        self.exclusive(|inner| {
            if inner.changed {
                disk.replace_all(inner.shelves(), &inner.device)?;
            }
            inner.disk = Some(disk);
            Ok(())
        })
    }
}

/// Compiles a stored program and checks its entities against it. To lose any of them is an error.
fn revive(disk: &mut Disk, stored: Stored) -> Result<State> {
    let Stored { config, p4info, cookie, catalog, tables, records } = stored;
    let compiled =
        Loaded::compile(config).map_err(|error| disk.unusable(format!("its program is refused:\n{error}")))?;
    let program = Loaded { p4info, cookie, ..compiled };
    let slots = tables.iter().map(Vec::as_slice).collect();
    let source = Source { catalog: &catalog, tables: slots, records: &records, same_program: true };
    let Migrated { state, dropped, .. } = migrate(&source, program, Keep::Everything)?;
    if let Some((object, count)) = dropped.first_key_value() {
        return Err(disk.unusable(format!("{count} entities of {object} do not fit its program")));
    }
    let same_slots = tables.iter().zip(state.tables()).all(|(stored, table)| stored == table.slots());
    if catalog != state.program.catalog || !same_slots || records != *state.records() {
        disk.mark_outdated();
    }
    Ok(state)
}

impl Inner {
    fn verify(&self, loaded: &Loaded) -> Result {
        ensure!(self.connection != Connection::Closed, Unavailable, "the agent is stopping");
        self.link.execute(Command::Stage { program: Box::new(Program::clone(&loaded.program)), keep_state: false })?;
        self.link.execute(Command::Discard).map(drop)
    }

    fn successor(&self, loaded: Loaded, keep: Keep) -> Result<Migrated> {
        let (catalog, records) = (&Catalog::default(), &Records::new());
        let nothing = Source { catalog, tables: Vec::new(), records, same_program: false };
        migrate(&self.running.as_ref().map_or(nothing, State::as_source), loaded, keep)
    }

    fn stage(&self, state: &State, keep_state: bool, shares: impl Fn(Key) -> bool, resets: Vec<Op>) -> Result {
        let program = Box::new(Program::clone(&state.program.program));
        self.link.execute(Command::Stage { program, keep_state })?;
        let highest = highest_port(&state.program.program);
        if let Some(port) = self.link.cpu_port().filter(|&port| port > highest) {
            tracing::warn!(
                "the program cannot send to the CPU port {port}: its ports end at {highest}; choose a lower one"
            );
        }
        let mut progress = Progress::new("filling the dataplane");
        let ops = Resolver { state, liveness: &self.liveness }.fill(shares).chain(resets).inspect(|_| progress.step());
        let filled = chunks(ops).try_for_each(|ops| self.link.execute(Command::Fill(ops)).map(drop));
        filled.inspect_err(|_| _ = self.link.execute(Command::Discard))
    }

    /// Makes `state` the running one in the dataplane and on disk. The disk comes between the slow step that can be
    /// refused and the quick one that cannot be taken back.
    fn replace(&mut self, state: &State, keep_state: bool, resets: Vec<Op>) -> Result {
        self.changed = true;
        if self.connection == Connection::Starting {
            self.resets = resets;
            return Ok(());
        }
        ensure!(self.connection == Connection::Up, Unavailable, "{}", super::DATAPLANE_DOWN);
        let old = self.running.as_ref().filter(|_| keep_state);
        self.stage(state, keep_state, |key| old.is_some_and(|old| shares(old, state, key)), resets)?;
        let stored =
            self.disk.as_mut().map(|disk| disk.replace(&[(Shelf::Running, Some(state)), (Shelf::Staged, None)]));
        let result = stored.unwrap_or(Ok(())).and_then(|()| self.link.execute(Command::Commit).map(drop));
        if result.is_err() {
            _ = self.link.execute(Command::Discard);
            self.disk.iter_mut().for_each(Disk::mark_outdated);
        }
        result
    }
}
