//! The readers' side of a table, and its contract with compiled code.

use std::hash::{BuildHasher, RandomState};
use std::mem::offset_of;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

use crate::shape::Family;
use crate::{MAX_BATCH, Simd, classifier, direct, hash, trie};

/// How compiled code looks up a key. A result of 0 is a miss.
///
/// Below, `root` is the 64-bit word at [`View::ROOT`], `base` is `root & !63`, and `shift` is `root & 63`. A `root`
/// stays good until the reader leaves, so it may be loaded once for a batch. Loads must keep their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// `u32[root + 4 * key]`. The root never changes.
    Direct,
    /// The key fits 32 bits.
    /// ```text
    /// entry = u32[base + 4 * (key >> shift)]
    /// while entry >= 1 << 31:
    ///     shift -= 8
    ///     entry = u32[base + 4 * (entry - (1 << 31) + (key >> shift & 255))]
    /// ```
    Trie32,
    /// As [`Call`](Self::Call), but most lookups can be answered inline. The key has one word (`key1` is then 0) or
    /// two. The seeds are the [table's](crate::Table::seeds).
    /// ```text
    /// folded = low half ^ high half of the 128-bit product (key0 ^ seed0) * (key1 ^ seed1)
    /// bucket = base + (folded * HASH_MULTIPLIER >> shift) * 64 * words
    /// control = u64[bucket]
    /// x = control ^ (folded & 0xff | 0x80) * 0x0101010101010101
    /// found = (x - 0x0101010101010101) & ~x & 0x8080808080808080
    /// if found == 0: return 0 if control >> 56 == 0, else call
    /// slot = trailing_zeros(found) >> 3
    /// return u32[bucket + 8 + 4 * slot] if the key is at bucket + 32 + 8 * words * slot, else call
    /// ```
    Hash,
    /// Call the function at [`View::LOOKUP`]. For keys of one or two words it is
    /// `extern "C" fn(*const View, u64, u64) -> u32`, which ignores a word that the key does not have. For longer
    /// keys it is `extern "C" fn(*const View, *const u64) -> u32`. This works for the other kinds of access too.
    Call,
}

#[repr(C)]
union Lookup {
    short: unsafe extern "C" fn(&View, u64, u64) -> u32,
    long: unsafe extern "C" fn(&View, *const u64) -> u32,
}

/// A table's header. It stays at one address, and outlives the table by a grace period.
#[repr(C, align(64))]
pub struct View {
    /// The structure's memory, with a shift count in the low six bits so that both change at once.
    root: AtomicPtr<u8>,
    lookup: Lookup,
    /// The secret of the hash function.
    pub(crate) seeds: [u64; 2],
    pub(crate) words: usize,
    prefers_batch: AtomicBool,
    pub(crate) family: Family,
    pub(crate) simd: Simd,
    /// The masks, a key's length each, of the range fields that are wider than a lane of the classifier.
    pub(crate) wide_ranges: Box<[u64]>,
}

impl View {
    /// Offset of the root word.
    pub const ROOT: usize = offset_of!(Self, root);
    /// Offset of the function of [`Access::Call`].
    pub const LOOKUP: usize = offset_of!(Self, lookup);
    /// See [`Access::Hash`].
    pub const HASH_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

    /// A view without a root. The structure publishes one before any reader gets here.
    pub(crate) fn new(family: Family, words: usize, simd: Simd) -> Self {
        let secret = RandomState::new();
        let lookup = match (family, words) {
            (Family::Direct, _) => Lookup { short: short::<{ Family::Direct as u8 }, 1> },
            (Family::Trie32, _) => Lookup { short: short::<{ Family::Trie32 as u8 }, 1> },
            (Family::Hash, 1) => Lookup { short: short::<{ Family::Hash as u8 }, 1> },
            (Family::Hash, 2) => Lookup { short: short::<{ Family::Hash as u8 }, 2> },
            (Family::Trie, 1) => Lookup { short: short::<{ Family::Trie as u8 }, 1> },
            (Family::Trie, 2) => Lookup { short: short::<{ Family::Trie as u8 }, 2> },
            (Family::Classifier, 2) => Lookup { short: short::<{ Family::Classifier as u8 }, 2> },
            _ => Lookup { long },
        };
        Self {
            root: AtomicPtr::default(),
            lookup,
            seeds: [secret.hash_one(0), secret.hash_one(1) | 1],
            words,
            prefers_batch: AtomicBool::new(false),
            family,
            simd,
            wide_ranges: Box::default(),
        }
    }

    /// The value of the rule that wins for `key`, or 0.
    ///
    /// # Safety
    /// The caller is inside as a reader of the table's domain, or nothing writes to or drops the table meanwhile.
    /// The key is packed as the table's shape says: it has that many words, and no bit set outside the fields.
    #[inline(always)]
    pub unsafe fn lookup(&self, key: &[u64]) -> u32 {
        // SAFETY: the caller's promise, and this is our family.
        unsafe { self.lookup_as(self.family as u8, key) }
    }

    #[inline(always)]
    unsafe fn lookup_as(&self, family: u8, key: &[u64]) -> u32 {
        debug_assert_eq!(key.len(), self.words);
        // SAFETY: the caller keeps the root alive, and names the family whose structure the root is.
        unsafe {
            match family {
                _ if family == Family::Direct as u8 => direct::lookup(self, key[0]),
                _ if family == Family::Trie32 as u8 => trie::lookup32(self, key[0]),
                _ if family == Family::Hash as u8 => hash::lookup(self, key),
                _ if family == Family::Trie as u8 => trie::lookup(self, key),
                _ => classifier::lookup(self, key),
            }
        }
    }

    /// Looks up `out.len()` keys, at most [`MAX_BATCH`], which lie one after another in `keys`. Their cache misses
    /// overlap.
    ///
    /// # Safety
    /// As for [`lookup`](Self::lookup).
    pub unsafe fn lookup_batch(&self, keys: &[u64], out: &mut [u32]) {
        assert!(out.len() <= MAX_BATCH);
        let keys = &keys[..out.len() * self.words];
        // SAFETY: the caller keeps the root alive, and the family says what the root is.
        unsafe {
            match self.family {
                Family::Direct => out.iter_mut().zip(keys).for_each(|(out, &key)| *out = direct::lookup(self, key)),
                Family::Hash => hash::lookup_batch(self, keys, out),
                Family::Trie32 => trie::lookup_batch32(self, keys, out),
                Family::Trie => trie::lookup_batch(self, keys, out),
                Family::Classifier => classifier::lookup_batch(self, keys, out),
            }
        }
    }

    /// Whether, at the table's present size, gathering keys for [`lookup_batch`](Self::lookup_batch) pays.
    #[inline]
    pub fn prefers_batch(&self) -> bool {
        self.prefers_batch.load(Ordering::Relaxed)
    }

    pub(crate) fn set_prefers_batch(&self, prefers: bool) {
        // A needless store would take the cache line away from the readers.
        if self.prefers_batch() != prefers {
            self.prefers_batch.store(prefers, Ordering::Relaxed);
        }
    }

    /// The base and the shift.
    #[inline(always)]
    pub(crate) fn root(&self) -> (*const u8, u32) {
        let root = self.root.load(Ordering::Acquire);
        (root.map_addr(|address| address & !63), root.addr() as u32 & 63)
    }

    pub(crate) fn publish(&self, base: *mut u8, shift: u32) {
        self.root.store(base.map_addr(|address| address | shift as usize), Ordering::Release);
    }
}

unsafe extern "C" fn short<const FAMILY: u8, const WORDS: usize>(view: &View, first: u64, second: u64) -> u32 {
    // SAFETY: compiled code keeps the contract of `View::lookup`, and `View::new` chose the constants.
    unsafe { view.lookup_as(FAMILY, &[first, second][..WORDS]) }
}

unsafe extern "C" fn long(view: &View, key: *const u64) -> u32 {
    // SAFETY: compiled code keeps the contract of `View::lookup`.
    unsafe { view.lookup(std::slice::from_raw_parts(key, view.words)) }
}
