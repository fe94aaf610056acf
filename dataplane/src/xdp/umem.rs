//! Frame memory.

use std::io;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap_anonymous, munmap};

pub const FRAME_SIZE: usize = 2048;
/// The room that the kernel leaves before a received packet.
pub const HEADROOM: usize = 256;
/// The most bytes that one frame receives.
pub const FRAME_CAPACITY: usize = FRAME_SIZE - HEADROOM;
const HUGE_PAGE: usize = 2 << 20;

/// A mapping that holds frames. The bytes just past the last frame are readable too.
pub struct Region {
    mapping: NonNull<libc::c_void>,
    base: *mut u8,
    len: usize,
}

// SAFETY: a region only hands out raw pointers; who may use a frame is the `Pool`'s business.
unsafe impl Send for Region {}
// SAFETY: as for `Send`.
unsafe impl Sync for Region {}

impl Region {
    pub fn new(frames: u32) -> io::Result<Self> {
        let len = frames as usize * FRAME_SIZE;
        // The slack lets the frames start on a huge page, and leaves at least one page after them.
        let mapped = NonZeroUsize::new(len + HUGE_PAGE).expect("the slack is not zero");
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new anonymous mapping aliases nothing.
        let mapping = unsafe { mmap_anonymous(None, mapped, access, MapFlags::MAP_PRIVATE) }?;
        let start = mapping.addr().get();
        // SAFETY: the offset is less than the slack.
        let base = unsafe { mapping.byte_add(start.next_multiple_of(HUGE_PAGE) - start) };
        // SAFETY: the advice changes no contents. Without huge pages the region works as well, if more slowly.
        let _ = unsafe { madvise(base, len, MmapAdvise::MADV_HUGEPAGE) };
        Ok(Self { mapping, base: base.as_ptr().cast(), len })
    }

    /// Gives the region its memory now, from the NUMA node of the calling thread.
    pub fn populate(&self) {
        // SAFETY: the advice changes no contents. If it is refused, the first socket populates the region instead.
        unsafe { libc::madvise(self.base.cast(), self.len, libc::MADV_POPULATE_WRITE) };
    }

    #[inline]
    pub fn base(&self) -> *mut u8 {
        self.base
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.len
    }

    pub fn frames(&self) -> u32 {
        (self.len / FRAME_SIZE) as u32
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and every user of it holds the region alive.
        let _ = unsafe { munmap(self.mapping, self.len + HUGE_PAGE) };
    }
}
