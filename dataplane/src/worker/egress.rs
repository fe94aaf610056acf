//! Where packets go when the engine has finished with them. Each is either sent or counted as a drop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use millrace_engine::{Fate, Packet, Sink};
use millrace_ir::{DropReason, PSA_PORT_CPU};
use millrace_protocol::Point;

use super::capture::Capture;
use super::queue::Queue;
use super::tap_device::TapDevice;
use crate::counters::WorkerCounters;
use crate::lane::{Bell, Writer};
use crate::xdp::pool::Pool;

const ETHERNET_HEADER: usize = 14;
const VLAN_TAG: usize = 4;

/// What the control side tells every worker about a port.
#[derive(Clone, Copy, PartialEq)]
pub enum PortState {
    Absent,
    Down,
    /// A worker with no queue of its own on the port sends through the worker `home`.
    Up {
        mtu: u32,
        home: usize,
    },
}

#[derive(Clone, Copy)]
enum Via {
    Nothing(DropReason),
    Queue(u16),
    TapDevice(u16),
    Worker(u16),
    Cpu,
}

#[derive(Clone, Copy)]
struct Route {
    via: Via,
    /// The longest frame without a VLAN tag.
    longest: u32,
}

const NO_PORT: Route = Route { via: Via::Nothing(DropReason::NoPort), longest: 0 };

/// A lane to a thread that may be asleep.
pub struct Outlet {
    lane: Writer,
    bell: Arc<Bell>,
    /// Whether anything was pushed since the bell was last rung.
    used: bool,
}

impl Outlet {
    pub fn new(lane: Writer, bell: Arc<Bell>) -> Self {
        Self { lane, bell, used: false }
    }

    fn push(&mut self, port: u32, bytes: &[u8]) -> bool {
        self.used = true;
        self.lane.push([port.into(), 0], bytes)
    }

    #[inline]
    fn announce(&mut self) {
        if std::mem::take(&mut self.used) {
            self.bell.ring();
        }
    }
}

/// The ways out of a worker other than its own ports.
pub struct Outlets {
    /// By worker index.
    pub workers: Vec<Outlet>,
    pub packet_in: Outlet,
    pub notices: Outlet,
    /// Whether an agent reads packet-in.
    pub subscribed: Arc<AtomicBool>,
    pub cpu_port: Option<u32>,
}

pub struct Egress {
    pub pool: Pool,
    pub queues: Vec<Queue>,
    pub tap_devices: Vec<TapDevice>,
    pub captures: Vec<Capture>,
    pub counters: Arc<WorkerCounters>,
    /// The start of the current round.
    pub now_ns: u64,
    outlets: Outlets,
    /// Both by port number. `routes` follows from `states` and from this worker's queues.
    states: Vec<PortState>,
    routes: Vec<Route>,
}

impl Egress {
    pub fn new(pool: Pool, outlets: Outlets, counters: Arc<WorkerCounters>) -> Self {
        let (queues, tap_devices, captures, states, routes) = Default::default();
        Self { pool, queues, tap_devices, captures, counters, now_ns: 0, outlets, states, routes }
    }

    pub fn set_port(&mut self, port: u32, state: PortState) {
        self.states.resize(self.states.len().max(port as usize + 1), PortState::Absent);
        self.states[port as usize] = state;
        self.reroute();
    }

    /// Call after any change to `queues` or `tap_devices`.
    pub fn reroute(&mut self) {
        let route = |(port, state)| match state {
            PortState::Absent => NO_PORT,
            PortState::Down => Route { via: Via::Nothing(DropReason::LinkDown), longest: 0 },
            PortState::Up { mtu, home } => {
                let queue = self.queues.iter().position(|queue| queue.setup.port == port);
                let device = self.tap_devices.iter().position(|device| device.port == port);
                let own = queue.map(|at| Via::Queue(at as u16)).or(device.map(|at| Via::TapDevice(at as u16)));
                Route { via: own.unwrap_or(Via::Worker(home as u16)), longest: mtu + ETHERNET_HEADER as u32 }
            }
        };
        self.routes = (0..).zip(self.states.iter().copied()).map(route).collect();
    }

    pub fn is_up(&self, port: u32) -> bool {
        matches!(self.states.get(port as usize), Some(PortState::Up { .. }))
    }

    #[inline]
    fn route(&self, port: u32, bytes: &[u8]) -> Via {
        let route = self.routes.get(port as usize).unwrap_or(&NO_PORT);
        if (ETHERNET_HEADER..=route.longest as usize).contains(&bytes.len()) {
            route.via
        } else {
            self.unusual_route(port, *route, bytes)
        }
    }

    fn unusual_route(&self, port: u32, route: Route, bytes: &[u8]) -> Via {
        let is_tagged = matches!(bytes.get(12..14), Some([0x81, 0x00] | [0x88, 0xa8]));
        match route.via {
            _ if Some(port) == self.outlets.cpu_port || port == PSA_PORT_CPU => Via::Cpu,
            Via::Nothing(_) => route.via,
            _ if bytes.len() < ETHERNET_HEADER => Via::Nothing(DropReason::TooShort),
            _ if is_tagged && bytes.len() <= route.longest as usize + VLAN_TAG => route.via,
            _ => Via::Nothing(DropReason::Mtu),
        }
    }

    /// Sends a packet from the frame that received it, without a copy, if its port is one of this worker's queues.
    #[inline]
    fn send_in_place(&mut self, port: u32, bytes: &[u8]) -> bool {
        let Via::Queue(index) = self.route(port, bytes) else { return false };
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
        let sent = match self.route(port, bytes) {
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
                self.counters.latest_drops[reason as usize].set(u64::from(port) << 32 | bytes.len() as u64);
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
        self.counters.drops[reason as usize].add(1);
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
