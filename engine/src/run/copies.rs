//! Replication: turns one `Spawn` into jobs, within the limits on what one packet may cause.

use std::sync::atomic::Ordering::Relaxed;

use millrace_ir::DropReason;
use millrace_ir::control::{Event, Replica};

use super::{Context, Tally};
use crate::Fate;
use crate::flow::{CopyInput, Path, Route};
use crate::limits::{MAX_COPIES, MAX_PASSES};
use crate::state::CloneSession;

/// A copy that has yet to make its pass.
#[derive(Clone, Copy)]
pub(super) struct Job {
    pub route: Route,
    /// In the instance's pool.
    pub slot: u32,
    pub len: u32,
    pub port: u32,
    pub lineage: Lineage,
    pub inputs: [u64; CopyInput::COUNT],
}

impl Job {
    pub fn input(&self, input: CopyInput) -> u64 {
        self.inputs[input as usize]
    }
}

#[derive(Clone, Copy)]
pub(super) struct Lineage {
    /// Stands for the received packet that it all began with.
    family: u16,
    passes: u16,
}

/// How many more copies each family may have. Families in shaped queues outlast their batch, so there are many. One
/// that outlasts all the others shares the budget of a newcomer, which keeps the total in proportion to the traffic.
pub(super) struct Budgets {
    left: Box<[u16]>,
    latest: u16,
}

impl Budgets {
    pub fn new() -> Self {
        Self { left: vec![0; 4096].into(), latest: 0 }
    }

    fn new_family(&mut self) -> Lineage {
        self.latest = (self.latest + 1) % self.left.len() as u16;
        self.left[usize::from(self.latest)] = MAX_COPIES;
        Lineage { family: self.latest, passes: 0 }
    }

    /// The lineage of one more copy.
    fn child(&mut self, parent: Lineage) -> Result<Lineage, DropReason> {
        if parent.passes == MAX_PASSES {
            return Err(DropReason::PassLimit);
        }
        let left = &mut self.left[usize::from(parent.family)];
        *left = left.checked_sub(1).ok_or(DropReason::CopyLimit)?;
        Ok(Lineage { passes: parent.passes + 1, ..parent })
    }
}

impl Context<'_> {
    /// Makes the copies of `bytes` that a port, group or session stands for. Their pass gets `state` back.
    pub fn spawn(&mut self, route: Route, to: u32, priority: u32, bytes: &[u8], state: &[u64]) {
        self.end = std::ptr::null();
        let lineage = *self.lineage.get_or_insert_with(|| self.local.budgets.new_family());
        let mut job = Job { route, slot: 0, len: 0, port: to, lineage, inputs: [0; _] };
        job.inputs[CopyInput::Priority as usize] = priority.into();
        job.inputs[CopyInput::EnqueueTime as usize] = self.now;
        let rules = self.rules();
        let numbered = |replica: Replica| (replica.port, 1 << 16 | u64::from(replica.instance));
        match route.path {
            Path::Multicast => match rules.multicast(to) {
                replicas if replicas.len() == 0 => self.refuse(DropReason::NoReplicas, bytes),
                replicas => self.replicate(job, replicas.map(numbered), bytes, state),
            },
            Path::Clone { cut } => {
                let Some(CloneSession { truncate, class_of_service, group, own }) = rules.session(to) else { return };
                let bytes = if cut && truncate != 0 { &bytes[..bytes.len().min(truncate as usize)] } else { bytes };
                job.inputs[CopyInput::Truncate as usize] = truncate;
                if class_of_service != 0 {
                    job.inputs[CopyInput::Priority as usize] = class_of_service;
                }
                let grouped = group.into_iter().flat_map(|group| rules.multicast(group)).map(numbered);
                let own = own.map(|replica| if replica.instance == 0 { (replica.port, 0) } else { numbered(replica) });
                self.replicate(job, grouped.chain(own), bytes, state);
            }
            _ => self.replicate(job, std::iter::once((to, 0)), bytes, state),
        }
    }

    /// A limit ends the replication, and counts as one drop however many replicas were left.
    fn replicate(&mut self, like: Job, replicas: impl Iterator<Item = (u32, u64)>, bytes: &[u8], state: &[u64]) {
        let (kind, may_wait) = match like.route.path {
            Path::Resubmit => (Some(Tally::Resubmissions), false),
            Path::Recirculate => (Some(Tally::Recirculations), false),
            Path::CloneToIngress => (Some(Tally::Clones), false),
            Path::Unicast => (None, true),
            Path::Multicast => (Some(Tally::Replicas), true),
            Path::Clone { .. } => (Some(Tally::Clones), true),
        };
        for (port, instance) in replicas {
            let lineage = match self.local.budgets.child(like.lineage) {
                Ok(lineage) => lineage,
                Err(reason) => return self.refuse(reason, bytes),
            };
            // SAFETY: a context's lane is its thread's.
            let slot = unsafe { self.instance.pool.take(self.lane, state, bytes) };
            let mut job = Job { slot, len: bytes.len() as u32, port, lineage, ..like };
            job.inputs[CopyInput::Instance as usize] = instance;
            // A trace leaves the queues alone.
            if !may_wait || self.tracer.is_some() || !self.shared.shapers.is_shaped(port.into()) {
                self.local.jobs.push_back(job);
            } else if self.local.queues.push(&self.shared.shapers, self.instance, job) {
                self.instance.queued.fetch_add(1, Relaxed);
            } else {
                // SAFETY: we have just taken the slot, and no job has it.
                unsafe { self.instance.pool.give_back(self.lane, slot) };
                self.refuse(DropReason::QueueFull, bytes);
                continue;
            }
            [Tally::Spawned].into_iter().chain(kind).for_each(|tally| self.shared.count(self.lane, tally));
        }
    }

    /// Counts a copy that is dropped as it is made.
    fn refuse(&mut self, reason: DropReason, bytes: &[u8]) {
        self.shared.count(self.lane, Tally::Spawned);
        self.sink.copy(Fate::Drop(reason), bytes);
        if let Some(tracer) = &mut self.tracer {
            tracer.note(Event::Dropped(reason), None);
        }
    }
}
