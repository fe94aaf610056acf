//! The one store that P4Runtime, `ctl`, commands files and STF all write through.
//!
//! It holds what was intended: the program and every entity. Each [`Update`] is checked once, in `edit`; `ops` turns
//! what it changed into operations for the dataplane, and `disk` makes it durable. All calls block.

mod catalog;
mod cells;
mod commit;
mod dictionary;
mod disk;
mod edit;
mod error;
mod events;
mod ids;
pub(crate) mod limits;
mod link;
mod liveness;
mod log;
mod migrate;
mod model;
mod ops;
mod ports;
mod program;
mod record;
mod state;
mod table;
mod transaction;
mod view;
mod wire;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, RwLock};

use millrace_ir::control::Op;
use millrace_protocol::PortConfig;

pub use self::dictionary::Dictionary;
pub use self::disk::{Disk, FORMAT_VERSION};
use self::disk::{Shelf, Shelves};
pub(crate) use self::edit::canonical_fields;
pub use self::error::{Error, ErrorKind, Result};
pub(crate) use self::error::{ensure, error};
pub use self::events::Event;
pub use self::link::Link;
use self::liveness::Liveness;
use self::log::Log;
pub use self::migrate::Dropped;
pub use self::model::*;
pub(crate) use self::program::highest_port;
pub use self::program::{Keep, Loaded};
use self::state::State;
pub use self::transaction::Transaction;
pub(crate) use self::view::Setting;
pub use self::view::View;
use crate::{lock, unpoisoned};

pub(crate) const DATAPLANE_DOWN: &str = "the dataplane is down; try again once it has restarted";

#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    inner: Mutex<Inner>,
    /// The writers that are waiting for `inner`.
    arriving: AtomicUsize,
    /// Signalled when a group of transactions has been committed or undone.
    committed: Condvar,
    published: RwLock<Published>,
    listener: RwLock<Option<events::Listener>>,
    link: Arc<dyn Link>,
}

/// What can be read without waiting for a write.
#[derive(Default)]
struct Published {
    running: Option<Arc<Loaded>>,
    staged: Option<Arc<Loaded>>,
    entry_counts: Vec<u32>,
}

struct Inner {
    link: Arc<dyn Link>,
    connection: Connection,
    running: Option<State>,
    staged: Option<State>,
    device: Device,
    liveness: Liveness,
    disk: Option<Disk>,
    group: commit::Group,
    /// Whether anything was written since the state was restored.
    changed: bool,
    /// Left over from a change of program while starting.
    resets: Vec<Op>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Connection {
    /// Writes are collected for the first [`Store::refill`].
    Starting,
    Up,
    Down,
    Closed,
}

/// What belongs to the switch, whatever its program.
#[derive(Clone, Default)]
struct Device {
    /// Those that were added or changed at run time.
    ports: BTreeMap<u32, PortConfig>,
    notes: BTreeMap<String, Vec<u8>>,
}

impl Store {
    /// An empty store, for a dataplane that has no program.
    pub fn new(link: impl Link) -> Self {
        Self::with(Arc::new(link), Connection::Up)
    }

    /// An empty store that leaves the dataplane's tables alone until [`Store::refill`] hands over everything at once.
    pub fn starting(link: Arc<dyn Link>) -> Self {
        Self::with(link, Connection::Starting)
    }

    fn with(link: Arc<dyn Link>, connection: Connection) -> Self {
        let inner = Inner {
            link: link.clone(),
            connection,
            running: None,
            staged: None,
            device: Device::default(),
            liveness: Liveness { cpu_port: link.cpu_port(), ..Liveness::default() },
            disk: None,
            group: commit::Group::default(),
            changed: false,
            resets: Vec::new(),
        };
        Self(Arc::new(Shared {
            inner: Mutex::new(inner),
            arriving: AtomicUsize::new(0),
            committed: Condvar::new(),
            published: RwLock::default(),
            listener: RwLock::default(),
            link,
        }))
    }

    /// The program that packets see. Never waits for a write.
    pub fn running(&self) -> Option<Arc<Loaded>> {
        unpoisoned(self.0.published.read()).running.clone()
    }

    /// The program that writes are about: the saved one if there is one. Never waits for a write.
    pub fn current(&self) -> Option<Arc<Loaded>> {
        let published = unpoisoned(self.0.published.read());
        published.staged.clone().or_else(|| published.running.clone())
    }

    /// The running program, and the number of entries in each of its tables. Never waits for a write.
    pub(crate) fn entry_counts(&self) -> Option<(Arc<Loaded>, Vec<u32>)> {
        let published = unpoisoned(self.0.published.read());
        Some((published.running.clone()?, published.entry_counts.clone()))
    }

    /// Reads the entities of `program`, which is the running or the saved one. Writes wait meanwhile.
    pub fn read<T>(&self, program: &Arc<Loaded>, read: impl FnOnce(View) -> T) -> Result<T> {
        let inner = self.lock();
        let is_it = |state: Option<&State>| state.is_some_and(|state| Arc::ptr_eq(&state.program, program));
        let found = inner.shelves().into_iter().find(|(_, state)| is_it(*state));
        let (shelf, _) = found.ok_or_else(|| error!(Aborted, "the program changed during the read"))?;
        Ok(read(inner.view(shelf, &Log::default())?))
    }

    /// A small durable value that outlasts programs.
    pub fn note(&self, name: &str) -> Option<Vec<u8>> {
        self.lock().device.notes.get(name).cloned()
    }

    pub fn set_note(&self, name: &str, value: &[u8]) -> Result {
        self.transact(false, |transaction| {
            transaction.set_note(name, value);
            Ok(())
        })
    }

    /// Closes the state directory cleanly, and refuses every later write.
    pub fn close(&self) {
        self.exclusive(|inner| {
            (inner.disk, inner.connection) = (None, Connection::Closed);
        });
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        lock(&self.0.inner)
    }

    /// For changes that are not transactions. No transaction is waiting for the disk meanwhile.
    fn exclusive<T>(&self, action: impl FnOnce(&mut Inner) -> T) -> T {
        let mut inner = self.lock();
        inner.commit_group();
        let result = action(&mut inner);
        self.publish(&inner);
        result
    }

    fn publish(&self, inner: &Inner) {
        let program = |state: &Option<State>| state.as_ref().map(|state| state.program.clone());
        let entry_counts = inner.running.iter().flat_map(State::tables).map(|table| table.len()).collect();
        let published = Published { running: program(&inner.running), staged: program(&inner.staged), entry_counts };
        *unpoisoned(self.0.published.write()) = published;
        self.0.committed.notify_all();
    }
}

impl Inner {
    fn set_connection(&mut self, connection: Connection) {
        if self.connection != Connection::Closed {
            self.connection = connection;
        }
    }

    /// The one that writes are about.
    fn shelf(&self) -> Shelf {
        if self.staged.is_some() { Shelf::Staged } else { Shelf::Running }
    }

    fn shelves(&self) -> Shelves<'_> {
        [(Shelf::Running, self.running.as_ref()), (Shelf::Staged, self.staged.as_ref())]
    }

    fn view<'a>(&'a self, shelf: Shelf, pending: &'a Log) -> Result<View<'a>> {
        let state = self.shelves()[shelf as usize].1.ok_or_else(Error::no_program)?;
        let is_live = shelf == Shelf::Running && self.connection != Connection::Starting;
        Ok(View { state, liveness: &self.liveness, link: is_live.then_some(&*self.link), pending })
    }
}
