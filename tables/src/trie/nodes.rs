//! Writes to the nodes of a trie.
//!
//! A prefix is written into every entry that it covers and that no longer prefix has taken, so the last entry of a
//! walk is the answer. A node is complete before it is linked, and means the same as the entry that it replaces.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use smallvec::SmallVec;

use super::Prefix;
use super::read::{GROUP, OFFSET, TAIL, TAIL_LENGTH, TAIL_MATCH, TAIL_WORDS};
use crate::epoch::Domain;
use crate::{Cooling, Region, Result};

const GROUP_ENTRIES: usize = 256;
/// The most entries that one insertion can take: a group for each byte of the key, and one to cut tails from.
const INSERT_ENTRIES: usize = (super::MAX_BITS / 8 + 1) * GROUP_ENTRIES;
/// The depth of an entry that points to a node.
const INNER: u8 = u8::MAX;

/// A value, and one more than the length of the prefix that it is from. No prefix at all is `(0, 0)`.
pub type Leaf = (u32, u8);

pub struct Nodes {
    pub entries: Arc<Region>,
    /// For each entry, the depth of its [`Leaf`]. Only the writer looks at it.
    depths: Region,
    pub root_bits: u32,
    /// The length of the prefix in a tail, or 0 for a trie without tails.
    tail_words: usize,
    used: usize,
    free_groups: Vec<u32>,
    free_tails: Vec<u32>,
    cooling: Cooling<u32>,
}

impl Nodes {
    pub fn new(root_bits: u32, tail_words: usize, domain: &Domain) -> Result<Self> {
        let room = 2 << root_bits;
        Ok(Self {
            entries: Arc::new(Region::dense(room * 4)?),
            depths: Region::dense(room)?,
            root_bits,
            tail_words,
            used: 1 << root_bits,
            free_groups: Vec::new(),
            free_tails: Vec::new(),
            cooling: Cooling::new(domain),
        })
    }

    /// A copy with room for `factor` times as many entries.
    pub fn copy(&self, factor: usize, domain: &Domain) -> Result<Self> {
        let room = (self.depths.len() * factor).min(OFFSET as usize + 1);
        if factor > 1 && room == self.depths.len() {
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, "its trie has reached 4 GiB").into());
        }
        let mut copy = Self {
            entries: Arc::new(self.entries.copy(self.used * 4, room * 4)?),
            depths: self.depths.copy(self.used, room)?,
            free_groups: self.free_groups.clone(),
            free_tails: self.free_tails.clone(),
            cooling: Cooling::new(domain),
            ..*self
        };
        self.cooling.iter().for_each(|&node| copy.cooling.push(node));
        Ok(copy)
    }

    /// Whether any insertion will find room.
    pub fn has_room(&self) -> bool {
        self.used + INSERT_ENTRIES <= self.depths.len()
    }

    /// The groups below the root that are in use, or that hold tails.
    pub fn groups(&self) -> usize {
        (self.used - (1 << self.root_bits)) / GROUP_ENTRIES - self.free_groups.len()
    }

    pub fn memory(&self) -> usize {
        self.used * 5
    }

    pub fn reclaim(&mut self) {
        self.cooling.release(|node| {
            let list = if node >= GROUP { &mut self.free_groups } else { &mut self.free_tails };
            list.push(node & OFFSET);
        });
    }

    fn entry(&self, at: usize) -> u32 {
        self.entries.cells()[at].load(Ordering::Relaxed)
    }

    fn leaf(&mut self, at: usize) -> Leaf {
        (self.entry(at), self.depths.bytes_mut()[at])
    }

    fn set(&mut self, at: usize, (entry, depth): Leaf) {
        self.depths.bytes_mut()[at] = depth;
        self.entries.cells()[at].store(entry, Ordering::Release);
    }

    fn take_group(&mut self) -> usize {
        self.free_groups.pop().map(|group| group as usize).unwrap_or_else(|| {
            self.used += GROUP_ENTRIES;
            self.used - GROUP_ENTRIES
        })
    }

    fn new_group(&mut self, (value, depth): Leaf) -> usize {
        let group = self.take_group();
        self.depths.bytes_mut()[group..][..GROUP_ENTRIES].fill(depth);
        self.entries.cells()[group..][..GROUP_ENTRIES].iter().for_each(|cell| cell.store(value, Ordering::Relaxed));
        group
    }

    fn new_tail(&mut self, prefix: &Prefix, value: u32, otherwise: Leaf) -> usize {
        let tail = self.free_tails.pop().map(|tail| tail as usize).unwrap_or_else(|| {
            let (group, size) = (self.take_group(), (TAIL_WORDS + 2 * self.tail_words).next_power_of_two());
            self.free_tails.extend((group + size..group + GROUP_ENTRIES).step_by(size).rev().map(|at| at as u32));
            group
        });
        self.set(tail, otherwise);
        self.set(tail + TAIL_MATCH, (value, prefix.depth()));
        self.set(tail + TAIL_LENGTH, (prefix.len, 0));
        for (index, &word) in prefix.words[..self.tail_words].iter().enumerate() {
            // SAFETY: the tail is in the region and aligned, and no reader can reach it yet.
            unsafe { self.tail_word(tail, index).write(word) };
        }
        tail
    }

    fn tail_word(&self, tail: usize, index: usize) -> *mut u64 {
        self.entries.as_ptr().wrapping_add((tail + TAIL_WORDS) * 4 + index * 8).cast()
    }

    fn tail_prefix(&self, tail: usize) -> Prefix {
        let mut prefix = Prefix { words: Default::default(), len: self.entry(tail + TAIL_LENGTH) };
        for index in 0..self.tail_words {
            // SAFETY: the tail is in the region and aligned, and we are the only writer.
            prefix.words[index] = unsafe { self.tail_word(tail, index).read() };
        }
        prefix
    }

    /// Gives `leaf` to all entries in and below `range` whose depth is at most `limit`.
    fn cover(&mut self, range: Range<usize>, limit: u8, leaf: Leaf) {
        for at in range {
            let depth = self.depths.bytes_mut()[at];
            if depth <= limit {
                self.set(at, leaf);
            } else if depth == INNER {
                let entry = self.entry(at);
                let node = (entry & OFFSET) as usize;
                self.cover(node..node + if entry >= GROUP { GROUP_ENTRIES } else { 1 }, limit, leaf);
            }
        }
    }

    /// Adds a prefix or changes its value. There must be [room](Self::has_room).
    pub fn insert(&mut self, prefix: &Prefix, value: u32) {
        self.insert_below(0, 0..self.root_bits, prefix, value);
    }

    /// Inserts into the node that is indexed by `bits` of the key.
    fn insert_below(&mut self, node: usize, bits: Range<u32>, prefix: &Prefix, value: u32) {
        let at = node + prefix.index(&bits);
        if prefix.len <= bits.end {
            return self.cover(at..at + (1 << (bits.end - prefix.len)), prefix.depth(), (value, prefix.depth()));
        }
        let (here, next_bits) = (self.leaf(at), bits.end..bits.end + 8);
        let mut child = (here.0 & OFFSET) as usize;
        match here.0 & !OFFSET {
            GROUP => {}
            TAIL if self.tail_prefix(child) == *prefix => return self.set(child + TAIL_MATCH, (value, prefix.depth())),
            TAIL => {
                let (otherwise, other, other_value) =
                    (self.leaf(child), self.tail_prefix(child), self.entry(child + TAIL_MATCH));
                child = self.new_group(otherwise);
                self.insert_below(child, next_bits.clone(), &other, other_value);
                self.replace_node(at, (GROUP | child as u32, INNER));
            }
            _ if self.tail_words > 0 => {
                let tail = self.new_tail(prefix, value, here);
                return self.set(at, (TAIL | tail as u32, INNER));
            }
            _ => {
                child = self.new_group(here);
                self.set(at, (GROUP | child as u32, INNER));
            }
        }
        self.insert_below(child, next_bits, prefix, value);
    }

    /// Removes a prefix that is present. `shorter` is the longest one that covers it.
    pub fn remove(&mut self, prefix: &Prefix, shorter: Leaf) {
        // The entries that led to groups, with the number of bits used up to each.
        let mut path = SmallVec::<[(usize, u32); super::MAX_BITS / 8]>::new();
        let (mut node, mut bits) = (0, 0..self.root_bits);
        loop {
            let at = node + prefix.index(&bits);
            if prefix.len <= bits.end {
                break self.cover(at..at + (1 << (bits.end - prefix.len)), prefix.depth(), shorter);
            }
            if self.entry(at) < GROUP {
                break self.replace_node(at, shorter);
            }
            path.push((at, bits.end));
            (node, bits) = ((self.entry(at) & OFFSET) as usize, bits.end..bits.end + 8);
        }
        for &(at, used) in path.iter().rev() {
            let group = (self.entry(at) & OFFSET) as usize;
            let deepest = self.depths.bytes_mut()[group..][..GROUP_ENTRIES].iter().fold(0, |a, &b| a.max(b));
            if u32::from(deepest) > used + 1 {
                break;
            }
            let everywhere = self.leaf(group);
            self.replace_node(at, everywhere);
        }
    }

    fn replace_node(&mut self, at: usize, new: Leaf) {
        let node = self.entry(at);
        self.set(at, new);
        self.cooling.push(node);
        if self.cooling.is_due() {
            self.reclaim();
        }
    }
}
