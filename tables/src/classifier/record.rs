//! A rule as lookups test it. For a key of two words it fills one cache line.
//!
//! The words are the rank, the value, and for each pair of key words a mask, a low and a span. A key matches if in
//! every 16-bit lane `(key & mask) - low <= span`, which covers masks and ranges alike. For a range wider than a lane
//! that is only necessary, so shapes with one add the exact low and high words.

use crate::rule::{Pattern, Words};
use crate::{Kind, Shape, ones};

pub const LANE_BITS: usize = 16;

const RANK: usize = 0;
const VALUE: usize = 1;
const PAIRS: usize = 2;

/// The masks of a shape's range fields that are wider than `bits`.
fn range_masks(shape: &Shape, bits: usize) -> Box<[u64]> {
    let mut masks = Vec::new();
    for (index, field) in shape.fields().iter().enumerate() {
        if field.kind == Kind::Range && field.bits as usize > bits {
            let mut mask = vec![0; shape.words()];
            shape.pieces(index).iter().for_each(|piece| mask[piece.word] |= ones(piece.bits) << piece.shift);
            masks.extend(mask);
        }
    }
    masks.into()
}

pub fn ranges(shape: &Shape) -> Box<[u64]> {
    range_masks(shape, 0)
}

pub fn wide_ranges(shape: &Shape) -> Box<[u64]> {
    range_masks(shape, LANE_BITS)
}

/// Whether the field that `mask` selects is at most as large in `a` as in `b`.
fn ordered(a: &[u64], b: &[u64], mask: &[u64]) -> bool {
    a.iter().zip(mask).map(|(word, mask)| word & mask).le(b.iter().zip(mask).map(|(word, mask)| word & mask))
}

/// Whether some key matches, which is not so if one of the `ranges` is the wrong way round.
pub fn is_satisfiable(pattern: &Pattern, ranges: &[u64]) -> bool {
    ranges.chunks(pattern.low.len()).all(|mask| ordered(&pattern.low, &pattern.high, mask))
}

/// The words of a record, which is a whole number of cache lines.
pub fn size(words: usize, wide_ranges: &[u64]) -> usize {
    (PAIRS + words * if wide_ranges.is_empty() { 3 } else { 5 }).next_multiple_of(8)
}

pub fn encode(pattern: &Pattern, value: u32, wide_ranges: &[u64]) -> Vec<u64> {
    let words = pattern.mask.len();
    let mut mask = pattern.mask.clone();
    for range in wide_ranges.chunks(words) {
        // Below the first lane in which the ends differ, any value may be within the range.
        let mut differed = false;
        for (word, shift) in (0..words).flat_map(|word| [48, 32, 16, 0].map(|shift| (word, shift))) {
            let lane = range[word] & 0xffff << shift;
            mask[word] &= if differed { !lane } else { u64::MAX };
            differed |= (pattern.low[word] ^ pattern.high[word]) & lane != 0;
        }
    }
    let mut record = vec![u64::from(pattern.priority) << 32 | u64::from(!pattern.tie), u64::from(value)];
    for pair in (0..words).step_by(2).map(|word| [word, word + 1]) {
        let low = pair.map(|word| pattern.low[word] & mask[word]);
        record.extend(pair.map(|word| mask[word]));
        record.extend(low);
        record.extend([0, 1].map(|i| (pattern.high[pair[i]] & mask[pair[i]]).wrapping_sub(low[i])));
    }
    if !wide_ranges.is_empty() {
        record.extend(pattern.low.iter().chain(&pattern.high));
    }
    record.resize(size(words, wide_ranges), 0);
    record
}

/// A record in memory that stays unchanged while this is in use.
#[derive(Clone, Copy)]
pub struct Record(*const u64);

impl Record {
    /// # Safety
    /// `words` is a record, and every key and length given to this one's methods is of its shape.
    #[inline(always)]
    pub unsafe fn new(words: *const u64) -> Self {
        Self(words)
    }

    #[inline(always)]
    fn read<T: Copy>(self, word: usize) -> T {
        // SAFETY: the methods read only what a record of their shape has.
        unsafe { self.0.add(word).cast::<T>().read() }
    }

    /// Of the records that match, the highest wins.
    #[inline(always)]
    pub fn rank(self) -> u64 {
        self.read(RANK)
    }

    #[inline(always)]
    pub fn value(self) -> u32 {
        self.read::<u64>(VALUE) as u32
    }

    /// The whole test, unless the shape has wide ranges.
    #[inline(always)]
    pub fn lanes_match(self, key: &[u64]) -> bool {
        let pairs = key.as_chunks().0.iter().enumerate();
        pairs.fold(true, |all, (index, &pair)| all & within(pair, self.read(PAIRS + 6 * index)))
    }

    #[inline(always)]
    pub fn wide_ranges_match(self, key: &[u64], wide_ranges: &[u64]) -> bool {
        wide_ranges.is_empty() || self.is_between_ends(key, wide_ranges)
    }

    #[inline(never)]
    fn is_between_ends(self, key: &[u64], wide_ranges: &[u64]) -> bool {
        // SAFETY: a record of a shape with wide ranges ends with these words.
        let ends = unsafe { std::slice::from_raw_parts(self.0.add(PAIRS + 3 * key.len()), 2 * key.len()) };
        let (low, high) = ends.split_at(key.len());
        wide_ranges.chunks(key.len()).all(|mask| ordered(low, key, mask) && ordered(key, high, mask))
    }

    /// For each word, the bits that are the same in all keys that match, and their values.
    pub fn fixed_bits(self, words: usize) -> (Words, Words) {
        let fixed = |word: usize| {
            let [mask, low, span] = [0, 2, 4].map(|at| self.read::<u64>(PAIRS + 6 * (word / 2) + word % 2 + at));
            let mut varies = low ^ (low + span);
            for (step, lane) in [(1, 0x7fff), (2, 0x3fff), (4, 0x0fff), (8, 0x00ff)] {
                varies |= (varies >> step) & (lane * 0x0001_0001_0001_0001);
            }
            (mask & !varies, low & !varies)
        };
        (0..words).map(fixed).unzip()
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn within(key: [u64; 2], test: [[u64; 2]; 3]) -> bool {
    use std::arch::x86_64::*;
    // SAFETY: SSE2 is part of x86-64, and any two words make a vector.
    unsafe {
        let [key, mask, low, span] =
            std::mem::transmute::<[[u64; 2]; 4], [__m128i; 4]>([key, test[0], test[1], test[2]]);
        let excess = _mm_subs_epu16(_mm_sub_epi16(_mm_and_si128(key, mask), low), span);
        _mm_movemask_epi8(_mm_cmpeq_epi8(excess, _mm_setzero_si128())) == 0xffff
    }
}

#[cfg(not(target_arch = "x86_64"))]
use within_portably as within;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn within_portably(key: [u64; 2], [mask, low, span]: [[u64; 2]; 3]) -> bool {
    (0..8).fold(true, |all, index| {
        let lane = |pair: [u64; 2]| (pair[index / 4] >> (index % 4 * LANE_BITS)) as u16;
        all & ((lane(key) & lane(mask)).wrapping_sub(lane(low)) <= lane(span))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_lane_tests_agree() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut matches = 0;
        for _ in 0..10_000 {
            let mut pair = || [rng.u64(..), rng.u64(..)];
            let (key, test) = (pair(), [pair(), pair(), pair().map(|span| span | 0x8000_8000_8000_8000)]);
            assert_eq!(super::within(key, test), super::within_portably(key, test));
            matches += u32::from(super::within(key, test));
        }
        assert!(matches > 100);
    }
}
