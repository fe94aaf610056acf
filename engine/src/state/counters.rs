//! Packet and byte counts, kept for each worker and summed when they are read.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use millrace_ir::control::Count;

use super::Lanes;

/// A cell is two words, packets then bytes. Only its worker writes a lane, so the control thread sets a count by
/// writing the difference to a last lane of its own.
pub(crate) struct Counters {
    pub lanes: Lanes,
    pub cells: u32,
}

impl Counters {
    pub fn new(lanes: usize, cells: u32) -> io::Result<Self> {
        Ok(Self { lanes: Lanes::new(lanes + 1, cells as usize * 16)?, cells })
    }

    pub fn add(&self, lane: usize, cell: u32, packets: u64, bytes: u64) {
        let words = &self.lanes.words(lane)[cell as usize * 2..][..2];
        for (word, amount) in words.iter().zip([packets, bytes]) {
            word.store(word.load(Relaxed).wrapping_add(amount), Relaxed);
        }
    }

    pub fn get(&self, cell: u32) -> Count {
        let sum = |word: usize| {
            let lanes =
                (0..self.lanes.count()).map(|lane| self.lanes.words(lane)[cell as usize * 2 + word].load(Relaxed));
            lanes.fold(0, u64::wrapping_add)
        };
        Count { packets: sum(0), bytes: sum(1) }
    }

    pub fn set(&self, cell: u32, count: Count) {
        let now = self.get(cell);
        // Without a difference, the page stays untouched.
        if now != count {
            let own_lane = self.lanes.count() - 1;
            self.add(own_lane, cell, count.packets.wrapping_sub(now.packets), count.bytes.wrapping_sub(now.bytes));
        }
    }
}
