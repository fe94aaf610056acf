//! Starting the workers, and the control side's hold on them.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use crossbeam_channel::{Sender, bounded};
use millrace_protocol::Config;

use super::batch::Batch;
use super::egress::Egress;
use super::outlet::{Outlet, Outlets};
use super::routes::Routes;
use super::{Errand, Worker};
use crate::bell::Bell;
use crate::counters::WorkerCounters;
use crate::host::cores;
use crate::lane::{Reader, Writer, lane};
use crate::xdp::pool::Pool;
use crate::xdp::umem::{FRAME_SIZE, Region};
use crate::{Context, Error};

/// Of each lane between two workers, and of each worker's packet-in, notices and packet-out.
const LANE_BYTES: usize = 1 << 20;
/// By default a lone worker has twice as many, so that one or two workers take 32 MiB together.
const DEFAULT_FRAMES: u32 = 8192;

/// The control side's hold on one worker.
pub struct Handle {
    pub core: usize,
    pub region: Arc<Region>,
    pub counters: Arc<WorkerCounters>,
    pub bell: Arc<Bell>,
    errands: Sender<Errand>,
}

pub struct Team {
    pub workers: Vec<Handle>,
    /// Time zero for the engine.
    epoch: Instant,
}

/// The far ends of the lanes between the workers and the agent.
pub struct AgentLanes {
    pub packet_in: Vec<Reader>,
    pub notices: Vec<Reader>,
    /// Rung when either has something new.
    pub bell: Arc<Bell>,
    /// While this is false, packets for the CPU port are dropped.
    pub subscribed: Arc<AtomicBool>,
}

impl Handle {
    /// Has the worker run `errand` between two rounds, and waits for the result.
    pub fn call<T: Send + 'static>(&self, errand: impl FnOnce(&mut Worker) -> T + Send + 'static) -> Option<T> {
        let (reply, result) = bounded(1);
        self.errands.send(Box::new(move |worker| drop(reply.send(errand(worker))))).ok()?;
        self.bell.ring();
        result.recv().ok()
    }
}

impl Team {
    /// Starts a worker on each core. Also returns the lanes to the agent, and the one for packet-out.
    pub fn start(config: &Config, engines: Vec<millrace_engine::Worker>) -> Result<(Self, AgentLanes, Writer), Error> {
        let cores = cores::choose(&config.dataplane.cores)?;
        let started = Self::spawn(config, cores, engines).context("cannot start the workers")?;
        // A host with no core to spare shares them.
        let _ = cores::keep_off(&config.dataplane.cores);
        Ok(started)
    }

    fn spawn(
        config: &Config,
        cores: Vec<usize>,
        engines: Vec<millrace_engine::Worker>,
    ) -> io::Result<(Self, AgentLanes, Writer)> {
        let frames = frames_per_worker(config);
        let bells = cores.iter().map(|_| Bell::new()).collect::<io::Result<Vec<_>>>()?;
        let mut team = Self { workers: Vec::new(), epoch: Instant::now() };
        let (packet_in, notices, subscribed) = Default::default();
        let mut agent = AgentLanes { packet_in, notices, bell: Bell::new()?, subscribed };
        let (packet_out, reader) = lane(LANE_BYTES);
        let mut packet_out_reader = Some(reader);

        let mut inboxes: Vec<Vec<Reader>> = cores.iter().map(|_| Vec::new()).collect();
        let mut outlets_of_one = || Outlets {
            workers: inboxes.iter_mut().zip(&bells).map(|(inbox, bell)| connect(inbox, bell)).collect(),
            packet_in: connect(&mut agent.packet_in, &agent.bell),
            notices: connect(&mut agent.notices, &agent.bell),
            subscribed: Arc::clone(&agent.subscribed),
        };
        let outlets: Vec<Outlets> = cores.iter().map(|_| outlets_of_one()).collect();

        for (index, ((engine, outlets), handed_over)) in engines.into_iter().zip(outlets).zip(inboxes).enumerate() {
            let (errands, receiver) = bounded(1);
            let (core, bell) = (cores[index], Arc::clone(&bells[index]));
            let handle =
                Handle { core, region: Arc::new(Region::new(frames)?), counters: Arc::default(), bell, errands };
            let (pool, routes) = (Pool::new(Arc::clone(&handle.region)), Routes::new(config.cpu_port));
            let worker = Worker {
                engine,
                egress: Egress::new(pool, routes, outlets, Arc::clone(&handle.counters)),
                batch: Batch::new(),
                handed_over,
                packet_out: packet_out_reader.take(),
                errands: receiver,
                bell: Arc::clone(&handle.bell),
                poll_set: Vec::new(),
                polling: config.dataplane.polling,
                epoch: team.epoch,
                running: true,
            };
            let region = Arc::clone(&handle.region);
            std::thread::Builder::new().name(format!("worker-{index}")).spawn(move || work(worker, core, &region))?;
            // A worker that answers has placed its frames, which must come before any socket pins them.
            handle.call(|_| ());
            team.workers.push(handle);
        }
        Ok((team, agent, packet_out))
    }

    pub fn now_ns(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }

    pub fn counters(&self) -> impl Iterator<Item = &WorkerCounters> {
        self.workers.iter().map(|worker| &*worker.counters)
    }

    pub fn stop(&self) {
        for worker in &self.workers {
            worker.call(|worker| worker.running = false);
        }
    }
}

fn frames_per_worker(config: &Config) -> u32 {
    config.dataplane.frames.unwrap_or(DEFAULT_FRAMES * if config.dataplane.cores.len() <= 1 { 2 } else { 1 })
}

/// The size of one worker's frame memory. Without `CAP_IPC_LOCK`, each socket counts this much as locked.
pub fn umem_bytes(config: &Config) -> u64 {
    u64::from(frames_per_worker(config)) * FRAME_SIZE as u64
}

fn connect(readers: &mut Vec<Reader>, bell: &Arc<Bell>) -> Outlet {
    let (writer, reader) = lane(LANE_BYTES);
    readers.push(reader);
    Outlet::new(writer, Arc::clone(bell))
}

fn work(mut worker: Worker, core: usize, region: &Region) {
    if !cores::pin_to(core) {
        tracing::warn!("cannot pin a worker to core {core}; it runs wherever the scheduler puts it");
    }
    region.populate();
    // Shaped queues depend on waking when they ask to, and the default slack is 50 µs.
    let _ = nix::sys::prctl::set_timerslack(1000);
    // A switch that has lost a worker must be restarted, not limp on.
    if catch_unwind(AssertUnwindSafe(|| worker.run())).is_err() {
        std::process::abort();
    }
}
