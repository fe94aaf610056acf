//! Millrace as a [`Pipeline`]: the engine, driven as a worker drives it.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use millrace_compiler::Input;
use millrace_engine::{Backend, Fate, MAX_BATCH, Options, Packet, Sink, Switch, Worker};
use millrace_ir::Program;
use millrace_ir::control::{Command, Op, Target};

use crate::data::workloads::{Entry, Workload};
use crate::rig::{BURST, DROP, Frame, Pipeline};

pub const INTERPRETER: &str = "our interpreter";

pub fn compile(path: &Path) -> Result<Program> {
    let bytes = std::fs::read(path).with_context(|| format!("reading {}", path.display()))?;
    let options = millrace_compiler::Options { host_includes: true, ..Default::default() };
    Ok(millrace_compiler::compile(Input { name: &path.to_string_lossy(), bytes: &bytes }, &options)?.program)
}

/// A switch that runs `program`, with empty tables.
pub fn load(program: Program, backend: Backend, workers: usize) -> Result<(Switch, Vec<Worker>)> {
    let (mut switch, workers) = Switch::new(Options { backend, workers, ..Options::default() })?;
    switch.execute(Command::Stage { program: Box::new(program), keep_state: false })?;
    switch.execute(Command::Commit)?;
    Ok((switch, workers))
}

/// Adds an entry, or removes it.
pub fn op(entry: &Entry, present: bool) -> Op {
    let target = present.then(|| Target::Call(entry.call.clone()));
    Op::Entry { entry: entry.key.clone(), target, idle_timeout_ns: entry.idle_timeout_ns }
}

/// A switch whose entries were written as a controller writes them: in batches, to the running program.
pub fn start(workload: &Workload, backend: Backend, workers: usize) -> Result<(Switch, Vec<Millrace>)> {
    let (mut switch, workers) = load(workload.program.clone(), backend, workers)?;
    for entries in workload.entries.chunks(1000) {
        switch.execute(Command::Write { ops: entries.iter().map(|entry| op(entry, true)).collect(), atomic: false })?;
    }
    Ok((switch, workers.into_iter().map(|worker| Millrace { worker, started: Instant::now() }).collect()))
}

pub struct Millrace {
    worker: Worker,
    started: Instant,
}

/// The workloads make no copies and no digests, and a packet that became one would not agree with the peers'.
struct Ignore;

impl Sink for Ignore {
    fn finished(&mut self, _: &[Packet<'_>]) {}
    fn copy(&mut self, _: Fate, _: &[u8]) {}
    fn notice(&mut self, _: &[u64]) {}
}

impl Pipeline for Millrace {
    unsafe fn forward(&mut self, frames: &mut [Frame; BURST]) -> Duration {
        // SAFETY: the caller's frames have the room that packets need.
        let mut packets = frames.map(|frame| unsafe { Packet::from_raw(frame.data, frame.len, frame.port) });
        let start = Instant::now();
        let now_ns = (start - self.started).as_nanos() as u64;
        packets.chunks_mut(MAX_BATCH).for_each(|batch| self.worker.process(batch, now_ns, &mut Ignore));
        let time = start.elapsed();
        for (frame, packet) in frames.iter_mut().zip(&packets) {
            let port = if let Some(Fate::Send(port)) = packet.fate() { port } else { DROP };
            *frame = Frame { data: packet.data(), len: packet.len() as u32, port };
        }
        time
    }
}
