//! A full routing table written through P4Runtime, beside a server that decodes the same calls and does nothing else.

use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use millrace_proto::P4Info;
use millrace_proto::v1::p4_runtime_client::P4RuntimeClient;
use millrace_proto::v1::p4_runtime_server::{P4Runtime, P4RuntimeServer};
use millrace_proto::v1::{self, entity::Entity, field_match, stream_message_request, table_action};
use millrace_tests::{Lab, example};
use tokio::runtime::{Builder, Runtime};
use tokio_stream::{Empty, StreamExt};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Request, Response, Status, Streaming};

use crate::data::routes::{self, Prefix};
use crate::{Case, Context, Report, Series, Target};

const CASE: &str = "A million routes through P4Runtime";
const PEER: &str = "decode only";
const BATCH: usize = 1000;
/// The batches at each end that are compared, besides the very first and last.
const ENDS: usize = 20;
const ELECTION_ID: Option<v1::Uint128> = Some(v1::Uint128 { high: 0, low: 1 });

type Client = P4RuntimeClient<Channel>;

pub fn run(context: &Context, report: &mut Report) -> Result<()> {
    if !context.wants(CASE) {
        return Ok(());
    }
    let Some(lab) = Lab::new() else {
        report.skip(CASE, "it needs root");
        return Ok(());
    };
    let lab = lab.with_binary(context.millrace()?);
    let info: P4Info = millrace_proto::read(&std::fs::read(context.file("examples/router.p4info.txtpb"))?)?;
    let table = info.tables.iter().flat_map(|table| &table.preamble).find(|it| it.alias == "ipv4_routes");
    let action = info.actions.iter().flat_map(|action| &action.preamble).find(|it| it.alias == "route");
    let (table, action) = table.zip(action).map(|(table, action)| (table.id, action.id)).context("not the router")?;
    let load = Load { table, action, routes: routes::ipv4(&mut context.rng(), context.size(1_000_000)) };

    let (mut rounds, mut reads) = (Vec::new(), Vec::new());
    let ours = || {
        let mut switch = lab.run(&[&example("router.p4")]);
        let (batches, read) = lab.namespace.enter(|| client_runtime()?.block_on(load.on_switch()))?;
        switch.process.stop();
        let total = batches.iter().sum();
        rounds.push(batches);
        reads.push(read);
        Ok(total)
    };
    let peer = || lab.namespace.enter(|| load.on_decoder());
    let series =
        context.interleave(context.rounds().min(5), vec![("Millrace", Box::new(ours)), (PEER, Box::new(peer))])?;

    let slowdown = |label: &str, count: usize| {
        let median = |batches: &[f64]| Series::new("", batches.to_vec()).median();
        let ratio =
            |all: &Vec<f64>| median(&all[all.len().saturating_sub(count)..]) / median(&all[..count.min(all.len())]);
        Series::new(label, rounds.iter().map(ratio).collect())
    };
    report.add(
        Case::new(CASE, "s", series)
            .ratio("times as long as decoding", "Millrace", PEER, Target::AtMost(4.0))
            .check(slowdown("last batch over first", 1), Target::AtMost(2.0))
            .check(slowdown(&format!("last {ENDS} batches over first {ENDS}"), ENDS), Target::AtMost(2.0))
            .check(Series::new("seconds to read them back", reads), Target::None),
    );
    Ok(())
}

fn client_runtime() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}

struct Load {
    table: u32,
    action: u32,
    routes: Vec<Prefix<32>>,
}

impl Load {
    /// The seconds that each batch took, and those that it took to read all back.
    async fn on_switch(&self) -> Result<(Vec<f64>, f64)> {
        let mut client = Client::connect("http://127.0.0.1:9559").await?;
        let arbitration = v1::MasterArbitrationUpdate { election_id: ELECTION_ID, ..Default::default() };
        let request =
            v1::StreamMessageRequest { update: Some(stream_message_request::Update::Arbitration(arbitration)) };
        let mut stream = client.stream_channel(tokio_stream::once(request).chain(tokio_stream::pending())).await?;
        stream.get_mut().message().await?;
        let batches = self.write(&mut client).await?;

        let all = Entity::TableEntry(v1::TableEntry { table_id: self.table, ..Default::default() });
        let request = v1::ReadRequest { entities: vec![v1::Entity { entity: Some(all) }], ..Default::default() };
        let (start, mut found) = (Instant::now(), 0);
        let mut responses = client.read(request).await?.into_inner();
        while let Some(response) = responses.message().await? {
            found += response.entities.len();
        }
        ensure!(found == self.routes.len(), "{found} of {} routes were read back", self.routes.len());
        Ok((batches, start.elapsed().as_secs_f64()))
    }

    fn on_decoder(&self) -> Result<f64> {
        let server = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let address = server.block_on(async {
            let incoming = TcpIncoming::bind(SocketAddr::from(([127, 0, 0, 1], 0)))?.with_nodelay(Some(true));
            let address = incoming.local_addr();
            let service = P4RuntimeServer::new(Decoder);
            tokio::spawn(Server::builder().max_frame_size(1 << 20).add_service(service).serve_with_incoming(incoming));
            address
        })?;
        client_runtime()?.block_on(async {
            Ok(self.write(&mut Client::connect(format!("http://{address}")).await?).await?.iter().sum())
        })
    }

    /// One call at a time. Making each request is not timed.
    async fn write(&self, client: &mut Client) -> Result<Vec<f64>> {
        let mut seconds = Vec::new();
        for batch in self.routes.chunks(BATCH) {
            let updates = batch.iter().map(|route| self.insert(route)).collect();
            let request = v1::WriteRequest { election_id: ELECTION_ID, updates, ..Default::default() };
            let start = Instant::now();
            client.write(request).await?;
            seconds.push(start.elapsed().as_secs_f64());
        }
        Ok(seconds)
    }

    fn insert(&self, route: &Prefix<32>) -> v1::Update {
        let address = route.address as u32;
        let prefix = field_match::Lpm { value: address.to_be_bytes().to_vec().into(), prefix_len: route.length as i32 };
        let next_hop = v1::action::Param { param_id: 1, value: vec![((address >> 8) % 251 + 1) as u8].into() };
        let action = table_action::Type::Action(v1::Action { action_id: self.action, params: vec![next_hop] });
        let entry = v1::TableEntry {
            table_id: self.table,
            r#match: vec![v1::FieldMatch {
                field_id: 1,
                field_match_type: Some(field_match::FieldMatchType::Lpm(prefix)),
            }],
            action: Some(v1::TableAction { r#type: Some(action) }),
            ..Default::default()
        };
        v1::Update {
            r#type: v1::update::Type::Insert.into(),
            entity: Some(v1::Entity { entity: Some(Entity::TableEntry(entry)) }),
        }
    }
}

struct Decoder;

type Answer<T> = Result<Response<T>, Status>;

fn only_write<T>() -> Answer<T> {
    Err(Status::unimplemented("this server only takes writes"))
}

#[tonic::async_trait]
impl P4Runtime for Decoder {
    type ReadStream = Empty<Result<v1::ReadResponse, Status>>;
    type StreamChannelStream = Empty<Result<v1::StreamMessageResponse, Status>>;

    async fn write(&self, request: Request<v1::WriteRequest>) -> Answer<v1::WriteResponse> {
        std::hint::black_box(request);
        Ok(Response::new(v1::WriteResponse {}))
    }

    async fn read(&self, _: Request<v1::ReadRequest>) -> Answer<Self::ReadStream> {
        only_write()
    }

    async fn stream_channel(
        &self,
        _: Request<Streaming<v1::StreamMessageRequest>>,
    ) -> Answer<Self::StreamChannelStream> {
        only_write()
    }

    async fn capabilities(&self, _: Request<v1::CapabilitiesRequest>) -> Answer<v1::CapabilitiesResponse> {
        only_write()
    }

    async fn set_forwarding_pipeline_config(
        &self,
        _: Request<v1::SetForwardingPipelineConfigRequest>,
    ) -> Answer<v1::SetForwardingPipelineConfigResponse> {
        only_write()
    }

    async fn get_forwarding_pipeline_config(
        &self,
        _: Request<v1::GetForwardingPipelineConfigRequest>,
    ) -> Answer<v1::GetForwardingPipelineConfigResponse> {
        only_write()
    }
}
