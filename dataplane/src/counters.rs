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

/// The egress port and the length of a dropped packet, in one word so that they are read together.
#[derive(Default)]
pub struct LatestDrop(Counter);

impl LatestDrop {
    pub fn set(&self, port: u32, len: u32) {
        self.0.set(u64::from(port) << 32 | u64::from(len));
    }

    pub fn get(&self) -> (u32, u32) {
        let both = self.0.get();
        ((both >> 32) as u32, both as u32)
    }
}

#[derive(Default)]
pub struct WorkerCounters {
    pub cpu_port: QueueCounters,
    drops: [Counter; DropReason::COUNT],
    /// For each reason. Hints are made from them.
    pub latest_drops: [LatestDrop; DropReason::COUNT],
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

impl WorkerCounters {
    #[inline]
    pub fn dropped(&self, reason: DropReason) -> &Counter {
        &self.drops[reason as usize]
    }
}
