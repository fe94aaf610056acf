//! A program linked with its architecture: one graph from a packet's arrival to its fate.
//!
//! Both executors run this, so an architecture's packet paths are written once. A pass starts at an [`Entry`] with
//! every variable at its initial value, but for those that the entry restores.

use millrace_ir::control::Notice;
use millrace_ir::{Bits, BlockId, DigestId, Expr, SourceId, Statement, Terminator, VarId, Variable};

pub(crate) struct Flow {
    /// The program's, then the architecture's own.
    pub variables: Vec<Variable>,
    pub blocks: Vec<Block>,
    /// Received packets start at the first.
    pub entries: Vec<Entry>,
    pub messages: Vec<Message>,
    /// The bytes that the parser has consumed, which are never more than the packet has.
    pub position: VarId,
    /// The length that counters and meters see.
    pub counted_length: VarId,
}

pub(crate) struct Entry {
    pub block: BlockId,
    pub restored: Vec<VarId>,
}

#[derive(Default)]
pub(crate) struct Block {
    pub steps: Vec<Step>,
    pub exit: Exit,
}

pub(crate) enum Step {
    /// Never a digest or a log message, which become `Notify`.
    Program(Statement, Option<SourceId>),
    /// Does nothing, but shows in traces.
    Stage(&'static str),
    /// An assignment that traces leave out.
    Set(VarId, Expr),
    /// Fills a variable of 64 bits.
    Input(VarId, Input),
    IsShaped {
        port: Expr,
        into: VarId,
    },
    Notify {
        message: usize,
        values: Vec<Expr>,
        source: Option<SourceId>,
    },
    /// Puts the emitted headers in the place of the parsed ones, and the parser's position back at the start.
    Commit,
    /// Cuts the packet, after a `Commit`, to at most so many bytes.
    Truncate(Expr),
    Spawn(Spawn),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Input {
    /// Where a received packet came from, or where a copy is going.
    Port,
    Length,
    /// Nanoseconds since the switch started.
    Now,
    Copy(CopyInput),
}

/// What replication and queueing tell the pass of a copy.
#[derive(Clone, Copy, Debug)]
pub(crate) enum CopyInput {
    /// Zero, or `1 << 16` plus the instance that the group or session gives the replica.
    Instance,
    Priority,
    /// The clone session's length, or zero.
    Truncate,
    EnqueueTime,
    EnqueueDepth,
    DequeueDepth,
}

impl CopyInput {
    pub const COUNT: usize = Self::DequeueDepth as usize + 1;
}

/// Copies the packet's bytes as they are, for passes that run once this one has ended.
pub(crate) struct Spawn {
    pub route: Route,
    /// The port, group or session.
    pub to: Expr,
    pub priority: Expr,
    /// One for each variable that the entry restores.
    pub values: Vec<Expr>,
}

/// The part of a `Spawn` that is known when the program is loaded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Route {
    pub entry: usize,
    pub path: Path,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    Resubmit,
    Recirculate,
    CloneToIngress,
    /// Waits its turn behind a clone or in a shaped queue.
    Unicast,
    Multicast,
    /// With `cut`, the session's length applies to the bytes at once; otherwise it is left to the pass.
    Clone {
        cut: bool,
    },
}

#[derive(Default)]
pub(crate) enum Exit {
    /// Never `Return`.
    Go(Terminator, Option<SourceId>),
    Send(Expr),
    /// The packet lives on only in what it has spawned.
    #[default]
    HandedOver,
}

/// What a `Notify` means.
pub(crate) struct Message {
    pub kind: MessageKind,
    pub widths: Vec<u32>,
}

pub(crate) enum MessageKind {
    Digest(DigestId),
    Log(String),
}

impl Flow {
    pub fn width(&self, var: VarId) -> u32 {
        self.variables[var.index()].initial.width()
    }

    /// The most limbs that an entry restores.
    pub fn state_words(&self) -> usize {
        let words = |entry: &Entry| entry.restored.iter().map(|&var| Bits::limbs_for(self.width(var))).sum();
        self.entries.iter().map(words).max().unwrap_or(0)
    }
}

impl Message {
    /// `limbs` are those of each value in turn.
    pub fn notice(&self, limbs: &[u64]) -> Notice {
        let values = split_limbs(limbs, self.widths.iter().copied());
        match &self.kind {
            MessageKind::Digest(digest) => Notice::Digest { digest: *digest, values },
            MessageKind::Log(format) => {
                let mut shown =
                    values.iter().map(|value| value.to_u64().map_or(value.to_string(), |small| small.to_string()));
                let mut parts = format.split("{}");
                let first = parts.next().unwrap_or_default().to_owned();
                Notice::Log(parts.fold(first, |text, part| text + shown.next().as_deref().unwrap_or("{}") + part))
            }
        }
    }
}

/// The values whose limbs lie one after another. Missing limbs are zero.
pub(crate) fn split_limbs(mut limbs: &[u64], widths: impl Iterator<Item = u32>) -> Vec<Bits> {
    let next = |width| {
        let value = Bits::from_limbs(width, limbs);
        limbs = limbs.get(Bits::limbs_for(width)..).unwrap_or_default();
        value
    };
    widths.map(next).collect()
}
