//! Counts that a worker writes and the control side reads at any time, without either waiting.

use std::sync::atomic::{AtomicU64, Ordering};

use millrace_ir::DropReason;
use millrace_ir::control::Count;

/// A number with one writer at a time, which therefore needs no locked instruction.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get() + amount);
    }
}

#[derive(Default)]
pub struct Traffic {
    packets: Counter,
    bytes: Counter,
}

impl Traffic {
    #[inline]
    pub fn add(&self, packets: u64, bytes: u64) {
        self.packets.add(packets);
        self.bytes.add(bytes);
    }

    pub fn get(&self) -> Count {
        Count { packets: self.packets.get(), bytes: self.bytes.get() }
    }

    pub fn total<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Count {
        parts.into_iter().map(Self::get).fold(Count::default(), |sum, part| Count {
            packets: sum.packets + part.packets,
            bytes: sum.bytes + part.bytes,
        })
    }
}

/// One queue of a port, or one worker's share of the CPU port.
#[derive(Default)]
#[repr(align(64))]
pub struct QueueCounters {
    pub received: Traffic,
    pub sent: Traffic,
}

#[derive(Default)]
pub struct WorkerCounters {
    pub cpu_port: QueueCounters,
    pub drops: [Counter; DropReason::COUNT],
    /// For each reason, the egress port (high half) and length of the latest drop, from which hints are made.
    pub latest_drops: [Counter; DropReason::COUNT],
    pub lost_notices: Counter,
    /// Turns of the loop, which the watchdog watches.
    pub rounds: Counter,
    pub busy_ns: Counter,
    pub packets: Counter,
    pub batches: Counter,
    pub sleeps: Counter,
    pub free_frames: Counter,
    pub receiving_frames: Counter,
    pub sending_frames: Counter,
}
