//! Choosing the bits on which a node divides its rules.

use super::link::{Id, MAX_WORDS, Window};
use crate::rule::Words;

/// A rule is in at most `1 << MAX_WILD` leaves.
const MAX_WILD: u32 = 3;
/// Every update copies the nodes on its path, which are 8 KiB at this width.
const MAX_WINDOW: u32 = 10;
/// The most rules on which a window is tried.
const SAMPLE: usize = 256;
/// The most positions at which windows are tried, which bounds the work on very long keys.
const MAX_POSITIONS: usize = 128;
/// The cost of visiting a node, where testing a rule costs 1.
const NODE_COST: f32 = 2.0;

/// A rule as the tree sees it: the bits that it fixes, and their values.
#[derive(Clone)]
pub struct Item {
    pub id: Id,
    pub fixed: Words,
    pub value: Words,
    /// How many bits that it leaves open have been looked at on the way here. Each has doubled its copies.
    pub wild: u32,
}

impl Item {
    /// The children under which this rule belongs, and its `wild` there. `None` means that it goes to the rest.
    #[inline]
    pub fn children(&self, window: Window) -> Option<(impl Iterator<Item = usize> + use<>, u32)> {
        let (open, value) = (window.extract(!self.fixed[window.word]), window.extract(self.value[window.word]));
        let wild = self.wild + open.count_ones();
        let subsets = std::iter::successors(Some(open), move |&subset| Some(subset.checked_sub(1)? & open));
        // A rule that fixes none of the bits gains nothing from being copied.
        (wild <= MAX_WILD && open.count_ones() < window.bits).then(|| (subsets.map(move |subset| value | subset), wild))
    }
}

/// A guess at the cost of a lookup in a good tree of this many rules.
fn subtree_cost(rules: f32) -> f32 {
    rules.min(2.0 * rules.sqrt() + 0.5)
}

/// The window that promises the cheapest lookups, if any beats testing all the rules. `used` are the bits that the
/// nodes above have looked at.
pub fn choose(items: &[Item], used: &[u64]) -> Option<Window> {
    let mut counts = [0u16; 1 << MAX_WINDOW];
    // An odd stride does not fall in step with the usual patterns among rules.
    let sample: Vec<&Item> = items.iter().step_by(items.len().div_ceil(SAMPLE) | 1).collect();
    let widest = (items.len().ilog2() + 3).min(MAX_WINDOW);
    let mut best = (items.len() as f32, None);
    let positions: Vec<_> = telling_bits(items, used).collect();
    for &(word, top) in positions.iter().step_by(positions.len().div_ceil(MAX_POSITIONS).max(1)) {
        let room = (used[word] << (63 - top)).leading_zeros().min(top + 1);
        for bits in (1..=widest.min(room)).rev().step_by(2) {
            let window = Window { word, shift: top + 1 - bits, bits };
            let cost = estimate(window, &sample, items.len(), &mut counts[..1 << bits]);
            if cost < best.0 {
                best = (cost, Some(window));
            }
        }
    }
    best.1
}

/// The unused bits, by word and position, that one rule wants clear and another set.
fn telling_bits(items: &[Item], used: &[u64]) -> impl Iterator<Item = (usize, u32)> {
    (0..used.len().min(MAX_WORDS)).flat_map(move |word| {
        let (set, clear) = items.iter().fold((0, 0), |(set, clear), item| {
            (set | item.value[word], clear | (item.fixed[word] & !item.value[word]))
        });
        let telling = set & clear & !used[word];
        (0..64).rev().filter(move |bit| telling >> bit & 1 != 0).map(move |bit| (word, bit))
    })
}

/// The expected cost of a lookup for a key that matches one of `total` rules, of which `sample` is some.
fn estimate(window: Window, sample: &[&Item], total: usize, counts: &mut [u16]) -> f32 {
    counts.fill(0);
    let (mut placed, mut copies, mut pairs) = (0u32, 0u32, 0u32);
    for (children, _) in sample.iter().filter_map(|item| item.children(window)) {
        placed += 1;
        for child in children {
            pairs += u32::from(counts[child]);
            counts[child] += 1;
            copies += 1;
        }
    }
    let scale = total as f32 / sample.len() as f32;
    let rest = (sample.len() as f32 - placed as f32) * scale;
    // The size of the child in which a typical copy finds itself.
    let child = 1.0 + 2.0 * pairs as f32 / copies.max(1) as f32 * scale;
    if child.max(rest) > 0.97 * total as f32 {
        return f32::INFINITY;
    }
    // Copies and empty links take cache, and use up what later nodes may copy.
    let waste = 0.15 * (copies as f32 / placed as f32 - 1.0) + 0.02 * counts.len() as f32 / total as f32;
    NODE_COST + subtree_cost(child) + subtree_cost(rest) + waste
}
