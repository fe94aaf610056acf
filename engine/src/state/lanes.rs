//! Arrays with a separate copy, a lane, for each thread that writes them.

use std::io;
use std::sync::atomic::{AtomicU8, AtomicU64};

use millrace_tables::Region;

/// Zeroed memory that costs nothing until it is written. No two lanes share a cache line.
pub(crate) struct Lanes {
    region: Region,
    bytes: usize,
    count: usize,
}

impl Lanes {
    pub fn new(count: usize, bytes: usize) -> io::Result<Self> {
        let region = Region::new(count * bytes.next_multiple_of(128))?;
        Ok(Self { region, bytes, count })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The distance in bytes from one lane to the next.
    pub fn stride(&self) -> usize {
        self.bytes.next_multiple_of(128)
    }

    pub fn start(&self, lane: usize) -> *mut u8 {
        assert!(lane < self.count);
        self.region.as_ptr().wrapping_add(lane * self.stride())
    }

    pub fn words(&self, lane: usize) -> &[AtomicU64] {
        // SAFETY: the lane is mapped, aligned and initialised while `self` lives. Compiled code touches it only with
        // aligned moves of whole elements, which are relaxed atomic accesses on the processors that we support.
        unsafe { std::slice::from_raw_parts(self.start(lane).cast(), self.bytes / 8) }
    }

    /// For lanes that are never used as `words`.
    pub fn bytes(&self, lane: usize) -> &[AtomicU8] {
        // SAFETY: as in `words`.
        unsafe { std::slice::from_raw_parts(self.start(lane).cast(), self.bytes) }
    }
}
