//! A write goes to memory, then to the dataplane, then to disk. If a step fails, those before it are undone.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use millrace_ir::control::Command;
use millrace_protocol::PortConfig;

use super::disk::Shelf;
use super::edit::Edit;
use super::link::chunks;
use super::log::Log;
use super::{Connection, DATAPLANE_DOWN, Device, Error, Inner, Result, Store, Transaction, ensure};

/// The most writers that share one commit to disk, which bounds how long the first of them waits.
const MAX_GROUP: usize = 64;

/// Everything that one transaction did.
pub(super) struct Work {
    pub shelf: Shelf,
    pub log: Log,
    /// The device before the first change to it.
    pub device: Option<Device>,
    pub ports: Vec<PortChange>,
}

pub(super) struct PortChange {
    pub number: u32,
    pub before: Option<PortConfig>,
    pub after: Option<PortConfig>,
}

/// The transactions that wait for the next commit to disk, and how it went.
#[derive(Default)]
pub(super) struct Group {
    works: Vec<Work>,
    outcome: Arc<OnceLock<Result>>,
}

impl Store {
    /// Runs `body` alone, and makes all its changes or, if it or the switch fails, none. When this returns, packets
    /// see them and they are on disk. If `atomic`, no packet sees only some of them.
    pub(crate) fn transact<T, E: From<Error>>(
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
}

/// How much of a transaction the dataplane has taken.
#[derive(Default)]
struct Delivered {
    ports: usize,
    ops: bool,
}

impl Inner {
    pub(super) fn edit<'a>(&'a mut self, shelf: Shelf, log: &'a mut Log) -> Option<Edit<'a>> {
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
        for PortChange { number, after, .. } in &work.ports {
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
        results.extend(ports.map(|port| self.link.set_port(port.number, port.before.as_ref(), true)));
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
}
