//! The memory of a classifier: blocks of words that do not change while a reader can reach them.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::link::Link;
use super::read::Tree;
use crate::epoch::Domain;
use crate::{Cooling, Region, Result, View};

const LINE_WORDS: usize = 8;
const FIRST_BYTES: usize = 256 << 10;
/// Record ids are byte offsets of 32 bits.
const MAX_BYTES: usize = 4 << 30;
/// An insertion starts only with room for this many times what is in use, so a tree can use 1 GiB.
const RESERVE_FACTOR: usize = 4;

pub struct Arena {
    pub region: Arc<Region>,
    view: Arc<View>,
    domain: Domain,
    /// In words, like all offsets and sizes here.
    used: usize,
    /// The offsets of free blocks, by size.
    free: BTreeMap<usize, Vec<u32>>,
    /// Offsets and sizes.
    cooling: Cooling<(u32, u32)>,
}

impl Arena {
    pub fn new(view: Arc<View>, domain: &Domain) -> Result<Self> {
        let region = Arc::new(Region::new(FIRST_BYTES)?);
        view.publish(region.as_ptr(), 0);
        let cooling = Cooling::new(domain);
        Ok(Self { region, view, domain: domain.clone(), used: LINE_WORDS, free: BTreeMap::new(), cooling })
    }

    pub fn duplicate(&self, view: Arc<View>) -> Result<Self> {
        let mut copy = Self::new(view, &self.domain)?;
        copy.move_to(self.region.copy(self.memory(), self.region.len())?);
        (copy.used, copy.free) = (self.used, self.free.clone());
        self.cooling.iter().for_each(|&block| copy.cooling.push(block));
        Ok(copy)
    }

    pub fn memory(&self) -> usize {
        self.used * 8
    }

    fn move_to(&mut self, region: Region) {
        self.view.publish(region.as_ptr(), 0);
        self.domain.retire(std::mem::replace(&mut self.region, Arc::new(region)));
    }

    fn grow(&mut self, bytes: usize) -> Result<()> {
        if bytes > MAX_BYTES {
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, "its classifier has reached 1 GiB").into());
        }
        if bytes > self.region.len() {
            self.move_to(self.region.copy(self.memory(), (2 * bytes).next_power_of_two().min(MAX_BYTES))?);
        }
        Ok(())
    }

    /// Makes room to build the whole tree anew, so that running out is reported before an update begins.
    pub fn reserve(&mut self) -> Result<()> {
        self.grow(self.memory() * RESERVE_FACTOR)
    }

    /// Writes a new block and returns its offset. A block of whole cache lines starts on one.
    pub fn store(&mut self, words: &[u64]) -> usize {
        let size = words.len();
        let offset = self.free.get_mut(&size).and_then(Vec::pop).map(|offset| offset as usize).unwrap_or_else(|| {
            let offset = self.used.next_multiple_of(LINE_WORDS.min(1 << size.trailing_zeros()));
            if self.grow((offset + size) * 8).is_err() {
                // Half way through an update, and past the reserve, this is no different from a full heap.
                std::alloc::handle_alloc_error(std::alloc::Layout::for_value(words));
            }
            self.used = offset + size;
            offset
        });
        // SAFETY: the block is in the region, and no reader can reach it.
        unsafe { self.region.as_ptr().cast::<u64>().add(offset).copy_from_nonoverlapping(words.as_ptr(), size) };
        offset
    }

    /// Gives up a block that the next [`commit`](Self::commit) unlinks.
    pub fn discard(&mut self, offset: usize, size: usize) {
        self.cooling.push((offset as u32, size as u32));
    }

    pub fn tree(&self) -> Tree<'_> {
        // SAFETY: the region is a classifier's, of this view, and the borrow keeps the writer away.
        unsafe { Tree::new(self.region.as_ptr(), &self.view) }
    }

    /// Shows readers a new tree.
    pub fn commit(&mut self, root: Link) {
        // SAFETY: the region's first word is only ever accessed atomically while readers can reach it.
        unsafe { AtomicU64::from_ptr(self.region.as_ptr().cast()) }.store(root.0, Ordering::Release);
        if self.cooling.is_due() {
            self.reclaim();
        }
    }

    pub fn reclaim(&mut self) {
        self.cooling.release(|(offset, size)| self.free.entry(size as usize).or_default().push(offset));
    }
}
