//! What a writer does while it has the store to itself. `commit` then delivers it.

use std::collections::BTreeMap;
use std::sync::Arc;

use millrace_ir::TableId;
use millrace_protocol::PortConfig;

use super::commit::{PortChange, Work};
use super::disk::Shelf;
use super::edit::Edit;
use super::model::{Atomicity, EntryData, EntryKey, Update};
use super::view::View;
use super::{Device, Error, Inner, Loaded, Result, Store, ensure, error};

/// Reads see its own writes. Nobody else sees them before it ends.
pub struct Transaction<'a> {
    pub(super) inner: &'a mut Inner,
    pub(super) work: Work,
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
        for PortChange { number, after, .. } in &self.work.ports {
            ports.remove(number);
            ports.extend(after.clone().map(|port| (*number, port)));
        }
        Ok(ports)
    }

    /// Whether the dataplane has yet to hear of a change to this port.
    pub fn changes_port(&self, number: u32) -> bool {
        self.work.ports.iter().any(|change| change.number == number)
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
        self.work.ports.push(PortChange { number, before, after: port });
        Ok(())
    }

    pub(super) fn set_note(&mut self, name: &str, value: &[u8]) {
        if self.inner.device.notes.get(name).is_none_or(|old| old != value) {
            self.device().notes.insert(name.to_owned(), value.to_vec());
        }
    }

    pub(super) fn device(&mut self) -> &mut Device {
        self.work.device.get_or_insert_with(|| self.inner.device.clone());
        &mut self.inner.device
    }
}

impl Store {
    pub fn apply(&self, update: Update) -> Result {
        self.transact(false, |transaction| transaction.apply(update))
    }

    /// Makes a batch of updates that were meant for `program`, and says what became of each. Each is translated when
    /// its turn comes, so that it is made, used and freed in the cache; to refuse it there is to fail it.
    pub fn write<T>(
        &self,
        program: &Arc<Loaded>,
        updates: impl IntoIterator<Item = T>,
        atomicity: Atomicity,
        mut translate: impl FnMut(&mut Transaction, T) -> Result<Update>,
    ) -> Vec<Result> {
        let mut updates = updates.into_iter();
        let mut results = Vec::with_capacity(updates.size_hint().0);
        let outcome = self.transact(atomicity == Atomicity::DataplaneAtomic, |transaction| {
            let is_current = Arc::ptr_eq(transaction.view()?.program(), program);
            ensure!(is_current, Aborted, "the program changed before the write could be made");
            for update in updates.by_ref() {
                let result = translate(transaction, update).and_then(|update| {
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
