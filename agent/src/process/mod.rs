//! The agent as a process: starting, following the dataplane, reloading and stopping.

mod follower;
mod startup;
mod systemd;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use millrace_protocol::{Client, Config};
use tokio::signal::unix::{SignalKind, signal};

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
    pub config: Arc<Config>,
    pub registry: prometheus::Registry,
    ready: Arc<AtomicBool>,
}

impl Agent {
    pub fn new(store: Store, config: Arc<Config>) -> Self {
        Self { store, config, registry: prometheus::Registry::new(), ready: Arc::default() }
    }

    /// A new connection to the dataplane.
    pub fn dataplane(&self) -> Result<Client, millrace_protocol::Error> {
        Client::connect(&self.config.dataplane_socket())
    }

    /// Whether the dataplane is up, and has all that the store holds.
    pub fn is_ready(&self) -> bool {
        self.ready.load(Ordering::Relaxed)
    }

    /// Runs the configured program if its files have changed, and says what it did, in the log too.
    pub fn reload(&self) -> Result<&'static str, Error> {
        let outcome = match startup::follow_program_file(self) {
            Ok(true) => Ok("The new program is running"),
            Ok(false) => Ok("The program's files have not changed"),
            Err(error) => Err(fail(format!("the reload failed, and the old program runs on: {error}"))),
        };
        outcome.inspect(|outcome| tracing::info!(outcome, "reloaded")).inspect_err(|error| tracing::error!("{error}"))
    }
}

/// Runs the agent until SIGTERM or SIGINT. The dataplane forwards on after it.
pub fn run(config: Config) -> Result<(), Error> {
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(SERVER_THREADS).thread_name("server").enable_all().build().map_err(fail)?;
    let mut hangup = runtime.block_on(async { signal(SignalKind::hangup()) }).map_err(fail)?;
    p4runtime::check(&config.grpc).map_err(fail)?;
    // This comes before any word to the dataplane: a second agent for one switch must do no harm.
    let listener = millrace_protocol::listen(&config.socket, config.socket_group.as_deref()).map_err(fail)?;
    let dataplane = Arc::new(Dataplane::new(&config));
    let agent = Agent::new(Store::starting(dataplane.clone()), Arc::new(config));
    let result = startup::start(&agent, &dataplane).and_then(|session| {
        let (follower, server) = (Follower { agent: agent.clone(), dataplane }, agent.clone());
        agent.ready.store(true, Ordering::Relaxed);
        spawn("follower", move || follower.run(session))?;
        spawn("ctl", move || ctl::serve(listener, server))?;
        runtime.block_on(serve(&agent, &mut hangup))
    });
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

async fn serve(agent: &Agent, hangup: &mut tokio::signal::unix::Signal) -> Result<(), Error> {
    p4runtime::start(agent).await.map_err(fail)?;
    metrics::start(agent).await.map_err(fail)?;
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
