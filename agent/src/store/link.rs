//! The store's way to the dataplane.

use millrace_ir::control::{Command, Op, Reply};
use millrace_protocol::{PortConfig, PortStatus};

use super::{Result, error};

/// Operations in one message, where they may be split.
const CHUNK: usize = 8192;

/// A dataplane: another process, or an engine in this one, where ports need no setting up.
pub trait Link: Send + Sync + 'static {
    fn execute(&self, command: Command) -> Result<Reply>;

    /// Adds a port, changes its pass rules or, with `None`, removes it. With `wait`, its interface may be missing.
    fn set_port(&self, _number: u32, _port: Option<&PortConfig>, _wait: bool) -> Result {
        Ok(())
    }

    fn ports(&self) -> Result<Vec<PortStatus>> {
        Ok(Vec::new())
    }

    /// The port on which a v1model program meets its controller.
    fn cpu_port(&self) -> Option<u32> {
        None
    }

    /// Sends a packet in at the CPU port, without waiting for a write.
    fn packet_out(&self, _bytes: Vec<u8>) -> Result {
        Err(error!(Unimplemented, "only a running switch has a CPU port"))
    }

    /// What the program's timestamps count.
    fn uptime_ns(&self) -> Result<u64> {
        Ok(0)
    }
}

/// Splits operations into the batches for one message each.
pub(super) fn chunks(mut ops: impl Iterator<Item = Op>) -> impl Iterator<Item = Vec<Op>> {
    std::iter::from_fn(move || {
        let first = ops.next()?;
        let mut chunk = Vec::with_capacity(ops.size_hint().1.map_or(CHUNK, |rest| CHUNK.min(rest + 1)));
        chunk.push(first);
        chunk.extend(ops.by_ref().take(CHUNK - 1));
        Some(chunk)
    })
}
