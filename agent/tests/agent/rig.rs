//! A store with a real engine behind it, and packets to see what the engine makes of it.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use millrace_agent::commands;
use millrace_agent::store::{self, Disk, Error, ErrorKind, Keep, Link, Loaded, Store};
use millrace_engine::{Collector, Options, Switch, Worker};
use millrace_ir::control::{Command, Reply};

pub struct Engine {
    parts: Mutex<(Switch, Worker)>,
    /// Refuses writes and fills while set.
    pub refusing: AtomicBool,
}

impl Engine {
    pub fn new() -> Arc<Self> {
        let (switch, mut workers) = Switch::new(Options::default()).unwrap();
        Arc::new(Self { parts: Mutex::new((switch, workers.remove(0))), refusing: AtomicBool::new(false) })
    }
}

impl Link for Engine {
    fn execute(&self, command: Command) -> store::Result<Reply> {
        if self.refusing.load(Ordering::Relaxed) && matches!(command, Command::Write { .. } | Command::Fill(_)) {
            return Err(Error::new(ErrorKind::ResourceExhausted, "the engine is out of memory"));
        }
        Ok(self.parts.lock().unwrap().0.execute(command)?)
    }
}

pub struct Rig {
    pub store: Store,
    pub engine: Arc<Engine>,
}

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

pub fn entities_json() -> String {
    std::fs::read_to_string(repository("examples/entities.json")).unwrap()
}

pub fn entities() -> Loaded {
    static LOADED: OnceLock<Loaded> = OnceLock::new();
    LOADED.get_or_init(|| Loaded::compile(entities_json().into()).unwrap()).clone()
}

pub const EVERYTHING: &str = include_str!("../data/everything.txt");
/// An address that no test has a route to.
pub const NOWHERE: [u8; 4] = [192, 0, 2, 1];

impl Rig {
    /// As the agent starts: with what `directory` holds, beside an engine that may be running already.
    pub fn start(engine: Arc<Engine>, directory: Option<&Path>) -> store::Result<Self> {
        let (store, mut disk) = (Store::starting(engine.clone()), directory.map(Disk::open).transpose()?);
        disk.iter_mut().try_for_each(|disk| store.restore(disk))?;
        let has_program = engine.parts.lock().unwrap().0.program().is_some();
        store.refill(has_program)?;
        disk.into_iter().try_for_each(|disk| store.persist(disk))?;
        Ok(Self { store, engine })
    }

    pub fn with(program: Loaded, directory: Option<&Path>) -> Self {
        let rig = Self::start(Engine::new(), directory).unwrap();
        rig.store.load(program, Keep::Nothing).unwrap();
        rig
    }

    pub fn entities() -> Self {
        Self::with(entities(), None)
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        commands::run(&self.store, "script", script).unwrap_or_else(|error| panic!("{error}"))
    }

    #[track_caller]
    pub fn refusal(&self, script: &str) -> String {
        commands::run(&self.store, "script", script).unwrap_err().to_string()
    }

    /// The ports on which an IPv4 packet from host 1 leaves, in ascending order.
    pub fn ports(&self, ingress: u32, mac: u8, ip: [u8; 4]) -> Vec<u32> {
        let mut ports: Vec<u32> = self.send(ingress, mac, ip).sent.into_iter().map(|(port, _)| port).collect();
        ports.sort_unstable();
        ports
    }

    pub fn send(&self, ingress: u32, mac: u8, ip: [u8; 4]) -> Collector {
        let ethernet = [0, 0, 0, 0, 0, mac, 0, 0, 0, 0, 0, 1, 8, 0];
        let ipv4 = [0x45, 0, 0, 50, 0, 0, 0, 0, 64, 17, 0, 0, 10, 9, 9, mac];
        let mut collector = Collector::default();
        let frame = [&ethernet[..], &ipv4, &ip, &[0; 30]].concat();
        self.engine.parts.lock().unwrap().1.process_bytes(ingress, &frame, 0, &mut collector);
        collector
    }

    /// Lets the engine look for idle entries, and hands the store what it finds.
    pub fn tick(&self, now_ns: u64) {
        let notices = self.engine.parts.lock().unwrap().0.tick(now_ns);
        notices.into_iter().for_each(|notice| self.store.notice(notice));
    }
}
