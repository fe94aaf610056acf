//! What lookups lead to. A record is immutable words in one arena, named by the index of its first.
//!
//! The first word has a kind in its low 16 bits, the number of words that follow in the next 16, and the entry's slot
//! in the high 32. The kind is an `ActionId`, with one word for each limb of each argument, or one of the constants
//! below. A list has no slot, and keeps its length there instead.

use std::hash::BuildHasher;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::{DefaultHashBuilder, HashTable};
use millrace_ir::control::Error;
use millrace_ir::limits::MAX_RECORD_BITS;
use millrace_tables::{MAX_VALUE, Region};
use rustc_hash::FxHashMap;

/// Runs no action.
pub const NOTHING: u16 = millrace_ir::NO_ACTION.0 as u16;
/// One word follows: the number of a member of the table's action profile.
pub const MEMBER: u16 = 0xfffe;
/// One word follows: the number of a group of the table's action profile.
pub const GROUP: u16 = 0xfffd;
pub const LIST: u16 = 0xfffc;

const LARGE_WORDS: usize = 1 << 15;

/// The memory, as readers see it. Record 0 is `NOTHING`, so a miss can be followed like a hit.
pub(crate) struct Arena {
    region: Region,
    is_large: AtomicBool,
}

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub kind: u16,
    pub slot: u32,
    pub words: &'a [u64],
}

impl Arena {
    pub fn base(&self) -> *const u64 {
        self.region.as_ptr().cast()
    }

    /// Whether the records have outgrown a core's first cache by far, so that fetching one ahead pays.
    pub fn is_large(&self) -> bool {
        self.is_large.load(Relaxed)
    }

    /// # Safety
    /// The record is allocated, and stays so while the result is in use.
    pub unsafe fn record(&self, index: u32) -> Record<'_> {
        // SAFETY: an allocated record lies in the arena, says its true length and does not change.
        unsafe {
            let head = self.base().add(index as usize);
            let (kind, short, high) = (*head as u16, (*head >> 16) as u16, (*head >> 32) as u32);
            let (slot, len) = if kind == LIST { (0, high as usize) } else { (high, short.into()) };
            Record { kind, slot, words: std::slice::from_raw_parts(head.add(1), len) }
        }
    }
}

/// The writer's side. Records without a slot are shared by content, so that a million routes to a few next hops
/// lead to a few cache lines.
pub(crate) struct Records {
    pub arena: Arc<Arena>,
    capacity: usize,
    used: usize,
    /// By size.
    free: FxHashMap<usize, Vec<u32>>,
    /// A record and the number of its users.
    shared: HashTable<(u32, u32)>,
    hasher: DefaultHashBuilder,
}

/// The words that a record takes. Long ones are rounded, so that lists that grow can reuse each other's room.
fn size_class(words: usize) -> usize {
    if words < 16 { words + 1 } else { (words + 1).next_power_of_two() }
}

impl Records {
    /// Reserves room for about `words`.
    pub fn new(words: usize) -> io::Result<Self> {
        let capacity = words.min(MAX_VALUE as usize);
        // A parameter may be read past the end of a shorter action's record.
        let region = Region::new(capacity * 8 + MAX_RECORD_BITS as usize)?;
        region.use_huge_pages_from(1 << 20);
        // SAFETY: the region has room for a word, and nobody else knows of it yet.
        unsafe { region.as_ptr().cast::<u64>().write(NOTHING.into()) };
        let (free, shared, hasher) = Default::default();
        Ok(Self { arena: Arc::new(Arena { region, is_large: false.into() }), capacity, used: 1, free, shared, hasher })
    }

    pub fn acquire(&mut self, record: Record) -> Result<u32, Error> {
        if record.slot != 0 {
            return self.allocate(record);
        }
        let hash = self.hasher.hash_one((record.kind, record.words));
        let found = self.shared.find_mut(hash, |&(index, _)| {
            // SAFETY: every record in `shared` is allocated.
            let other = unsafe { self.arena.record(index) };
            other.kind == record.kind && other.words == record.words
        });
        if let Some((index, users)) = found {
            *users += 1;
            return Ok(*index);
        }
        let index = self.allocate(record)?;
        self.shared.insert_unique(hash, (index, 1), |&(index, _)| {
            // SAFETY: as above.
            let other = unsafe { self.arena.record(index) };
            self.hasher.hash_one((other.kind, other.words))
        });
        Ok(index)
    }

    fn allocate(&mut self, Record { kind, slot, words }: Record) -> Result<u32, Error> {
        let size = size_class(words.len());
        let index = match self.free.get_mut(&size).and_then(Vec::pop) {
            Some(index) => index as usize,
            None if self.used + size > self.capacity => {
                return Err(Error::Exhausted("there is no room for more action data, groups or lists".into()));
            }
            None => {
                self.used += size;
                if self.used > LARGE_WORDS && !self.arena.is_large() {
                    self.arena.is_large.store(true, Relaxed);
                }
                self.used - size
            }
        };
        let len = words.len() as u64;
        let head = u64::from(kind) | if kind == LIST { len << 32 } else { len << 16 | u64::from(slot) << 32 };
        // SAFETY: these `size` words are in the arena, and no reader has them: they are new, or were released.
        unsafe {
            let place = self.arena.base().cast_mut().add(index);
            place.write(head);
            place.add(1).copy_from_nonoverlapping(words.as_ptr(), words.len());
        }
        Ok(index as u32)
    }

    /// # Safety
    /// This ends one `acquire` that returned `index`, and no reader can still have got it from that use.
    pub unsafe fn release(&mut self, index: u32) {
        // SAFETY: the record is allocated until this call ends.
        let record = unsafe { self.arena.record(index) };
        if record.slot == 0 {
            let hash = self.hasher.hash_one((record.kind, record.words));
            let Ok(mut entry) = self.shared.find_entry(hash, |&(other, _)| other == index) else { return };
            entry.get_mut().1 -= 1;
            if entry.get().1 > 0 {
                return;
            }
            entry.remove();
        }
        self.free.entry(size_class(record.words.len())).or_default().push(index);
    }
}
