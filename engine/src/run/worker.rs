//! The engine as a forwarding thread sees it.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use millrace_ir::DropReason;
use millrace_ir::limits::MAX_PACKET_BYTES;
use millrace_tables::epoch::Reader;

use super::Shared;
use super::context::Local;
use super::driver::Driver;
use crate::interpreter::Tracer;
use crate::{Fate, HEADROOM, MAX_BATCH, Packet, Sink, TAILROOM};

/// Runs packets for one thread. Times are nanoseconds since the switch started, on any clock that the caller likes.
pub struct Worker {
    shared: Arc<Shared>,
    reader: Reader,
    local: Local,
}

// SAFETY: the only pointers in a worker are those of its queues, to instances that are `Sync` and outlive the wait.
unsafe impl Send for Worker {}

impl Worker {
    /// There must be no other worker for `lane`.
    pub(crate) fn new(shared: Arc<Shared>, reader: Reader, lane: usize, seed: u64) -> Self {
        Self { shared, reader, local: Local::new(lane, seed) }
    }

    /// If not, the time given to the next call may be stale.
    #[inline]
    pub fn needs_clock(&self) -> bool {
        self.shared.program_needs_clock.load(Relaxed)
            || self.shared.shapers.any_shaped()
            || !self.local.queues.is_empty()
    }

    /// Runs received packets, as if one at a time.
    pub fn process(&mut self, packets: &mut [Packet], now_ns: u64, sink: &mut impl Sink) {
        self.drain(now_ns, sink);
        packets.chunks_mut(MAX_BATCH).for_each(|batch| self.batch(batch, now_ns, sink, None));
    }

    /// Runs one packet from a buffer without room around it. This allocates.
    pub fn process_bytes(&mut self, port: u32, bytes: &[u8], now_ns: u64, sink: &mut impl Sink) {
        self.drain(now_ns, sink);
        self.single(port, bytes, now_ns, sink, None);
    }

    /// Sends what the shaped queues owe by now, and says when to call again unless they are empty.
    #[inline]
    pub fn drain(&mut self, now_ns: u64, sink: &mut impl Sink) -> Option<u64> {
        if self.local.queues.is_empty() { None } else { self.inside(now_ns, sink, None, |driver| driver.drain()) }
    }

    pub(crate) fn single(
        &mut self,
        port: u32,
        bytes: &[u8],
        now: u64,
        sink: &mut dyn Sink,
        tracer: Option<&mut Tracer>,
    ) {
        if bytes.len() > MAX_PACKET_BYTES as usize {
            return sink.copy(Fate::Drop(DropReason::TooLong), bytes);
        }
        let mut buffer = [&[0; HEADROOM], bytes, &[0; TAILROOM]].concat();
        self.batch(&mut [Packet::new(&mut buffer, HEADROOM, bytes.len(), port)], now, sink, tracer);
    }

    fn batch(&mut self, packets: &mut [Packet], now: u64, sink: &mut dyn Sink, tracer: Option<&mut Tracer>) {
        self.inside(now, sink, tracer, |driver| {
            // SAFETY: an instance outlives by a grace period its time as the current one, and we are inside.
            match unsafe { driver.shared.current.load(Acquire).as_ref() } {
                Some(instance) => driver.batch(instance, packets),
                None => {
                    packets.iter_mut().for_each(|packet| packet.set_fate(Some(Fate::Drop(DropReason::NoProgram))));
                    driver.sink.finished(packets);
                }
            }
        });
    }

    #[inline]
    fn inside<T>(
        &mut self,
        now: u64,
        sink: &mut dyn Sink,
        tracer: Option<&mut Tracer>,
        body: impl FnOnce(&mut Driver) -> T,
    ) -> T {
        self.reader.enter();
        while self.shared.hold.load(Acquire) {
            self.reader.leave();
            std::thread::yield_now();
            self.reader.enter();
        }
        let result = body(&mut Driver { shared: &self.shared, local: &mut self.local, sink, tracer, now });
        self.reader.leave();
        result
    }
}
