//! The packets that a worker hands to the engine at once.

use std::mem::MaybeUninit;

use millrace_engine::{HEADROOM, MAX_BATCH, Packet, TAILROOM};
use millrace_ir::limits::MAX_PACKET_BYTES;

use crate::xdp::umem;

pub const MAX_PACKET: usize = MAX_PACKET_BYTES as usize;
const SLOT_SIZE: usize = (HEADROOM + MAX_PACKET + TAILROOM).next_multiple_of(64);
const _: () = assert!(HEADROOM <= umem::HEADROOM, "the engine may use no more headroom than a frame has");

/// Most packets stay in the frame that received them. The others (from the CPU port, from a TAP device, or gathered
/// from several frames) lie in a slot of the batch's own memory.
pub struct Batch {
    /// The first `len` are initialised.
    packets: [MaybeUninit<Packet<'static>>; MAX_BATCH],
    /// The address of each packet's frame, if it has one.
    frames: [Option<u64>; MAX_BATCH],
    len: usize,
    /// `MAX_BATCH` slots, of which only the pages that get used take up memory.
    slots: Vec<u8>,
}

// SAFETY: the packets point into memory that belongs to the same worker, and move with it.
unsafe impl Send for Batch {}

impl Batch {
    pub fn new() -> Self {
        let packets = [const { MaybeUninit::uninit() }; MAX_BATCH];
        Self { packets, frames: [None; MAX_BATCH], len: 0, slots: vec![0; MAX_BATCH * SLOT_SIZE] }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == MAX_BATCH
    }

    /// Adds a packet that lies in a frame.
    ///
    /// # Safety
    /// The caller must own the frame at `address`, with `data` and `len` as the kernel received into it.
    #[inline]
    pub unsafe fn push_frame(&mut self, address: u64, data: *mut u8, len: u32, port: u32) {
        // SAFETY: a frame has the headroom, and the bytes after any frame are readable.
        self.packets[self.len].write(unsafe { Packet::from_raw(data, len, port) });
        self.frames[self.len] = Some(address);
        self.len += 1;
    }

    /// The `MAX_PACKET` bytes in which to assemble the next packet, for [`Batch::push_slot`].
    pub fn slot(&mut self) -> &mut [u8] {
        assert!(!self.is_full());
        // SAFETY: this slot lies inside `slots`, and no packet of the batch points into it.
        unsafe { std::slice::from_raw_parts_mut(self.slot_data(), MAX_PACKET) }
    }

    pub fn push_slot(&mut self, len: usize, port: u32) {
        assert!(!self.is_full() && len <= MAX_PACKET);
        // SAFETY: a slot has room before and after `MAX_PACKET` bytes, and is not reused until the batch is taken.
        let packet = unsafe { Packet::from_raw(self.slot_data(), len as u32, port) };
        self.packets[self.len].write(packet);
        self.frames[self.len] = None;
        self.len += 1;
    }

    /// Goes through no reference to `slots`, which would invalidate the pointers of earlier packets.
    fn slot_data(&mut self) -> *mut u8 {
        self.slots.as_mut_ptr().wrapping_add(self.len * SLOT_SIZE + HEADROOM)
    }

    /// Empties the batch, and returns what was in it: the packets and their frames.
    #[inline]
    pub fn take(&mut self) -> (&mut [Packet<'static>], &[Option<u64>]) {
        let len = std::mem::take(&mut self.len);
        // SAFETY: the first `len` packets were written.
        (unsafe { self.packets[..len].assume_init_mut() }, &self.frames[..len])
    }
}
