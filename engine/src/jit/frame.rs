//! The layout of the memory that compiled code has for each worker.

use millrace_ir::limits::{MAX_KEY_BITS, MAX_PACKET_BYTES};
use rustc_hash::FxHashMap;

use super::graph::{Graph, Op, Slot};
use crate::MAX_BATCH;
use crate::packet::SCOUTED_SITES;

/// The longest key that is scouted.
pub(super) const SCOUTED_KEY_WORDS: usize = 8;
const SITE_BYTES: usize = MAX_BATCH * (4 + 8 * SCOUTED_KEY_WORDS);

/// A `u32` for each key of a site.
pub(super) const fn scouted_results(site: usize) -> usize {
    site * SITE_BYTES
}

/// The keys of a site, one after another.
pub(super) const fn scouted_keys(site: usize) -> usize {
    scouted_results(site) + MAX_BATCH * 4
}

/// The deparser's buffer. An emit starts at most one byte past the longest packet, and is no longer than that.
pub(super) const OUTPUT: usize = SCOUTED_SITES * SITE_BYTES;
/// A key that is too long to pass in registers. A field takes at most a word more than its bits.
pub(super) const KEY: usize = OUTPUT + 2 * MAX_PACKET_BYTES as usize + 64;
/// For the trampoline: a function and its arguments. The result takes the function's place.
pub(super) const CALL: usize = KEY + MAX_KEY_BITS as usize * 9;
pub(super) const CALL_WORDS: usize = 7;
/// Arguments and results of helpers.
pub(super) const SCRATCH: usize = CALL + CALL_WORDS * 8;

/// The parts whose size depends on the program.
pub(super) struct Frame {
    /// Where a `Save` puts its word.
    pub saved: usize,
    /// The place of each word that is restored, among those of its entry.
    pub slots: FxHashMap<Slot, usize>,
    /// For each entry, how many words it restores.
    pub state_words: Vec<usize>,
    /// Where variables go that are too many for registers. The functions share the room, as they never run at once.
    pub variables: usize,
    pub bytes: usize,
}

impl Frame {
    pub fn new(graph: &Graph, entries: usize, scratch_bytes: usize) -> Self {
        let (mut slots, mut state_words) = (FxHashMap::default(), vec![0; entries]);
        for inst in graph.blocks.iter().flat_map(|block| &block.insts) {
            if let Op::Restore(slot) = inst.op {
                slots.entry(slot).or_insert_with(|| {
                    state_words[slot.entry as usize] += 1;
                    state_words[slot.entry as usize] - 1
                });
            }
        }
        let saved = (SCRATCH + scratch_bytes + 8).next_multiple_of(64);
        let variables = (saved + state_words.iter().max().unwrap_or(&0) * 8).next_multiple_of(64);
        Self { saved, slots, state_words, variables, bytes: variables }
    }
}
