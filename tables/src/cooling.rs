//! The waiting room in front of a free list.

use std::collections::VecDeque;

use crate::epoch::{Domain, Stamp};

/// How many items share one grace period, so that the writer seldom touches the readers' cache lines.
const LOT: usize = 64;

/// Slots that have been unlinked, but that a reader may still be looking at.
pub struct Cooling<T> {
    domain: Domain,
    /// Oldest first.
    items: VecDeque<T>,
    /// The grace period and the size of each lot at the front of `items`.
    lots: VecDeque<(Stamp, usize)>,
    /// The items at the back that are in no lot yet.
    loose: usize,
}

impl<T> Cooling<T> {
    pub fn new(domain: &Domain) -> Self {
        Self { domain: domain.clone(), items: VecDeque::new(), lots: VecDeque::new(), loose: 0 }
    }

    /// Adds an item. It must be unlinked before the next [`release`](Self::release).
    pub fn push(&mut self, item: T) {
        self.items.push_back(item);
        self.loose += 1;
    }

    /// Whether enough has gathered to make a [`release`](Self::release) worth its cost.
    pub fn is_due(&self) -> bool {
        self.loose >= LOT
    }

    /// Starts a grace period for the new items, and hands over those whose grace period has ended.
    pub fn release(&mut self, mut reuse: impl FnMut(T)) {
        if self.loose > 0 {
            self.lots.push_back((self.domain.stamp(), std::mem::take(&mut self.loose)));
        }
        while let Some((_, count)) = self.lots.pop_front_if(|(stamp, _)| self.domain.passed(*stamp)) {
            self.items.drain(..count).for_each(&mut reuse);
        }
    }

    /// The items that still wait.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &T> {
        self.items.iter()
    }
}
