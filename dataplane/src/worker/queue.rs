//! A worker's side of one AF_XDP socket: receiving, sending, and keeping count of the frames that the kernel holds.

use std::sync::Arc;

use libc::{XDP_PKT_CONTD, xdp_desc};
use millrace_ir::DropReason;
use nix::errno::Errno;

use super::batch::Batch;
use crate::checksum;
use crate::counters::{QueueCounters, WorkerCounters};
use crate::xdp::pool::{Holder, Pool};
use crate::xdp::socket::Rings;
use crate::xdp::umem::{FRAME_CAPACITY, HEADROOM};

/// When frames are scarce, a queue may hold no more than this many for sending, so that a stalled port cannot
/// starve the others.
const SCARCE_SENDING: u32 = 256;

pub struct Setup {
    pub port: u32,
    pub holder: Holder,
    /// The frames to keep with the kernel for receiving: at most the size of the fill ring.
    pub quota: u32,
    pub finish_checksums: bool,
    pub busy_poll: bool,
    pub counters: Arc<QueueCounters>,
}

pub struct Queue {
    pub setup: Setup,
    pub rings: Rings,
    zero_copy: bool,
    /// Frames put on the fill ring that have not come back on the RX ring.
    pub receiving: u32,
    /// Frames put on the TX ring that have not come back on the completion ring.
    pub sending: u32,
    /// Packets that the device refused, and that are still to be taken out of those counted as sent.
    refused: u64,
}

impl Queue {
    pub fn new(setup: Setup, rings: Rings) -> Self {
        Self { zero_copy: rings.socket.is_zero_copy(), setup, rings, receiving: 0, sending: 0, refused: 0 }
    }

    /// Moves waiting packets into `batch`, and returns whether there were any.
    #[inline]
    pub fn receive(&mut self, batch: &mut Batch, pool: &mut Pool, worker: &WorkerCounters) -> bool {
        if self.rings.rx.available() == 0 {
            if self.setup.busy_poll || self.rings.fill.needs_wakeup() {
                self.rings.socket.kick_rx();
            }
            return false;
        }
        let (mut packets, mut bytes) = (0, 0);
        while !batch.is_full()
            && let Some(first) = self.rings.rx.pop()
        {
            packets += 1;
            if !is_last(first) {
                bytes += self.gather(first, batch, pool, worker) as u64;
                continue;
            }
            self.receiving -= 1;
            bytes += u64::from(first.len);
            let data = pool.pointer(first.addr);
            prefetch(data);
            if self.setup.finish_checksums {
                // SAFETY: the kernel has handed over the frame, with `len` bytes at this address.
                checksum::finish(unsafe { std::slice::from_raw_parts_mut(data, first.len as usize) });
            }
            // SAFETY: as above.
            unsafe { batch.push_frame(first.addr, data, first.len, self.setup.port) };
        }
        self.rings.rx.release();
        self.setup.counters.received.add(packets, bytes);
        true
    }

    /// Joins the frames of one long packet, all of which the kernel publishes together. Returns its length.
    #[cold]
    fn gather(&mut self, first: xdp_desc, batch: &mut Batch, pool: &mut Pool, worker: &WorkerCounters) -> usize {
        let slot = batch.slot();
        let (mut next, mut len) = (Some(first), 0);
        while let Some(part) = next {
            if let Some(room) = slot.get_mut(len..len + part.len as usize) {
                // SAFETY: the kernel has handed over the frame, with `len` bytes at this address.
                room.copy_from_slice(unsafe { std::slice::from_raw_parts(pool.pointer(part.addr), room.len()) });
            }
            len += part.len as usize;
            self.receiving -= 1;
            pool.release(part.addr);
            next = if is_last(part) { None } else { self.rings.rx.pop() };
        }
        match slot.get_mut(..len) {
            Some(packet) => {
                if self.setup.finish_checksums {
                    checksum::finish(packet);
                }
                batch.push_slot(len, self.setup.port);
            }
            None => worker.dropped(DropReason::TooLong).add(1),
        }
        len
    }

    /// Gives the kernel frames to receive into, up to the quota.
    #[inline]
    pub fn refill(&mut self, pool: &mut Pool) {
        if self.receiving == self.setup.quota {
            return;
        }
        self.rings.fill.retire(drop);
        for _ in 0..self.rings.fill.room().min(self.setup.quota - self.receiving) {
            let Some(address) = pool.take(self.setup.holder) else { break };
            self.rings.fill.push(address);
            self.receiving += 1;
        }
        self.rings.fill.publish();
    }

    /// Whether `frames` more can be sent, if need be after sending what is queued.
    #[inline]
    pub fn make_room(&mut self, frames: usize, pool: &mut Pool, worker: &WorkerCounters) -> bool {
        let has_room = |this: &Self, pool: &Pool| {
            this.rings.tx.room() as usize >= frames
                && (this.sending < SCARCE_SENDING || pool.available() > pool.total() / 16)
        };
        has_room(self, pool) || {
            self.flush(pool, worker);
            has_room(self, pool)
        }
    }

    /// Queues the packet at `address`, and takes over its frame. There must be room.
    #[inline]
    pub fn send_frame(&mut self, address: u64, len: usize, pool: &mut Pool) {
        pool.pass(address, self.setup.holder);
        self.rings.tx.push(xdp_desc { addr: address, len: len as u32, options: 0 });
        self.sending += 1;
    }

    /// Queues a copy of `bytes`, in as many frames as it takes.
    pub fn send_copy(&mut self, bytes: &[u8], pool: &mut Pool, worker: &WorkerCounters) -> Result<(), DropReason> {
        let frames = bytes.len().div_ceil(FRAME_CAPACITY);
        if !self.make_room(frames, pool, worker) {
            return Err(DropReason::TxFull);
        }
        if pool.available() < frames {
            return Err(DropReason::NoBuffer);
        }
        for (index, part) in bytes.chunks(FRAME_CAPACITY).enumerate() {
            let address = pool.take(self.setup.holder).expect("enough frames are free") + HEADROOM as u64;
            // SAFETY: the frame was free, and has `FRAME_CAPACITY` bytes after its headroom.
            unsafe { pool.pointer(address).copy_from_nonoverlapping(part.as_ptr(), part.len()) };
            let options = if index + 1 < frames { XDP_PKT_CONTD } else { 0 };
            self.rings.tx.push(xdp_desc { addr: address, len: part.len() as u32, options });
            self.sending += 1;
        }
        Ok(())
    }

    /// Sends what is queued, and frees the frames that have been sent.
    pub fn flush(&mut self, pool: &mut Pool, worker: &WorkerCounters) {
        self.rings.tx.publish();
        // In copy mode each call sends a limited number of packets, and stops at the first that is refused.
        loop {
            let waiting = self.rings.tx.pending();
            let kick = waiting > 0 && (self.setup.busy_poll || self.rings.tx.needs_wakeup());
            let refused = kick && self.rings.socket.kick_tx() == Err(Errno::EBUSY) && !self.zero_copy;
            self.refused += u64::from(refused);
            self.count_sent(worker);
            self.complete(pool);
            let left = self.rings.tx.pending();
            if left == 0 || self.zero_copy || (left == waiting && !refused) {
                break;
            }
        }
    }

    /// A packet counts as sent when the kernel takes it off the ring, unless the device then refuses it.
    #[inline]
    fn count_sent(&mut self, worker: &WorkerCounters) {
        // The kernel stops at a packet that is refused, so that one is the last.
        let (mut packets, mut bytes, mut last_start, mut last_end) = (0, 0, 0, 0);
        self.rings.tx.retire(|part| {
            bytes += u64::from(part.len);
            if is_last(part) {
                packets += 1;
                (last_start, last_end) = (last_end, bytes);
            }
        });
        let refused = self.refused.min(packets);
        self.refused -= refused;
        worker.dropped(DropReason::TxFull).add(refused);
        self.setup.counters.sent.add(packets - refused, bytes.saturating_sub(refused * (last_end - last_start)));
    }

    #[inline]
    fn complete(&mut self, pool: &mut Pool) {
        self.sending -= self.rings.completion.available();
        while let Some(address) = self.rings.completion.pop() {
            pool.release(address);
        }
        self.rings.completion.release();
    }

    /// Counts what can no longer be sent. The frames stay with the socket until [`Pool::reclaim`].
    pub fn close(mut self, pool: &mut Pool, worker: &WorkerCounters) {
        self.flush(pool, worker);
        let unsent = worker.dropped(DropReason::LinkDown);
        self.rings.tx.abandon(|part| unsent.add(is_last(part).into()));
    }
}

/// Whether a packet ends with this frame.
#[inline]
fn is_last(part: xdp_desc) -> bool {
    part.options & XDP_PKT_CONTD == 0
}

/// Starts to load a packet's headers, which a NIC or another core has just written, while the batch is gathered.
#[inline]
fn prefetch(_data: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch cannot fault, and SSE is part of every x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_data.cast())
    };
}
