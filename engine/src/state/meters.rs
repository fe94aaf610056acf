//! Two-rate three-colour meters (RFC 2698), shared by all workers without a lock.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use millrace_ir::control::{Count, MeterConfig};
use millrace_ir::schema::Unit;

use super::{Counters, Lanes};

const GREEN: u64 = 0;
const YELLOW: u64 = 1;
const RED: u64 = 2;

/// A cell is one cache line: whether it is configured, then the committed and the peak bucket.
const CELL_WORDS: usize = 8;
const CONFIGURED: usize = 0;
const COMMITTED: usize = 1;
const PEAK: usize = 4;

/// The words of a bucket.
const RATE: usize = 0;
const BURST: usize = 1;
const MARK: usize = 2;

pub(crate) struct Meters {
    buckets: Lanes,
    /// Three for each cell.
    colours: Counters,
    pub cells: u32,
    unit: Unit,
}

/// A rate, a burst and a mark. Tokens are numbered as they arrive since time zero, and those below the mark are spent
/// or have spilt; the bucket lends `burst` ahead. So taking tokens changes one word, and a mark of zero is full.
struct Bucket<'a>(&'a [AtomicU64]);

impl Bucket<'_> {
    /// Whether the bucket has the tokens. With `spend`, it then loses them.
    fn has(&self, tokens: u64, now_ns: u64, spend: bool) -> bool {
        let arrived = (now_ns as f64 * f64::from_bits(self.0[RATE].load(Relaxed)) / 1e9) as u64;
        let limit = arrived.saturating_add(self.0[BURST].load(Relaxed));
        let advance = |mark: u64| Some(mark.max(arrived).saturating_add(tokens)).filter(|&mark| mark <= limit);
        if spend {
            self.0[MARK].fetch_update(Relaxed, Relaxed, advance).is_ok()
        } else {
            advance(self.0[MARK].load(Relaxed)).is_some()
        }
    }
}

impl Meters {
    pub fn new(lanes: usize, cells: u32, unit: Unit) -> io::Result<Self> {
        let buckets = Lanes::new(1, cells as usize * CELL_WORDS * 8)?;
        Ok(Self { buckets, colours: Counters::new(lanes, cells * 3)?, cells, unit })
    }

    fn cell(&self, cell: u32) -> &[AtomicU64] {
        &self.buckets.words(0)[cell as usize * CELL_WORDS..][..CELL_WORDS]
    }

    fn colour(&self, cell: u32, before: u64, bytes: u64, now_ns: u64, spend: bool) -> u64 {
        let words = self.cell(cell);
        let tokens = if self.unit == Unit::Packets { 1 } else { bytes };
        if words[CONFIGURED].load(Acquire) == 0 {
            GREEN
        } else if before >= RED || !Bucket(&words[PEAK..]).has(tokens, now_ns, spend) {
            RED
        } else if before == YELLOW || !Bucket(&words[COMMITTED..]).has(tokens, now_ns, spend) {
            YELLOW
        } else {
            GREEN
        }
    }

    /// The colour of a packet that was `before` so far.
    pub fn execute(&self, lane: usize, cell: u32, before: u64, bytes: u64, now_ns: u64) -> u64 {
        let colour = self.colour(cell, before, bytes, now_ns, true);
        self.colours.add(lane, cell * 3 + colour as u32, 1, bytes);
        colour
    }

    /// What `execute` would say, without changing anything.
    pub fn foresee(&self, cell: u32, before: u64, bytes: u64, now_ns: u64) -> u64 {
        self.colour(cell, before, bytes, now_ns, false)
    }

    pub fn configure(&self, cell: u32, config: Option<MeterConfig>) {
        let words = self.cell(cell);
        let wanted = config.map_or([0; 7], |config| {
            let (committed, peak) = (config.committed_per_second.to_bits(), config.peak_per_second.to_bits());
            [1, committed, config.committed_burst, 0, peak, config.peak_burst, 0]
        });
        let settings = [CONFIGURED, COMMITTED + RATE, COMMITTED + BURST, PEAK + RATE, PEAK + BURST];
        if settings.iter().all(|&i| words[i].load(Relaxed) == wanted[i]) {
            return;
        }
        // A packet that meets the cell meanwhile is green.
        words[CONFIGURED].store(0, Release);
        (0..wanted.len()).rev().for_each(|i| words[i].store(wanted[i], Release));
    }

    pub fn counts(&self, cell: u32) -> [Count; 3] {
        [0, 1, 2].map(|colour| self.colours.get(cell * 3 + colour))
    }

    pub fn set_counts(&self, cell: u32, counts: [Count; 3]) {
        (cell * 3..).zip(counts).for_each(|(cell, count)| self.colours.set(cell, count));
    }
}
