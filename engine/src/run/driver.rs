//! Takes a batch through the executor, and runs each packet's copies before the next packet starts.

use std::sync::atomic::Ordering::Release;

use millrace_ir::control::Event;

use super::context::Local;
use super::copies::Job;
use super::{Context, Shared, Tally};
use crate::flow::Path;
use crate::instance::Instance;
use crate::interpreter::{self, Tracer};
use crate::{Fate, Packet, Sink};

/// A thread's means for one call. Whoever makes one is inside as a reader while it lives, or is the control thread.
pub(super) struct Driver<'a> {
    pub shared: &'a Shared,
    pub local: &'a mut Local,
    pub sink: &'a mut dyn Sink,
    pub tracer: Option<&'a mut Tracer>,
    pub now: u64,
}

impl Driver<'_> {
    /// Runs at most `MAX_BATCH` received packets.
    pub fn batch(&mut self, instance: &Instance, packets: &mut [Packet]) {
        // SAFETY: the promise of whoever made the driver, whose `Local` is the only one for its lane.
        let mut context = unsafe { Context::new(self, instance) };
        if let Some(code) = context.code() {
            code.scout(&mut context, packets);
        }
        let mut rest = packets;
        while !rest.is_empty() {
            (context.entry, context.lineage) = (0, None);
            let count = context.execute(rest);
            let (done, later) = rest.split_at_mut(count);
            context.finish(done);
            context.run_jobs();
            context.release_due();
            rest = later;
        }
    }

    /// Runs the queued packets whose turn has come, and says when the next one's might.
    pub fn drain(&mut self) -> Option<u64> {
        loop {
            let waiting = match self.local.queues.pop(&self.shared.shapers, self.now) {
                Ok(waiting) => waiting,
                Err(next) => return next,
            };
            // SAFETY: an instance is not freed while its `queued` count includes this packet.
            let instance = unsafe { &*waiting.instance };
            // SAFETY: as in `batch`.
            let mut context = unsafe { Context::new(self, instance) };
            context.run_job(waiting.job);
            context.run_jobs();
            instance.queued.fetch_sub(1, Release);
        }
    }
}

impl<'a> Context<'a> {
    fn code(&self) -> Option<&'a crate::jit::Code> {
        self.instance.code.as_ref().filter(|_| self.tracer.is_none())
    }

    /// Runs passes from `self.entry` until one needs attention, and returns how many it ran: at least one.
    #[inline]
    fn execute(&mut self, packets: &mut [Packet]) -> usize {
        match self.code() {
            Some(code) => code.run(self, packets),
            None => {
                interpreter::run(self, &mut packets[0]);
                1
            }
        }
    }

    /// The fate of the packet that the executor stopped at.
    fn fate(&self, packet: &Packet) -> Option<Fate> {
        let fate = packet.fate();
        if fate.is_none() {
            self.shared.count(self.lane, Tally::HandedOver);
        }
        fate
    }

    #[inline]
    fn finish(&mut self, done: &mut [Packet]) {
        let Some(last) = done.last_mut() else { return };
        let fate = self.fate(last);
        let Some((data, len)) = self.spilt_from.take() else { return self.sink.finished(done) };
        // SAFETY: the bytes are in the spill buffer, which nothing touches until the next pass.
        let spilt = unsafe { std::slice::from_raw_parts(last.data, last.len()) };
        (last.data, last.len) = (data, len);
        last.set_fate(None);
        self.sink.finished(done);
        if let Some(fate) = fate {
            self.sink.copy(fate, spilt);
        }
    }

    #[inline]
    fn run_jobs(&mut self) {
        while let Some(job) = self.local.jobs.pop_front() {
            self.run_job(job);
        }
        // Starts the ring again at its first cache line.
        self.local.jobs.clear();
    }

    fn run_job(&mut self, job: Job) {
        let pool = &self.instance.pool;
        (self.entry, self.lineage, self.inputs) = (job.route.entry, Some(job.lineage), job.inputs);
        self.restored = pool.state(self.lane, job.slot);
        if let Some(tracer) = &mut self.tracer {
            tracer.note(Event::Pass(describe(&job)), None);
        }
        // SAFETY: the slot is this job's, and has the room that a packet needs.
        let mut packet = [unsafe { Packet::from_raw(pool.data(self.lane, job.slot), job.len, job.port) }];
        self.execute(&mut packet);
        self.spilt_from = None;
        if let Some(fate) = self.fate(&packet[0]) {
            self.sink.copy(fate, packet[0].bytes());
        }
        // SAFETY: the job has ended, and it ran on the thread that made it.
        unsafe { pool.give_back(self.lane, job.slot) };
    }

    /// Lets go what has been queued but need not wait, so that the next packet sees true depths.
    #[inline]
    fn release_due(&mut self) {
        if !self.local.queues.is_empty() {
            Driver { shared: self.shared, local: self.local, sink: self.sink, tracer: None, now: self.now }.drain();
        }
    }
}

fn describe(job: &Job) -> String {
    match job.route.path {
        Path::Resubmit => "resubmitted".into(),
        Path::Recirculate => "recirculated".into(),
        Path::CloneToIngress => "clone for ingress".into(),
        Path::Unicast => format!("original for port {}", job.port),
        Path::Multicast => format!("replica for port {}", job.port),
        Path::Clone { .. } => format!("clone for port {}", job.port),
    }
}
