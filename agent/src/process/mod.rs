//! The agent as a process: starting, following the dataplane, reloading and stopping.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use millrace_protocol::{Client, Config};

use crate::store::Store;

/// What the agent's servers share.
#[derive(Clone)]
pub struct Agent {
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
}
