//! The entries of one table, packed: about 60 bytes for an IPv4 route, index included.

use std::hash::{BuildHasher, Hasher, RandomState};

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::ids::Ids;
use super::model::{EntryData, EntryKey};
use super::wire::{self, Wire};

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Slot {
    /// How often the slot was vacated, so that the handle of a deleted entry does not name the next one.
    pub version: u8,
    /// An [`EntryKey`] and then an [`EntryData`], or nothing.
    pub bytes: SmallVec<[u8; 24]>,
}

/// Handles keep a slot's version above this many bits, as BMv2's do.
const HANDLE_SLOT_BITS: u32 = 24;

pub(super) fn handle(slot: u32, version: u8) -> u32 {
    u32::from(version) << HANDLE_SLOT_BITS | (slot - 1)
}

pub(super) fn slot_and_version(handle: u32) -> (u32, u8) {
    (handle % (1 << HANDLE_SLOT_BITS) + 1, (handle >> HANDLE_SLOT_BITS) as u8)
}

pub(super) fn unpack(bytes: &[u8]) -> Option<(EntryKey, EntryData)> {
    wire::decode(bytes)
}

/// The part of a packed entry that is its key.
pub(super) fn key_bytes(bytes: &[u8]) -> &[u8] {
    let mut rest = bytes;
    EntryKey::take(&mut rest);
    &bytes[..bytes.len() - rest.len()]
}

/// A packed key, with or without its entry's data after it. It has the hash that one table gives the key, so that an
/// insert hashes it once.
pub(super) struct Packed {
    pub bytes: Vec<u8>,
    hash: u32,
}

#[derive(Debug, Default)]
pub(super) struct Table {
    /// Slot `n` is at `n - 1`.
    slots: Vec<Slot>,
    /// The hash of each key and its slot. With the hash at hand, growing reads no entry.
    index: HashTable<(u32, u32)>,
    /// Keyed, because a controller may copy keys from traffic that anyone can send.
    hasher: RandomState,
    used: Ids,
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Table {
    pub fn len(&self) -> u32 {
        self.used.len()
    }

    pub fn free_slot(&self) -> u32 {
        self.used.lowest_free()
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    fn slot(&self, slot: u32) -> Option<&Slot> {
        self.slots.get(slot.checked_sub(1)? as usize)
    }

    /// Empty if the slot is vacant.
    pub fn bytes(&self, slot: u32) -> &[u8] {
        self.slot(slot).map_or(&[], |slot| &slot.bytes)
    }

    pub fn version(&self, slot: u32) -> u8 {
        self.slot(slot).map_or(0, |slot| slot.version)
    }

    /// The slots in use, in ascending order.
    pub fn occupied(&self) -> impl Iterator<Item = u32> {
        (1..=self.slots.len() as u32).filter(|&slot| !self.bytes(slot).is_empty())
    }

    fn hash(&self, key: &[u8]) -> u32 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(key);
        hasher.finish() as u32
    }

    pub fn hashed_key(&self, key: Vec<u8>) -> Packed {
        Packed { hash: self.hash(&key), bytes: key }
    }

    /// `None` for the bytes of a vacant slot.
    pub fn hashed_entry(&self, entry: &[u8]) -> Option<Packed> {
        (!entry.is_empty()).then(|| Packed { hash: self.hash(key_bytes(entry)), bytes: entry.to_vec() })
    }

    /// The slot of a key. No key is the start of another.
    pub fn find(&self, key: &Packed) -> Option<u32> {
        let is_it = |&(hash, slot): &(u32, u32)| hash == key.hash && self.bytes(slot).starts_with(&key.bytes);
        self.index.find(spread(key.hash), is_it).map(|&(_, slot)| slot)
    }

    /// Fills, changes or, with `None`, vacates a slot. An entry keeps its key while it lives.
    pub fn set(&mut self, slot: u32, version: u8, entry: Option<&Packed>) {
        if self.slots.len() < slot as usize {
            self.slots.resize_with(slot as usize, Slot::default);
        }
        let bytes = entry.map_or_else(SmallVec::new, |entry| SmallVec::from_slice(&entry.bytes));
        let old = std::mem::replace(&mut self.slots[slot as usize - 1], Slot { version, bytes }).bytes;
        match entry {
            Some(&Packed { hash, .. }) if old.is_empty() => {
                self.index.insert_unique(spread(hash), (hash, slot), |&(hash, _)| spread(hash));
                self.used.insert(slot);
            }
            None if !old.is_empty() => {
                let hash = self.hash(key_bytes(&old));
                if let Ok(found) = self.index.find_entry(spread(hash), |&(_, other)| other == slot) {
                    found.remove();
                }
                self.used.remove(slot);
            }
            _ => {}
        }
    }
}
