//! Lanes carry records of any length from one thread to one other, with no lock and no allocation.

use std::cell::UnsafeCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// What a record says besides its bytes.
pub type Label = [u64; 2];

/// A record is its length, its label, and its bytes padded to whole words.
const HEADER_WORDS: usize = 3;
/// In place of a length: the next record did not fit before the end, and is at the start.
const WRAPPED: u64 = u64::MAX;

#[repr(align(64))]
#[derive(Default)]
struct Position(AtomicUsize);

struct Lane {
    /// The words from `read` up to `written`, modulo the length, are the reader's; the rest are the writer's.
    words: Box<[UnsafeCell<u64>]>,
    written: Position,
    read: Position,
}

// SAFETY: there is one `Writer` and one `Reader`, and the two positions hand each word from one to the other.
unsafe impl Sync for Lane {}

impl Lane {
    fn offset(&self, position: usize) -> usize {
        position & (self.words.len() - 1)
    }

    fn word(&self, position: usize) -> *mut u64 {
        UnsafeCell::raw_get(self.words.as_ptr().wrapping_add(self.offset(position)))
    }
}

pub struct Writer(Arc<Lane>);
pub struct Reader(Arc<Lane>);

/// A lane of at least `bytes`. Its memory is not touched until it is used.
pub fn lane(bytes: usize) -> (Writer, Reader) {
    // SAFETY: zero is a valid `u64`.
    let words = unsafe { Box::new_zeroed_slice(bytes.div_ceil(8).next_power_of_two()).assume_init() };
    let lane = Arc::new(Lane { words, written: Position::default(), read: Position::default() });
    (Writer(Arc::clone(&lane)), Reader(lane))
}

impl Writer {
    /// Returns false, having written nothing, if there is no room.
    #[must_use]
    pub fn push(&mut self, label: Label, bytes: &[u8]) -> bool {
        let lane = &*self.0;
        let written = lane.written.0.load(Ordering::Relaxed);
        let size = HEADER_WORDS + bytes.len().div_ceil(8);
        let before_end = lane.words.len() - lane.offset(written);
        let start = if size > before_end { written + before_end } else { written };
        if start + size - lane.read.0.load(Ordering::Acquire) > lane.words.len() {
            return false;
        }
        // SAFETY: the words from `written` to `start + size` are the writer's, and those from `start` are contiguous.
        unsafe {
            lane.word(written).write(WRAPPED);
            let record = lane.word(start);
            record.cast::<[u64; HEADER_WORDS]>().write([bytes.len() as u64, label[0], label[1]]);
            record.add(HEADER_WORDS).cast::<u8>().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        lane.written.0.store(start + size, Ordering::Release);
        true
    }
}

impl Reader {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.read.0.load(Ordering::Relaxed) == self.0.written.0.load(Ordering::Acquire)
    }

    /// Shows the oldest record to `reader`, and removes it.
    #[inline]
    pub fn pop<T>(&mut self, reader: impl FnOnce(Label, &[u8]) -> T) -> Option<T> {
        if self.is_empty() {
            return None;
        }
        let lane = &*self.0;
        let mut start = lane.read.0.load(Ordering::Relaxed);
        // SAFETY: the writer has published a whole record here, and leaves it alone until `read` passes it.
        let (label, bytes) = unsafe {
            if lane.word(start).read() == WRAPPED {
                start += lane.words.len() - lane.offset(start);
            }
            let record = lane.word(start);
            let [len, label @ ..] = record.cast::<[u64; HEADER_WORDS]>().read();
            (label, std::slice::from_raw_parts(record.add(HEADER_WORDS).cast(), len as usize))
        };
        let end = start + HEADER_WORDS + bytes.len().div_ceil(8);
        let result = reader(label, bytes);
        lane.read.0.store(end, Ordering::Release);
        Some(result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_cross_threads_whole_and_in_order() {
        let record = |number: u64| vec![number as u8; fastrand::Rng::with_seed(number).usize(..400)];
        let (mut writer, mut reader) = lane(16 << 10);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                for number in 0..5000 {
                    while !writer.push([number, !number], &record(number)) {
                        std::thread::yield_now();
                    }
                }
            });
            for number in 0..5000 {
                while reader.is_empty() {
                    std::thread::yield_now();
                }
                let popped = reader.pop(|label, bytes| (label, bytes.to_vec()));
                assert_eq!(popped, Some(([number, !number], record(number))));
            }
        });
        assert!(reader.is_empty());
    }

    #[test]
    fn a_full_lane_refuses_and_keeps_what_it_has() {
        let (mut writer, mut reader) = lane(256);
        assert!(!writer.push([0; 2], &[0; 256]));
        assert_eq!((0..10).filter(|&number| writer.push([number; 2], &[0; 40])).count(), 4);
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| reader.pop(|label, _| label[0]))), [0, 1, 2, 3]);
    }
}
