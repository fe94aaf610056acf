//! Feeds packets from memory to a pipeline, ours or a peer's, and times only the pipeline.

use std::time::Duration;

use anyhow::{Result, ensure};
use millrace_engine::HEADROOM;

pub const PACKET_BYTES: usize = 64;
/// The packets that are copied in before the clock starts, as a NIC would have them ready.
pub const BURST: usize = 256;
/// The port of a frame that was dropped.
pub const DROP: u32 = u32::MAX;

/// A packet and the port on which it arrives.
pub type Arrival = (u32, [u8; PACKET_BYTES]);
/// The port and the bytes of a packet that was sent.
pub type Departure = Option<(u32, Vec<u8>)>;

/// A packet in a buffer with [`HEADROOM`]. A pipeline turns its port from the ingress port into the egress port.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Frame {
    pub data: *mut u8,
    pub len: u32,
    pub port: u32,
}

pub trait Pipeline {
    /// Forwards the frames in place, and says how long that took.
    ///
    /// # Safety
    /// Each frame is [`PACKET_BYTES`] long, with [`HEADROOM`] before it and another [`PACKET_BYTES`] after it.
    unsafe fn forward(&mut self, frames: &mut [Frame; BURST]) -> Duration;
}

/// An odd number of cache lines, so that the packets spread over the whole cache.
#[repr(C, align(64))]
#[derive(Clone)]
struct Buffer([u8; HEADROOM + 3 * PACKET_BYTES]);

/// Goes round and round a list of packets, whose length is a multiple of [`BURST`].
pub struct Rig<'a> {
    bursts: &'a [[Arrival; BURST]],
    next: usize,
    buffers: Vec<Buffer>,
}

impl<'a> Rig<'a> {
    pub fn new(packets: &'a [Arrival]) -> Self {
        Self { bursts: packets.as_chunks().0, next: 0, buffers: vec![Buffer([0; _]); BURST] }
    }

    fn forward(&mut self, pipeline: &mut dyn Pipeline) -> ([Frame; BURST], Duration) {
        let burst = &self.bursts[self.next % self.bursts.len()];
        self.next += 1;
        let mut frames = [Frame { data: std::ptr::null_mut(), len: 0, port: 0 }; BURST];
        for ((frame, Buffer(buffer)), (port, bytes)) in frames.iter_mut().zip(&mut self.buffers).zip(burst) {
            buffer[HEADROOM..][..PACKET_BYTES].copy_from_slice(bytes);
            *frame = Frame { data: buffer.as_mut_ptr().wrapping_add(HEADROOM), len: PACKET_BYTES as u32, port: *port };
        }
        // SAFETY: the buffers have that room.
        let time = unsafe { pipeline.forward(&mut frames) };
        (frames, time)
    }

    /// Forwards the next burst, and gives its size and time.
    pub fn burst(&mut self, pipeline: &mut dyn Pipeline) -> (usize, Duration) {
        (BURST, self.forward(pipeline).1)
    }

    /// What becomes of the first `limit` packets.
    pub fn departures(&mut self, pipeline: &mut dyn Pipeline, limit: usize) -> Vec<Departure> {
        self.next = 0;
        let mut departures = Vec::new();
        for _ in 0..self.bursts.len().min(limit / BURST) {
            departures.extend(self.forward(pipeline).0.map(|Frame { data, len, port }| {
                // SAFETY: a pipeline leaves each frame within its buffer.
                (port != DROP).then(|| (port, unsafe { std::slice::from_raw_parts(data, len as usize) }.to_vec()))
            }));
        }
        departures
    }
}

pub fn agree(peer: &str, ours: &[Departure], theirs: &[Departure]) -> Result<()> {
    ensure!(ours.len() == theirs.len(), "we have {} packets, and {peer} {}", ours.len(), theirs.len());
    for (index, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        ensure!(ours == theirs, "packet {index} differs:\n  Millrace: {ours:02x?}\n  {peer}: {theirs:02x?}");
    }
    Ok(())
}
