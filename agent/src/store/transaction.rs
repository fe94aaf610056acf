//! A write goes to memory, then to the dataplane, then to disk. If a step fails, those before it are undone.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use millrace_ir::TableId;
use millrace_ir::control::Command;
use millrace_protocol::PortConfig;

use super::disk::Shelf;
use super::edit::Edit;
use super::link::chunks;
use super::log::Log;
use super::model::{Atomicity, EntryData, EntryKey, Update};
use super::view::View;
use super::{Connection, DATAPLANE_DOWN, Device, Error, Inner, Loaded, Result, Store, ensure, error};

/// The most writers that share one commit to disk, which bounds how long the first of them waits.
const MAX_GROUP: usize = 64;

/// Everything that one transaction did.
pub(super) struct Work {
    shelf: Shelf,
    log: Log,
    /// The device before the first change to it.
    device: Option<Device>,
    /// The number of each port to change, what it was, and what it becomes.
    ports: Vec<(u32, Option<PortConfig>, Option<PortConfig>)>,
}

/// The transactions that wait for the next commit to disk, and how it went.
#[derive(Default)]
pub(super) struct Group {
    works: Vec<Work>,
    outcome: Arc<OnceLock<Result>>,
}

/// Reads see its own writes. Nobody else sees them before it ends.
pub struct Transaction<'a> {
    inner: &'a mut Inner,
    work: Work,
}

impl Transaction<'_> {
    pub fn view(&self) -> Result<View<'_>> {
        self.inner.view(self.work.shelf, &self.work.log)
    }

    /// An update that fails leaves no trace, and the transaction can go on.
    pub fn apply(&mut self, update: Update) -> Result {
        self.edit()?.apply(update).map(|()| self.work.log.merge_last())
    }

    /// Inserts an entry so that it has this handle.
    pub fn insert_as(&mut self, table: TableId, handle: u32, key: EntryKey, data: EntryData) -> Result {
        self.edit()?.all_or_nothing(|edit| edit.insert_as(table, handle, key, data))
    }

    fn edit(&mut self) -> Result<Edit<'_>> {
        self.inner.edit(self.work.shelf, &mut self.work.log).ok_or_else(Error::no_program)
    }

    /// Whether it is about a saved program that does not run yet.
    pub fn is_staged(&self) -> bool {
        self.work.shelf == Shelf::Staged
    }

    pub fn link(&self) -> &dyn super::Link {
        &*self.inner.link
    }

    /// Every port of the switch, as it will be.
    pub fn ports(&self) -> Result<BTreeMap<u32, PortConfig>> {
        // The dataplane lacks a stored port that it has refused, which can still be removed.
        let mut ports = self.inner.device.ports.clone();
        ports.extend(self.link().ports()?.into_iter().map(|it| (it.config.number, it.config)));
        for (number, _, after) in &self.work.ports {
            ports.remove(number);
            ports.extend(after.clone().map(|port| (*number, port)));
        }
        Ok(ports)
    }

    /// The ports that were added or changed at run time.
    pub fn stored_ports(&self) -> impl Iterator<Item = &PortConfig> {
        self.inner.device.ports.values()
    }

    /// Adds a port, changes its pass rules or, with `None`, removes it.
    pub fn set_port(&mut self, number: u32, port: Option<PortConfig>) -> Result {
        port.iter().try_for_each(PortConfig::check).map_err(|problem| error!(InvalidArgument, "{problem}"))?;
        let before = self.ports()?.remove(&number);
        let ports = &mut self.device().ports;
        ports.remove(&number);
        ports.extend(port.clone().map(|port| (number, port)));
        self.work.ports.push((number, before, port));
        Ok(())
    }

    pub fn set_note(&mut self, name: &str, value: &[u8]) {
        if self.inner.device.notes.get(name).is_none_or(|old| old != value) {
            self.device().notes.insert(name.to_owned(), value.to_vec());
        }
    }

    fn device(&mut self) -> &mut Device {
        self.work.device.get_or_insert_with(|| self.inner.device.clone());
        &mut self.inner.device
    }
}

impl Store {
    /// Runs `body` alone, and makes all its changes or, if it or the switch fails, none. When this returns, packets
    /// see them and they are on disk. If `atomic`, no packet sees only some of them.
    pub fn transact<T, E: From<Error>>(
        &self,
        atomic: bool,
        body: impl FnOnce(&mut Transaction) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let shared = &*self.0;
        shared.arriving.fetch_add(1, Ordering::Relaxed);
        let mut inner = self.lock();
        shared.arriving.fetch_sub(1, Ordering::Relaxed);
        let work = Work { shelf: inner.shelf(), log: Log::default(), device: None, ports: Vec::new() };
        let mut transaction = Transaction { inner: &mut inner, work };
        let result = body(&mut transaction);
        let work = transaction.work;
        let result = match result {
            Ok(value) => inner.deliver(work, atomic).map(|()| value).map_err(E::from),
            Err(error) => {
                inner.take_back(work, Delivered::default());
                Err(error)
            }
        };
        // While other writers are at the door, leave the commit to the last of them.
        let outcome = inner.group.outcome.clone();
        let others_coming = shared.arriving.load(Ordering::Relaxed) > 0;
        if others_coming && (1..MAX_GROUP).contains(&inner.group.works.len()) {
            drop(crate::unpoisoned(shared.committed.wait_while(inner, |_| outcome.get().is_none())));
        } else {
            inner.commit_group();
            self.publish(&inner);
        }
        result.and_then(|value| Ok(outcome.get().cloned().unwrap_or(Ok(())).map(|()| value)?))
    }

    pub fn apply(&self, update: Update) -> Result {
        self.transact(false, |transaction| transaction.apply(update))
    }

    /// Makes a batch of updates that were meant for `program`, and says what became of each. An `Err` among them is
    /// one that its sender has refused already, and counts as a failed update.
    pub fn write(
        &self,
        program: &Arc<Loaded>,
        updates: impl IntoIterator<Item = Result<Update>>,
        atomicity: Atomicity,
    ) -> Vec<Result> {
        let mut updates = updates.into_iter();
        let mut results = Vec::with_capacity(updates.size_hint().0);
        let outcome = self.transact(atomicity == Atomicity::DataplaneAtomic, |transaction| {
            let is_current = Arc::ptr_eq(transaction.view()?.program(), program);
            ensure!(is_current, Aborted, "the program changed before the write could be made");
            for update in updates.by_ref() {
                let result = update.and_then(|update| {
                    transaction.inner.liveness.check_watches(&update)?;
                    transaction.apply(update)
                });
                let go_on = result.is_ok() || atomicity == Atomicity::ContinueOnError;
                results.push(result);
                ensure!(go_on, Aborted, "update {} of the batch failed, so none was made", results.len());
            }
            Ok::<_, Error>(())
        });
        if let Err(error) = outcome {
            results.extend(updates.map(|_| Ok(())));
            results.iter_mut().filter(|result| result.is_ok()).for_each(|result| *result = Err(error.clone()));
        }
        results
    }
}

/// How much of a transaction the dataplane has taken.
#[derive(Default)]
struct Delivered {
    ports: usize,
    ops: bool,
}

impl Inner {
    fn edit<'a>(&'a mut self, shelf: Shelf, log: &'a mut Log) -> Option<Edit<'a>> {
        let state = if shelf == Shelf::Running { &mut self.running } else { &mut self.staged };
        Some(Edit { state: state.as_mut()?, liveness: &self.liveness, log })
    }

    fn deliver(&mut self, work: Work, atomic: bool) -> Result {
        if work.log.steps.is_empty() && work.device.is_none() {
            return Ok(());
        }
        let mut delivered = Delivered::default();
        if let Err(error) = self.send(&work, atomic, &mut delivered) {
            self.take_back(work, delivered);
            return Err(error);
        }
        self.changed = true;
        if let Some(disk) = &mut self.disk {
            disk.touch(work.shelf, &work.log, work.device.is_some());
            self.group.works.push(work);
        }
        Ok(())
    }

    fn send(&self, work: &Work, atomic: bool, delivered: &mut Delivered) -> Result {
        ensure!(self.connection != Connection::Closed, Unavailable, "the agent is stopping");
        for (number, _, after) in &work.ports {
            self.link.set_port(*number, after.as_ref(), false)?;
            delivered.ports += 1;
        }
        if work.shelf == Shelf::Staged || self.connection == Connection::Starting || work.log.steps.is_empty() {
            return Ok(());
        }
        ensure!(self.connection == Connection::Up, Unavailable, "{DATAPLANE_DOWN}");
        if atomic {
            return self.link.execute(Command::Write { ops: work.log.ops().collect(), atomic }).map(drop);
        }
        chunks(work.log.ops()).try_for_each(|ops| {
            self.link.execute(Command::Write { ops, atomic })?;
            delivered.ops = true;
            Ok(())
        })
    }

    fn take_back(&mut self, mut work: Work, delivered: Delivered) {
        let reverse = self.edit(work.shelf, &mut work.log).map(|mut edit| edit.undo(0)).unwrap_or_default();
        if let Some(device) = work.device {
            self.device = device;
        }
        let mut results = Vec::new();
        if delivered.ops && work.shelf == Shelf::Running && !reverse.steps.is_empty() {
            results.push(self.link.execute(Command::Write { ops: reverse.ops().collect(), atomic: true }).map(drop));
        }
        let ports = work.ports[..delivered.ports].iter().rev();
        results.extend(ports.map(|(number, before, _)| self.link.set_port(*number, before.as_ref(), true)));
        for error in results.into_iter().filter_map(Result::err) {
            tracing::warn!(%error, "could not take a failed write back from the dataplane");
        }
    }

    /// Puts the waiting transactions on disk, or undoes them all.
    pub(super) fn commit_group(&mut self) {
        let Some(disk) = self.disk.as_mut().filter(|_| !self.group.works.is_empty()) else { return };
        let shelves = [(Shelf::Running, self.running.as_ref()), (Shelf::Staged, self.staged.as_ref())];
        let outcome = disk.flush(shelves, &self.device);
        let group = std::mem::take(&mut self.group);
        if let Err(error) = &outcome {
            tracing::error!(%error, "refused a write");
            for work in group.works.into_iter().rev() {
                let ports = work.ports.len();
                self.take_back(work, Delivered { ports, ops: true });
            }
        }
        _ = group.outcome.set(outcome);
    }

    /// Gives the dataplane the ports that were added at run time. One that fails does not hold up the others.
    pub(super) fn restore_ports(&self) {
        for (&number, port) in &self.device.ports {
            if let Err(error) = self.link.set_port(number, Some(port), true) {
                tracing::warn!(port = number, %error, "could not restore a port");
            }
        }
    }
}
