//! What the dataplane counts. Every count is a total since the dataplane started.

use millrace_ir::control::Count;
use serde::{Deserialize, Serialize};

use crate::PortStatus;

/// With the engine's copies, and once traffic has stopped: `received + copies = sent + dropped`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    pub uptime_ns: u64,
    /// Whether a program has been committed since the dataplane started.
    pub has_program: bool,
    pub ports: Vec<PortStatistics>,
    /// Packet-out.
    pub from_cpu: Count,
    /// Packet-in.
    pub to_cpu: Count,
    /// Packets of all ports, the CPU port and removed ports included.
    pub received: u64,
    pub sent: u64,
    /// In the order of `DropReason::ALL`.
    pub drops: Vec<u64>,
    /// Digests and log messages lost because the agent was slow or away.
    pub lost_notices: u64,
    pub workers: Vec<WorkerStatistics>,
}

/// A port keeps its counts while its interface is away.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PortStatistics {
    pub status: PortStatus,
    pub received: Count,
    pub sent: Count,
    /// The packets received on each RX queue.
    pub queue_packets: Vec<u64>,
    pub kernel: KernelStatistics,
}

/// What became of frames before the dataplane could receive them. They are not among the received.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KernelStatistics {
    /// Dropped for want of a free frame, or as too long for the socket.
    pub dropped: u64,
    /// Dropped because the RX ring was full.
    pub ring_full: u64,
    /// Dropped because their queue had no socket yet.
    pub no_socket: u64,
    /// Not dropped: given to the host by a pass rule.
    pub passed: u64,
    /// Not packets: the times that the driver found the fill ring empty.
    pub fill_ring_empty: u64,
    /// Descriptors that the kernel refused, which would be a bug.
    pub invalid_descriptors: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WorkerStatistics {
    pub core: usize,
    /// The time spent with packets to handle. Its rate of growth is the worker's load.
    pub busy_ns: u64,
    pub packets: u64,
    pub batches: u64,
    pub sleeps: u64,
    pub frames: Frames,
}

/// Where a worker's frames are. The last three are counted apart, and add up to `total` on an idle worker.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frames {
    pub total: u64,
    pub free: u64,
    /// With the kernel, to receive into.
    pub receiving: u64,
    /// With the kernel, to be sent.
    pub sending: u64,
}
