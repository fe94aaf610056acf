//! A decision tree for ternary and range matches.
//!
//! A node looks at a few adjacent bits of the key and has a child for each value. Rules that leave too many of those
//! bits open are not copied to every child: they form the node's *rest*, a subtree that is searched as well and that
//! divides on other bits. So memory stays linear in the rules, however they overlap. A leaf lists a few rules, each
//! tested with one vector comparison.
//!
//! An update copies the nodes on its path and swaps the root. A lookup, which follows several paths, thus sees the
//! table at one instant: it cannot miss a rule that was added and then also miss an older one that was removed.

mod arena;
mod batch;
mod cut;
mod edit;
mod link;
mod read;
mod record;

use std::sync::Arc;

use arena::Arena;
pub use batch::lookup_batch;
use edit::Change;
use link::Id;
pub use read::lookup;
pub use record::{LANE_BITS, wide_ranges};

use crate::epoch::Domain;
use crate::hash::HashTable;
use crate::rule::Pattern;
use crate::table::Structure;
use crate::{Region, Result, Shape, View};

/// Below this many nodes, rules stay in one leaf.
const MAX_DEPTH: usize = 64;
/// With fewer rules, single lookups mispredict too little for a batch to pay.
const BATCH_RULES: usize = 32;

pub struct Classifier {
    view: Arc<View>,
    arena: Arena,
    /// Each rule's [`Id`], by its match and priority.
    rules: HashTable,
    ranges: Box<[u64]>,
}

impl Classifier {
    pub fn new(shape: &Shape, view: Arc<View>, domain: &Domain) -> Result<Self> {
        let (arena, rules) = (Arena::new(view.clone(), domain)?, HashTable::private(3 * shape.words() + 1)?);
        Ok(Self { view, arena, rules, ranges: record::ranges(shape) })
    }

    fn change(&mut self, pattern: &Pattern, change: Change, id: Id) {
        if record::is_satisfiable(pattern, &self.ranges) {
            let root = edit::apply(&mut self.arena, self.view.words, change, id);
            self.arena.commit(root);
        }
        self.view.set_prefers_batch(self.rules.len() >= BATCH_RULES);
    }

    /// Gives up a record that is in the tree no longer, and returns its value.
    fn discard(&mut self, id: Id) -> u32 {
        self.arena.discard(id as usize / 8, record::size(self.view.words, &self.view.wide_ranges));
        self.arena.tree().record(id).value()
    }
}

fn name(pattern: &Pattern) -> Vec<u64> {
    [&pattern.mask[..], &pattern.low, &pattern.high, &[u64::from(pattern.priority)]].concat()
}

impl Structure for Classifier {
    fn get(&self, pattern: &Pattern) -> Option<u32> {
        self.rules.value(&name(pattern)).map(|id| self.arena.tree().record(id).value())
    }

    fn insert(&mut self, pattern: &Pattern, value: u32) -> Result<Option<u32>> {
        self.arena.reserve()?;
        let id = (self.arena.store(&record::encode(pattern, value, &self.view.wide_ranges)) * 8) as Id;
        let old = self.rules.set(&name(pattern), id).inspect_err(|_| _ = self.discard(id))?;
        self.change(pattern, old.map_or(Change::Add, Change::Replace), id);
        Ok(old.map(|old| self.discard(old)))
    }

    fn remove(&mut self, pattern: &Pattern) -> Option<u32> {
        let id = self.rules.unset(&name(pattern))?;
        self.change(pattern, Change::Remove, id);
        Some(self.discard(id))
    }

    fn duplicate(&self, view: Arc<View>) -> Result<Box<dyn Structure>> {
        let (arena, rules) = (self.arena.duplicate(view.clone())?, self.rules.duplicate_private()?);
        Ok(Box::new(Self { view, arena, rules, ranges: self.ranges.clone() }))
    }

    fn maintain(&mut self) {
        self.arena.reclaim();
        self.rules.maintain();
    }

    fn memory(&self) -> usize {
        self.arena.memory() + self.rules.memory()
    }

    fn shared(&self) -> Arc<Region> {
        self.arena.region.clone()
    }
}
