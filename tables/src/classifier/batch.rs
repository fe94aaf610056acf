//! A breadth-first search for many keys at once. Each step is a loop over a work list with no branch that depends on
//! a key, so little is mispredicted and the cache misses overlap.

use std::hint::select_unpredictable;

use super::link::{Id, Link, REST, SHORT_LEAF};
use super::read::{Best, Tree};
use crate::list::{List, list};
use crate::simd::{prefetch, with_simd};
use crate::{MAX_BATCH, View};

/// The most nodes that are visited in one round. Any more are searched one key at a time.
const ROUND: usize = 4 * MAX_BATCH;
/// How many leaves have their rules tested together.
const LEAF_RUN: usize = 128;

/// # Safety
/// As for [`View::lookup_batch`], on a classifier.
pub unsafe fn lookup_batch(view: &View, keys: &[u64], out: &mut [u32]) {
    // SAFETY: the caller keeps the tree alive.
    let (tree, words) = (unsafe { Tree::new(view.root().0, view) }, view.words);
    let best = &mut [Best::default(); MAX_BATCH];
    if words == 2 && view.wide_ranges.is_empty() {
        with_simd(
            view,
            #[inline(always)]
            || Batch::<true> { tree, words, keys }.run(out.len(), best),
        );
    } else {
        with_simd(
            view,
            #[inline(always)]
            || Batch::<false> { tree, words, keys }.run(out.len(), best),
        );
    }
    out.iter_mut().zip(best).for_each(|(out, best)| *out = best.value);
}

/// A `SIMPLE` shape has two words, and no wide ranges.
#[derive(Clone, Copy)]
struct Batch<'a, const SIMPLE: bool> {
    tree: Tree<'a>,
    words: usize,
    keys: &'a [u64],
}

impl<'a, const SIMPLE: bool> Batch<'a, SIMPLE> {
    #[inline(always)]
    fn key(self, index: usize) -> &'a [u64] {
        let words = if SIMPLE { 2 } else { self.words };
        // SAFETY: links and candidates carry only indices of keys of this batch.
        unsafe { std::slice::from_raw_parts(self.keys.as_ptr().add(index * words), words) }
    }

    #[inline(always)]
    fn run(self, count: usize, best: &mut [Best; MAX_BATCH]) {
        let mut nodes = list![2 * ROUND];
        let mut leaves = list![4 * ROUND];
        let root = self.tree.root();
        for key in 0..count {
            // SAFETY: both lists have room for a whole batch.
            unsafe { sort(root.with_key(key), &mut nodes, &mut leaves) };
        }
        loop {
            let finished = nodes.len == 0;
            if finished || leaves.len > 2 * ROUND {
                for run in leaves.take().chunks(LEAF_RUN) {
                    self.test(run, best);
                }
            }
            if finished {
                return;
            }
            while nodes.len > ROUND
                && let Some(link) = nodes.pop()
            {
                self.tree.search_aside(link, self.key(link.key()), &mut best[link.key()]);
            }
            let mut steps = list![ROUND];
            for &link in nodes.take() {
                let child = self.tree.child(link, self.key(link.key()));
                prefetch(child);
                // SAFETY: a round has no more nodes than the list has room.
                unsafe { steps.push_if(true, (link, child)) };
            }
            for &(link, child) in steps.take() {
                for &branch in [child, &self.tree.node(link)[REST]] {
                    // SAFETY: `nodes` was emptied, `leaves` is at most half full, and a round adds `2 * ROUND`.
                    unsafe { sort(Link(branch).with_key(link.key()), &mut nodes, &mut leaves) };
                }
            }
        }
    }

    #[inline(always)]
    fn test(self, leaves: &[Link], best: &mut [Best; MAX_BATCH]) {
        let mut candidates = list![LEAF_RUN * SHORT_LEAF];
        leaves.iter().for_each(|&leaf| prefetch(self.tree.address(leaf.offset() * 8)));
        for &leaf in leaves {
            if leaf.short_len() == 0 {
                self.tree.search_aside(leaf, self.key(leaf.key()), &mut best[leaf.key()]);
                continue;
            }
            // SAFETY: a short leaf has room for this many ids, and the list for a run of full leaves.
            unsafe {
                let ids = self.tree.address(leaf.offset() * 8).cast::<[Id; SHORT_LEAF]>().read();
                candidates.push_some(leaf.short_len(), ids.map(|id| id | leaf.key() as Id));
            }
        }
        let candidates = candidates.take();
        candidates.iter().for_each(|&candidate| prefetch(self.tree.address(candidate as usize)));
        let split = |candidate: Id| (self.tree.record(candidate & !63), candidate as usize & 63);
        let mut matches = list![LEAF_RUN * SHORT_LEAF];
        for &candidate in candidates {
            let (record, key) = split(candidate);
            // SAFETY: the list is as long as that of the candidates.
            unsafe { matches.push_if(record.lanes_match(self.key(key)), candidate) };
        }
        for &candidate in matches.take() {
            let (record, key) = split(candidate);
            if SIMPLE || record.wide_ranges_match(self.key(key), self.tree.wide_ranges) {
                let best = &mut best[key];
                best.value = select_unpredictable(record.rank() >= best.rank, record.value(), best.value);
                best.rank = best.rank.max(record.rank());
            }
        }
    }
}

/// # Safety
/// Neither list is full.
#[inline(always)]
unsafe fn sort(link: Link, nodes: &mut List<Link>, leaves: &mut List<Link>) {
    // SAFETY: the caller's promise.
    unsafe {
        nodes.push_if(link.is_node(), link);
        leaves.push_if(link.is_leaf(), link);
    }
}
