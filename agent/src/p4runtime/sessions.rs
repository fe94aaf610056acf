//! The controllers that are connected: elections, and delivery to the primaries.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use millrace_proto::v1::MasterArbitrationUpdate;
use millrace_proto::v1::stream_message_response::Update;
use tokio::sync::{RwLock, RwLockReadGuard};
use tonic::Status;

use super::arbitration::Arbiter;
use super::outbox::Outbox;
use super::scope::Scope;
use crate::Agent;
use crate::lock;
use crate::metrics::p4runtime::{Kind, Loss, Metrics};
use crate::store::Store;

/// The name under which the highest election ids are stored, with the time at which they were.
const ELECTION_NOTE: &str = "p4runtime.election_ids";
type ElectionNote = (SystemTime, Vec<(String, u128)>);

pub struct Sessions {
    arbiter: Mutex<Arbiter>,
    /// Shared by the calls that change something, and taken alone by an election, which so waits for them to finish.
    turn: RwLock<()>,
    store: Store,
    metrics: Arc<Metrics>,
}

impl Sessions {
    pub fn new(agent: &Agent, metrics: Arc<Metrics>) -> Self {
        let arbiter = Arbiter::new(agent.config.device_id, recall(&agent.store).unwrap_or_default(), metrics.clone());
        Self { arbiter: Mutex::new(arbiter), turn: RwLock::default(), store: agent.store.clone(), metrics }
    }

    pub fn arbiter(&self) -> MutexGuard<'_, Arbiter> {
        lock(&self.arbiter)
    }

    /// Holds off elections.
    pub async fn hold_turn(&self) -> RwLockReadGuard<'_, ()> {
        self.turn.read().await
    }

    pub async fn arbitrate(&self, outbox: &Arc<Outbox>, update: MasterArbitrationUpdate) -> Result<(), Status> {
        let _alone = self.turn.write().await;
        let before = self.arbiter().highest_ids();
        self.arbiter().arbitrate(outbox, update)?;
        let (highest, store) = (self.arbiter().highest_ids(), self.store.clone());
        if highest != before {
            _ = tokio::task::spawn_blocking(move || remember(&store, highest)).await;
        }
        Ok(())
    }

    /// Offers a message to the primary of each role that `wants` it, and says whether any took it.
    pub fn deliver(&self, kind: Kind, message: Update, wants: impl Fn(&Scope) -> bool) -> bool {
        let arbiter = self.arbiter();
        let mut primaries = arbiter.primaries().filter(|(_, scope)| wants(scope)).peekable();
        if primaries.peek().is_none() {
            self.metrics.lost(kind, Loss::NoPrimary);
        }
        primaries.filter(|(outbox, _)| self.offer(outbox, kind, message.clone())).count() > 0
    }

    pub fn offer(&self, outbox: &Outbox, kind: Kind, message: Update) -> bool {
        let taken = outbox.offer(message);
        if taken {
            self.metrics.passed(kind)
        } else {
            self.metrics.lost(kind, Loss::QueueFull)
        }
        taken
    }
}

fn remember(store: &Store, highest: Vec<(String, u128)>) {
    let note = postcard::to_stdvec::<ElectionNote>(&(SystemTime::now(), highest)).unwrap_or_default();
    if let Err(error) = store.set_note(ELECTION_NOTE, &note) {
        tracing::warn!(%error, "the election id will not survive a restart of the agent");
    }
}

/// Election ids outlast an in-service restart, which is one that the dataplane ran through, and no other.
fn recall(store: &Store) -> Option<Vec<(String, u128)>> {
    let (noted, highest): ElectionNote = postcard::from_bytes(&store.note(ELECTION_NOTE)?).ok()?;
    let uptime = store.transact(false, |transaction| transaction.link().uptime_ns()).ok()?;
    (noted.elapsed().ok()? < Duration::from_nanos(uptime)).then_some(highest)
}

/// The timestamp of a notification.
pub fn nanoseconds_since_epoch() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_nanos() as i64)
}
