//! The six calls. One that waits for the store does not hold up the others.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use millrace_proto::v1::get_forwarding_pipeline_config_request::ResponseType;
use millrace_proto::v1::p4_runtime_server::P4Runtime;
use millrace_proto::v1::{self, ReadRequest, ReadResponse, WriteRequest};
use tokio::task::block_in_place;
use tokio_stream::Stream;
use tonic::{Code, Request, Response, Status, Streaming};

use super::Shared;
use super::arbitration::role_name;
use super::fault::status;
use super::stream::Responses;

const API_VERSION: &str = "1.5.0";

pub struct Service(pub Arc<Shared>);

impl Service {
    /// The work stays on the thread that decoded the request, whose cache has it; other calls move to another.
    fn call<T>(&self, method: &str, work: impl FnOnce(&Shared) -> Result<T, Status>) -> Result<Response<T>, Status> {
        let started = Instant::now();
        self.answer(method, started, block_in_place(|| work(&self.0)))
    }

    /// Like [`Self::call`], for work that only a primary may do. Until it ends, that controller stays the primary.
    async fn call_as_primary<T>(
        &self,
        method: &str,
        work: impl FnOnce(&Shared) -> Result<T, Status>,
    ) -> Result<Response<T>, Status> {
        let _turn = self.0.sessions.hold_turn().await;
        self.call(method, work)
    }

    fn answer<T>(&self, method: &str, started: Instant, outcome: Result<T, Status>) -> Result<Response<T>, Status> {
        self.0.metrics.answered(method, started, outcome.as_ref().map_or_else(Status::code, |_| Code::Ok));
        outcome.map(Response::new)
    }
}

#[tonic::async_trait]
impl P4Runtime for Service {
    type ReadStream = Pin<Box<dyn Stream<Item = Result<ReadResponse, Status>> + Send>>;
    type StreamChannelStream = Responses;

    async fn capabilities(
        &self,
        request: Request<v1::CapabilitiesRequest>,
    ) -> Result<Response<v1::CapabilitiesResponse>, Status> {
        let known = match request.get_ref().device_id {
            0 => Ok(()),
            device_id => self.0.sessions.arbiter().check_device(device_id),
        };
        let response = v1::CapabilitiesResponse { p4runtime_api_version: API_VERSION.into(), experimental: None };
        self.answer("Capabilities", Instant::now(), known.map(|()| response))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<v1::StreamMessageRequest>>,
    ) -> Result<Response<Responses>, Status> {
        self.answer("StreamChannel", Instant::now(), self.0.open_stream(request.into_inner()))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<v1::SetForwardingPipelineConfigRequest>,
    ) -> Result<Response<v1::SetForwardingPipelineConfigResponse>, Status> {
        let request = request.into_inner();
        self.call_as_primary("SetForwardingPipelineConfig", move |server| {
            let role = role_name(&request.role, request.role_id);
            let scope = server.sessions.arbiter().authorize(request.device_id, &role, request.election_id)?;
            if !scope.may_set_pipeline() {
                return Err(Status::permission_denied("the role's config does not have can_push_pipeline"));
            }
            server.pipelines.set(request.action(), request.config).map_err(status)?;
            Ok(v1::SetForwardingPipelineConfigResponse {})
        })
        .await
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<v1::GetForwardingPipelineConfigRequest>,
    ) -> Result<Response<v1::GetForwardingPipelineConfigResponse>, Status> {
        let request = request.into_inner();
        self.call("GetForwardingPipelineConfig", move |server| {
            server.sessions.arbiter().check_device(request.device_id)?;
            let wanted = ResponseType::try_from(request.response_type);
            let wanted = wanted.map_err(|_| Status::invalid_argument("there is no such response_type"))?;
            Ok(v1::GetForwardingPipelineConfigResponse { config: server.pipelines.get(wanted).map_err(status)? })
        })
    }

    async fn write(&self, request: Request<WriteRequest>) -> Result<Response<v1::WriteResponse>, Status> {
        self.call_as_primary("Write", move |server| server.write(request.get_ref()).map(|()| v1::WriteResponse {}))
            .await
    }

    async fn read(&self, request: Request<ReadRequest>) -> Result<Response<Self::ReadStream>, Status> {
        let started = Instant::now();
        let answer = block_in_place(|| self.0.read(request.get_ref()));
        let code = answer.as_ref().and_then(|answer| answer.outcome.as_ref()).map_or_else(Status::code, |()| Code::Ok);
        self.0.metrics.answered("Read", started, code);
        Ok(Response::new(Box::pin(tokio_stream::iter(answer?.into_responses()))))
    }
}
