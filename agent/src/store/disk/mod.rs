//! The state directory: one redb file, in the format that `docs/state.md` describes.

mod rows;

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, StorageError, WriteTransaction};

use self::rows::{
    Definition, Dirty, META, NOTES, PAGE_SLOTS, PORTS, numbers, read_page, write_device, write_dirty, write_shelf,
};
use super::catalog::Catalog;
use super::log::{Log, Step};
use super::record::{Records, Value};
use super::state::State;
use super::table::Slot;
use super::wire;
use super::{Device, Error, ErrorKind, Result, error};

/// The newest format that this release reads, and the one that it writes.
pub const FORMAT_VERSION: u64 = 1;
const FILE: &str = "state.redb";
/// Everything is in memory already, so redb only needs its branch pages.
const CACHE_BYTES: usize = 8 << 20;

type Outcome<T = ()> = std::result::Result<T, redb::Error>;

/// One of the two programs that a switch can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shelf {
    Running,
    Staged,
}

pub(super) type Shelves<'a> = [(Shelf, Option<&'a State>); 2];

pub(super) struct Stored {
    pub config: Vec<u8>,
    pub p4info: Option<Vec<u8>>,
    pub cookie: Option<u64>,
    pub catalog: Catalog,
    pub tables: Vec<Vec<Slot>>,
    pub records: Records,
}

pub struct Disk {
    path: PathBuf,
    /// After an I/O error, redb has to be opened again.
    database: Option<Database>,
    dirty: Dirty,
    /// Keeps a second agent out, even while the database is closed.
    _lock: File,
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
    builder
}

fn begin(database: &Database) -> Outcome<WriteTransaction> {
    let mut transaction = database.begin_write()?;
    // With one phase, redb could not tell damage to the last commit from a crash during it, and would silently go
    // back to the commit before.
    transaction.set_two_phase_commit(true);
    Ok(transaction)
}

/// Makes an empty store under another name first, so that a file of the real name is always a whole store.
fn create(path: &Path, directory: &File) -> Outcome {
    let fresh = path.with_added_extension("new");
    OpenOptions::new().write(true).create(true).truncate(true).mode(0o640).open(&fresh)?;
    let database = builder().create(&fresh)?;
    let transaction = begin(&database)?;
    transaction.open_table(META)?.insert(&b"version"[..], FORMAT_VERSION.to_string().as_bytes())?;
    transaction.commit()?;
    database.close()?;
    fs::rename(fresh, path)?;
    Ok(directory.sync_all()?)
}

impl Disk {
    /// Opens the store in `directory`, making both if they are missing.
    pub fn open(directory: &Path) -> Result<Self> {
        let failed =
            |cause: &dyn Display| error!(Internal, "cannot use state directory {}: {cause}", directory.display());
        DirBuilder::new().recursive(true).mode(0o750).create(directory).map_err(|cause| failed(&cause))?;
        let lock = File::open(directory).map_err(|cause| failed(&cause))?;
        lock.try_lock().map_err(|_| failed(&"another agent is using it; give each switch its own"))?;
        let path = directory.join(FILE);
        if fs::symlink_metadata(&path).is_err() {
            create(&path, &lock).map_err(|cause| failed(&cause))?;
        }
        let mut disk = Self { path, database: None, dirty: Dirty::default(), _lock: lock };
        disk.database = Some(builder().open(&disk.path).map_err(|cause| match cause {
            DatabaseError::Storage(StorageError::Io(cause)) if cause.raw_os_error().is_some() => failed(&cause),
            cause => disk.damaged(cause),
        })?);
        let mut version = None;
        disk.scan(META, |key, value| {
            version = version.or_else(|| str::from_utf8(value).ok().filter(|_| key == b"version")?.parse::<u64>().ok());
            Some(())
        })?;
        match version {
            Some(FORMAT_VERSION) => Ok(disk),
            Some(newer @ FORMAT_VERSION..) => Err(disk.unusable(format!(
                "it has format version {newer}, from a newer release of Millrace; this one reads up to {FORMAT_VERSION}"
            ))),
            _ => Err(disk.damaged("it has no format version")),
        }
    }

    pub(super) fn unusable(&self, why: impl Display) -> Error {
        let advice = "The file was kept. Restore a backup, or move it away to start with an empty switch";
        error!(Internal, "cannot use the stored state in {}: {why}\n{advice}", self.path.display())
    }

    fn damaged(&self, how: impl Display) -> Error {
        self.unusable(format!("it is damaged ({how})"))
    }

    pub(super) fn mark_outdated(&mut self) {
        self.dirty.everything = true;
    }

    pub(super) fn is_outdated(&self) -> bool {
        self.dirty.everything
    }

    /// Visits the rows of a table in order. `visit` returns `None` for one that makes no sense.
    fn scan(&self, table: Definition, mut visit: impl FnMut(&[u8], &[u8]) -> Option<()>) -> Result {
        let mut scan = || -> Outcome<bool> {
            let database = self.database.as_ref().ok_or(redb::Error::DatabaseClosed)?;
            let rows = match database.begin_read()?.open_table(table) {
                Err(redb::TableError::TableDoesNotExist(_)) => return Ok(true),
                rows => rows?,
            };
            for row in rows.iter()? {
                let (key, value) = row?;
                if visit(key.value(), value.value()).is_none() {
                    return Ok(false);
                }
            }
            Ok(true)
        };
        match scan() {
            Ok(true) => Ok(()),
            Ok(false) => Err(self.damaged(format!("a row of {table} is unreadable"))),
            Err(cause) => Err(self.damaged(cause)),
        }
    }

    pub(super) fn read(&self, shelf: Shelf) -> Result<Option<Stored>> {
        let [program, entries, records_table] = shelf.tables();
        let (mut config, mut p4info, mut cookie, mut catalog) = (None, None, None, None::<Catalog>);
        self.scan(program, |key, value| {
            match key {
                b"config" => config = Some(value.to_vec()),
                b"p4info" => p4info = Some(value.to_vec()),
                b"cookie" => cookie = Some(wire::decode(value)?),
                b"catalog" => catalog = Some(serde_json::from_slice(value).ok()?),
                _ => return None,
            }
            Some(())
        })?;
        let mut tables = vec![Vec::new(); catalog.as_ref().map_or(0, |catalog| catalog.tables.len())];
        self.scan(entries, |key, page| {
            let [table, number] = numbers(key)?;
            read_page(tables.get_mut(table as usize)?, number, page)
        })?;
        let mut records = Records::new();
        self.scan(records_table, |key, value| {
            let (&kind, rest) = key.split_first()?;
            let ((kind, value), [object, id]) = (Value::decode(kind, value)?, numbers(rest)?);
            records.insert(kind.key(object, id), value);
            Some(())
        })?;
        match (config, catalog) {
            (Some(config), Some(catalog)) => Ok(Some(Stored { config, p4info, cookie, catalog, tables, records })),
            (None, None) if records.is_empty() => Ok(None),
            _ => Err(self.damaged("a part of its program is missing")),
        }
    }

    pub(super) fn read_device(&self) -> Result<Device> {
        let mut device = Device::default();
        self.scan(PORTS, |key, value| {
            device.ports.insert(u32::from_be_bytes(key.try_into().ok()?), serde_json::from_slice(value).ok()?);
            Some(())
        })?;
        self.scan(NOTES, |key, value| {
            device.notes.insert(str::from_utf8(key).ok()?.to_owned(), value.to_vec());
            Some(())
        })?;
        Ok(device)
    }

    /// Notes what a transaction has changed, for [`Disk::flush`].
    pub(super) fn touch(&mut self, shelf: Shelf, log: &Log, device: bool) {
        self.dirty.device |= device;
        for step in &log.steps {
            match step {
                Step::Entry(step) => _ = self.dirty.pages.insert((shelf, step.table, (step.slot - 1) / PAGE_SLOTS)),
                Step::Record(record) => _ = self.dirty.records.insert((shelf, record.0)),
                Step::Op(_) => {}
            }
        }
    }

    /// Stores all that was touched, as it is now. After a failure it stays touched: whether or not the failed commit
    /// reached the disk, the next one puts it right.
    pub(super) fn flush(&mut self, shelves: Shelves, device: &Device) -> Result {
        let dirty = std::mem::take(&mut self.dirty);
        let result = match dirty {
            Dirty { everything: true, .. } => self.replace_all(shelves, device),
            Dirty { device: false, .. } if dirty.pages.is_empty() && dirty.records.is_empty() => Ok(()),
            _ => self.transact(|transaction| write_dirty(transaction, &dirty, shelves, device)),
        };
        result.inspect_err(|_| self.dirty = dirty)
    }

    pub(super) fn replace(&mut self, shelves: &[(Shelf, Option<&State>)]) -> Result {
        let write =
            |transaction: &_| shelves.iter().try_for_each(|&(shelf, state)| write_shelf(transaction, shelf, state));
        self.transact(write).inspect_err(|_| self.mark_outdated())
    }

    pub(super) fn replace_all(&mut self, shelves: Shelves, device: &Device) -> Result {
        self.transact(|transaction| {
            shelves.iter().try_for_each(|&(shelf, state)| write_shelf(transaction, shelf, state))?;
            write_device(transaction, device)
        })?;
        self.dirty = Dirty::default();
        Ok(())
    }

    fn transact(&mut self, write: impl FnOnce(&WriteTransaction) -> Outcome) -> Result {
        let attempt = || -> Outcome<Database> {
            let database = self.database.take().map_or_else(|| builder().open(&self.path), Ok)?;
            let transaction = begin(&database)?;
            write(&transaction)?;
            transaction.commit()?;
            Ok(database)
        };
        self.database = Some(attempt().map_err(|cause| self.write_error(cause))?);
        Ok(())
    }

    fn write_error(&self, cause: redb::Error) -> Error {
        use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let (kind, why) = match &cause {
            redb::Error::Io(cause) if [StorageFull, QuotaExceeded, FileTooLarge].contains(&cause.kind()) => {
                (ErrorKind::ResourceExhausted, "the disk is full".to_owned())
            }
            cause => (ErrorKind::Internal, cause.to_string()),
        };
        Error::new(kind, format!("nothing was changed, because {} cannot be written: {why}", self.path.display()))
    }
}
