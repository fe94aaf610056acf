//! Building and changing the tree. Nothing that a reader can reach is written: a change copies its path.

use std::cmp::Reverse;

use super::MAX_DEPTH;
use super::arena::Arena;
use super::cut::{self, Item};
use super::link::{BUDGET, CHILDREN, Id, Link, REST, SHORT_LEAF, Window};
use crate::rule::Words;

/// So few rules are not worth a node.
const SMALL_LEAF: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Add,
    Remove,
    /// Puts the rule in the place of this one, which has the same match.
    Replace(Id),
}

/// Where a subtree hangs.
#[derive(Clone)]
struct Place {
    /// The bits that have chosen children on the way here.
    used: Words,
    depth: usize,
}

impl Place {
    fn child(&self, window: Window) -> Self {
        let mut place = self.rest();
        place.used[window.word] |= window.mask();
        place
    }

    fn rest(&self) -> Self {
        Self { used: self.used.clone(), depth: self.depth + 1 }
    }
}

/// Applies a change for the rule `id` to the arena's tree, and returns the new root.
pub fn apply(arena: &mut Arena, words: usize, change: Change, id: Id) -> Link {
    let (root, place) = (arena.tree().root(), Place { used: Words::from_elem(0, words), depth: 0 });
    let item = item(arena, id, &place);
    update(arena, root, &place, change, &item)
}

fn item(arena: &Arena, id: Id, place: &Place) -> Item {
    let (fixed, value) = arena.tree().record(id).fixed_bits(place.used.len());
    let wild = fixed.iter().zip(&place.used).map(|(fixed, used)| (used & !fixed).count_ones()).sum();
    Item { id, fixed, value, wild }
}

fn update(arena: &mut Arena, link: Link, place: &Place, change: Change, rule: &Item) -> Link {
    if link.is_node() && arena.tree().node(link)[BUDGET] > 0 {
        return update_node(arena, link, place, change, rule);
    }
    let mut ids = Vec::new();
    dismantle(arena, link, &mut ids);
    if link.is_node() {
        ids.sort_unstable();
        ids.dedup();
    }
    match change {
        Change::Add => ids.push(rule.id),
        Change::Remove => ids.retain(|&id| id != rule.id),
        Change::Replace(old) => ids.iter_mut().filter(|id| **id == old).for_each(|id| *id = rule.id),
    }
    // A long leaf has resisted division before, so it gets another try only when it has grown by a good part.
    let grown = change == Change::Add
        && (ids.len() <= SHORT_LEAF + 1 || ids.len().is_multiple_of(1 << (ids.len().ilog2() - 1)));
    if link.is_node() || grown {
        let items = ids.iter().map(|&id| item(arena, id, place)).collect();
        build(arena, items, place)
    } else {
        store_leaf(arena, ids)
    }
}

fn update_node(arena: &mut Arena, link: Link, place: &Place, change: Change, rule: &Item) -> Link {
    let (mut node, window) = (arena.tree().node(link).to_vec(), link.window());
    arena.discard(link.offset(), node.len());
    node[BUDGET] -= u64::from(matches!(change, Change::Add | Change::Remove));
    if let Some((children, wild)) = rule.children(window) {
        let (place, rule) = (place.child(window), Item { wild, ..rule.clone() });
        for at in children.map(|child| CHILDREN + child) {
            node[at] = update(arena, Link(node[at]), &place, change, &rule).0;
        }
    } else {
        node[REST] = update(arena, Link(node[REST]), &place.rest(), change, rule).0;
    }
    if node[CHILDREN..].iter().all(|&child| child == 0) && node[REST] == 0 {
        return Link::NONE;
    }
    Link::node(arena.store(&node), window)
}

/// Discards a subtree and lists its rules, some of them several times.
fn dismantle(arena: &mut Arena, link: Link, ids: &mut Vec<Id>) {
    if link.is_node() {
        let node = arena.tree().node(link).to_vec();
        arena.discard(link.offset(), node.len());
        node[REST..].iter().for_each(|&below| dismantle(arena, Link(below), ids));
    } else if link.is_leaf() {
        let leaf = arena.tree().leaf(link);
        ids.extend(leaf);
        arena.discard(link.offset(), leaf_words(leaf.len()));
    }
}

fn build(arena: &mut Arena, items: Vec<Item>, place: &Place) -> Link {
    let divisible = items.len() > SMALL_LEAF && place.depth < MAX_DEPTH;
    let Some(window) = divisible.then(|| cut::choose(&items, &place.used)).flatten() else {
        return store_leaf(arena, items.iter().map(|item| item.id).collect());
    };
    // The subtree is built anew after half as many updates as it has rules, which spreads the cost thinly.
    let mut node = vec![items.len() as u64 / 2 + 2, 0];
    let (mut rest, mut children) = (Vec::new(), vec![Vec::new(); 1 << window.bits]);
    for item in items {
        match item.children(window) {
            Some((places, wild)) => places.for_each(|child| children[child].push(Item { wild, ..item.clone() })),
            None => rest.push(item),
        }
    }
    node[REST] = build(arena, rest, &place.rest()).0;
    let below = place.child(window);
    node.extend(children.into_iter().map(|items| build(arena, items, &below).0));
    Link::node(arena.store(&node), window)
}

fn leaf_words(len: usize) -> usize {
    if len <= SHORT_LEAF { SHORT_LEAF / 2 } else { (1 + len.div_ceil(2)).next_power_of_two() }
}

fn store_leaf(arena: &mut Arena, mut ids: Vec<Id>) -> Link {
    let len = ids.len();
    if len == 0 {
        return Link::NONE;
    }
    ids.sort_by_key(|&id| Reverse(arena.tree().record(id).rank()));
    ids.resize(len.next_multiple_of(2), 0);
    let mut words = if len > SHORT_LEAF { vec![len as u64] } else { Vec::new() };
    words.extend(ids.as_chunks().0.iter().map(|pair: &[Id; 2]| {
        let [first, second] = pair.map(u64::from);
        if cfg!(target_endian = "little") { second << 32 | first } else { first << 32 | second }
    }));
    words.resize(leaf_words(len), 0);
    Link::leaf(arena.store(&words), len)
}
