//! The depth, rate and occupancy of each port's priority queues, which all workers share.
//!
//! A port has queues only while it has a rate. Without one it is never slower than the pipeline, and nothing waits.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use millrace_ir::control::{QueueState, Queues};
use millrace_ir::limits::{DEFAULT_QUEUE_DEPTH, MAX_PRIORITIES, SHAPED_PORTS};

/// A pace counts in fractions of a nanosecond, so that high rates come out right.
const TICKS_PER_NS: u64 = 16;

pub(crate) struct Shapers {
    /// Compiled code reads this.
    pub shaped: [AtomicBool; SHAPED_PORTS as usize],
    any_shaped: AtomicBool,
    pub(super) ports: Box<[Port]>,
}

#[derive(Default)]
pub(super) struct Port {
    pub pace: Pace,
    pub queues: [Queue; MAX_PRIORITIES as usize],
}

pub(super) struct Queue {
    pub pace: Pace,
    depth: AtomicU32,
    pub packets: AtomicU32,
    /// Whether a packet has ever waited here. Only such queues are reported.
    used: AtomicBool,
}

/// Lets one packet go in each `interval`; zero lets all go.
#[derive(Default)]
pub(super) struct Pace {
    interval: AtomicU64,
    next: AtomicU64,
}

impl Pace {
    /// The first nanosecond at which a packet may go.
    pub fn due(&self) -> u64 {
        self.next.load(Relaxed).div_ceil(TICKS_PER_NS)
    }

    /// Takes a turn, if one is due, for a packet that has waited since `arrival`. The next turn counts from when this
    /// one could have been, so a worker that looks late does not lower the rate.
    pub fn take(&self, arrival: u64, now: u64) -> bool {
        let interval = self.interval.load(Relaxed);
        let (arrival, now) = (arrival.saturating_mul(TICKS_PER_NS), now.saturating_mul(TICKS_PER_NS));
        let advance = |next: u64| (next <= now).then(|| next.max(arrival).saturating_add(interval));
        interval == 0 || self.next.fetch_update(Relaxed, Relaxed, advance).is_ok()
    }

    fn set(&self, packets_per_second: u64) {
        let interval = (1_000_000_000 * TICKS_PER_NS).checked_div(packets_per_second).unwrap_or(0);
        if self.interval.swap(interval, Relaxed) != interval {
            self.next.store(0, Relaxed);
        }
    }

    fn is_set(&self) -> bool {
        self.interval.load(Relaxed) != 0
    }
}

impl Default for Queue {
    fn default() -> Self {
        Self { pace: Pace::default(), depth: DEFAULT_QUEUE_DEPTH.into(), packets: 0.into(), used: false.into() }
    }
}

impl Queue {
    /// Counts a packet in, and says how many were before it, unless the queue is full.
    pub fn admit(&self) -> Option<u32> {
        self.used.store(true, Relaxed);
        let depth = self.depth.load(Relaxed);
        self.packets.fetch_update(Relaxed, Relaxed, |packets| (packets < depth).then_some(packets + 1)).ok()
    }
}

/// The items that a number picks, or all of them.
fn picked<T>(items: &[T], number: Option<u32>) -> impl Iterator<Item = (usize, &T)> {
    items.iter().enumerate().filter(move |&(index, _)| number.is_none_or(|number| number as usize == index))
}

impl Shapers {
    pub(super) fn new() -> Self {
        let ports = (0..SHAPED_PORTS).map(|_| Port::default()).collect();
        Self { shaped: [const { AtomicBool::new(false) }; _], any_shaped: false.into(), ports }
    }

    pub fn is_shaped(&self, port: u64) -> bool {
        self.shaped.get(port as usize).is_some_and(|shaped| shaped.load(Relaxed))
    }

    pub fn any_shaped(&self) -> bool {
        self.any_shaped.load(Relaxed)
    }

    pub fn set_depth(&self, queues: Queues, packets: u32) {
        for (_, port) in picked(&self.ports, queues.port) {
            picked(&port.queues, queues.priority).for_each(|(_, queue)| queue.depth.store(packets, Relaxed));
        }
    }

    pub fn set_rate(&self, queues: Queues, packets_per_second: u64) {
        for (index, port) in picked(&self.ports, queues.port) {
            let pace = queues.priority.map_or(&port.pace, |priority| &port.queues[priority as usize].pace);
            pace.set(packets_per_second);
            let shaped = port.pace.is_set() || port.queues.iter().any(|queue| queue.pace.is_set());
            self.shaped[index].store(shaped, Relaxed);
        }
        self.any_shaped.store(self.shaped.iter().any(|shaped| shaped.load(Relaxed)), Relaxed);
    }

    pub fn states(&self) -> Vec<QueueState> {
        let queues =
            (0..).zip(&self.ports).flat_map(|(port, each)| (0..).zip(&each.queues).map(move |queue| (port, queue)));
        (queues.filter(|(_, (_, queue))| queue.used.load(Relaxed)))
            .map(|(port, (priority, queue))| QueueState {
                port,
                priority,
                packets: queue.packets.load(Relaxed),
                depth: queue.depth.load(Relaxed),
            })
            .collect()
    }
}
