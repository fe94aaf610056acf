//! The thread that turns the dataplane's digests into lists for the controller.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use millrace_ir::{Bits, DigestId};
use millrace_proto::v1::DigestList;
use millrace_proto::v1::stream_message_response::Update;

use super::Shared;
use super::learning::{Learner, Timing};
use super::limits::{MAX_DIGEST_LIST_BYTES, MAX_PENDING_DIGESTS};
use super::sessions::nanoseconds_since_epoch;
use crate::metrics::p4runtime::Kind;
use crate::store::{DigestConfig, Loaded};

pub enum Message {
    Digest {
        program: Weak<Loaded>,
        digest: DigestId,
        value: Bits,
    },
    Ack {
        digest: DigestId,
        list_id: u64,
    },
    /// A digest entry was written.
    Reconfigured {
        digest: DigestId,
        deleted: bool,
    },
}

#[derive(Default)]
struct Digests {
    program: Weak<Loaded>,
    /// One for each digest that is enabled.
    learners: BTreeMap<DigestId, Learner<Bits>>,
    last_list_id: u64,
    /// The election since which the controller has heard what the learners remember.
    term: u64,
}

/// Runs until the server is gone.
pub fn run(server: &Weak<Shared>, messages: &Receiver<Message>) {
    let mut digests = Digests::default();
    loop {
        let first = match digests.learners.values().filter_map(Learner::deadline).min() {
            Some(deadline) => messages.recv_deadline(deadline),
            None => messages.recv().map_err(RecvTimeoutError::from),
        };
        let Some(server) = server.upgrade() else { return };
        // Taken before the configuration is read, so that none is judged by a configuration older than itself.
        let batch: Vec<_> = first.into_iter().chain(messages.try_iter().take(MAX_PENDING_DIGESTS)).collect();
        digests.refresh(&server);
        batch.into_iter().for_each(|message| digests.take(&server, message));
        for digest in digests.learners.keys().copied().collect::<Vec<_>>() {
            digests.send_if_due(&server, digest);
        }
    }
}

impl Digests {
    /// Catches up with the running program, its digest entries, and the primary.
    fn refresh(&mut self, server: &Shared) {
        let store = &server.pipelines.store;
        let Some(program) = store.running() else { return self.learners.clear() };
        if self.program.as_ptr() != Arc::as_ptr(&program) {
            (self.program, self.learners) = (Arc::downgrade(&program), BTreeMap::new());
        }
        let ids = (0..program.schema().digests.len()).map(DigestId::new);
        let configs =
            store.read(&program, |view| ids.filter_map(|id| Some((id, view.digest(id)?))).collect::<Vec<_>>());
        let mut before = std::mem::take(&mut self.learners);
        for (id, config) in configs.unwrap_or_default() {
            let timing = timing(config, program.schema().digests[id.index()].fields.iter().map(|field| field.width));
            let mut learner = before.remove(&id).unwrap_or_else(|| Learner::new(timing));
            learner.timing = timing;
            self.learners.insert(id, learner);
        }
        let term = server.sessions.arbiter().term;
        if std::mem::replace(&mut self.term, term) != term {
            self.learners.values_mut().for_each(Learner::forget_sent);
        }
    }

    fn take(&mut self, server: &Shared, message: Message) {
        let (Message::Digest { digest, .. } | Message::Ack { digest, .. } | Message::Reconfigured { digest, .. }) =
            message;
        let Some(learner) = self.learners.get_mut(&digest) else { return };
        match message {
            Message::Digest { program, value, .. } if program.ptr_eq(&self.program) => {
                learner.learn(value, Instant::now())
            }
            Message::Ack { list_id, .. } => learner.acknowledge(list_id),
            Message::Reconfigured { deleted: true, .. } => learner.forget_sent(),
            Message::Digest { .. } | Message::Reconfigured { .. } => {}
        }
        self.send_if_due(server, digest);
    }

    fn send_if_due(&mut self, server: &Shared, id: DigestId) {
        let now = Instant::now();
        let Some(learner) = self.learners.get_mut(&id) else { return };
        let Some(list) = learner.take_list(now) else { return };
        self.last_list_id += 1;
        let list_id = self.last_list_id;
        let binding = self.program.upgrade().and_then(|program| server.pipelines.binding(&program).ok());
        let delivered = binding.as_ref().and_then(|binding| binding.digests.at(id.index())).is_some_and(|digest| {
            let data = list.iter().map(|value| digest.encode(value)).collect();
            let message = DigestList { digest_id: digest.id, list_id, data, timestamp: nanoseconds_since_epoch() };
            server.sessions.deliver(Kind::Digest, Update::Digest(message), |scope| scope.covers(digest.id))
        });
        learner.await_ack(list_id, list, now);
        // What nobody heard must be heard again.
        if !delivered {
            learner.acknowledge(list_id);
        }
    }
}

fn timing(config: DigestConfig, widths: impl Iterator<Item = u32>) -> Timing {
    /// What the protocol adds to each field, at most.
    const FRAMING_BYTES: usize = 16;
    let bytes: usize = widths.map(|width| width.div_ceil(8) as usize + FRAMING_BYTES).sum();
    let most = (MAX_DIGEST_LIST_BYTES / bytes.max(1)).max(1);
    Timing {
        max_timeout: Duration::from_nanos(config.max_timeout_ns),
        max_list_size: if config.max_list_size == 0 { most } else { most.min(config.max_list_size as usize) },
        ack_timeout: Duration::from_nanos(config.ack_timeout_ns),
    }
}
