//! `StreamChannel`: the life of a stream, and what controllers send on it.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use millrace_ir::DigestId;
use millrace_proto::v1::stream_error::Details;
use millrace_proto::v1::stream_message_request::Update as Request;
use millrace_proto::v1::stream_message_response::Update;
use millrace_proto::v1::{self, DigestListAck, PacketOut, StreamMessageRequest, StreamMessageResponse};
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio_stream::Stream;
use tonic::{Status, Streaming};

use super::Shared;
use super::binding::Binding;
use super::digests::Message;
use super::fault::{self, Fault, denied, invalid, unimplemented};
use super::limits::{MAX_STREAMS, PIECE_BYTES};
use super::outbox::Outbox;
use crate::metrics::p4runtime::{Kind, Loss};
use crate::store::ErrorKind;

/// The server's half of a stream. gRPC drops it when the controller is gone, which ends the other half too.
pub struct Responses {
    outbox: Arc<Outbox>,
    _alive: oneshot::Receiver<()>,
    _seat: OwnedSemaphorePermit,
}

impl Stream for Responses {
    type Item = Result<StreamMessageResponse, Status>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.outbox.poll_next(context)
    }
}

impl Shared {
    pub fn open_stream(self: &Arc<Self>, mut requests: Streaming<StreamMessageRequest>) -> Result<Responses, Status> {
        let seat = self.stream_seats.clone().try_acquire_owned();
        let seat = seat.map_err(|_| Status::resource_exhausted(format!("{MAX_STREAMS} streams are open already")))?;
        let (mut listener, alive) = oneshot::channel();
        let (server, outbox) = (self.clone(), Arc::<Outbox>::default());
        let responses = Responses { outbox: outbox.clone(), _alive: alive, _seat: seat };
        tokio::spawn(async move {
            server.metrics.streams.inc();
            let outcome = async {
                loop {
                    let request = tokio::select! {
                        request = requests.message() => request?,
                        () = listener.closed() => None,
                    };
                    let Some(request) = request else { return Ok(()) };
                    server.take_request(&outbox, request.update).await?;
                }
            };
            let outcome = outcome.await;
            server.sessions.arbiter().leave(&outbox);
            server.metrics.streams.dec();
            outbox.close(outcome);
        });
        Ok(responses)
    }

    /// Only arbitration can end the stream. Other faults are reported on it.
    async fn take_request(&self, outbox: &Arc<Outbox>, request: Option<Request>) -> Result<(), Status> {
        let (outcome, details) = match request {
            Some(Request::Arbitration(update)) => return self.sessions.arbitrate(outbox, update).await,
            Some(Request::Packet(packet)) => {
                let sent = self.packet_out(outbox, &packet).await;
                (sent, Details::PacketOut(v1::PacketOutError { packet_out: echo(packet) }))
            }
            Some(Request::DigestAck(ack)) => (
                self.acknowledge(outbox, ack),
                Details::DigestListAck(v1::DigestListAckError { digest_list_ack: Some(ack) }),
            ),
            Some(Request::Other(other)) => {
                let fault = unimplemented("this switch has no stream messages of its own");
                (Err(fault), Details::Other(v1::StreamOtherError { other: echo(other) }))
            }
            None => (Err(invalid("the stream message is empty")), Details::Other(Default::default())),
        };
        if let Err(fault) = outcome {
            let (canonical_code, details) = (fault::code(&fault).into(), Some(details));
            let error = v1::StreamError { canonical_code, message: fault.message, details, ..Default::default() };
            self.sessions.offer(outbox, Kind::Error, Update::Error(error));
        }
        Ok(())
    }

    async fn packet_out(&self, outbox: &Arc<Outbox>, packet: &PacketOut) -> Result<(), Fault> {
        let frame = self.binding_for_primary(outbox).and_then(|binding| binding.packet_out.deparse(packet));
        // If the dataplane falls behind, only this stream waits for it.
        let store = self.pipelines.store.clone();
        let sent = tokio::task::spawn_blocking(move || store.packet_out(frame?)).await;
        let sent = sent.unwrap_or_else(|error| Err(Fault::new(ErrorKind::Internal, error.to_string())));
        match sent.as_ref().map_err(|fault| fault.kind) {
            Ok(()) => self.metrics.passed(Kind::PacketOut),
            Err(ErrorKind::PermissionDenied) => self.metrics.lost(Kind::PacketOut, Loss::NoPrimary),
            Err(ErrorKind::ResourceExhausted | ErrorKind::Unavailable) => {
                self.metrics.lost(Kind::PacketOut, Loss::QueueFull)
            }
            Err(_) => self.metrics.lost(Kind::PacketOut, Loss::Invalid),
        }
        sent
    }

    fn acknowledge(
        &self,
        outbox: &Arc<Outbox>,
        DigestListAck { digest_id, list_id }: DigestListAck,
    ) -> Result<(), Fault> {
        let digest = DigestId::new(self.binding_for_primary(outbox)?.digests.get(digest_id)?.index);
        // If there is no room for it, the list is forgotten at its timeout instead.
        _ = self.digests.try_send(Message::Ack { digest, list_id });
        Ok(())
    }

    fn binding_for_primary(&self, outbox: &Arc<Outbox>) -> Result<Arc<Binding>, Fault> {
        self.sessions.arbiter().scope_of(outbox).ok_or_else(|| denied("only a primary controller may send this"))?;
        self.pipelines.running()
    }
}

/// The offending message goes back with its error, unless it would be too large for the client.
fn echo<M: prost::Message>(message: M) -> Option<M> {
    (message.encoded_len() <= PIECE_BYTES).then_some(message)
}
