//! The HTTP listener for Prometheus and for health probes. `docs/metrics.md` describes what it serves.

mod counters;
mod families;
pub(crate) mod p4runtime;
mod samples;
mod snapshot;

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use prometheus::TextEncoder;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, Semaphore};

use self::snapshot::Reader;
pub use self::snapshot::{Program, Snapshot, Table};
use crate::Agent;

/// Further connections wait in the kernel's backlog.
const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 << 10;
/// How long a client has to send its request, and how long its connection lasts at most.
const REQUEST_PATIENCE: Duration = Duration::from_secs(5);
const CONNECTION_PATIENCE: Duration = Duration::from_secs(60);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

struct Server {
    agent: Agent,
    /// Scrapes take turns, so that many scrapers cannot keep the dataplane's control thread from writes.
    turn: Arc<Mutex<()>>,
}

/// Binds the configured address, and serves it on the current runtime.
pub(crate) async fn start(agent: &Agent) -> io::Result<()> {
    let address = agent.config.metrics.address;
    let listener = TcpListener::bind(address).await.map_err(|error| {
        io::Error::new(
            error.kind(),
            format!("cannot serve metrics on {address}: {error}; choose another --metrics-addr"),
        )
    })?;
    let server = Arc::new(Server { agent: agent.clone(), turn: Arc::default() });
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    tokio::spawn(async move {
        while let Ok(place) = places.clone().acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(ACCEPT_RETRY).await;
                continue;
            };
            let server = server.clone();
            tokio::spawn(async move {
                server.serve(stream).await;
                drop(place);
            });
        }
    });
    Ok(())
}

impl Server {
    async fn serve(&self, stream: TcpStream) {
        let service = service_fn(|request| async move { Ok::<_, Infallible>(self.answer(request).await) });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(REQUEST_PATIENCE).max_buf_size(MAX_REQUEST_BYTES);
        let connection = http.keep_alive(false).half_close(true).serve_connection(TokioIo::new(stream), service);
        // A client that goes away or stalls is its own problem.
        let _ = tokio::time::timeout(CONNECTION_PATIENCE, connection).await;
    }

    async fn answer(&self, request: Request<hyper::body::Incoming>) -> Response<Full<Bytes>> {
        let (status, body) = match request.uri().path() {
            _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
                (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
            }
            "/metrics" => self
                .scrape()
                .await
                .map_or_else(|error| (StatusCode::INTERNAL_SERVER_ERROR, error), |text| (StatusCode::OK, text)),
            "/healthz" => (StatusCode::OK, "ok\n".into()),
            "/readyz" if self.agent.is_ready() => (StatusCode::OK, "ready\n".into()),
            "/readyz" => (StatusCode::SERVICE_UNAVAILABLE, "the dataplane is down, or is being filled\n".into()),
            _ => (StatusCode::NOT_FOUND, "Millrace serves /metrics, /healthz and /readyz\n".into()),
        };
        let mut response = Response::new(Full::from(body));
        *response.status_mut() = status;
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"));
        response
    }

    async fn scrape(&self) -> Result<String, String> {
        let (agent, turn) = (self.agent.clone(), self.turn.clone().lock_owned().await);
        let scrape = move || {
            let _turn = turn;
            let mut reader = Reader::new(&agent);
            let snapshot = reader.snapshot();
            let mut families =
                families::of(&snapshot, &counters::read(&mut reader, agent.config.metrics.max_counter_series));
            families.extend(agent.registry.gather());
            TextEncoder::new().encode_to_string(&families).map_err(|error| error.to_string())
        };
        tokio::task::spawn_blocking(scrape).await.map_err(|error| error.to_string())?
    }
}

/// What `top` shows.
pub(crate) fn snapshot(agent: &Agent) -> Snapshot {
    Reader::new(agent).snapshot()
}
