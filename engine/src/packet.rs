//! Packets as the engine takes them, and their fates.

use std::marker::PhantomData;

use millrace_ir::DropReason;
use millrace_ir::limits::MAX_PACKET_BYTES;

/// The bytes before a packet into which its headers may grow. A packet that grows more leaves as a copy.
pub const HEADROOM: usize = 256;
/// The bytes after a packet that may be read, so that a short field can be loaded as a whole word.
pub const TAILROOM: usize = 8;

/// The table lookups of one packet that can be done ahead, for a whole batch at once.
pub(crate) const SCOUTED_SITES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Send(u32),
    Drop(DropReason),
}

/// A packet in a buffer that the engine may rewrite. Compiled code reads and writes these fields.
#[repr(C)]
#[derive(Debug)]
pub struct Packet<'a> {
    pub(crate) data: *mut u8,
    pub(crate) len: u32,
    /// The ingress port, and later the egress port.
    pub(crate) port: u32,
    /// `SEND`, `TAKEN`, or one more than a `DropReason`.
    pub(crate) fate: u32,
    /// For each scouted lookup, where this packet's key probably is among the batch's. Any value is safe.
    pub(crate) scouted: [u8; SCOUTED_SITES],
    buffer: PhantomData<&'a mut [u8]>,
}

impl<'a> Packet<'a> {
    pub(crate) const SEND: u32 = 0;
    pub(crate) const TAKEN: u32 = u32::MAX;

    /// The `len` bytes at `offset` in `buffer`, received on `port`.
    ///
    /// # Panics
    /// Without [`HEADROOM`] before and [`TAILROOM`] after them, or if they are more than [`MAX_PACKET_BYTES`].
    pub fn new(buffer: &'a mut [u8], offset: usize, len: usize, port: u32) -> Self {
        assert!(len <= MAX_PACKET_BYTES as usize && offset >= HEADROOM && buffer[offset..].len() >= len + TAILROOM);
        // SAFETY: the room has just been checked, and the borrow is exclusive.
        unsafe { Self::from_raw(buffer.as_mut_ptr().add(offset), len as u32, port) }
    }

    /// # Safety
    /// `len` is at most [`MAX_PACKET_BYTES`]. For `'a`, the packet and the [`HEADROOM`] before it are initialised and
    /// nobody else's to read or write, and the [`TAILROOM`] after it can be read. Each trip through a worker may use
    /// up the headroom, so it needs a new `Packet`.
    #[inline]
    pub unsafe fn from_raw(data: *mut u8, len: u32, port: u32) -> Self {
        Self { data, len, port, fate: Self::TAKEN, scouted: [0; SCOUTED_SITES], buffer: PhantomData }
    }

    #[inline]
    pub fn data(&self) -> *mut u8 {
        self.data
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the engine keeps `data` and `len` inside the room that the constructor was promised.
        unsafe { std::slice::from_raw_parts(self.data, self.len()) }
    }

    /// `None` if the engine took the bytes over: whatever becomes of them is reported as a copy.
    #[inline]
    pub fn fate(&self) -> Option<Fate> {
        match self.fate {
            Self::SEND => Some(Fate::Send(self.port)),
            code => DropReason::ALL.get(code as usize - 1).copied().map(Fate::Drop),
        }
    }

    pub(crate) fn drop_code(reason: DropReason) -> u32 {
        reason as u32 + 1
    }

    pub(crate) fn set_fate(&mut self, fate: Option<Fate>) {
        match fate {
            Some(Fate::Send(port)) => (self.fate, self.port) = (Self::SEND, port),
            Some(Fate::Drop(reason)) => self.fate = Self::drop_code(reason),
            None => self.fate = Self::TAKEN,
        }
    }
}
