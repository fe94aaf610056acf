//! A server and its engine.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use millrace_engine::{Collector, Options, Switch, Worker};
use millrace_ir::PSA_PORT_CPU;
use millrace_ir::control::{Command, Reply};
use millrace_proto::v1::p4_runtime_client::P4RuntimeClient;
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;
use millrace_proto::v1::{self, ForwardingPipelineConfig};
use millrace_protocol::Config;
use tokio::runtime::Runtime;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::controller::Controller;
use crate::store::{self, Link, Store};
use crate::{Agent, p4runtime};

pub const CPU_PORT: u32 = 255;
const PATIENCE: Duration = Duration::from_secs(60);

pub type Client = P4RuntimeClient<Channel>;

/// One of the examples, as p4c compiled it.
pub fn config(name: &str) -> ForwardingPipelineConfig {
    let file =
        |extension| std::fs::read(format!("{}/../examples/{name}.{extension}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let p4info = millrace_proto::read(&file("p4info.txtpb")).unwrap();
    ForwardingPipelineConfig { p4info: Some(p4info), p4_device_config: file("json").into(), cookie: None }
}

pub fn code<T>(outcome: Result<T, Status>) -> Code {
    outcome.map_or_else(|status| status.code(), |_| Code::Ok)
}

pub struct Dataplane {
    pub engine: Mutex<(Switch, Worker)>,
    /// What controllers have sent to the CPU port.
    pub from_cpu: Mutex<Vec<Vec<u8>>>,
    now_ns: AtomicU64,
    /// For each command that has been started, whether it was an atomic write.
    pub commands: Mutex<Vec<bool>>,
}

impl Link for Arc<Dataplane> {
    fn execute(&self, command: Command) -> store::Result<Reply> {
        self.commands.lock().unwrap().push(matches!(command, Command::Write { atomic: true, .. }));
        Ok(self.engine.lock().unwrap().0.execute(command)?)
    }

    fn cpu_port(&self) -> Option<u32> {
        Some(CPU_PORT)
    }

    fn packet_out(&self, bytes: Vec<u8>) -> store::Result {
        self.from_cpu.lock().unwrap().push(bytes);
        Ok(())
    }

    fn uptime_ns(&self) -> store::Result<u64> {
        Ok(self.now_ns.load(Ordering::Relaxed))
    }
}

/// Device 1, with ports 1 to 3.
pub struct Rig {
    pub runtime: Runtime,
    pub agent: Agent,
    pub dataplane: Arc<Dataplane>,
    pub address: SocketAddr,
}

impl Rig {
    pub fn new() -> Self {
        let (switch, mut workers) = Switch::new(Options::default()).unwrap();
        let engine = Mutex::new((switch, workers.remove(0)));
        let dataplane = Arc::new(Dataplane {
            engine,
            from_cpu: Mutex::default(),
            now_ns: AtomicU64::default(),
            commands: Mutex::default(),
        });
        let store = Store::new(dataplane.clone());
        store.set_links([(1, true), (2, true), (3, true)]).unwrap();
        Self::serve(store, dataplane)
    }

    /// Another server on the same store, as after a restart of the agent.
    pub fn restarted(&self) -> Self {
        Self::serve(self.agent.store.clone(), self.dataplane.clone())
    }

    fn serve(store: Store, dataplane: Arc<Dataplane>) -> Self {
        let mut config = Config { device_id: 1, ..Config::default() };
        config.grpc.address.set_port(0);
        let agent = Agent::new(store, config, "".as_ref());
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let address = runtime.block_on(p4runtime::start(&agent)).unwrap();
        Self { runtime, agent, dataplane, address }
    }

    pub fn wait<F: Future>(&self, future: F) -> F::Output {
        self.runtime.block_on(async { tokio::time::timeout(PATIENCE, future).await.expect("an answer in time") })
    }

    pub fn client(&self) -> Client {
        // The errors of a batch come in a header.
        let endpoint =
            Channel::from_shared(format!("http://{}", self.address)).unwrap().http2_max_header_list_size(1 << 20);
        Client::new(self.wait(endpoint.connect()).unwrap())
    }

    /// A controller whose stream is open, and has not arbitrated.
    pub fn try_connect(&self) -> Result<Controller<'_>, Status> {
        Controller::connect(self)
    }

    /// A controller that has asked for a role, and has not read the answer.
    pub fn join(&self, role: Option<v1::Role>, election_id: Option<u64>) -> Controller<'_> {
        let mut controller = self.try_connect().unwrap();
        controller.role = role;
        controller.arbitrate(election_id);
        controller
    }

    pub fn primary(&self) -> Controller<'_> {
        let mut controller = self.join(None, Some(10));
        assert_eq!(controller.advisory(), (Code::Ok, Some(10)));
        controller
    }

    /// The primary of a switch that runs `entities.p4`.
    pub fn entities(&self) -> Controller<'_> {
        let mut controller = self.primary();
        controller.set(Action::VerifyAndCommit, Some(config("entities"))).unwrap();
        controller
    }

    /// Runs a packet, passes on what is for the controller, and returns what leaves on other ports.
    pub fn inject(&self, port: u32, frame: &[u8]) -> Vec<(u32, Vec<u8>)> {
        let mut seen = Collector::default();
        let mut engine = self.dataplane.engine.lock().unwrap();
        engine.1.process_bytes(port, frame, self.dataplane.now_ns.load(Ordering::Relaxed), &mut seen);
        let notices: Vec<_> = seen.notices.iter().filter_map(|words| engine.0.notice(words)).collect();
        drop(engine);
        notices.into_iter().for_each(|notice| self.agent.store.notice(notice));
        let punted = seen.sent.extract_if(.., |(port, _)| [CPU_PORT, PSA_PORT_CPU].contains(port));
        punted.for_each(|(_, frame)| self.agent.store.packet_in(frame));
        seen.sent
    }

    /// Where a frame from port 1 goes.
    pub fn ports(&self, frame: &[u8]) -> Vec<u32> {
        self.inject(1, frame).into_iter().map(|(port, _)| port).collect()
    }

    pub fn advance(&self, seconds: u64) {
        let step = seconds * 1_000_000_000;
        let now = self.dataplane.now_ns.fetch_add(step, Ordering::Relaxed) + step;
        let notices = self.dataplane.engine.lock().unwrap().0.tick(now);
        notices.into_iter().for_each(|notice| self.agent.store.notice(notice));
    }

    /// The value of the series that starts thus in a scrape.
    pub fn metric(&self, series: &str) -> u64 {
        let scrape = prometheus::TextEncoder::new().encode_to_string(&self.agent.registry.gather()).unwrap();
        let value = scrape.lines().find_map(|line| line.strip_prefix("millrace_p4runtime_")?.strip_prefix(series));
        value.unwrap_or_else(|| panic!("no {series} in {scrape}")).trim().parse().unwrap()
    }
}
