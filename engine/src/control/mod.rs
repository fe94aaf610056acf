//! The control thread's side: loading programs, writing rules and reading state.

mod check;
mod encode;
mod idle;
mod loaded;
mod read;
mod stores;
mod write;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use millrace_ir::Program;
use millrace_ir::control::{Command, Error, Event, Notice, Reply, Step};
use millrace_tables::epoch::Domain;

use crate::interpreter::Tracer;
use crate::run::Shared;
use crate::{Collector, Effects, Options, Worker};
use loaded::Loaded;
use write::Mode;

/// What every program of a switch works with.
struct Common {
    options: Options,
    shared: Arc<Shared>,
    domain: Domain,
    /// The time of the latest `tick`.
    now: u64,
}

/// The one writer of a switch. Its thread may drive a [`Worker`] too, between calls.
pub struct Switch {
    common: Common,
    running: Option<Loaded>,
    staged: Option<Loaded>,
    /// Replaced, but with packets still in shaped queues.
    leaving: Vec<Loaded>,
    generation: u64,
    /// Has the lane after the workers', for traces.
    tracer: Worker,
}

fn no_memory(error: impl std::fmt::Display) -> Error {
    Error::Exhausted(format!("there is not enough memory: {error}"))
}

impl Switch {
    /// A switch without a program, and its workers.
    pub fn new(options: Options) -> Result<(Self, Vec<Worker>), Error> {
        let shared = Arc::new(Shared::new(options.workers + 1).map_err(no_memory)?);
        let domain = Domain::new();
        let worker = |lane| Worker::new(shared.clone(), domain.reader(), lane, options.seed);
        let (workers, tracer) = ((0..options.workers).map(worker).collect(), worker(options.workers));
        let common = Common { options, shared, domain, now: 0 };
        Ok((Self { common, running: None, staged: None, leaving: Vec::new(), generation: 0, tracer }, workers))
    }

    pub fn program(&self) -> Option<&Arc<Program>> {
        self.running.as_ref().map(|running| &running.instance.program)
    }

    pub fn execute(&mut self, command: Command) -> Result<Reply, Error> {
        let (common, running) = (&self.common, self.running.as_mut().ok_or(Error::NoProgram));
        match command {
            Command::Stage { program, keep_state } => {
                self.staged = None;
                self.generation += 1;
                let before = running.ok().filter(|_| keep_state).map(|running| &*running.instance);
                self.staged = Some(Loaded::new(common, *program, self.generation, before)?);
            }
            Command::Fill(ops) => self.staged.as_mut().ok_or(Error::NoProgram)?.write(common, &ops, Mode::Staged)?,
            Command::Commit => self.commit()?,
            Command::Discard => self.staged = None,
            Command::Write { ops, atomic } => {
                running?.write(common, &ops, if atomic && ops.len() > 1 { Mode::Atomic } else { Mode::Live })?;
            }
            Command::ReadCounter { counter, cells } => return running?.read_counter(counter, &cells),
            Command::ReadMeterCounts { meter, cells } => return running?.read_meter_counts(meter, &cells),
            Command::ReadRegister { register, cells } => return running?.read_register(common, register, &cells),
            Command::ReadIdleTimes { table, slots } => return running?.read_idle_times(common, table, &slots),
            Command::ReadStatistics => return Ok(Reply::Statistics(read::statistics(common, self.running.as_ref()))),
        }
        Ok(Reply::Done)
    }

    fn commit(&mut self) -> Result<(), Error> {
        let next = self.staged.take().ok_or(Error::NoProgram)?;
        let shared = &self.common.shared;
        let needs_clock = next.instance.code.as_ref().is_none_or(|code| code.needs_clock());
        shared.program_needs_clock.fetch_or(needs_clock, Relaxed);
        shared.current.store(Arc::as_ptr(&next.instance).cast_mut(), Release);
        self.common.domain.synchronize();
        shared.program_needs_clock.store(needs_clock, Relaxed);
        self.leaving.extend(self.running.replace(next));
        self.free_old_programs();
        Ok(())
    }

    fn free_old_programs(&mut self) {
        let unused: Vec<_> = self.leaving.extract_if(.., |old| old.instance.queued.load(Acquire) == 0).collect();
        if !unused.is_empty() {
            // The worker that let the last packet go may still hold a reference.
            self.common.domain.synchronize();
        }
        drop(unused);
        self.common.domain.collect();
    }

    /// Does the periodic work, and reports entries that have expired. Call it every 10 to 100 ms: idle times are no
    /// more exact than that.
    pub fn tick(&mut self, now_ns: u64) -> Vec<Notice> {
        self.common.now = now_ns;
        self.free_old_programs();
        self.running.as_mut().map_or_else(Vec::new, |running| running.tick(now_ns))
    }

    /// Decodes what [`Sink::notice`](crate::Sink::notice) was given, unless its program has gone since.
    pub fn notice(&self, words: &[u64]) -> Option<Notice> {
        let ([generation, message], limbs) = words.split_first_chunk()?;
        let instance = &self.running.as_ref().filter(|running| running.instance.generation == *generation)?.instance;
        Some(instance.flow.messages.get(*message as usize)?.notice(limbs))
    }

    /// Interprets one packet and all its copies on the live tables, and tells their story. Nothing is sent or queued.
    pub fn explain(&mut self, port: u32, bytes: &[u8], now_ns: u64, effects: Effects) -> Vec<Step> {
        let (mut tracer, mut sink) = (Tracer::new(effects), Collector::default());
        tracer.note(Event::Pass(format!("received on port {port}")), None);
        self.tracer.single(port, bytes, now_ns, &mut sink, Some(&mut tracer));
        if tracer.steps.len() == 1 {
            // It never reached the program.
            sink.dropped.into_iter().for_each(|reason| tracer.note(Event::Dropped(reason), None));
        }
        tracer.steps
    }
}

impl Drop for Switch {
    /// Workers that live on drop everything from now on.
    fn drop(&mut self) {
        self.common.shared.current.store(std::ptr::null_mut(), Release);
        self.common.domain.synchronize();
        self.leaving.extend(self.running.take());
        self.free_old_programs();
        // A worker may yet drain the packets that these have queued.
        self.leaving.drain(..).for_each(std::mem::forget);
    }
}
