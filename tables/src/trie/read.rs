//! The layout of a trie, and its walks.
//!
//! All nodes lie in one array of 32-bit entries, the root first. An entry is a value, or the offset of a node with
//! the node's kind in the top bits. A group has an entry for each value of the key's next byte. A tail stands for a
//! prefix that has its subtree to itself: it has an entry for keys that differ from it and one for keys that match,
//! then its length and its words. Tries of 32 bits have no tails.

use std::hint::select_unpredictable;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::simd::prefetch;
use crate::{MAX_BATCH, View};

pub const GROUP: u32 = 0b10 << 30;
pub const TAIL: u32 = 0b01 << 30;
pub const OFFSET: u32 = (1 << 30) - 1;

pub const TAIL_MATCH: usize = 1;
pub const TAIL_LENGTH: usize = 2;
pub const TAIL_WORDS: usize = 4;

/// The bits that the root of a trie takes, unless it is a large trie of 32 bits.
pub const ROOT_BITS: u32 = 16;

/// The entries of a trie that is alive. Offsets come from the trie itself, and so are within it.
#[derive(Clone, Copy)]
struct Entries(*const AtomicU32);

impl Entries {
    #[inline(always)]
    unsafe fn get(self, offset: usize) -> u32 {
        // SAFETY: the caller's offset is within the trie.
        unsafe { (*self.0.add(offset)).load(Ordering::Acquire) }
    }

    #[inline(always)]
    fn prefetch(self, offset: usize) {
        prefetch(self.0.wrapping_add(offset));
    }

    /// Follows `entry` to a value, where `shift` bits of the key are still unused.
    #[inline(always)]
    unsafe fn descend32(self, mut entry: u32, key: u64, mut shift: u32) -> u32 {
        while entry >= GROUP {
            shift -= 8;
            // SAFETY: a group has 256 entries.
            entry = unsafe { self.get((entry - GROUP) as usize + usize::from((key >> shift) as u8)) };
        }
        entry
    }

    #[inline(always)]
    unsafe fn resolve_tail(self, entry: u32, key: &[u64]) -> u32 {
        let tail = (entry & OFFSET) as usize;
        // SAFETY: a tail has these cells, is aligned for words, and its words do not change while it is reachable.
        unsafe {
            let words = self.0.add(tail + TAIL_WORDS).cast::<u64>();
            let common = key.iter().enumerate().rev().fold(0, |after, (index, word)| {
                let same = (word ^ *words.add(index)).leading_zeros();
                same + select_unpredictable(same == 64, after, 0)
            });
            self.get(tail + usize::from(common >= self.get(tail + TAIL_LENGTH)) * TAIL_MATCH)
        }
    }
}

/// Byte `index` of a key, counted from the top of its first word.
#[inline(always)]
unsafe fn byte(key: *const u64, index: usize) -> usize {
    let index = if cfg!(target_endian = "little") { index ^ 7 } else { index };
    // SAFETY: the caller's index is within the key.
    usize::from(unsafe { *key.cast::<u8>().add(index) })
}

/// # Safety
/// As for [`View::lookup`], on a trie of 32 bits.
#[inline(always)]
pub unsafe fn lookup32(view: &View, key: u64) -> u32 {
    let (base, shift) = view.root();
    let entries = Entries(base.cast());
    // SAFETY: the root has an entry for every 32-bit key.
    unsafe { entries.descend32(entries.get((key >> shift) as usize), key, shift) }
}

/// # Safety
/// As for [`View::lookup_batch`], on a trie of 32 bits.
pub unsafe fn lookup_batch32(view: &View, keys: &[u64], out: &mut [u32]) {
    let (base, shift) = view.root();
    let entries = Entries(base.cast());
    keys.iter().for_each(|key| entries.prefetch((key >> shift) as usize));
    let mut any = 0;
    for (out, key) in out.iter_mut().zip(keys) {
        // SAFETY: the root has an entry for every 32-bit key.
        *out = unsafe { entries.get((key >> shift) as usize) };
        any |= *out;
    }
    if any >= GROUP {
        for (&entry, key) in out.iter().zip(keys) {
            let below = (entry & OFFSET) as usize + usize::from((key >> (shift - 8)) as u8);
            entries.prefetch(select_unpredictable(entry >= GROUP, below, 0));
        }
        for (out, &key) in out.iter_mut().zip(keys) {
            // SAFETY: the entry is from this trie's root.
            *out = unsafe { entries.descend32(*out, key, shift) };
        }
    }
}

/// # Safety
/// As for [`View::lookup`], on a trie of more than 32 bits.
#[inline(always)]
pub unsafe fn lookup(view: &View, key: &[u64]) -> u32 {
    let entries = Entries(view.root().0.cast());
    // SAFETY: the root and the groups are whole, and no group lies deeper than the key is long.
    unsafe {
        let mut entry = entries.get((key[0] >> (64 - ROOT_BITS)) as usize);
        let mut index = ROOT_BITS as usize / 8;
        while entry >= GROUP {
            entry = entries.get((entry - GROUP) as usize + byte(key.as_ptr(), index));
            index += 1;
        }
        if entry >= TAIL { entries.resolve_tail(entry, key) } else { entry }
    }
}

/// # Safety
/// As for [`View::lookup_batch`], on a trie of more than 32 bits.
pub unsafe fn lookup_batch(view: &View, keys: &[u64], out: &mut [u32]) {
    // SAFETY: the caller's promise. Each arm is compiled for its own length of key.
    unsafe {
        match view.words {
            1 => batch::<1>(view, keys.as_chunks().0, out),
            2 => batch::<2>(view, keys.as_chunks().0, out),
            _ => batch::<3>(view, keys.as_chunks().0, out),
        }
    }
}

/// Takes all keys down one level at a time. No branch depends on a single key, so the loads of a level overlap.
#[inline(always)]
unsafe fn batch<const WORDS: usize>(view: &View, keys: &[[u64; WORDS]], out: &mut [u32]) {
    let entries = Entries(view.root().0.cast());
    let mut active = [0u8; MAX_BATCH];
    let mut count = 0;
    // SAFETY: as in `lookup`. `active` holds indices of keys, and never more of them than there are keys.
    unsafe {
        for (i, (out, key)) in out.iter_mut().zip(keys).enumerate() {
            *out = entries.get((key[0] >> (64 - ROOT_BITS)) as usize);
            *active.get_unchecked_mut(count) = i as u8;
            count += usize::from(*out >= GROUP);
        }
        let mut index = ROOT_BITS as usize / 8;
        while count > 0 {
            for &i in active.get_unchecked(..count) {
                let i = usize::from(i);
                entries
                    .prefetch((*out.get_unchecked(i) - GROUP) as usize + byte(keys.get_unchecked(i).as_ptr(), index));
            }
            for position in 0..std::mem::take(&mut count) {
                let i = usize::from(*active.get_unchecked(position));
                let out = out.get_unchecked_mut(i);
                *out = entries.get((*out - GROUP) as usize + byte(keys.get_unchecked(i).as_ptr(), index));
                *active.get_unchecked_mut(count) = i as u8;
                count += usize::from(*out >= GROUP);
            }
            index += 1;
        }
        for (i, &entry) in out.iter().enumerate() {
            *active.get_unchecked_mut(count) = i as u8;
            count += usize::from(entry >= TAIL);
        }
        active[..count].iter().for_each(|&i| entries.prefetch((out[usize::from(i)] & OFFSET) as usize));
        for i in active[..count].iter().map(|&i| usize::from(i)) {
            out[i] = entries.resolve_tail(out[i], &keys[i]);
        }
    }
}
