//! Lookups in the tree.

use std::sync::atomic::{AtomicU64, Ordering};

use super::link::{CHILDREN, Id, Link, REST, SHORT_LEAF};
use super::record::Record;
use crate::list::List;
use crate::simd::{prefetch, with_simd};
use crate::{MAX_BATCH, View};

/// A classifier's arena. Links and ids given to its methods must have been read from it.
#[derive(Clone, Copy)]
pub struct Tree<'a> {
    base: *const u64,
    wide_ranges: &'a [u64],
}

/// The winner so far. Before the first match it is all zero, which every rule ties with or beats.
#[derive(Clone, Copy, Default)]
struct Best {
    rank: u64,
    value: u32,
}

impl<'a> Tree<'a> {
    /// # Safety
    /// `base` is the arena of the classifier of `view`, and no block reached through it is reused during `'a`.
    #[inline(always)]
    pub unsafe fn new(base: *const u8, view: &'a View) -> Self {
        Self { base: base.cast(), wide_ranges: &view.wide_ranges }
    }

    #[inline(always)]
    pub fn root(self) -> Link {
        // SAFETY: the first word is the root, and is only accessed atomically.
        Link(unsafe { &*self.base.cast::<AtomicU64>() }.load(Ordering::Acquire))
    }

    #[inline(always)]
    pub fn node(self, link: Link) -> &'a [u64] {
        // SAFETY: the link is to a node of this size.
        unsafe { std::slice::from_raw_parts(self.base.add(link.offset()), CHILDREN + (1 << link.window().bits)) }
    }

    /// The rules of a leaf, or none for a link to nothing.
    #[inline(always)]
    pub fn leaf(self, link: Link) -> &'a [Id] {
        // SAFETY: the link is to a leaf, laid out as `Link` describes, or it is 0 and gives an empty slice.
        unsafe {
            let start = self.base.add(link.offset());
            match link.short_len() {
                0 if link.is_leaf() => std::slice::from_raw_parts(start.add(1).cast(), *start as usize),
                len => std::slice::from_raw_parts(start.cast(), len),
            }
        }
    }

    #[inline(always)]
    pub fn record(self, id: Id) -> Record {
        // SAFETY: the id is of a record of this tree, and all keys that come here are of its shape.
        unsafe { Record::new(self.base.byte_add(id as usize)) }
    }

    /// The two subtrees of a node in which `key` may find rules.
    #[inline(always)]
    fn branches(self, link: Link, key: &[u64]) -> [Link; 2] {
        let (node, window) = (self.node(link), link.window());
        // SAFETY: a window lies in the key, and the node has a child for each of its values.
        unsafe {
            let child = CHILDREN + window.extract(*key.get_unchecked(window.word));
            [Link(*node.get_unchecked(child)), Link(*node.get_unchecked(REST))]
        }
    }

    #[inline(always)]
    fn search(self, root: Link, key: &[u64], best: &mut Best) {
        let mut pending = List::<Link, { super::MAX_DEPTH + 2 }>::new();
        let mut link = root;
        loop {
            while link.is_node() {
                let [child, rest] = self.branches(link, key);
                // SAFETY: at most one link is pending for each level above.
                unsafe { pending.push_if(rest != Link::NONE, rest) };
                link = child;
            }
            for record in self.leaf(link).iter().map(|&id| self.record(id)) {
                if record.rank() < best.rank {
                    break;
                }
                if record.lanes_match(key) && record.wide_ranges_match(key, self.wide_ranges) {
                    *best = Best { rank: record.rank(), value: record.value() };
                    break;
                }
            }
            let Some(next) = pending.pop() else { return };
            link = next;
        }
    }

    #[inline(never)]
    fn search_aside(self, root: Link, key: &[u64], best: &mut Best) {
        self.search(root, key, best);
    }
}

/// # Safety
/// As for [`View::lookup`], on a classifier.
#[inline(always)]
pub unsafe fn lookup(view: &View, key: &[u64]) -> u32 {
    // SAFETY: the caller keeps the tree alive.
    let tree = unsafe { Tree::new(view.root().0, view) };
    let mut best = Best::default();
    tree.search(tree.root(), key, &mut best);
    best.value
}

/// # Safety
/// As for [`View::lookup_batch`], on a classifier.
pub unsafe fn lookup_batch(view: &View, keys: &[u64], out: &mut [u32]) {
    // SAFETY: the caller keeps the tree alive.
    let tree = unsafe { Tree::new(view.root().0, view) };
    with_simd(
        view,
        #[inline(always)]
        || match view.words {
            2 => Batch { tree, words: 2, keys, best: [Best::default(); _] }.run(out),
            words => Batch { tree, words, keys, best: [Best::default(); _] }.run(out),
        },
    );
}

/// The most nodes that a batch visits in one round. Any more are searched one key at a time.
const ROUND: usize = 4 * MAX_BATCH;
/// How many leaves have their rules tested together.
const LEAF_RUN: usize = 128;

/// A breadth-first search for many keys. Each step is a loop over a work list with no branch that depends on a key,
/// so nothing is mispredicted and the cache misses overlap.
struct Batch<'a> {
    tree: Tree<'a>,
    words: usize,
    keys: &'a [u64],
    best: [Best; MAX_BATCH],
}

impl<'a> Batch<'a> {
    #[inline(always)]
    fn key(&self, index: usize) -> &'a [u64] {
        // SAFETY: links and candidates carry only indices of keys of this batch.
        unsafe { std::slice::from_raw_parts(self.keys.as_ptr().add(index * self.words), self.words) }
    }

    #[inline(always)]
    fn run(mut self, out: &mut [u32]) {
        let (mut these, mut those) = (List::<Link, { 2 * ROUND }>::new(), List::new());
        let (mut nodes, mut next) = (&mut these, &mut those);
        let mut leaves = List::<Link, { 4 * ROUND }>::new();
        let root = self.tree.root();
        for key in 0..out.len() {
            // SAFETY: both lists have room for a whole batch.
            unsafe {
                nodes.push_if(root.is_node(), root.with_key(key));
                leaves.push_if(root.is_leaf(), root.with_key(key));
            }
        }
        loop {
            let finished = nodes.len() == 0;
            if finished || leaves.len() > 2 * ROUND {
                for run in leaves.take().chunks(LEAF_RUN) {
                    self.test(run);
                }
            }
            if finished {
                break;
            }
            let links = nodes.take();
            let (round, excess) = links.split_at(links.len().min(ROUND));
            for &link in round {
                let window = link.window();
                prefetch(
                    self.tree
                        .base
                        .wrapping_add(link.offset() + CHILDREN + window.extract(self.key(link.key())[window.word])),
                );
                prefetch(self.tree.base.wrapping_add(link.offset() + REST));
            }
            for &link in round {
                for branch in self.tree.branches(link, self.key(link.key())) {
                    // SAFETY: `next` was empty and `leaves` at most half full, and a round adds `2 * ROUND` at most.
                    unsafe {
                        next.push_if(branch.is_node(), branch.with_key(link.key()));
                        leaves.push_if(branch.is_leaf(), branch.with_key(link.key()));
                    }
                }
            }
            for &link in excess {
                self.tree.search_aside(link, self.key(link.key()), &mut self.best[link.key()]);
            }
            std::mem::swap(&mut nodes, &mut next);
        }
        out.iter_mut().zip(&self.best).for_each(|(out, best)| *out = best.value);
    }

    #[inline(always)]
    fn test(&mut self, leaves: &[Link]) {
        let mut candidates = List::<Id, { LEAF_RUN * SHORT_LEAF }>::new();
        leaves.iter().for_each(|leaf| prefetch(self.tree.base.wrapping_add(leaf.offset())));
        for &leaf in leaves {
            if leaf.short_len() == 0 {
                self.tree.search_aside(leaf, self.key(leaf.key()), &mut self.best[leaf.key()]);
                continue;
            }
            // SAFETY: a short leaf has room for this many ids, and the list for a run of full leaves.
            unsafe {
                let ids = self.tree.base.add(leaf.offset()).cast::<[Id; SHORT_LEAF]>().read();
                candidates.push_some(leaf.short_len(), ids.map(|id| id | leaf.key() as Id));
            }
        }
        let split = |candidate: Id| (self.tree.record(candidate & !63), candidate as usize & 63);
        let mut matches = List::<Id, { LEAF_RUN * SHORT_LEAF }>::new();
        let candidates = candidates.take();
        candidates.iter().for_each(|&candidate| prefetch(self.tree.base.wrapping_byte_add(candidate as usize)));
        for &candidate in candidates {
            let (record, key) = split(candidate);
            // SAFETY: the list is as long as that of the candidates.
            unsafe { matches.push_if(record.lanes_match(self.key(key)), candidate) };
        }
        for &candidate in matches.take() {
            let (record, key) = split(candidate);
            if record.wide_ranges_match(self.key(key), self.tree.wide_ranges) {
                let (best, found) = (&mut self.best[key], Best { rank: record.rank(), value: record.value() });
                *best = std::hint::select_unpredictable(found.rank >= best.rank, found, *best);
            }
        }
    }
}
