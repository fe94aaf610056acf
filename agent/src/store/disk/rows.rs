//! Which row of which redb table holds what.

use std::collections::BTreeSet;

use millrace_ir::TableId;
use millrace_ir::limits::MAX_TABLE_SIZE;
use redb::{TableDefinition, WriteTransaction};

use super::{Outcome, Shelf, Shelves};
use crate::store::Device;
use crate::store::record::{Key, Value};
use crate::store::state::State;
use crate::store::table::Slot;
use crate::store::wire::{self, Wire};

/// Entries are stored this many to a value, which makes large writes and restarts several times cheaper.
pub const PAGE_SLOTS: u32 = 32;

pub type Definition = TableDefinition<'static, &'static [u8], &'static [u8]>;
type Rows<'a> = redb::Table<'a, &'static [u8], &'static [u8]>;

pub const META: Definition = Definition::new("meta");
pub const PORTS: Definition = Definition::new("ports");
pub const NOTES: Definition = Definition::new("notes");

impl Shelf {
    /// The tables of its program, its entries and its records.
    pub(super) fn tables(self) -> [Definition; 3] {
        match self {
            Self::Running => ["running.program", "running.entries", "running.records"].map(Definition::new),
            Self::Staged => ["staged.program", "staged.entries", "staged.records"].map(Definition::new),
        }
    }
}

/// What has changed in memory, and is not yet known to be on disk.
#[derive(Default)]
pub struct Dirty {
    pub pages: BTreeSet<(Shelf, TableId, u32)>,
    pub records: BTreeSet<(Shelf, Key)>,
    pub device: bool,
    /// Nothing on disk can be relied on to match.
    pub everything: bool,
}

pub fn numbers(key: &[u8]) -> Option<[u32; 2]> {
    let both = u64::from_be_bytes(key.try_into().ok()?);
    Some([(both >> 32) as u32, both as u32])
}

pub fn read_page(slots: &mut Vec<Slot>, number: u32, mut page: &[u8]) -> Option<()> {
    let first = number.checked_mul(PAGE_SLOTS).filter(|&first| first < MAX_TABLE_SIZE)? as usize;
    slots.resize_with(first, Slot::default);
    while !page.is_empty() {
        let (version, len) = <(u8, usize)>::take(&mut page)?;
        slots.push(Slot { version, bytes: page.split_off(..len)?.into() });
    }
    (slots.len() - first <= PAGE_SLOTS as usize).then_some(())
}

fn write_page(rows: &mut Rows, state: &State, table: TableId, number: u32) -> Outcome {
    let slots = state.tables().get(table.index()).map_or(&[][..], |table| table.slots());
    let mut page = Vec::with_capacity(1024);
    for slot in slots.chunks(PAGE_SLOTS as usize).nth(number as usize).unwrap_or_default() {
        (slot.version, slot.bytes.len()).put(&mut page);
        page.extend_from_slice(&slot.bytes);
    }
    let key = [table.0, number].map(u32::to_be_bytes);
    write_row(rows, key.as_flattened(), Some(page).filter(|page| !page.is_empty()))
}

fn write_record(rows: &mut Rows, state: &State, key: Key) -> Outcome {
    let row = [&[key.kind as u8][..], &key.object.to_be_bytes(), &key.id.to_be_bytes()].concat();
    write_row(rows, &row, state.get(key).map(Value::encode))
}

fn write_row(rows: &mut Rows, key: &[u8], value: Option<impl AsRef<[u8]>>) -> Outcome {
    match value {
        Some(value) => rows.insert(key, value.as_ref())?,
        None => rows.remove(key)?,
    };
    Ok(())
}

fn json(value: &impl serde::Serialize) -> Outcome<Vec<u8>> {
    Ok(serde_json::to_vec(value).map_err(std::io::Error::other)?)
}

pub fn write_dirty(transaction: &WriteTransaction, dirty: &Dirty, shelves: Shelves, device: &Device) -> Outcome {
    for (shelf, state) in shelves {
        let (Some(state), [_, entries, records]) = (state, shelf.tables()) else { continue };
        let (mut entries, mut records) = (transaction.open_table(entries)?, transaction.open_table(records)?);
        for &(_, table, number) in dirty.pages.iter().filter(|page| page.0 == shelf) {
            write_page(&mut entries, state, table, number)?;
        }
        for &(_, key) in dirty.records.iter().filter(|record| record.0 == shelf) {
            write_record(&mut records, state, key)?;
        }
    }
    if dirty.device { write_device(transaction, device) } else { Ok(()) }
}

pub fn write_shelf(transaction: &WriteTransaction, shelf: Shelf, state: Option<&State>) -> Outcome {
    for table in shelf.tables() {
        transaction.delete_table(table)?;
    }
    let (Some(state), [program, entries, records]) = (state, shelf.tables()) else { return Ok(()) };
    let (mut rows, loaded) = (transaction.open_table(program)?, &state.program);
    write_row(&mut rows, b"config", Some(&loaded.config))?;
    write_row(&mut rows, b"p4info", loaded.p4info.as_ref())?;
    write_row(&mut rows, b"cookie", loaded.cookie.as_ref().map(wire::encode))?;
    write_row(&mut rows, b"catalog", Some(json(&loaded.catalog)?))?;
    let mut rows = transaction.open_table(entries)?;
    for (id, table) in (0..).map(TableId).zip(state.tables()) {
        let pages = (table.slots().len() as u32).div_ceil(PAGE_SLOTS);
        (0..pages).try_for_each(|number| write_page(&mut rows, state, id, number))?;
    }
    let mut rows = transaction.open_table(records)?;
    state.records().keys().try_for_each(|&key| write_record(&mut rows, state, key))
}

pub fn write_device(transaction: &WriteTransaction, device: &Device) -> Outcome {
    transaction.delete_table(PORTS)?;
    transaction.delete_table(NOTES)?;
    let (mut ports, mut notes) = (transaction.open_table(PORTS)?, transaction.open_table(NOTES)?);
    for (number, port) in &device.ports {
        write_row(&mut ports, &number.to_be_bytes(), Some(json(port)?))?;
    }
    device.notes.iter().try_for_each(|(name, value)| write_row(&mut notes, name.as_bytes(), Some(value)))
}
