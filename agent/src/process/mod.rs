//! The agent as a process: starting, following the dataplane, reloading and stopping.

mod follower;
mod reload;
mod startup;
mod systemd;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use millrace_protocol::{Client, Config};
use tokio::signal::unix::{Signal, SignalKind, signal};

use self::follower::Follower;
use crate::dataplane::Dataplane;
use crate::store::Store;
use crate::{ctl, metrics, p4runtime};

/// The store's calls block, and run on threads of their own, so the servers need few.
const SERVER_THREADS: usize = 2;

/// Why the agent could not start, in words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

fn fail(cause: impl ToString) -> Error {
    Error(cause.to_string())
}

/// What the agent's servers share.
#[derive(Clone)]
pub(crate) struct Agent {
    pub store: Store,
    /// As it was at the start.
    pub config: Arc<Config>,
    config_file: Arc<Path>,
    pub registry: prometheus::Registry,
    ready: Arc<AtomicBool>,
}

impl Agent {
    pub fn new(store: Store, config: Config, config_file: &Path) -> Self {
        let (config, config_file) = (Arc::new(config), config_file.into());
        Self { store, config, config_file, registry: prometheus::Registry::new(), ready: Arc::default() }
    }

    /// A new connection to the dataplane.
    pub fn dataplane(&self) -> Result<Client, millrace_protocol::Error> {
        Client::connect(&self.config.dataplane_socket())
    }

    /// Whether the dataplane is up, and has all that the store holds.
    pub fn is_ready(&self) -> bool {
        self.ready.load(Ordering::Relaxed)
    }
}

/// Runs the agent until SIGTERM or SIGINT. The dataplane forwards on after it. A reload reads `config_file` again.
pub fn run(config: Config, config_file: &Path) -> Result<(), Error> {
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(SERVER_THREADS).thread_name("server").enable_all().build().map_err(fail)?;
    let hangup = runtime.block_on(async { signal(SignalKind::hangup()) }).map_err(fail)?;
    p4runtime::check(&config.grpc).map_err(fail)?;
    // This comes before any word to the dataplane: a second agent for one switch must do no harm.
    let listener = millrace_protocol::listen(&config.socket, config.socket_group.as_deref()).map_err(fail)?;
    let dataplane = Arc::new(Dataplane::new(&config));
    let agent = Agent::new(Store::starting(dataplane.clone()), config, config_file);
    let serve = || {
        // First, so that a dataplane that cannot start shows in the metrics.
        runtime.block_on(metrics::start(&agent)).map_err(fail)?;
        let session = startup::start(&agent, &dataplane)?;
        runtime.block_on(p4runtime::start(&agent)).map_err(fail)?;
        let (follower, server) = (Follower { agent: agent.clone(), dataplane }, agent.clone());
        spawn("ctl", move || ctl::serve(listener, server))?;
        agent.ready.store(true, Ordering::Relaxed);
        spawn("follower", move || follower.run(session))?;
        runtime.block_on(answer_signals(&agent, hangup))
    };
    let result = serve();
    systemd::stopping();
    _ = std::fs::remove_file(&agent.config.socket);
    agent.store.close();
    runtime.shutdown_background();
    result
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<(), Error> {
    let spawned = thread::Builder::new().name(name.into()).spawn(work);
    spawned.map(drop).map_err(|cause| fail(format!("cannot start a thread: {cause}")))
}

async fn answer_signals(agent: &Agent, mut hangup: Signal) -> Result<(), Error> {
    let mut terminate = signal(SignalKind::terminate()).map_err(fail)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(fail)?;
    systemd::ready(&agent.store);
    loop {
        tokio::select! {
            _ = terminate.recv() => return Ok(()),
            _ = interrupt.recv() => return Ok(()),
            _ = hangup.recv() => {
                let agent = agent.clone();
                tokio::task::spawn_blocking(move || systemd::while_reloading(|| _ = agent.reload())).await.map_err(fail)?;
            }
        }
    }
}
