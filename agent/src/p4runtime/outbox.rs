//! The bounded queue of messages on their way to one controller. Adding to it never waits.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::task::{Context, Poll, Waker};

use millrace_proto::v1::stream_message_response::Update;
use millrace_proto::v1::{MasterArbitrationUpdate, StreamMessageResponse};
use tonic::Status;

use super::limits::{MAX_QUEUED_BYTES, MAX_QUEUED_MESSAGES};
use crate::lock;

/// Each advisory states the whole truth, so a controller that has fallen this far behind loses only stale ones.
const MAX_ADVISORIES: usize = 64;

#[derive(Default)]
pub struct Outbox(Mutex<Queues>);

#[derive(Default)]
struct Queues {
    /// Sent first, and never crowded out by packets.
    advisories: VecDeque<MasterArbitrationUpdate>,
    messages: VecDeque<Update>,
    bytes: usize,
    end: Option<Result<(), Status>>,
    reader: Option<Waker>,
}

impl Outbox {
    fn change<T>(&self, change: impl FnOnce(&mut Queues) -> T) -> T {
        let mut queues = lock(&self.0);
        queues.reader.take().into_iter().for_each(Waker::wake);
        change(&mut queues)
    }

    pub fn advise(&self, advisory: MasterArbitrationUpdate) {
        self.change(|queues| {
            if queues.advisories.len() == MAX_ADVISORIES {
                queues.advisories.pop_front();
            }
            queues.advisories.push_back(advisory);
        });
    }

    /// Queues the message if there is room, and says whether there was.
    pub fn offer(&self, message: Update) -> bool {
        let size = message.encoded_len();
        self.change(|queues| {
            let room = queues.messages.len() < MAX_QUEUED_MESSAGES && queues.bytes + size <= MAX_QUEUED_BYTES;
            if room {
                queues.bytes += size;
                queues.messages.push_back(message);
            }
            room
        })
    }

    /// Ends the stream once the queued messages have gone.
    pub fn close(&self, outcome: Result<(), Status>) {
        self.change(|queues| queues.end = Some(outcome));
    }

    pub fn poll_next(&self, context: &Context<'_>) -> Poll<Option<Result<StreamMessageResponse, Status>>> {
        let queues = &mut *lock(&self.0);
        let advisory = queues.advisories.pop_front().map(Update::Arbitration);
        let next = advisory.or_else(|| queues.messages.pop_front().inspect(|sent| queues.bytes -= sent.encoded_len()));
        match (next, &mut queues.end) {
            (update @ Some(_), _) => Poll::Ready(Some(Ok(StreamMessageResponse { update }))),
            (None, Some(end)) => Poll::Ready(std::mem::replace(end, Ok(())).err().map(Err)),
            (None, None) => {
                queues.reader = Some(context.waker().clone());
                Poll::Pending
            }
        }
    }
}
