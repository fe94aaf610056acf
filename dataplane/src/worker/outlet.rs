//! The ways out of a worker other than its own ports: lanes to the other workers, and to the agent.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::bell::Bell;
use crate::lane::Writer;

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

    /// Returns false if there is no room.
    pub fn push(&mut self, port: u32, bytes: &[u8]) -> bool {
        self.used = true;
        self.lane.push([port.into(), 0], bytes)
    }

    /// Wakes the reader, if it has been given anything.
    #[inline]
    pub fn announce(&mut self) {
        if std::mem::take(&mut self.used) {
            self.bell.ring();
        }
    }
}

pub struct Outlets {
    /// By worker index.
    pub workers: Vec<Outlet>,
    pub packet_in: Outlet,
    pub notices: Outlet,
    /// Whether an agent reads packet-in.
    pub subscribed: Arc<AtomicBool>,
}
