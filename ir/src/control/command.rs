//! Requests to the engine, its replies, and what it announces by itself.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Count, Op};
use crate::{Bits, CounterId, DigestId, MeterId, Program, RegisterId, TableId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Verifies and compiles a program beside the running one, in place of any that was staged before. Its tables
    /// start empty. With `keep_state`, it shares with the running program each counter, meter and register array of the
    /// same name and shape, so that none loses an update. An agent that restarts reconciles in this way too.
    Stage { program: Box<Program>, keep_state: bool },
    /// Changes the staged program.
    Fill(Vec<Op>),
    /// Swaps the staged program in between two batches, and answers once every worker runs it.
    Commit,
    /// Forgets the staged program.
    Discard,
    /// Changes the running program, in order, and answers once packets see it. If `atomic`, each packet sees all
    /// the changes or none, and an error changes nothing. Otherwise an error undoes the changes to rules, but not
    /// those to counters, meters, registers and queues.
    Write { ops: Vec<Op>, atomic: bool },
    /// Answered by [`Reply::Counts`].
    ReadCounter { counter: CounterId, cells: Selection },
    /// Answered by [`Reply::MeterCounts`].
    ReadMeterCounts { meter: MeterId, cells: Selection },
    /// Answered by [`Reply::Values`].
    ReadRegister { register: RegisterId, cells: Selection },
    /// Answered by [`Reply::IdleTimes`].
    ReadIdleTimes { table: TableId, slots: Selection },
    /// Answered by [`Reply::Statistics`].
    ReadStatistics,
}

/// The cells to read, at most [`MAX_READ`] of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Selection {
    Range(Range<u32>),
    List(Vec<u32>),
}

pub const MAX_READ: usize = 1 << 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Done,
    Counts(Vec<Count>),
    MeterCounts(Vec<[Count; 3]>),
    Values(Vec<Bits>),
    /// Nanoseconds since each entry was last hit or written.
    IdleTimes(Vec<u64>),
    Statistics(Statistics),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    #[error("no program is loaded")]
    NoProgram,
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Exhausted(String),
}

/// Totals over all workers. `received + copies = sent + dropped + queued` whenever no batch is under way.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    /// One for each table of the running program.
    pub tables: Vec<Lookups>,
    /// The ports with a shaper.
    pub queues: Vec<QueueState>,
    /// The packets that the switch made, beyond those it received.
    pub copies: u64,
    pub multicast_replicas: u64,
    pub clones: u64,
    pub resubmissions: u64,
    pub recirculations: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lookups {
    pub hits: u64,
    pub misses: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QueueState {
    pub port: u32,
    pub priority: u32,
    pub packets: u32,
    pub depth: u32,
}

/// What the running program has to say.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    Digest {
        digest: DigestId,
        values: Vec<Bits>,
    },
    Log(String),
    /// These entries have gone unused for their timeout. Each is announced again after every further timeout.
    Idle {
        table: TableId,
        slots: Vec<u32>,
    },
}
