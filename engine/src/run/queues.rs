//! The packets that one worker holds for shaped ports.
//!
//! A packet stays with the worker that received it, so its flow keeps its order. Depth, rate and priority hold across
//! workers, through the counts in [`Shapers`].

use std::sync::atomic::Ordering::Relaxed;

use millrace_ir::limits::{MAX_PRIORITIES, SHAPED_PORTS};

use super::Shapers;
use super::copies::Job;
use super::shapers::Port;
use crate::flow::CopyInput;
use crate::instance::Instance;
use crate::limits::MAX_QUEUED;

const PRIORITIES: usize = MAX_PRIORITIES as usize;

/// How long to leave a turn to another worker that holds a more urgent packet.
const YIELD_NS: u64 = 2_000;

#[derive(Clone, Copy)]
pub(super) struct Waiting {
    pub job: Job,
    /// Kept alive by its `queued` count.
    pub instance: *const Instance,
    next: u16,
}

/// A list of nodes. Its ends mean something only while it has a length.
#[derive(Clone, Copy, Default)]
struct List {
    first: u16,
    last: u16,
    len: u16,
}

pub(super) struct Queues {
    nodes: Vec<Waiting>,
    free: Vec<u16>,
    lists: Box<[[List; PRIORITIES]]>,
    /// The ports for which something waits.
    busy: Vec<u16>,
}

impl Queues {
    pub fn new() -> Self {
        Self {
            nodes: Vec::with_capacity(MAX_QUEUED),
            free: Vec::with_capacity(MAX_QUEUED),
            lists: vec![Default::default(); SHAPED_PORTS as usize].into(),
            busy: Vec::with_capacity(SHAPED_PORTS as usize),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.busy.is_empty()
    }

    /// Adds a job for a shaped port, unless its queue is full. A priority that does not exist is the lowest.
    pub fn push(&mut self, shapers: &Shapers, instance: &Instance, mut job: Job) -> bool {
        if self.nodes.len() - self.free.len() == MAX_QUEUED {
            return false;
        }
        let port = job.port as usize;
        let priority =
            Some(job.input(CopyInput::Priority) as usize).filter(|&priority| priority < PRIORITIES).unwrap_or(0);
        let Some(before) = shapers.ports[port].queues[priority].admit() else { return false };
        job.inputs[CopyInput::EnqueueDepth as usize] = before.into();
        let waiting = Waiting { job, instance, next: 0 };
        let node = self.free.pop().unwrap_or_else(|| {
            self.nodes.push(waiting);
            self.nodes.len() as u16 - 1
        });
        self.nodes[usize::from(node)] = waiting;
        if self.lists[port].iter().all(|list| list.len == 0) {
            self.busy.push(port as u16);
        }
        let list = &mut self.lists[port][priority];
        match list.len {
            0 => list.first = node,
            _ => self.nodes[usize::from(list.last)].next = node,
        }
        (list.last, list.len) = (node, list.len + 1);
        true
    }

    /// A packet whose turn has come, or else when to look again, if anything waits.
    pub fn pop(&mut self, shapers: &Shapers, now: u64) -> Result<Waiting, Option<u64>> {
        let mut soonest = None;
        for index in 0..self.busy.len() {
            let port = usize::from(self.busy[index]);
            match self.take_turn(port, &shapers.ports[port], now) {
                Ok(priority) => return Ok(self.remove(index, priority, &shapers.ports[port])),
                Err(due) => soonest = Some(due.min(soonest.unwrap_or(u64::MAX))),
            }
        }
        Err(soonest)
    }

    /// The priority whose first packet may go now, or when one might.
    fn take_turn(&self, port: usize, shaper: &Port, now: u64) -> Result<usize, u64> {
        let mut soonest = u64::MAX;
        for (priority, (list, queue)) in self.lists[port].iter().zip(&shaper.queues).enumerate().rev() {
            let due = queue.pace.due().max(shaper.pace.due());
            if list.len == 0 {
                if queue.packets.load(Relaxed) > 0 && due <= now {
                    return Err(now + YIELD_NS);
                }
            } else if due > now {
                soonest = soonest.min(due);
            } else {
                let arrival = self.nodes[usize::from(list.first)].job.input(CopyInput::EnqueueTime);
                let won = shaper.pace.take(arrival.max(due), now) && queue.pace.take(arrival.max(due), now);
                return if won { Ok(priority) } else { Err(now + YIELD_NS) };
            }
        }
        Err(soonest)
    }

    fn remove(&mut self, busy_index: usize, priority: usize, shaper: &Port) -> Waiting {
        let lists = &mut self.lists[usize::from(self.busy[busy_index])];
        let list = &mut lists[priority];
        let mut waiting = self.nodes[usize::from(list.first)];
        self.free.push(list.first);
        (list.first, list.len) = (waiting.next, list.len - 1);
        if lists.iter().all(|list| list.len == 0) {
            self.busy.swap_remove(busy_index);
        }
        let behind = shaper.queues[priority].packets.fetch_sub(1, Relaxed) - 1;
        waiting.job.inputs[CopyInput::DequeueDepth as usize] = behind.into();
        waiting
    }
}
