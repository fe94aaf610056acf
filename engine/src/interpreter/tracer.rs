//! Collects the story of a packet.

use millrace_ir::control::{Event, Step};
use millrace_ir::{Bits, RegisterId, Source};
use rustc_hash::FxHashMap;

use crate::flow::Path;
use crate::limits::MAX_TRACE_STEPS;

/// What a traced packet does to counters, meters, registers and idle timers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effects {
    Keep,
    Discard,
}

pub(crate) struct Tracer {
    pub effects: Effects,
    pub steps: Vec<Step>,
    /// The writes that were discarded, which the same packet must still read back.
    pub(super) registers: FxHashMap<(RegisterId, u64), Bits>,
}

impl Tracer {
    pub fn new(effects: Effects) -> Self {
        Self { effects, steps: Vec::new(), registers: FxHashMap::default() }
    }

    /// Past the limit, only fates are kept.
    pub fn note(&mut self, event: Event, source: Option<&Source>) {
        if self.steps.len() == MAX_TRACE_STEPS {
            let event = Event::Extern(format!("after {MAX_TRACE_STEPS} steps, the trace shows only fates"));
            self.steps.push(Step { event, source: None });
        }
        if self.steps.len() < MAX_TRACE_STEPS || matches!(event, Event::Sent { .. } | Event::Dropped(_)) {
            self.steps.push(Step { event, source: source.cloned() });
        }
    }
}

pub(super) fn describe_spawn(path: Path, to: u32) -> String {
    match path {
        Path::Resubmit => "resubmit".into(),
        Path::Recirculate => "recirculate".into(),
        Path::CloneToIngress => "clone to ingress".into(),
        Path::Unicast => format!("queue for port {to}"),
        Path::Multicast => format!("multicast to group {to}"),
        Path::Clone { .. } => format!("clone to session {to}"),
    }
}
