//! The layout of buckets, and the probe.
//!
//! A bucket is a control word, six values and then the keys: four keys of one word, which makes one cache line, or
//! six longer ones. The control word has a byte for each slot and, on top, a count of the keys that found the bucket
//! full and went on. Only the tag of a live slot has its high bit set.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use crate::list::list;
use crate::simd::{prefetch, with_simd};
use crate::{MAX_BATCH, View};

const VALUES: usize = 8;
const KEYS: usize = 32;
pub const OVERFLOW_BYTE: usize = 7;

#[inline(always)]
pub const fn slots(words: usize) -> usize {
    if words == 1 { 4 } else { 6 }
}

#[inline(always)]
pub const fn bucket_bytes(words: usize) -> usize {
    (KEYS + 8 * words * slots(words)).next_multiple_of(64)
}

/// A key's hash under a table's secret.
#[derive(Clone, Copy)]
pub struct Hash(u64);

impl Hash {
    #[inline(always)]
    pub fn new(seeds: [u64; 2], key: &[u64]) -> Self {
        Self(key.chunks(2).fold(seeds[0], |state, pair| {
            let product = u128::from(pair[0] ^ state) * u128::from(pair.get(1).unwrap_or(&0) ^ seeds[1]);
            product as u64 ^ (product >> 64) as u64
        }))
    }

    #[inline(always)]
    pub fn tag(self) -> u8 {
        self.0 as u8 | 0x80
    }
}

/// A bit for each byte of `control` that equals `tag`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn matching(control: u64, tag: u8) -> u32 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8};
    // SAFETY: SSE2 is part of x86-64.
    unsafe { _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_cvtsi64_si128(control as i64), _mm_set1_epi8(tag as i8))) as u32 }
}

#[cfg(not(target_arch = "x86_64"))]
pub use matching_portably as matching;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
pub fn matching_portably(control: u64, tag: u8) -> u32 {
    const LOW: u64 = 0x7f7f_7f7f_7f7f_7f7f;
    let difference = control ^ u64::from_ne_bytes([tag; 8]);
    let equal = !(((difference & LOW) + LOW) | difference | LOW);
    ((equal >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32
}

/// An array of `1 << (64 - shift)` buckets.
#[derive(Clone, Copy)]
pub struct Buckets<'a> {
    base: *const u8,
    shift: u32,
    words: usize,
    memory: std::marker::PhantomData<&'a ()>,
}

impl<'a> Buckets<'a> {
    /// # Safety
    /// `base` holds that many buckets for keys of `words` words, for all of `'a`.
    #[inline(always)]
    pub unsafe fn new((base, shift): (*const u8, u32), words: usize) -> Self {
        Self { base, shift, words, memory: std::marker::PhantomData }
    }

    #[inline(always)]
    pub fn last(self) -> usize {
        (u64::MAX >> self.shift) as usize
    }

    /// The top bits choose, so keys keep their order when the array is resized.
    #[inline(always)]
    pub fn home(self, hash: Hash) -> usize {
        (hash.0.wrapping_mul(View::HASH_MULTIPLIER) >> self.shift) as usize
    }

    /// The bucket at `index`, which wraps around.
    #[inline(always)]
    pub fn at(self, index: usize) -> Bucket<'a> {
        Bucket(Self { base: self.base.wrapping_add((index & self.last()) * bucket_bytes(self.words)), ..self })
    }

    /// The index, not wrapped, of the bucket that holds `key`, and its slot.
    #[inline(always)]
    pub fn find(self, hash: Hash, key: &[u64]) -> Option<(usize, usize)> {
        let home = self.home(hash);
        let mut index = home;
        loop {
            let bucket = self.at(index);
            let control = bucket.control().load(Ordering::Acquire);
            let mut candidates = matching(control, hash.tag());
            while candidates != 0 {
                let slot = candidates.trailing_zeros() as usize;
                if bucket.holds(slot, key) {
                    return Some((index, slot));
                }
                candidates &= candidates - 1;
            }
            if control.to_le_bytes()[OVERFLOW_BYTE] == 0 || index - home == self.last() {
                return None;
            }
            index += 1;
        }
    }

    #[inline(always)]
    pub fn get(self, hash: Hash, key: &[u64]) -> u32 {
        self.find(hash, key).map_or(0, |(index, slot)| self.at(index).value(slot).load(Ordering::Acquire))
    }
}

/// One bucket. Its methods take only slots that the bucket has: no other byte of the control word is ever a tag.
#[derive(Clone, Copy)]
pub struct Bucket<'a>(Buckets<'a>);

impl<'a> Bucket<'a> {
    #[inline(always)]
    pub fn control(self) -> &'a AtomicU64 {
        // SAFETY: the bucket is alive and aligned, and starts with the control word.
        unsafe { &*self.0.base.cast() }
    }

    #[inline(always)]
    pub fn value(self, slot: usize) -> &'a AtomicU32 {
        debug_assert!(slot < slots(self.0.words));
        // SAFETY: the bucket is alive and has this slot.
        unsafe { &*self.0.base.add(VALUES + 4 * slot).cast() }
    }

    #[inline(always)]
    pub fn key(self, slot: usize) -> &'a [AtomicU64] {
        debug_assert!(slot < slots(self.0.words));
        // SAFETY: the bucket is alive and has this slot.
        unsafe { std::slice::from_raw_parts(self.0.base.add(KEYS + 8 * self.0.words * slot).cast(), self.0.words) }
    }

    /// Tries the first slot with the key's tag, without a branch. Returns the value or 0, and whether that is final.
    #[inline(always)]
    fn first_guess(self, hash: Hash, key: &[u64]) -> (u32, bool) {
        let control = self.control().load(Ordering::Acquire);
        let candidates = matching(control, hash.tag());
        let slot = (candidates | 1 << (slots(self.0.words) - 1)).trailing_zeros() as usize;
        let (found, value) = ((candidates != 0) & self.holds(slot, key), self.value(slot).load(Ordering::Acquire));
        let absent = (u64::from(candidates) | control >> (8 * OVERFLOW_BYTE)) == 0;
        (std::hint::select_unpredictable(found, value, 0), found | absent)
    }

    #[inline(always)]
    fn holds(self, slot: usize, key: &[u64]) -> bool {
        self.key(slot).iter().zip(key).fold(0, |differs, (ours, word)| differs | (ours.load(Ordering::Relaxed) ^ word))
            == 0
    }
}

/// # Safety
/// As for [`View::lookup`], on a hash table.
#[inline(always)]
pub unsafe fn lookup(view: &View, key: &[u64]) -> u32 {
    // SAFETY: the caller keeps the root alive.
    unsafe { Buckets::new(view.root(), key.len()) }.get(Hash::new(view.seeds, key), key)
}

/// # Safety
/// As for [`View::lookup_batch`], on a hash table.
pub unsafe fn lookup_batch(view: &View, keys: &[u64], out: &mut [u32]) {
    // SAFETY: the caller's promise. Each arm is compiled for its own length of key.
    with_simd(
        view,
        #[inline(always)]
        || unsafe {
            match view.words {
                1 => batch(view, 1, keys, out),
                2 => batch(view, 2, keys, out),
                words => batch(view, words, keys, out),
            }
        },
    );
}

#[inline(always)]
unsafe fn batch(view: &View, words: usize, keys: &[u64], out: &mut [u32]) {
    // SAFETY: the caller keeps the root alive.
    let buckets = unsafe { Buckets::new(view.root(), words) };
    let load = |index: usize| {
        let bucket = buckets.at(index).0.base;
        prefetch(bucket);
        if words > 1 {
            prefetch(bucket.wrapping_add(64));
        }
    };
    let mut probes = list![MAX_BATCH];
    for key in keys.chunks_exact(words) {
        let hash = Hash::new(view.seeds, key);
        load(buckets.home(hash));
        // SAFETY: a batch has no more keys than the list has room.
        unsafe { probes.push_if(true, (hash, buckets.home(hash))) };
    }
    // The few keys that the first candidate does not settle wait, so that their further misses overlap too.
    let mut unsettled = list![MAX_BATCH];
    let probes = probes.take();
    for (index, ((out, &(hash, home)), key)) in out.iter_mut().zip(probes).zip(keys.chunks_exact(words)).enumerate() {
        let (value, settled) = buckets.at(home).first_guess(hash, key);
        *out = value;
        load(home + usize::from(!settled));
        // SAFETY: as above.
        unsafe { unsettled.push_if(!settled, index) };
    }
    for &index in unsettled.take() {
        out[index] = buckets.get(probes[index].0, &keys[index * words..][..words]);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_ways_of_matching_tags_agree_with_a_loop() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let tag = rng.u8(0x80..);
            let bytes: [u8; 8] = std::array::from_fn(|_| [tag, tag ^ 1, tag ^ 0x80, 0, rng.u8(..)][rng.usize(..5)]);
            let expected = (0..8).filter(|&i| bytes[i] == tag).map(|i| 1 << i).sum::<u32>();
            assert_eq!(super::matching(u64::from_le_bytes(bytes), tag), expected);
            assert_eq!(super::matching_portably(u64::from_le_bytes(bytes), tag), expected);
        }
    }
}
