//! Lookup tables with one writer and readers that never lock, wait, retry or allocate.
//!
//! A [`Shape`] lists a key's fields and so picks the structure: a directly indexed array, a hash table, a multibit
//! trie or a decision tree. The writer owns the [`Table`]; readers go through its [`View`] between
//! [`epoch::Reader::enter`] and [`epoch::Reader::leave`]. Every lookup returns what the table held for that key at
//! some moment during the call.

mod classifier;
mod cooling;
mod direct;
pub mod epoch;
mod hash;
mod list;
mod region;
mod rule;
mod shape;
mod simd;
mod table;
mod trie;
mod view;

/// What [`epoch`] is built on. The model checker compiles that module against its own versions of these.
mod sync {
    pub use std::sync::atomic::{AtomicU64, Ordering, fence};
    pub use std::sync::{Arc, Mutex, MutexGuard};

    /// Lets a reader get on, even one that shares our core.
    pub fn pause(attempt: u32) {
        if attempt < 200 { std::hint::spin_loop() } else { std::thread::sleep(std::time::Duration::from_micros(20)) }
    }
}

use cooling::Cooling;
pub use region::Region;
pub use rule::{Match, Rule};
pub use shape::{Field, Kind, Piece, Shape, ones};
pub use simd::{Simd, prefetch};
pub use table::Table;
pub use view::{Access, View};

/// The largest value that a rule can have. The smallest is 1, because 0 means a miss.
pub const MAX_VALUE: u32 = (1 << 30) - 1;

/// The most keys that one call of [`View::lookup_batch`] takes.
pub const MAX_BATCH: usize = 64;

/// Why a write was refused. The table is as it was before.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the table is full: its size is {0}")]
    Full(usize),
    #[error("the key has {expected} fields, but the rule has {found}")]
    FieldCount { expected: usize, found: usize },
    #[error("the rule's match for field {0} does not suit that field's kind or width")]
    Mismatch(usize),
    #[error("a rule's value must be from 1 to {MAX_VALUE}, not {0}")]
    Value(u32),
    #[error("no memory for the table: {0}")]
    Memory(#[from] std::io::Error),
}

pub type Result<T> = std::result::Result<T, Error>;
