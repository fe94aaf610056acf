//! The P4Runtime server, on the store that `ctl` uses too.
//!
//! `service` has the six calls, `stream` the messages from controllers and `announce` those to them. `binding` ties a
//! P4Info to a program, and with it `entities` translates each entity to and from the store's terms. Whether an update
//! makes sense for the switch is the store's business; whether it is well-formed P4Runtime is decided here.

mod announce;
mod arbitration;
mod binding;
mod bytestring;
mod connections;
mod digests;
mod entities;
mod fault;
mod learning;
mod limits;
mod listener;
mod outbox;
mod pipeline;
mod read;
mod scope;
mod service;
mod sessions;
mod stream;
mod strings;
#[cfg(test)]
mod tests;
mod tls;
pub mod tutorial;
mod write;

use std::net::SocketAddr;
use std::sync::Arc;

use millrace_proto::v1::p4_runtime_server::P4RuntimeServer;
use millrace_protocol::config::Grpc;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use self::limits::{MAX_MESSAGE_BYTES, MAX_PENDING_DIGESTS, MAX_READ_BYTES, MAX_STREAMS};
pub use self::listener::StartError;
use self::pipeline::Pipelines;
pub use self::pipeline::check_p4info;
use self::sessions::Sessions;
use crate::Agent;
use crate::metrics::p4runtime::Metrics;

/// What all calls and streams share.
struct Shared {
    pipelines: Pipelines,
    sessions: Sessions,
    metrics: Arc<Metrics>,
    digests: crossbeam_channel::Sender<digests::Message>,
    stream_seats: Arc<Semaphore>,
    read_memory: Arc<Semaphore>,
}

/// Finds the faults of the settings that can be found without listening.
pub fn check(settings: &Grpc) -> Result<(), StartError> {
    listener::security(settings).map(drop)
}

/// Listens, and serves on the current runtime, which must be a multi-threaded one, until that ends.
/// Returns the address, whose port may have been 0.
pub async fn start(agent: &Agent) -> Result<SocketAddr, StartError> {
    let (settings, store) = (&agent.config.grpc, &agent.store);
    let tls = listener::security(settings)?;
    let failed = |cause| StartError::Listen { address: settings.address, cause };
    let socket = TcpListener::bind(settings.address).await.map_err(failed)?;
    let address = socket.local_addr().map_err(failed)?;
    let metrics = Arc::new(Metrics::register(&agent.registry)?);
    let connections = connections::accept(socket, tls, metrics.refused_connections.clone());
    let (digests, pending) = crossbeam_channel::bounded(MAX_PENDING_DIGESTS);
    let shared = Arc::new(Shared {
        pipelines: Pipelines::new(store.clone()),
        sessions: Sessions::new(agent, metrics.clone()),
        metrics,
        digests,
        stream_seats: Arc::new(Semaphore::new(MAX_STREAMS)),
        read_memory: Arc::new(Semaphore::new(MAX_READ_BYTES)),
    });
    let (for_digests, for_events) = (Arc::downgrade(&shared), Arc::downgrade(&shared));
    std::thread::Builder::new()
        .name("digests".into())
        .spawn(move || digests::run(&for_digests, &pending))
        .map_err(failed)?;
    store.listen(move |program, event| {
        if let Some(server) = for_events.upgrade() {
            server.announce(program, event);
        }
    });
    let service = P4RuntimeServer::new(service::Service(shared)).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let serving = listener::server().add_service(service).serve_with_incoming(connections);
    tokio::spawn(async move {
        serving.await.inspect_err(|error| tracing::error!(%error, "the P4Runtime server has stopped"))
    });
    Ok(address)
}
