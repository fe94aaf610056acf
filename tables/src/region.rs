//! Zeroed memory at a stable address, which costs nothing until it is touched.

use std::io;
use std::sync::atomic::AtomicU32;

const HUGE_PAGE: usize = 2 << 20;

/// Reserved address space. The kernel commits each page when it is first written.
pub struct Region {
    mapping: *mut u8,
    mapped: usize,
    /// Where the usable part starts in the mapping: on a huge page boundary, if it is long enough to hold one.
    lead: usize,
    len: usize,
}

// SAFETY: a region owns its mapping, and hands it out only as raw pointers, as atomics or through `&mut self`.
unsafe impl Send for Region {}
// SAFETY: as above.
unsafe impl Sync for Region {}

impl Region {
    /// Reserves `len` bytes, aligned to a page.
    pub fn new(len: usize) -> io::Result<Self> {
        let slack = if len >= HUGE_PAGE { HUGE_PAGE } else { 0 };
        let mapped = len.max(1).checked_add(slack).ok_or(io::ErrorKind::OutOfMemory)?;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping, at an address of the kernel's choice, overlaps nothing.
        let mapping =
            unsafe { libc::mmap(std::ptr::null_mut(), mapped, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) };
        if mapping == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let lead = mapping.addr().next_multiple_of(slack.max(1)) - mapping.addr();
        let region = Self { mapping: mapping.cast(), mapped, lead, len };
        // Where huge pages are the system's default, one touched byte would otherwise cost 2 MiB.
        region.advise(0, libc::MADV_NOHUGEPAGE);
        Ok(region)
    }

    /// Reserves `len` bytes that will be used densely, and so deserve huge pages from the start.
    pub fn dense(len: usize) -> io::Result<Self> {
        Self::new(len).inspect(|region| region.use_huge_pages_from(0))
    }

    /// Asks for transparent huge pages from `offset` on. A region that fills from its start thus stays cheap while
    /// it is small. This is only advice: without huge pages everything works, with more TLB misses.
    pub fn use_huge_pages_from(&self, offset: usize) {
        self.advise(offset.next_multiple_of(HUGE_PAGE), libc::MADV_HUGEPAGE);
    }

    fn advise(&self, offset: usize, advice: libc::c_int) {
        if self.len.saturating_sub(offset) >= HUGE_PAGE {
            // SAFETY: the range lies in our mapping, and advice on page sizes leaves the contents alone.
            unsafe { libc::madvise(self.as_ptr().add(offset).cast(), self.len - offset, advice) };
        }
    }

    #[inline]
    pub fn as_ptr(&self) -> *mut u8 {
        self.mapping.wrapping_add(self.lead)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub(crate) fn cells(&self) -> &[AtomicU32] {
        // SAFETY: the memory is mapped, aligned and initialised for as long as `self` lives.
        unsafe { std::slice::from_raw_parts(self.as_ptr().cast(), self.len / 4) }
    }

    /// The bytes of a region that no reader knows of.
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `cells`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.as_ptr(), self.len) }
    }

    /// A dense region of `len` bytes that starts with our first `used`. Only the writer may call this.
    pub(crate) fn copy(&self, used: usize, len: usize) -> io::Result<Self> {
        assert!(used <= self.len);
        let mut copy = Self::dense(len)?;
        // SAFETY: the range is mapped, and nobody writes to it meanwhile.
        let source = unsafe { std::slice::from_raw_parts(self.as_ptr(), used) };
        for (to, from) in copy.bytes_mut().chunks_mut(4096).zip(source.chunks(4096)) {
            // Pages that were never written stay uncommitted in the copy too.
            if from != &[0; 4096][..from.len()] {
                to[..from.len()].copy_from_slice(from);
            }
        }
        Ok(copy)
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and no borrow of it outlives `self`.
        unsafe { libc::munmap(self.mapping.cast(), self.mapped) };
    }
}
