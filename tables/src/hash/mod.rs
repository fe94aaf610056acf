//! A keyed hash table for exact matches, which usually costs a lookup one cache line.
//!
//! It is resized out of the readers' sight: each write copies a few buckets to the next array, and that is published
//! when it is complete. So a reader probes one array, and no write pays for the whole table.

mod array;
mod read;

use std::sync::Arc;

use array::{Array, Place};
use read::Hash;
pub use read::{lookup, lookup_batch};

use crate::epoch::Domain;
use crate::rule::{Pattern, Words};
use crate::shape::Family;
use crate::table::Structure;
use crate::{Cooling, Region, Result, Simd, View};

const MIN_BUCKETS: usize = 16;
/// Resizing starts when this many sixteenths of the slots are taken.
const MAX_LOAD: usize = 9;
/// Buckets copied with each insertion. Resizing thus ends long before either array can fill.
const COPY_PER_INSERT: usize = 8;
const COPY_PER_MAINTAIN: usize = 1024;
/// An array of this size no longer stays in a core's own cache.
const BATCH_BYTES: usize = 1 << 20;

pub struct HashTable {
    view: Arc<View>,
    domain: Domain,
    array: Array,
    len: usize,
    cooling: Cooling<Place>,
    /// The next array, and how many buckets of the present one have been copied to it.
    next: Option<(Array, usize)>,
}

impl HashTable {
    pub fn new(view: Arc<View>, domain: &Domain) -> Result<Self> {
        Ok(Self::publish(Array::new(MIN_BUCKETS, view.words)?, 0, view, domain))
    }

    /// A table without readers, in which another structure keeps its rules.
    pub fn private(words: usize) -> Result<Self> {
        Self::new(Arc::new(View::new(Family::Hash, words, Simd::Portable)), &Domain::new())
    }

    pub fn duplicate_private(&self) -> Result<Self> {
        let mut view = View::new(Family::Hash, self.view.words, Simd::Portable);
        view.seeds = self.view.seeds;
        self.copy(Arc::new(view), &Domain::new())
    }

    fn publish(array: Array, len: usize, view: Arc<View>, domain: &Domain) -> Self {
        view.publish(array.region.as_ptr(), array.shift);
        view.set_prefers_batch(array.region.len() >= BATCH_BYTES);
        Self { view, domain: domain.clone(), array, len, cooling: Cooling::new(domain), next: None }
    }

    fn copy(&self, view: Arc<View>, domain: &Domain) -> Result<Self> {
        let mut copy = Self::publish(self.array.duplicate()?, self.len, view, domain);
        self.cooling.iter().for_each(|&place| copy.array.free(place));
        if let Some((next, copied)) = &self.next {
            copy.next = Some((next.duplicate()?, *copied));
        }
        Ok(copy)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn entries(&self) -> impl Iterator<Item = (Words, u32)> {
        (0..self.array.count()).flat_map(|index| self.array.entries(index))
    }

    pub fn value(&self, key: &[u64]) -> Option<u32> {
        Some(self.array.buckets().get(Hash::new(self.view.seeds, key), key)).filter(|&value| value != 0)
    }

    /// Adds a key or replaces its value, which is not 0.
    pub fn set(&mut self, key: &[u64], value: u32) -> Result<Option<u32>> {
        let hash = Hash::new(self.view.seeds, key);
        if let Some(old) = self.array.replace(hash, key, value) {
            self.next.as_ref().and_then(|(next, _)| next.replace(hash, key, value));
            return Ok(Some(old));
        }
        if self.is_crowded() {
            self.reclaim();
        }
        if self.is_crowded() {
            // If cooling slots are what fills the array, a fresh one of the same size will do.
            let grow = self.len * 32 >= self.array.slots() * MAX_LOAD;
            self.resize(self.array.count() << usize::from(grow))?;
        }
        self.array.add(hash, key, value);
        if let Some((next, _)) = &self.next
            && let Some((index, _)) = self.array.buckets().find(hash, key)
            && self.is_copied(index)
        {
            next.add(hash, key, value);
        }
        self.len += 1;
        self.advance(COPY_PER_INSERT);
        Ok(None)
    }

    pub fn unset(&mut self, key: &[u64]) -> Option<u32> {
        let hash = Hash::new(self.view.seeds, key);
        let (place, value) = self.array.unlink(hash, key)?;
        self.cooling.push(place);
        if let Some((next, _)) = &self.next
            && let Some((place, _)) = next.unlink(hash, key)
        {
            next.free(place);
        }
        self.len -= 1;
        if self.cooling.is_due() {
            self.reclaim();
        }
        Some(value)
    }

    fn is_crowded(&self) -> bool {
        self.next.is_none() && (self.len + self.cooling.iter().len()) * 16 >= self.array.slots() * MAX_LOAD
    }

    fn reclaim(&mut self) {
        self.cooling.release(|place| self.array.free(place));
    }

    fn is_copied(&self, index: usize) -> bool {
        self.next.as_ref().is_some_and(|&(_, copied)| index % self.array.count() < copied)
    }

    fn resize(&mut self, count: usize) -> Result<()> {
        self.next = Some((Array::new(count, self.view.words)?, 0));
        Ok(())
    }

    /// Copies some buckets to the next array, and publishes it if that completes it.
    fn advance(&mut self, buckets: usize) {
        let Some((next, copied)) = &mut self.next else { return };
        let end = self.array.count().min(*copied + buckets);
        for index in std::mem::replace(copied, end)..end {
            self.array.entries(index).for_each(|(key, value)| next.add(Hash::new(self.view.seeds, &key), &key, value));
        }
        if let Some((next, _)) = self.next.take_if(|_| end == self.array.count()) {
            let old = std::mem::replace(self, Self::publish(next, self.len, self.view.clone(), &self.domain));
            self.domain.retire(old.array);
            self.domain.collect();
        }
    }
}

impl Structure for HashTable {
    fn get(&self, pattern: &Pattern) -> Option<u32> {
        self.value(&pattern.low)
    }

    fn insert(&mut self, pattern: &Pattern, value: u32) -> Result<Option<u32>> {
        self.set(&pattern.low, value)
    }

    fn remove(&mut self, pattern: &Pattern) -> Option<u32> {
        self.unset(&pattern.low)
    }

    fn duplicate(&self, view: Arc<View>) -> Result<Box<dyn Structure>> {
        Ok(Box::new(self.copy(view, &self.domain)?))
    }

    fn maintain(&mut self) {
        self.reclaim();
        if self.next.is_none() && self.array.count() >= MIN_BUCKETS * 4 && self.len * 16 < self.array.slots() {
            // Without memory for a smaller array, the present one serves on.
            let _ = self.resize(self.array.count() / 4);
        }
        self.advance(COPY_PER_MAINTAIN);
    }

    fn memory(&self) -> usize {
        self.array.region.len() + self.next.as_ref().map_or(0, |(next, _)| next.region.len())
    }

    fn shared(&self) -> Arc<Region> {
        self.array.region.clone()
    }
}
