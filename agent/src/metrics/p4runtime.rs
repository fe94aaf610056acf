//! The P4Runtime server's metrics, which it counts as it goes.

use std::time::Instant;

use prometheus::core::Collector;
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry};
use tonic::Code;

const METHODS: [&str; 6] =
    ["Write", "Read", "SetForwardingPipelineConfig", "GetForwardingPipelineConfig", "StreamChannel", "Capabilities"];

/// A kind of stream message.
#[derive(Clone, Copy)]
pub enum Kind {
    PacketIn,
    PacketOut,
    Digest,
    IdleTimeout,
    Error,
}

/// Why a stream message did not arrive.
#[derive(Clone, Copy)]
pub enum Loss {
    NoPrimary,
    QueueFull,
    Invalid,
}

impl Kind {
    const LABELS: [&str; 5] = ["packet_in", "packet_out", "digest", "idle_timeout", "error"];
}

impl Loss {
    const LABELS: [&str; 3] = ["no_primary", "queue_full", "invalid"];
}

pub struct Metrics {
    calls: IntCounterVec,
    latency: HistogramVec,
    updates: IntCounterVec,
    messages: [IntCounter; 5],
    losses: [[IntCounter; 3]; 5],
    primary: IntGaugeVec,
    pub streams: IntGauge,
    pub refused_connections: IntCounter,
}

impl Metrics {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        fn add<C: Collector + Clone + 'static>(registry: &Registry, collector: C) -> prometheus::Result<C> {
            registry.register(Box::new(collector.clone())).map(|()| collector)
        }
        let opts = |name: &str, help: &str| Opts::new(format!("millrace_p4runtime_{name}"), help);
        let counters = |name, help, labels| add(registry, IntCounterVec::new(opts(name, help), labels)?);
        let messages = counters("stream_messages_total", "Stream messages passed on.", &["kind"])?;
        let losses = counters("stream_losses_total", "Stream messages dropped.", &["kind", "reason"])?;
        let latency = HistogramOpts::from(opts("call_duration_seconds", "Time taken to answer a call."))
            .buckets(prometheus::exponential_buckets(0.0001, 4.0, 10)?);
        let primary = opts("primary", "Whether a role has a primary controller.");
        let refused = opts("refused_connections_total", "Connections closed because too many were open.");
        let metrics = Self {
            calls: counters("calls_total", "Calls answered, by gRPC status.", &["method", "code"])?,
            updates: counters("updates_total", "Updates in Write calls.", &["result"])?,
            latency: add(registry, HistogramVec::new(latency, &["method"])?)?,
            messages: Kind::LABELS.map(|kind| messages.with_label_values(&[kind])),
            losses: Kind::LABELS.map(|kind| Loss::LABELS.map(|reason| losses.with_label_values(&[kind, reason]))),
            primary: add(registry, IntGaugeVec::new(primary, &["role"])?)?,
            streams: add(registry, IntGauge::with_opts(opts("streams", "Open controller streams."))?)?,
            refused_connections: add(registry, IntCounter::with_opts(refused)?)?,
        };
        // A series that starts at zero lets `rate` see the first event.
        for method in METHODS {
            metrics.calls.with_label_values(&[method, "OK"]);
            metrics.latency.with_label_values(&[method]);
        }
        metrics.updated(0, 0);
        metrics.set_primary("", false);
        Ok(metrics)
    }

    pub fn answered(&self, method: &str, started: Instant, code: Code) {
        self.calls.with_label_values(&[method, code_name(code)]).inc();
        self.latency.with_label_values(&[method]).observe(started.elapsed().as_secs_f64());
    }

    pub fn updated(&self, applied: usize, refused: usize) {
        self.updates.with_label_values(&["applied"]).inc_by(applied as u64);
        self.updates.with_label_values(&["refused"]).inc_by(refused as u64);
    }

    pub fn set_primary(&self, role: &str, present: bool) {
        let label = match role {
            "" => "default",
            "default" => "\"default\"",
            named => named,
        };
        self.primary.with_label_values(&[label]).set(present.into());
    }

    pub fn passed(&self, kind: Kind) {
        self.messages[kind as usize].inc();
    }

    pub fn lost(&self, kind: Kind, loss: Loss) {
        self.losses[kind as usize][loss as usize].inc();
    }
}

fn code_name(code: Code) -> &'static str {
    const NAMES: [&str; 17] = [
        "OK",
        "CANCELLED",
        "UNKNOWN",
        "INVALID_ARGUMENT",
        "DEADLINE_EXCEEDED",
        "NOT_FOUND",
        "ALREADY_EXISTS",
        "PERMISSION_DENIED",
        "RESOURCE_EXHAUSTED",
        "FAILED_PRECONDITION",
        "ABORTED",
        "OUT_OF_RANGE",
        "UNIMPLEMENTED",
        "INTERNAL",
        "UNAVAILABLE",
        "DATA_LOSS",
        "UNAUTHENTICATED",
    ];
    NAMES[code as usize]
}
