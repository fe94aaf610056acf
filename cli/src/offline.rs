//! A switch inside this process, on a clock of its own: the agent's store over the engine, with no ports.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Error, Result};
use clap::ValueEnum;
use millrace_agent::commands::Script;
use millrace_agent::store::{self, Keep, Link, Loaded, Store};
use millrace_compiler::Compiled;
use millrace_engine::{Backend, Collector, Effects, Options, Switch, Worker};
use millrace_ir::control::{Command, Notice, Reply, Step};
use millrace_ir::limits::MAX_PRIORITIES;
use millrace_ir::{DropReason, Schema};

use crate::files;
use crate::output::{note, printable};
use crate::program::ProgramArgs;
use crate::progress::Progress;

/// How often the tables get their upkeep.
const TICK_NS: u64 = 10_000_000;
/// About 146 years, which leaves the engine room to add to it.
const END_OF_TIME_NS: u64 = 1 << 62;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Engine {
    /// Machine code, as a running switch uses
    #[default]
    Jit,
    /// The reference interpreter
    Interpreter,
}

impl Engine {
    fn options(self) -> Options {
        Options { backend: if self == Self::Jit { Backend::Jit } else { Backend::Interpreter }, ..Options::default() }
    }
}

// What every offline command takes to set its switch up.
#[derive(clap::Args)]
pub(crate) struct Setup {
    /// Apply a file of runtime commands first
    #[arg(long, value_name = "FILE")]
    commands: Option<PathBuf>,
    /// The number of priority queues on each port [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_PRIORITIES)))]
    priority_queues: Option<u32>,
    #[command(flatten)]
    pub program: ProgramArgs,
}

impl Setup {
    pub fn start(&self, engine: Engine) -> Result<Offline> {
        let mut options = engine.options();
        options.priority_queues = self.priority_queues.unwrap_or(options.priority_queues);
        let switch = Offline::with(self.program.compile()?, options)?;
        if let Some(path) = &self.commands {
            switch.apply_file(path)?;
        }
        Ok(switch)
    }
}

#[derive(Clone)]
struct Control(Arc<Mutex<Switch>>);

impl Control {
    fn lock(&self) -> MutexGuard<'_, Switch> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Link for Control {
    fn execute(&self, command: Command) -> store::Result<Reply> {
        Ok(self.lock().execute(command)?)
    }
}

pub struct Sent {
    pub port: u32,
    pub bytes: Vec<u8>,
    pub time_ns: u64,
}

/// What became of packets.
#[derive(Default)]
pub struct Outcome {
    pub sent: Vec<Sent>,
    pub dropped: BTreeMap<DropReason, usize>,
}

pub struct Offline {
    pub store: Store,
    pub(crate) loaded: Arc<Loaded>,
    /// What a running switch would pin to a core.
    pub(crate) worker: Worker,
    control: Control,
    now_ns: u64,
    ticked_ns: u64,
}

impl Offline {
    pub fn new(compiled: Compiled, engine: Engine) -> Result<Self> {
        Self::with(compiled, engine.options())
    }

    fn with(compiled: Compiled, options: Options) -> Result<Self> {
        let (switch, mut workers) = Switch::new(options)?;
        let worker = workers.pop().context("the engine has no worker")?;
        let control = Control(Arc::new(Mutex::new(switch)));
        let store = Store::new(control.clone());
        let _progress = Progress::start("generating machine code");
        store.load(Loaded::new(compiled.program, compiled.device_config), Keep::Nothing)?;
        let loaded = store.running().context("the program did not load")?;
        Ok(Self { store, loaded, worker, control, now_ns: 0, ticked_ns: 0 })
    }

    pub fn schema(&self) -> &Schema {
        &self.loaded.program.schema
    }

    pub fn now_ns(&self) -> u64 {
        self.now_ns
    }

    /// Applies a commands file: all of it, or nothing.
    fn apply_file(&self, path: &Path) -> Result<()> {
        let text = millrace_compiler::text::decode(&files::read(path)?);
        let name = path.to_string_lossy();
        let _progress = Progress::start(format!("applying {}", printable(&name)));
        millrace_agent::run_commands(&self.store, Script { quiet: true, ..Script::new(&name, &text) })
            .map_err(Error::msg)?;
        Ok(())
    }

    pub fn execute(&self, command: Command) -> store::Result<Reply> {
        self.control.execute(command)
    }

    /// Receives a packet now. What a shaper holds back comes out as the clock advances.
    pub fn inject(&mut self, port: u32, bytes: &[u8], outcome: &mut Outcome) {
        let mut sink = Collector::default();
        self.worker.process_bytes(port, bytes, self.now_ns, &mut sink);
        self.collect(sink, outcome);
    }

    /// Moves the clock on to `time_ns`, stopping wherever a shaper owes a packet.
    pub fn advance(&mut self, time_ns: u64, outcome: &mut Outcome) {
        let time_ns = time_ns.min(END_OF_TIME_NS);
        while let Some(due) = self.drain(outcome).filter(|&due| due <= time_ns) {
            self.now_ns = due;
        }
        self.now_ns = self.now_ns.max(time_ns);
        if self.now_ns >= self.ticked_ns + TICK_NS {
            self.ticked_ns = self.now_ns;
            self.control.lock().tick(self.now_ns);
        }
    }

    /// Moves the clock on until the queues are empty.
    pub fn settle(&mut self, outcome: &mut Outcome) {
        while let Some(due) = self.drain(outcome).filter(|&due| due <= END_OF_TIME_NS) {
            self.advance(due, outcome);
        }
    }

    pub fn explain(&self, port: u32, bytes: &[u8], effects: Effects) -> Vec<Step> {
        self.control.lock().explain(port, bytes, self.now_ns, effects)
    }

    /// Sends what is due, and says when more will be.
    fn drain(&mut self, outcome: &mut Outcome) -> Option<u64> {
        let mut sink = Collector::default();
        let due = self.worker.drain(self.now_ns, &mut sink);
        self.collect(sink, outcome);
        due.map(|due| due.max(self.now_ns + 1))
    }

    fn collect(&self, sink: Collector, outcome: &mut Outcome) {
        outcome.sent.extend(sink.sent.into_iter().map(|(port, bytes)| Sent { port, bytes, time_ns: self.now_ns }));
        sink.dropped.into_iter().for_each(|reason| *outcome.dropped.entry(reason).or_default() += 1);
        for words in sink.notices {
            if let Some(Notice::Log(message)) = self.control.lock().notice(&words) {
                note!("log: {message}");
            }
        }
    }
}
