//! A multibit trie for the longest prefix, after any exact fields: a wide root, then a byte a level.

mod nodes;
mod read;

use std::ops::Range;
use std::sync::Arc;

use nodes::{Leaf, Nodes};
use read::ROOT_BITS;
pub use read::{lookup, lookup_batch, lookup_batch32, lookup32};

use crate::epoch::Domain;
use crate::hash::HashTable;
use crate::rule::{Pattern, Words};
use crate::shape::{Family, ones};
use crate::table::Structure;
use crate::{Region, Result, Shape, View};

/// The longest key of a trie. Longer ones go to the classifier.
pub const MAX_BITS: usize = 192;

/// The root of a large trie of 32 bits takes 64 MiB, and answers for most Internet routes with one load.
const LARGE_ROOT_BITS: u32 = 24;
/// A trie of 32 bits gets the large root at this many groups, and loses it below an eighth as many rules.
const LARGE_GROUPS: usize = 16_384;
/// From these numbers of rules on, a trie of 32 bits misses the cache and a longer one mispredicts its depth.
const BATCH_RULES_32: usize = 4096;
const BATCH_RULES: usize = 256;

/// A string of bits that starts at the top of the first word, and is zero after `len`.
#[derive(Clone, Copy, PartialEq)]
struct Prefix {
    words: [u64; MAX_BITS / 64],
    len: u32,
}

impl Prefix {
    fn depth(&self) -> u8 {
        self.len as u8 + 1
    }

    /// The value of some bits that lie in one word.
    fn index(&self, bits: &Range<u32>) -> usize {
        (self.words[bits.start as usize / 64] << (bits.start % 64) >> (64 - bits.len())) as usize
    }

    fn shortened(mut self, len: u32) -> Self {
        for (index, word) in (0..).zip(&mut self.words) {
            *word &= !ones(64 - len.saturating_sub(64 * index).min(64));
        }
        Self { len, ..self }
    }
}

pub struct Trie {
    view: Arc<View>,
    domain: Domain,
    nodes: Nodes,
    /// The bits before the prefix field.
    lead: u32,
    /// Every rule, since the nodes forget one that longer prefixes hide.
    rules: HashTable,
    /// How many rules there are of each length.
    lengths: [usize; MAX_BITS + 1],
}

impl Trie {
    pub fn new(shape: &Shape, view: Arc<View>, domain: &Domain) -> Result<Self> {
        let narrow = shape.family == Family::Trie32;
        let end = (0..shape.fields().len()).filter_map(|field| shape.end(field)).max().unwrap_or(32) as u32;
        let lead = end - shape.longest_wins.map_or(0, |field| shape.fields()[field].bits) - if narrow { 32 } else { 0 };
        let nodes = Nodes::new(ROOT_BITS, if narrow { 0 } else { shape.words() }, domain)?;
        let rules = HashTable::private(if narrow { 1 } else { shape.words() + 1 })?;
        let trie = Self { view, domain: domain.clone(), nodes, lead, rules, lengths: [0; _] };
        trie.publish();
        Ok(trie)
    }

    fn is_narrow(&self) -> bool {
        self.view.family == Family::Trie32
    }

    fn publish(&self) {
        self.view.publish(self.nodes.entries.as_ptr(), 32 - self.nodes.root_bits);
    }

    fn replace_nodes(&mut self, nodes: Nodes) {
        let old = std::mem::replace(&mut self.nodes, nodes);
        self.publish();
        self.domain.retire(old.entries);
        self.domain.collect();
    }

    fn prefix(&self, pattern: &Pattern) -> Prefix {
        let mut words = [0; _];
        words[..pattern.low.len()].copy_from_slice(&pattern.low);
        words[0] <<= if self.is_narrow() { 32 } else { 0 };
        Prefix { words, len: self.lead + pattern.priority }
    }

    /// The key of a prefix in `rules`.
    fn name(&self, prefix: &Prefix) -> Words {
        if self.is_narrow() {
            return Words::from_slice(&[prefix.words[0] | u64::from(prefix.len)]);
        }
        prefix.words[..self.view.words].iter().copied().chain([u64::from(prefix.len)]).collect()
    }

    /// The longest rule that covers `prefix` and is shorter.
    fn shorter(&self, prefix: &Prefix) -> Leaf {
        let candidates = (0..prefix.len).rev().filter(|&len| self.lengths[len as usize] > 0);
        candidates
            .map(|len| prefix.shortened(len))
            .find_map(|shorter| Some((self.rules.value(&self.name(&shorter))?, shorter.depth())))
            .unwrap_or((0, 0))
    }

    /// Builds a trie of 32 bits anew, with another size of root.
    fn change_root(&mut self, root_bits: u32) -> Result<()> {
        let mut nodes = Nodes::new(root_bits, 0, &self.domain)?;
        for (name, value) in self.rules.entries() {
            if !nodes.has_room() {
                nodes = nodes.copy(4, &self.domain)?;
            }
            nodes.insert(&Prefix { words: [name[0] & !ones(32), 0, 0], len: name[0] as u32 }, value);
        }
        self.replace_nodes(nodes);
        Ok(())
    }

    fn advise_batch(&self) {
        self.view.set_prefers_batch(self.rules.len() >= if self.is_narrow() { BATCH_RULES_32 } else { BATCH_RULES });
    }
}

impl Structure for Trie {
    fn get(&self, pattern: &Pattern) -> Option<u32> {
        self.rules.value(&self.name(&self.prefix(pattern)))
    }

    fn insert(&mut self, pattern: &Pattern, value: u32) -> Result<Option<u32>> {
        if self.is_narrow() && self.nodes.root_bits == ROOT_BITS && self.nodes.groups() >= LARGE_GROUPS {
            self.change_root(LARGE_ROOT_BITS)?;
        }
        if !self.nodes.has_room() {
            self.replace_nodes(self.nodes.copy(4, &self.domain)?);
        }
        let prefix = self.prefix(pattern);
        let old = self.rules.set(&self.name(&prefix), value)?;
        self.lengths[prefix.len as usize] += usize::from(old.is_none());
        self.nodes.insert(&prefix, value);
        self.advise_batch();
        Ok(old)
    }

    fn remove(&mut self, pattern: &Pattern) -> Option<u32> {
        let prefix = self.prefix(pattern);
        let old = self.rules.unset(&self.name(&prefix))?;
        self.lengths[prefix.len as usize] -= 1;
        self.nodes.remove(&prefix, self.shorter(&prefix));
        self.advise_batch();
        Some(old)
    }

    fn duplicate(&self, view: Arc<View>) -> Result<Box<dyn Structure>> {
        let (nodes, rules) = (self.nodes.copy(1, &self.domain)?, self.rules.duplicate_private()?);
        let copy = Self { view, domain: self.domain.clone(), nodes, rules, ..*self };
        copy.publish();
        Ok(Box::new(copy))
    }

    fn maintain(&mut self) {
        self.nodes.reclaim();
        self.rules.maintain();
        if self.nodes.root_bits == LARGE_ROOT_BITS && self.rules.len() < LARGE_GROUPS / 8 {
            // Without memory for the smaller trie, the present one serves on.
            let _ = self.change_root(ROOT_BITS);
        }
    }

    fn memory(&self) -> usize {
        self.nodes.memory() + self.rules.memory()
    }

    fn shared(&self) -> Arc<Region> {
        self.nodes.entries.clone()
    }
}
