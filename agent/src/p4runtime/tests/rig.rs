//! A server, its engine, and clients that block.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use millrace_engine::{Collector, Options, Switch, Worker};
use millrace_ir::PSA_PORT_CPU;
use millrace_ir::control::{Command, Reply};
use millrace_proto::v1::p4_runtime_client::P4RuntimeClient;
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;
use millrace_proto::v1::stream_message_request::Update as Request;
use millrace_proto::v1::stream_message_response::Update as Response;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::write_request::Atomicity;
use millrace_proto::v1::{self, ForwardingPipelineConfig};
use millrace_proto::{P4Info, rpc};
use millrace_protocol::Config;
use prost::Message;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};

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

/// The code of each item of a batch of `count`.
fn codes(outcome: Result<(), Status>, count: usize) -> Vec<Code> {
    let Err(status) = outcome else { return vec![Code::Ok; count] };
    let rich = rpc::Status::decode(status.details()).unwrap();
    assert_eq!((status.code(), rich.code, rich.details.len()), (Code::Unknown, 2, count), "{status:?}");
    assert_eq!(rich.message, status.message());
    let errors = rich.details.iter().map(|any| any.to_msg::<v1::Error>().unwrap());
    let errors = errors.inspect(|error| assert_eq!(error.canonical_code == 0, error.message.is_empty()));
    errors.map(|error| error.canonical_code.into()).collect()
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
        let agent = Agent::new(store, Arc::new(config));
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
        let (mut client, (requests, stream)) = (self.client(), mpsc::unbounded_channel());
        let responses = self.wait(client.stream_channel(UnboundedReceiverStream::new(stream)))?.into_inner();
        Ok(Controller {
            rig: self,
            client,
            requests,
            responses,
            role: None,
            election_id: None,
            info: P4Info::default(),
        })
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

pub struct Controller<'a> {
    rig: &'a Rig,
    pub client: Client,
    requests: mpsc::UnboundedSender<v1::StreamMessageRequest>,
    responses: Streaming<v1::StreamMessageResponse>,
    pub role: Option<v1::Role>,
    pub election_id: Option<v1::Uint128>,
    pub info: P4Info,
}

impl Controller<'_> {
    pub fn send(&self, request: Request) {
        self.requests.send(v1::StreamMessageRequest { update: Some(request) }).unwrap();
    }

    pub fn arbitrate(&mut self, election_id: Option<u64>) {
        self.election_id = election_id.map(|low| v1::Uint128 { high: 0, low });
        self.arbitrate_for(1);
    }

    pub fn arbitrate_for(&self, device_id: u64) {
        let (role, election_id) = (self.role.clone(), self.election_id);
        self.send(Request::Arbitration(v1::MasterArbitrationUpdate { device_id, role, election_id, status: None }));
    }

    pub fn next(&mut self) -> Result<Response, Status> {
        Ok(self.rig.wait(self.responses.message())?.expect("an open stream").update.unwrap())
    }

    /// The status and the election id of the next message, which must be an advisory.
    pub fn advisory(&mut self) -> (Code, Option<u64>) {
        let Ok(Response::Arbitration(advisory)) = self.next() else { panic!("expected an advisory") };
        assert_eq!(advisory.device_id, 1);
        (advisory.status.unwrap().code.into(), advisory.election_id.map(|id| id.low))
    }

    /// The messages that were queued before now. A message that the server must refuse marks their end.
    pub fn pending(&mut self) -> Vec<Response> {
        self.send(Request::Other(Default::default()));
        let is_mark = |message: &_| matches!(message, Response::Error(error) if error.canonical_code == Code::Unimplemented as i32);
        std::iter::repeat_with(|| self.next().unwrap()).take_while(|message| !is_mark(message)).collect()
    }

    pub fn set(&mut self, action: Action, config: Option<ForwardingPipelineConfig>) -> Result<(), Status> {
        let v1::WriteRequest { device_id, role, role_id, election_id, .. } = self.request(&[]);
        let request = v1::SetForwardingPipelineConfigRequest {
            device_id,
            role,
            role_id,
            election_id,
            action: action.into(),
            config,
        };
        self.rig.wait(self.client.set_forwarding_pipeline_config(request))?;
        self.info = self.get(0).and_then(|config| config.p4info).unwrap_or_default();
        Ok(())
    }

    pub fn get(&mut self, response_type: i32) -> Option<ForwardingPipelineConfig> {
        let mut client = self.client.clone().max_decoding_message_size(usize::MAX);
        let request = v1::GetForwardingPipelineConfigRequest { device_id: 1, response_type };
        self.rig.wait(client.get_forwarding_pipeline_config(request)).unwrap().into_inner().config
    }

    pub fn id(&self, alias: &str) -> u32 {
        macro_rules! preambles {
            ($($kind:ident)*) => { [$(self.info.$kind.iter().flat_map(|it| &it.preamble).collect::<Vec<_>>()),*].concat() };
        }
        let all = preambles!(tables actions action_profiles counters meters registers value_sets digests);
        all.iter().find(|preamble| preamble.alias == alias).unwrap_or_else(|| panic!("no {alias} in P4Info")).id
    }

    pub fn entity(&self, text: &str) -> v1::Entity {
        let mut parts = text.split('$');
        let start = format!("# An entity\n{}", parts.next().unwrap());
        let text = parts.fold(start, |text, part| {
            let (alias, rest) = part.split_at(part.find(' ').unwrap());
            format!("{text}{}{rest}", self.id(alias))
        });
        millrace_proto::read(text.as_bytes()).unwrap_or_else(|error| panic!("{error} in {text}"))
    }

    pub fn request(&self, updates: &[(Type, &str)]) -> v1::WriteRequest {
        let v1::Role { name: role, id: role_id, .. } = self.role.clone().unwrap_or_default();
        let updates =
            updates.iter().map(|&(kind, text)| v1::Update { r#type: kind.into(), entity: Some(self.entity(text)) });
        v1::WriteRequest {
            device_id: 1,
            role,
            role_id,
            election_id: self.election_id,
            updates: updates.collect(),
            atomicity: 0,
        }
    }

    pub fn submit(&self, request: v1::WriteRequest) -> Result<(), Status> {
        self.rig.wait(self.client.clone().write(request)).map(drop)
    }

    pub fn batch(&self, atomicity: Atomicity, updates: &[(Type, &str)]) -> Vec<Code> {
        codes(self.submit(v1::WriteRequest { atomicity: atomicity.into(), ..self.request(updates) }), updates.len())
    }

    /// Writes one entity, which must have this outcome.
    #[track_caller]
    pub fn expect(&self, expected: Code, kind: Type, text: &str) {
        let outcome = self.submit(self.request(&[(kind, text)]));
        assert_eq!(
            codes(outcome.clone(), 1),
            [expected],
            "{kind:?} {text}: {:?}",
            outcome.map_err(|it| it.message().to_owned())
        );
    }

    /// Writes an entity that is its own query, and reads it back unchanged.
    #[track_caller]
    pub fn round_trip(&self, kind: Type, text: &str) {
        self.expect(Code::Ok, kind, text);
        self.finds(text, &[text]);
    }

    /// The entities of each response, and how the call ended.
    pub fn try_read(&self, device_id: u64, queries: &[&str]) -> (Vec<Vec<v1::Entity>>, Result<(), Status>) {
        let entities = queries.iter().map(|text| self.entity(text)).collect();
        let request = v1::ReadRequest { device_id, role: self.role.clone().unwrap_or_default().name, entities };
        let mut pieces = Vec::new();
        let outcome = self.rig.wait(async {
            let mut responses = self.client.clone().read(request).await?.into_inner();
            while let Some(response) = responses.message().await? {
                pieces.push(response.entities);
            }
            Ok(())
        });
        (pieces, outcome)
    }

    pub fn read_batch(&self, queries: &[&str]) -> (Vec<v1::Entity>, Vec<Code>) {
        let (pieces, outcome) = self.try_read(1, queries);
        (pieces.concat(), codes(outcome, queries.len()))
    }

    #[track_caller]
    pub fn read(&self, query: &str) -> Vec<v1::Entity> {
        let (pieces, outcome) = self.try_read(1, &[query]);
        outcome.unwrap();
        pieces.concat()
    }

    #[track_caller]
    pub fn finds(&self, query: &str, expected: &[impl AsRef<str>]) {
        assert_eq!(
            self.read(query),
            expected.iter().map(|text| self.entity(text.as_ref())).collect::<Vec<_>>(),
            "{query}"
        );
    }

    #[track_caller]
    pub fn cannot_read(&self, expected: Code, query: &str) {
        assert_eq!(self.read_batch(&[query]).1, [expected], "{query}");
    }
}
