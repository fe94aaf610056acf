//! What the dataplane has for controllers: packet-ins, digests and idle entries.

use std::sync::Arc;

use millrace_ir::TableId;
use millrace_proto::v1::stream_message_response::Update;
use millrace_proto::v1::{self};
use prost::Message as _;

use super::Shared;
use super::binding::concatenate;
use super::digests::Message;
use super::entities::encode_expired;
use super::limits::PIECE_BYTES;
use super::sessions::nanoseconds_since_epoch;
use crate::metrics::p4runtime::{Kind, Loss};
use crate::store::{Entry, Event, Loaded};

impl Shared {
    /// Never waits for a controller or for the store.
    pub fn announce(&self, program: &Arc<Loaded>, event: Event) {
        match event {
            Event::PacketIn(frame) => self.packet_in(program, frame),
            Event::Idle { table, entries } => self.notify_idle(program, table, &entries),
            Event::Digest { digest, values } => {
                let message = Message::Digest { program: Arc::downgrade(program), digest, value: concatenate(&values) };
                if self.digests.try_send(message).is_err() {
                    self.metrics.lost(Kind::Digest, Loss::QueueFull);
                }
            }
        }
    }

    fn packet_in(&self, program: &Arc<Loaded>, frame: Vec<u8>) {
        match self.pipelines.binding(program).ok().and_then(|binding| binding.packet_in.parse(frame.into())) {
            Some(packet) => {
                _ = self.sessions.deliver(Kind::PacketIn, Update::Packet(packet.clone()), |scope| scope.wants(&packet))
            }
            None => self.metrics.lost(Kind::PacketIn, Loss::Invalid),
        }
    }

    fn notify_idle(&self, program: &Arc<Loaded>, table: TableId, entries: &[Entry]) {
        let Ok(binding) = self.pipelines.binding(program) else { return };
        let Some(table) = binding.tables.at(table.index()) else { return };
        let mut entries = entries.iter().map(|entry| encode_expired(table, entry));
        loop {
            let (mut table_entry, mut bytes) = (Vec::new(), 0);
            while bytes < PIECE_BYTES
                && let Some(entry) = entries.next()
            {
                bytes += entry.encoded_len();
                table_entry.push(entry);
            }
            if table_entry.is_empty() {
                return;
            }
            let message = v1::IdleTimeoutNotification { table_entry, timestamp: nanoseconds_since_epoch() };
            self.sessions
                .deliver(Kind::IdleTimeout, Update::IdleTimeoutNotification(message), |scope| scope.covers(table.id));
        }
    }
}
