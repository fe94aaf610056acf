//! The writer's side of the lookup tables.
//!
//! An ordinary change is made in place. An atomic batch is made to spare copies of the tables that it touches, which
//! then take the place of the live ones all at once; once no worker reads the old ones, they get the same changes and
//! are the spares. So only the first atomic batch on a table pays for its size.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Release;

use millrace_ir::Schema;
use millrace_ir::control::{EntryKey, Error, Match};
use millrace_tables::epoch::Domain;
use millrace_tables::{self as tables, Rule, Table, View};
use smallvec::SmallVec;

use super::no_memory;
use crate::state::Layout;

/// How long spares are kept after the latest atomic batch.
const SPARE_LIFE_NS: u64 = 60_000_000_000;

/// The stores that are numbered by the control plane take as much as the agent allows.
const UNBOUNDED: usize = u32::MAX as usize;

#[derive(Clone, Copy)]
pub(super) enum Key<'a> {
    Entry(&'a EntryKey),
    Number(u32),
}

/// Makes a key lead to a value, or to nothing.
#[derive(Clone, Copy)]
pub(super) struct Change<'a> {
    /// In the order of the `Layout`.
    pub store: usize,
    pub key: Key<'a>,
    pub value: Option<u32>,
    /// Whether this key's values are records, which must be released, or are packed.
    pub is_record: bool,
}

struct Pair {
    live: Table,
    /// If there is one, it has the same rules, except during an atomic batch.
    spare: Option<Table>,
    /// Whether the write under way has changed it.
    touched: bool,
}

pub(super) struct Stores {
    pairs: Vec<Pair>,
    views: Views,
    last_atomic: u64,
}

/// The array that workers find the live tables through.
#[derive(Default)]
pub(super) struct Views(Vec<*const View>);

// SAFETY: a `View` is made to be read from any thread, and these are never dereferenced through this type.
unsafe impl Send for Views {}

impl Key<'_> {
    fn with_rule<T>(self, body: impl FnOnce(&Rule) -> T) -> T {
        match self {
            Self::Number(number) => {
                body(&Rule { fields: &[tables::Match::Exact(&[number.into()])], priority: 0, tie: 0 })
            }
            Self::Entry(entry) => {
                let fields = entry.key.iter().map(|field| match field {
                    Match::Exact(value) => tables::Match::Exact(value.limbs()),
                    Match::Lpm { value, length } => tables::Match::Prefix(value.limbs(), *length),
                    Match::Ternary { value, mask } => tables::Match::Masked(value.limbs(), mask.limbs()),
                    Match::Range { low, high } => tables::Match::Range(low.limbs(), high.limbs()),
                });
                body(&Rule { fields: &fields.collect::<SmallVec<[_; 8]>>(), priority: entry.priority, tie: entry.slot })
            }
        }
    }
}

impl Change<'_> {
    /// A value that this key has had, if it is a record.
    pub fn record(&self, value: Option<u32>) -> Option<u32> {
        value.filter(|_| self.is_record)
    }

    /// Returns the value that the key led to before.
    fn apply(&self, table: &mut Table) -> Result<Option<u32>, Error> {
        let result = self.key.with_rule(|rule| match self.value {
            Some(value) => table.insert(rule, value),
            None => Ok(table.remove(rule)),
        });
        result.map_err(|error| Error::Exhausted(error.to_string()))
    }
}

impl Stores {
    pub fn new(layout: &Layout, schema: &Schema, domain: &Domain) -> Result<Self, Error> {
        let pairs = layout.shapes.iter().enumerate().map(|(index, shape)| {
            let capacity = schema.tables.get(index).map_or(UNBOUNDED, |table| table.capacity() as usize);
            Ok(Pair {
                live: Table::new(shape.clone(), capacity, domain).map_err(no_memory)?,
                spare: None,
                touched: false,
            })
        });
        Ok(Self { pairs: pairs.collect::<Result<_, Error>>()?, views: Views::default(), last_atomic: 0 })
    }

    /// A spare has the same as its live table.
    pub fn seeds(&self) -> Vec<[u64; 2]> {
        self.pairs.iter().map(|pair| pair.live.seeds()).collect()
    }

    /// Shows workers the live tables. The array that they used before must be kept for a grace period.
    pub fn publish(&mut self, to: &AtomicPtr<*const View>) -> Views {
        let views = Views(self.pairs.iter().map(|pair| pair.live.view()).collect());
        to.store(views.0.as_ptr().cast_mut(), Release);
        std::mem::replace(&mut self.views, views)
    }

    /// Whether the key is there, counting what the write under way has changed.
    pub fn contains(&self, store: usize, key: Key) -> bool {
        let pair = &self.pairs[store];
        key.with_rule(|rule| pair.spare.as_ref().unwrap_or(&pair.live).get(rule)).is_some()
    }

    /// Makes a change that workers see at once, and returns the value that it displaces.
    pub fn change_live(&mut self, change: &Change) -> Result<Option<u32>, Error> {
        self.pairs[change.store].touched = true;
        let old = change.apply(&mut self.pairs[change.store].live)?;
        self.catch_up(change);
        Ok(old)
    }

    /// Makes a change that workers see after `flip`.
    pub fn change_spare(&mut self, change: &Change) -> Result<Option<u32>, Error> {
        let pair = &mut self.pairs[change.store];
        pair.touched = true;
        let spare = match &mut pair.spare {
            Some(spare) => spare,
            none => none.insert(pair.live.duplicate().map_err(no_memory)?),
        };
        change.apply(spare)
    }

    /// Forgets what `change_spare` did.
    pub fn abandon_spares(&mut self) {
        self.pairs.iter_mut().filter(|pair| pair.touched).for_each(|pair| pair.spare = None);
    }

    /// Swaps in the spares that have changed. After a `publish` and a grace period, `catch_up` with each change.
    pub fn flip(&mut self, now: u64) {
        self.last_atomic = now;
        for pair in self.pairs.iter_mut().filter(|pair| pair.touched) {
            if let Some(spare) = &mut pair.spare {
                std::mem::swap(&mut pair.live, spare);
            }
        }
    }

    /// Makes a change to the spare that the live table has already. A spare that cannot follow is given up.
    pub fn catch_up(&mut self, change: &Change) {
        self.pairs[change.store].spare.take_if(|spare| change.apply(spare).is_err());
    }

    /// Ends a write.
    pub fn settle(&mut self) {
        self.pairs.iter_mut().filter(|pair| pair.touched).for_each(Pair::maintain);
    }

    pub fn tick(&mut self, now: u64) {
        for pair in &mut self.pairs {
            pair.spare.take_if(|_| now.saturating_sub(self.last_atomic) > SPARE_LIFE_NS);
            pair.maintain();
        }
    }
}

impl Pair {
    fn maintain(&mut self) {
        self.touched = false;
        self.live.maintain();
        self.spare.iter_mut().for_each(Table::maintain);
    }
}
