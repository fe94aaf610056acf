//! Buffers for copies: each holds a packet, and the variables that its pass will restore.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use millrace_ir::limits::MAX_PACKET_BYTES;

use crate::limits::{MAX_COPIES, MAX_QUEUED};
use crate::state::Lanes;
use crate::{HEADROOM, TAILROOM};

/// Enough for full queues, all the copies of one packet and the pass that makes them, so a pool never runs out.
const SLOTS: usize = MAX_QUEUED + MAX_COPIES as usize + 1;

/// Slot 0 of a lane keeps its books: the first free slot, then the highest ever used. A free slot's first word names
/// the next. The latest to be freed is the first to be used, so only as much memory is touched as was needed at once.
pub(crate) struct Pool {
    lanes: Lanes,
    state_words: usize,
    slot_words: usize,
}

impl Pool {
    pub fn new(lanes: usize, state_words: usize) -> io::Result<Self> {
        let state_words = state_words.next_multiple_of(8);
        let slot_words =
            (state_words + (HEADROOM + MAX_PACKET_BYTES as usize + TAILROOM).div_ceil(8)).next_multiple_of(8);
        Ok(Self { lanes: Lanes::new(lanes, (SLOTS + 1) * slot_words * 8)?, state_words, slot_words })
    }

    /// Fills a free slot.
    ///
    /// # Safety
    /// The lane is this thread's.
    pub unsafe fn take(&self, lane: usize, state: &[u64], bytes: &[u8]) -> u32 {
        let words = self.lanes.words(lane);
        let slot = match words[0].load(Relaxed) {
            0 => {
                words[1].store(words[1].load(Relaxed) + 1, Relaxed);
                words[1].load(Relaxed)
            }
            slot => {
                words[0].store(words[slot as usize * self.slot_words].load(Relaxed), Relaxed);
                slot
            }
        } as u32;
        assert!(slot as usize <= SLOTS && state.len() <= self.state_words && bytes.len() <= MAX_PACKET_BYTES as usize);
        // SAFETY: the slot was free and is in our lane, and both parts have just been checked to fit it.
        unsafe {
            self.state(lane, slot).copy_from_nonoverlapping(state.as_ptr(), state.len());
            self.data(lane, slot).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        slot
    }

    /// # Safety
    /// The lane is this thread's, which took the slot and has done with it.
    pub unsafe fn give_back(&self, lane: usize, slot: u32) {
        let words = self.lanes.words(lane);
        words[slot as usize * self.slot_words].store(words[0].load(Relaxed), Relaxed);
        words[0].store(slot.into(), Relaxed);
    }

    pub fn state(&self, lane: usize, slot: u32) -> *mut u64 {
        self.lanes.start(lane).cast::<u64>().wrapping_add(slot as usize * self.slot_words)
    }

    /// The first byte of the packet, which has its headroom and tailroom.
    pub fn data(&self, lane: usize, slot: u32) -> *mut u8 {
        self.state(lane, slot).wrapping_add(self.state_words).cast::<u8>().wrapping_add(HEADROOM)
    }
}
