//! The entries of one table, packed: about 60 bytes for an IPv4 route, index included.

use std::hash::{BuildHasher, RandomState};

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

    /// The slots in use, from `first` upwards.
    pub fn occupied(&self, first: u32) -> impl Iterator<Item = u32> {
        (first.max(1)..=self.slots.len() as u32).filter(|&slot| !self.bytes(slot).is_empty())
    }

    /// The slot of a packed key. No key is the start of another.
    pub fn find(&self, key: &[u8]) -> Option<u32> {
        let hash = self.hasher.hash_one(key) as u32;
        let is_it = |&(other, slot): &(u32, u32)| other == hash && self.bytes(slot).starts_with(key);
        self.index.find(spread(hash), is_it).map(|&(_, slot)| slot)
    }

    /// Fills, changes or, with no bytes, vacates a slot. An entry keeps its key while it lives.
    pub fn set(&mut self, slot: u32, version: u8, bytes: &[u8]) {
        if self.slots.len() < slot as usize {
            self.slots.resize_with(slot as usize, Slot::default);
        }
        let new = Slot { version, bytes: SmallVec::from_slice(bytes) };
        let old = std::mem::replace(&mut self.slots[slot as usize - 1], new).bytes;
        if old.is_empty() && !bytes.is_empty() {
            let hash = self.hasher.hash_one(key_bytes(bytes)) as u32;
            self.index.insert_unique(spread(hash), (hash, slot), |&(hash, _)| spread(hash));
            self.used.insert(slot);
        } else if bytes.is_empty() && !old.is_empty() {
            let hash = self.hasher.hash_one(key_bytes(&old)) as u32;
            if let Ok(found) = self.index.find_entry(spread(hash), |&(_, other)| other == slot) {
                found.remove();
            }
            self.used.remove(slot);
        }
    }
}
