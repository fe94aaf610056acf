//! Where packets go when the engine has finished with them. Each is either sent or counted as a drop.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use millrace_engine::{Fate, Packet, Sink};
use millrace_ir::DropReason;
use millrace_protocol::Point;

use super::capture::Capture;
use super::outlet::{Outlet, Outlets};
use super::queue::Queue;
use super::routes::{Routes, Via};
use super::tap_device::TapDevice;
use crate::counters::WorkerCounters;
use crate::xdp::pool::Pool;

pub struct Egress {
    pub pool: Pool,
    pub queues: Vec<Queue>,
    pub tap_devices: Vec<TapDevice>,
    pub captures: Vec<Capture>,
    pub counters: Arc<WorkerCounters>,
    /// The start of the current round.
    pub now_ns: u64,
    pub routes: Routes,
    outlets: Outlets,
}

impl Egress {
    pub fn new(pool: Pool, routes: Routes, outlets: Outlets, counters: Arc<WorkerCounters>) -> Self {
        let (queues, tap_devices, captures) = Default::default();
        Self { pool, queues, tap_devices, captures, counters, now_ns: 0, routes, outlets }
    }

    /// Call after any change to `queues`, `tap_devices` or the state of a port.
    pub fn reroute(&mut self) {
        self.routes.rebuild(|port| {
            let queue = self.queues.iter().position(|queue| queue.setup.port == port);
            let device = self.tap_devices.iter().position(|device| device.port == port);
            queue.map(|at| Via::Queue(at as u16)).or(device.map(|at| Via::TapDevice(at as u16)))
        });
    }

    /// Sends a packet from the frame that received it, without a copy, if its port is one of this worker's queues.
    #[inline]
    fn send_in_place(&mut self, port: u32, bytes: &[u8]) -> bool {
        let Via::Queue(index) = self.routes.find(port, bytes) else { return false };
        let queue = &mut self.queues[usize::from(index)];
        let Some(address) = self.pool.address(bytes.as_ptr()) else { return false };
        if !queue.make_room(1, &mut self.pool, &self.counters) {
            return false;
        }
        queue.send_frame(address, bytes.len(), &mut self.pool);
        self.capture(Point::Sent, Some(port), bytes);
        true
    }

    /// Sends a copy. A packet that another worker `handed_over` is not handed on again.
    pub fn send_copy(&mut self, port: u32, bytes: &[u8], handed_over: bool) {
        let sent = match self.routes.find(port, bytes) {
            Via::Nothing(reason) => Err(reason),
            Via::Queue(index) => self.queues[usize::from(index)].send_copy(bytes, &mut self.pool, &self.counters),
            Via::TapDevice(index) => self.tap_devices[usize::from(index)].send(bytes),
            Via::Cpu => self.send_to_cpu(bytes),
            Via::Worker(_) if handed_over => Err(DropReason::LinkDown),
            Via::Worker(index) if self.outlets.workers[usize::from(index)].push(port, bytes) => return,
            Via::Worker(_) => Err(DropReason::TxFull),
        };
        match sent {
            Ok(()) => self.capture(Point::Sent, Some(port), bytes),
            Err(reason) => {
                self.counters.latest_drops[reason as usize].set(port, bytes.len() as u32);
                self.discard(reason, Some(port), bytes);
            }
        }
    }

    fn send_to_cpu(&mut self, bytes: &[u8]) -> Result<(), DropReason> {
        if !self.outlets.subscribed.load(Ordering::Relaxed) || !self.outlets.packet_in.push(0, bytes) {
            return Err(DropReason::CpuFull);
        }
        self.counters.cpu_port.sent.add(1, bytes.len() as u64);
        Ok(())
    }

    #[inline]
    fn discard(&mut self, reason: DropReason, port: Option<u32>, bytes: &[u8]) {
        self.counters.dropped(reason).add(1);
        self.capture(Point::Dropped(reason), port, bytes);
    }

    #[inline]
    pub fn capture(&mut self, point: Point, port: Option<u32>, bytes: &[u8]) {
        for capture in &mut self.captures {
            capture.offer(point, port, bytes, self.now_ns);
        }
    }

    /// Ends a round: sends what is queued, refills the queues, and wakes the threads that were given work.
    pub fn flush(&mut self) {
        let (mut receiving, mut sending) = (0, 0);
        self.outlets.workers.iter_mut().for_each(Outlet::announce);
        for queue in self.queues.iter_mut().filter(|queue| queue.sending > 0) {
            queue.flush(&mut self.pool, &self.counters);
            sending += u64::from(queue.sending);
        }
        for queue in &mut self.queues {
            queue.refill(&mut self.pool);
            receiving += u64::from(queue.receiving);
        }
        self.outlets.packet_in.announce();
        self.outlets.notices.announce();
        self.counters.free_frames.set(self.pool.available() as u64);
        self.counters.receiving_frames.set(receiving);
        self.counters.sending_frames.set(sending);
    }
}

/// The egress while the engine works on one batch.
pub struct BatchSink<'a> {
    pub egress: &'a mut Egress,
    /// The port that the batch came in on.
    pub port: Option<u32>,
    /// The frames of the packets that are not finished yet.
    pub frames: std::slice::Iter<'a, Option<u64>>,
}

impl Sink for BatchSink<'_> {
    #[inline]
    fn finished(&mut self, packets: &[Packet<'_>]) {
        for (packet, frame) in packets.iter().zip(&mut self.frames) {
            match packet.fate() {
                Some(Fate::Send(port)) if self.egress.send_in_place(port, packet.bytes()) => continue,
                Some(Fate::Send(port)) => self.egress.send_copy(port, packet.bytes(), false),
                Some(Fate::Drop(reason)) => self.egress.discard(reason, self.port, packet.bytes()),
                None => {}
            }
            if let Some(address) = *frame {
                self.egress.pool.release(address);
            }
        }
    }

    fn copy(&mut self, fate: Fate, bytes: &[u8]) {
        match fate {
            Fate::Send(port) => self.egress.send_copy(port, bytes, false),
            Fate::Drop(reason) => self.egress.discard(reason, None, bytes),
        }
    }

    fn notice(&mut self, words: &[u64]) {
        // SAFETY: any initialised memory can be read as bytes.
        let bytes = unsafe { std::slice::from_raw_parts(words.as_ptr().cast(), size_of_val(words)) };
        if !self.egress.outlets.notices.push(0, bytes) {
            self.egress.counters.lost_notices.add(1);
        }
    }
}
