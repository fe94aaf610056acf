//! The loop of a pinned worker. While it forwards, it takes no lock and allocates nothing.
//!
//! One round takes a batch from each source in turn, runs it to completion, and then flushes every queue. A queue
//! belongs to one worker and has one way to each port, so its packets leave in the order in which they came.

mod batch;
mod capture;
mod egress;
mod outlet;
mod queue;
mod routes;
mod tap_device;
mod team;

use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use millrace_engine::MAX_BATCH;
use millrace_protocol::Point;
use millrace_protocol::config::Polling;
use nix::sys::time::TimeSpec;

use self::batch::Batch;
pub use self::batch::MAX_PACKET;
pub use self::capture::Capture;
use self::egress::{BatchSink, Egress};
pub use self::queue::{Queue, Setup};
pub use self::routes::PortState;
pub use self::tap_device::TapDevice;
pub use self::team::{AgentLanes, Handle, Team, umem_bytes};
use crate::bell::Bell;
use crate::lane::Reader;
use crate::xdp::pool::Holder;

/// How long an adaptive worker goes on polling after its last packet: about what a sleep and a wake-up cost.
const SPIN_NS: u64 = 50_000;
/// The kernel wakes nobody when a full device has room again, nor when it has finished sending a frame.
const UNSENT_NAP_NS: u64 = 200_000;
const UNCOMPLETED_NAP_NS: u64 = 50_000_000;

/// A change that the control side makes to a worker, between two rounds.
type Errand = Box<dyn FnOnce(&mut Worker) + Send>;

pub struct Worker {
    engine: millrace_engine::Worker,
    egress: Egress,
    batch: Batch,
    /// Packets from the workers that have no queue on one of this worker's ports.
    handed_over: Vec<Reader>,
    /// Only the first worker takes packet-out, which keeps it in order.
    packet_out: Option<Reader>,
    errands: Receiver<Errand>,
    bell: Arc<Bell>,
    /// The bell, the queues and the TAP devices.
    poll_set: Vec<libc::pollfd>,
    polling: Polling,
    epoch: Instant,
    running: bool,
}

impl Worker {
    fn run(&mut self) {
        self.rewire();
        let (mut last_work_ns, mut worked) = (0, false);
        while self.running {
            let now_ns = self.epoch.elapsed().as_nanos() as u64;
            if worked {
                self.egress.counters.busy_ns.add(now_ns - self.egress.now_ns);
                last_work_ns = now_ns;
            }
            self.egress.now_ns = now_ns;
            self.egress.counters.rounds.add(1);
            if !self.errands.is_empty()
                && let Ok(errand) = self.errands.try_recv()
            {
                errand(self);
            }
            worked = self.receive();
            let mut sink = BatchSink { egress: &mut self.egress, port: None, frames: [].iter() };
            let due_ns = self.engine.drain(now_ns, &mut sink);
            self.egress.flush();
            if !worked && self.polling == Polling::Adaptive && now_ns - last_work_ns > SPIN_NS {
                self.sleep(due_ns.map(|due_ns| due_ns.saturating_sub(now_ns)));
            }
        }
    }

    /// Takes one batch from each source, and returns whether any had packets.
    #[inline]
    fn receive(&mut self) -> bool {
        let mut worked = false;
        for index in 0..self.egress.queues.len() {
            worked |= self.receive_queue(index);
        }
        for index in 0..self.egress.tap_devices.len() {
            let Egress { tap_devices, counters, now_ns, .. } = &mut self.egress;
            let device = &mut tap_devices[index];
            if device.receive(&mut self.batch, *now_ns, counters) {
                let port = device.port;
                self.process(port);
                worked = true;
            }
        }
        for lane in &mut self.handed_over {
            let mut send = || lane.pop(|[port, _], bytes| self.egress.send_copy(port as u32, bytes, true));
            worked |= (0..MAX_BATCH).map_while(|_| send()).count() > 0;
        }
        worked | self.receive_packet_out()
    }

    #[inline]
    fn receive_queue(&mut self, index: usize) -> bool {
        let Egress { queues, pool, counters, .. } = &mut self.egress;
        let port = queues[index].setup.port;
        let any = queues[index].receive(&mut self.batch, pool, counters);
        if any {
            self.process(port);
        }
        any
    }

    #[inline]
    fn receive_packet_out(&mut self) -> bool {
        let Some(lane) = &mut self.packet_out else { return false };
        let mut port = None;
        while !self.batch.is_full() && !lane.is_empty() {
            port = lane.pop(|[port, _], bytes| {
                self.batch.slot()[..bytes.len()].copy_from_slice(bytes);
                self.batch.push_slot(bytes.len(), port as u32);
                self.egress.counters.cpu_port.received.add(1, bytes.len() as u64);
                port as u32
            });
        }
        port.map(|port| self.process(port)).is_some()
    }

    /// Runs the batch, which came in on `port`, through the engine and on to its ports.
    fn process(&mut self, port: u32) {
        let (packets, frames) = self.batch.take();
        self.egress.counters.batches.add(1);
        self.egress.counters.packets.add(packets.len() as u64);
        if !self.egress.captures.is_empty() {
            packets.iter().for_each(|packet| self.egress.capture(Point::Received, Some(port), packet.bytes()));
        }
        let now_ns = self.egress.now_ns;
        let mut sink = BatchSink { egress: &mut self.egress, port: Some(port), frames: frames.iter() };
        self.engine.process(packets, now_ns, &mut sink);
    }

    /// Sleeps until there is work, or until a shaped queue is due.
    fn sleep(&mut self, due_in_ns: Option<u64>) {
        let nap = |queue: &Queue| match (queue.rings.tx.pending(), queue.sending) {
            (1.., _) if self.egress.routes.is_up(queue.setup.port) => Some(UNSENT_NAP_NS),
            (0, 1..) => Some(UNCOMPLETED_NAP_NS),
            _ => None,
        };
        let timeout = self.egress.queues.iter().filter_map(nap).chain(due_in_ns).min();
        let timeout = timeout.map(|ns| TimeSpec::from_duration(Duration::from_nanos(ns)));
        let timeout = timeout.as_ref().map_or(std::ptr::null(), |timeout| timeout.as_ref());
        self.bell.arm();
        let idle = self.errands.is_empty() && self.handed_over.iter().chain(&self.packet_out).all(Reader::is_empty);
        if idle && self.running {
            self.egress.counters.sleeps.add(1);
            // SAFETY: the set has the length given, and the timeout is null or points to a local.
            unsafe { libc::ppoll(self.poll_set.as_mut_ptr(), self.poll_set.len() as _, timeout, std::ptr::null()) };
        }
        self.bell.disarm(self.poll_set[0].revents != 0);
        let devices = self.egress.tap_devices.iter_mut().rev().zip(self.poll_set.iter().rev());
        devices.filter(|(_, polled)| polled.revents != 0).for_each(|(device, _)| device.due_ns = 0);
    }

    /// Brings routes and the poll set into line with the queues and devices.
    fn rewire(&mut self) {
        let queues = self.egress.queues.iter().map(|queue| queue.rings.socket.as_raw_fd());
        let devices = self.egress.tap_devices.iter().map(|device| device.file.as_raw_fd());
        let watch = |fd: RawFd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
        self.poll_set = [self.bell.as_fd().as_raw_fd()].into_iter().chain(queues).chain(devices).map(watch).collect();
        self.egress.reroute();
    }
}

/// The errands that the control side can have a worker run.
impl Worker {
    pub fn set_port(&mut self, port: u32, state: PortState) {
        self.egress.routes.set_state(port, state);
        self.egress.reroute();
    }

    /// The queue can receive as soon as this returns.
    pub fn add_queue(&mut self, mut queue: Queue) {
        queue.refill(&mut self.egress.pool);
        self.egress.queues.push(queue);
        self.rewire();
    }

    /// Forwards what the queue has already received, and lets go of its socket.
    pub fn remove_queue(&mut self, holder: Holder) {
        let Some(index) = self.egress.queues.iter().position(|queue| queue.setup.holder == holder) else { return };
        while self.receive_queue(index) {}
        self.egress.queues.remove(index).close(&mut self.egress.pool, &self.egress.counters);
        self.rewire();
    }

    /// Frees the frames of a removed queue, once the kernel has let go of them too.
    pub fn reclaim(&mut self, holder: Holder) {
        self.egress.pool.reclaim(holder);
    }

    pub fn add_tap_device(&mut self, device: TapDevice) {
        self.egress.tap_devices.push(device);
        self.rewire();
    }

    /// Returns the device, so that the worker is not the one that waits for it to close.
    pub fn remove_tap_device(&mut self, port: u32) -> Option<TapDevice> {
        let device = self.egress.tap_devices.extract_if(.., |device| device.port == port).next();
        self.rewire();
        device
    }

    pub fn captures(&mut self) -> &mut Vec<Capture> {
        &mut self.egress.captures
    }
}
