//! Reading the tree, and the search for one key.

use std::sync::atomic::{AtomicU64, Ordering};

use super::link::{CHILDREN, Id, Link, REST};
use super::record::Record;
use crate::View;
use crate::list::list;

/// A classifier's arena. Links and ids given to its methods must have been read from it.
#[derive(Clone, Copy)]
pub struct Tree<'a> {
    base: *const u64,
    pub wide_ranges: &'a [u64],
}

/// The winner so far. Before the first match it is all zero, which every rule ties with or beats.
#[derive(Clone, Copy, Default)]
pub struct Best {
    pub rank: u64,
    pub value: u32,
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

    #[inline(always)]
    pub fn address(self, bytes: usize) -> *const u64 {
        self.base.wrapping_byte_add(bytes)
    }

    /// Where a node keeps the link that `key` follows.
    #[inline(always)]
    pub fn child(self, link: Link, key: &[u64]) -> &'a u64 {
        let window = link.window();
        // SAFETY: a window lies in the key, and the node has a child for each of its values.
        unsafe { self.node(link).get_unchecked(CHILDREN + window.extract(*key.get_unchecked(window.word))) }
    }

    #[inline(always)]
    fn search(self, root: Link, key: &[u64], best: &mut Best) {
        let mut pending = list![super::MAX_DEPTH + 2];
        let mut link = root;
        loop {
            while link.is_node() {
                let rest = Link(self.node(link)[REST]);
                // SAFETY: at most one link is pending for each level above.
                unsafe { pending.push_if(rest != Link::NONE, rest) };
                link = Link(*self.child(link, key));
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
    pub fn search_aside(self, root: Link, key: &[u64], best: &mut Best) {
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
