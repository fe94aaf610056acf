//! The writer's side of a table.

use std::sync::Arc;

use crate::classifier::{self, Classifier};
use crate::direct::Direct;
use crate::epoch::Domain;
use crate::hash::HashTable;
use crate::rule::Pattern;
use crate::shape::Family;
use crate::trie::Trie;
use crate::{Error, MAX_VALUE, Region, Result, Rule, Shape, Simd, View};

/// What every lookup structure does for the writer. One that fails is left as it was.
pub(crate) trait Structure: Send + Sync {
    fn get(&self, pattern: &Pattern) -> Option<u32>;
    fn insert(&mut self, pattern: &Pattern, value: u32) -> Result<Option<u32>>;
    fn remove(&mut self, pattern: &Pattern) -> Option<u32>;
    /// A copy that publishes to `view`, which has the same seeds as ours.
    fn duplicate(&self, view: Arc<View>) -> Result<Box<dyn Structure>>;
    fn maintain(&mut self);
    /// The bytes in use, which leaves out address space that is merely reserved.
    fn memory(&self) -> usize;
    /// The memory that readers can reach.
    fn shared(&self) -> Arc<Region>;
}

/// A set of rules, each with a value. Dropping it is safe while readers are still inside.
pub struct Table {
    shape: Shape,
    capacity: usize,
    len: usize,
    domain: Domain,
    view: Arc<View>,
    structure: Box<dyn Structure>,
}

impl Table {
    /// An empty table that will take `capacity` rules. Its memory follows what it holds, not its capacity.
    pub fn new(shape: Shape, capacity: usize, domain: &Domain) -> Result<Self> {
        Self::with_simd(shape, capacity, domain, Simd::detect())
    }

    /// As [`new`](Self::new), with vector instructions no higher than `simd`.
    pub fn with_simd(shape: Shape, capacity: usize, domain: &Domain, simd: Simd) -> Result<Self> {
        let mut view = View::new(shape.family, shape.words(), simd.min(Simd::detect()));
        view.wide_ranges = classifier::wide_ranges(&shape);
        let view = Arc::new(view);
        let structure: Box<dyn Structure> = match shape.family {
            Family::Direct => Box::new(Direct::new(&shape, &view)?),
            Family::Hash => Box::new(HashTable::new(view.clone(), domain)?),
            Family::Trie32 | Family::Trie => Box::new(Trie::new(&shape, view.clone(), domain)?),
            Family::Classifier => Box::new(Classifier::new(&shape, view.clone(), domain)?),
        };
        Ok(Self { shape, capacity, len: 0, domain: domain.clone(), view, structure })
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bytes that the table uses, roughly.
    pub fn memory(&self) -> usize {
        self.structure.memory()
    }

    /// The header through which readers look up.
    pub fn view(&self) -> *const View {
        Arc::as_ptr(&self.view)
    }

    /// The secret of the hash function, which never changes. A [duplicate](Self::duplicate) has the same.
    pub fn seeds(&self) -> [u64; 2] {
        self.view.seeds
    }

    /// Adds a rule, or gives an existing one a new value and tie and returns the old value.
    pub fn insert(&mut self, rule: &Rule, value: u32) -> Result<Option<u32>> {
        if !(1..=MAX_VALUE).contains(&value) {
            return Err(Error::Value(value));
        }
        let pattern = Pattern::new(&self.shape, rule)?;
        if self.len >= self.capacity && self.structure.get(&pattern).is_none() {
            return Err(Error::Full(self.capacity));
        }
        let old = self.structure.insert(&pattern, value)?;
        self.len += usize::from(old.is_none());
        Ok(old)
    }

    /// The value of exactly this rule.
    pub fn get(&self, rule: &Rule) -> Option<u32> {
        self.structure.get(&Pattern::new(&self.shape, rule).ok()?)
    }

    /// Removes a rule and returns its value, which readers may go on returning for a grace period.
    pub fn remove(&mut self, rule: &Rule) -> Option<u32> {
        let pattern = Pattern::new(&self.shape, rule).ok()?;
        self.structure.remove(&pattern).inspect(|_| self.len -= 1)
    }

    /// An independent copy, with a view of its own.
    pub fn duplicate(&self) -> Result<Self> {
        let mut view = View::new(self.view.family, self.view.words, self.view.simd);
        view.seeds = self.view.seeds;
        view.wide_ranges = self.view.wide_ranges.clone();
        view.set_prefers_batch(self.view.prefers_batch());
        let view = Arc::new(view);
        let structure = self.structure.duplicate(view.clone())?;
        Ok(Self { shape: self.shape.clone(), domain: self.domain.clone(), view, structure, ..*self })
    }

    /// Does a bounded amount of deferred work, and frees what readers have let go of. Call it after a batch of
    /// writes, and now and then.
    pub fn maintain(&mut self) {
        self.structure.maintain();
        self.domain.collect();
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.domain.retire((self.view.clone(), self.structure.shared()));
        self.domain.collect();
    }
}
