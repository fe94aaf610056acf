//! Writes to one array of buckets. A key never moves, so no reader can miss it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::read::{Bucket, Buckets, Hash, OVERFLOW_BYTE, bucket_bytes, slots};
use crate::rule::Words;
use crate::{Region, Result};

const FREE: u8 = 0;
/// The slot's key was removed, but a reader that saw its tag may yet read the key and the value.
const COOLING: u8 = 1;
/// An overflow count that reaches this stays there, below every tag.
const MAX_OVERFLOW: u8 = 0x7f;

pub struct Array {
    pub region: Arc<Region>,
    pub shift: u32,
    words: usize,
}

/// A bucket's index and a slot in it.
pub type Place = (usize, usize);

fn change(bucket: Bucket, byte: usize, new: impl FnOnce(u8) -> u8) {
    let mut control = bucket.control().load(Ordering::Relaxed).to_le_bytes();
    control[byte] = new(control[byte]);
    bucket.control().store(u64::from_le_bytes(control), Ordering::Release);
}

impl Array {
    /// `count` is a power of two, and at least 2.
    pub fn new(count: usize, words: usize) -> Result<Self> {
        Ok(Self { region: Arc::new(Region::dense(count * bucket_bytes(words))?), shift: 64 - count.ilog2(), words })
    }

    pub fn duplicate(&self) -> Result<Self> {
        Ok(Self { region: Arc::new(self.region.copy(self.region.len(), self.region.len())?), ..*self })
    }

    #[inline]
    pub fn buckets(&self) -> Buckets<'_> {
        // SAFETY: `new` sized the region for this shift and length of key.
        unsafe { Buckets::new((self.region.as_ptr(), self.shift), self.words) }
    }

    pub fn count(&self) -> usize {
        self.buckets().last() + 1
    }

    pub fn slots(&self) -> usize {
        self.count() * slots(self.words)
    }

    /// Adds a key that is absent. The array must have a free slot.
    pub fn add(&self, hash: Hash, key: &[u64], value: u32) {
        for index in self.buckets().home(hash).. {
            let bucket = self.buckets().at(index);
            let control = bucket.control().load(Ordering::Relaxed).to_le_bytes();
            if let Some(slot) = control[..slots(self.words)].iter().position(|&byte| byte == FREE) {
                bucket.key(slot).iter().zip(key).for_each(|(cell, &word)| cell.store(word, Ordering::Relaxed));
                bucket.value(slot).store(value, Ordering::Relaxed);
                return change(bucket, slot, |_| hash.tag());
            }
            change(bucket, OVERFLOW_BYTE, |count| MAX_OVERFLOW.min(count + 1));
        }
    }

    /// Gives a key a new value and returns the old one, if it is there.
    pub fn replace(&self, hash: Hash, key: &[u64], value: u32) -> Option<u32> {
        let (index, slot) = self.buckets().find(hash, key)?;
        Some(self.buckets().at(index).value(slot).swap(value, Ordering::Release))
    }

    /// Hides a key from new lookups. Its slot stays taken until [`free`](Self::free).
    pub fn unlink(&self, hash: Hash, key: &[u64]) -> Option<(Place, u32)> {
        let buckets = self.buckets();
        let (index, slot) = buckets.find(hash, key)?;
        change(buckets.at(index), slot, |_| COOLING);
        for passed in buckets.home(hash)..index {
            change(buckets.at(passed), OVERFLOW_BYTE, |count| count - u8::from(count < MAX_OVERFLOW));
        }
        Some(((index, slot), buckets.at(index).value(slot).load(Ordering::Relaxed)))
    }

    pub fn free(&self, (index, slot): Place) {
        change(self.buckets().at(index), slot, |_| FREE);
    }

    /// The keys and values in one bucket.
    pub fn entries(&self, index: usize) -> impl Iterator<Item = (Words, u32)> {
        let bucket = self.buckets().at(index);
        let control = bucket.control().load(Ordering::Relaxed).to_le_bytes();
        (0..slots(self.words)).filter(move |&slot| control[slot] > MAX_OVERFLOW).map(move |slot| {
            let key = bucket.key(slot).iter().map(|word| word.load(Ordering::Relaxed)).collect();
            (key, bucket.value(slot).load(Ordering::Relaxed))
        })
    }
}
