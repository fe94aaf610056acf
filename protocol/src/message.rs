//! The messages between the agent and the dataplane.

use millrace_ir::DropReason;
use millrace_ir::control::{self, Command, Notice, Reply, Step};
use serde::{Deserialize, Serialize};

use crate::{PassRule, PortConfig, PortStatus, Statistics};

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Engine(Command),
    /// Adding a port that is already there, with the same settings, changes nothing. With `wait`, a missing
    /// interface is no error, and is attached when it appears.
    AddPort {
        port: PortConfig,
        wait: bool,
    },
    RemovePort(u32),
    /// Replaces the rules that give a port's frames to the host.
    SetPassRules {
        port: u32,
        rules: Vec<PassRule>,
    },
    Ports,
    /// A packet that enters on the CPU port. It waits for nothing: a full queue refuses it.
    PacketOut(Vec<u8>),
    /// Stalls no worker, and does not wait for the engine.
    Statistics,
    /// Turns the connection into the stream of [`Event`]s, in place of any earlier subscriber.
    Subscribe,
    /// Turns the connection into a stream of [`Captured`] packets. The tap is on until the connection closes.
    Tap(Tap),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Response {
    Done,
    Engine(Result<Reply, control::Error>),
    Ports(Vec<PortStatus>),
    Statistics(Box<Statistics>),
    /// Why not, in words for the user.
    Refused(String),
}

/// A subscriber that reads slowly loses packets and notices, counted, and never slows a worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// A digest, or idle entries. The dataplane writes a program's log messages to its own log.
    Notice(Notice),
    /// A packet that left on the CPU port.
    PacketIn(Vec<u8>),
    /// All ports: sent first, and again after any of them has changed.
    Ports(Vec<PortStatus>),
}

/// The most taps that can be on at once.
pub const MAX_TAPS: usize = 4;

/// Which packets to capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tap {
    /// `None` is every port.
    pub port: Option<u32>,
    pub received: bool,
    pub sent: bool,
    pub dropped: bool,
    /// Whether to explain each received packet's way through the program, with the tables as they are just after.
    pub explain: bool,
    /// The most packets to capture in a second, shared out among the workers.
    pub per_second: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Point {
    Received,
    Sent,
    Dropped(DropReason),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Captured {
    pub point: Point,
    /// For a drop, the egress port that could not take it, or else the port it came in on. A dropped copy has none.
    pub port: Option<u32>,
    /// Since the Unix epoch.
    pub time_ns: u64,
    pub bytes: Vec<u8>,
    /// Empty unless the tap explains.
    pub steps: Vec<Step>,
    /// The packets that this tap has had to skip so far, for its rate or because its reader was slow.
    pub missed: u64,
}
