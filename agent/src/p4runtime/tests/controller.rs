//! A client whose calls block, and whose entities are written as text.

use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;
use millrace_proto::v1::stream_message_request::Update as Request;
use millrace_proto::v1::stream_message_response::Update as Response;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::write_request::Atomicity;
use millrace_proto::v1::{self, ForwardingPipelineConfig};
use millrace_proto::{P4Info, rpc};
use prost::Message;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};

use super::rig::{Client, Rig};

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

pub struct Controller<'a> {
    rig: &'a Rig,
    pub client: Client,
    requests: mpsc::UnboundedSender<v1::StreamMessageRequest>,
    responses: Streaming<v1::StreamMessageResponse>,
    pub role: Option<v1::Role>,
    pub election_id: Option<v1::Uint128>,
    pub info: P4Info,
}

impl<'a> Controller<'a> {
    pub fn connect(rig: &'a Rig) -> Result<Self, Status> {
        let (mut client, (requests, stream)) = (rig.client(), mpsc::unbounded_channel());
        let responses = rig.wait(client.stream_channel(UnboundedReceiverStream::new(stream)))?.into_inner();
        Ok(Self { rig, client, requests, responses, role: None, election_id: None, info: P4Info::default() })
    }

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
