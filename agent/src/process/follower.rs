//! Follows the dataplane: passes its events on, and refills it whenever it comes back.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Sender, bounded};
use millrace_ir::control::Notice;
use millrace_protocol::{Config, Event, PortStatus, Stream};

use super::Agent;
use crate::dataplane::Dataplane;
use crate::store::{Link, Result, Store};

pub(super) const RETRY: Duration = Duration::from_millis(50);
/// After the dataplane has refused the state, which takes work on both sides to find out.
const RETRY_REFUSED: Duration = Duration::from_secs(2);
/// The events that wait for the store while a long write has it.
const BACKLOG: usize = 1024;

pub(super) struct Follower {
    pub agent: Agent,
    pub dataplane: Arc<Dataplane>,
}

/// An event that has to wait for the store.
enum Deferred {
    Links(Vec<PortStatus>),
    Idle(Notice),
}

fn set_links(store: &Store, ports: Vec<PortStatus>) -> Result {
    store.set_links(ports.into_iter().map(|port| (port.config.number, port.up)))
}

/// Gives a dataplane that was just connected, and has its ports, the rest of what the store holds.
pub(super) fn refill(store: &Store, dataplane: &Dataplane, has_program: bool) -> Result {
    set_links(store, dataplane.ports()?)?;
    store.refill(has_program)
}

impl Follower {
    pub fn run(self, mut events: Stream<Event>) {
        loop {
            self.follow(events);
            self.agent.ready.store(false, Ordering::Relaxed);
            self.agent.store.disconnected();
            tracing::warn!("lost the dataplane; waiting for it to come back");
            events = self.reconnect();
            self.agent.ready.store(true, Ordering::Relaxed);
            tracing::info!("the dataplane is back, and refilled");
        }
    }

    /// Until the dataplane goes. Packets and digests go straight on; what needs the store waits on this thread.
    fn follow(&self, events: Stream<Event>) {
        let (store, (sender, backlog)) = (&self.agent.store, bounded(BACKLOG));
        thread::scope(|scope| {
            scope.spawn(|| receive(events, store, sender));
            for deferred in backlog {
                match deferred {
                    Deferred::Links(ports) => {
                        _ = set_links(store, ports).inspect_err(|error| tracing::warn!(%error, "cannot follow a link"));
                    }
                    Deferred::Idle(notice) => store.notice(notice),
                }
            }
        });
    }

    /// A new dataplane has read the configuration file anew, and its ports may have changed.
    fn refill_with_ports(&self, has_program: bool) -> Result {
        let store = &self.agent.store;
        if let Ok(config) = Config::load_for_dataplane(&self.agent.config_file)
            && let Err(error) = store.follow_configured_ports(&config.ports)
        {
            tracing::warn!(%error, "cannot follow the configuration's ports");
        }
        store.restore_ports();
        refill(store, &self.dataplane, has_program)
    }

    fn reconnect(&self) -> Stream<Event> {
        let mut reported = String::new();
        loop {
            let (problem, pause) = match self.dataplane.connect() {
                Ok((events, has_program)) => match self.refill_with_ports(has_program) {
                    Ok(()) => return events,
                    Err(error) if error.kind == crate::store::ErrorKind::Unavailable => (None, RETRY),
                    Err(error) => (Some(error.to_string()), RETRY_REFUSED),
                },
                Err(millrace_protocol::Error::Unreachable { .. } | millrace_protocol::Error::Lost(_)) => (None, RETRY),
                Err(error) => (Some(error.to_string()), RETRY_REFUSED),
            };
            if let Some(problem) = problem.filter(|problem| *problem != reported) {
                tracing::error!("cannot refill the dataplane: {problem}");
                reported = problem;
            }
            thread::sleep(pause);
        }
    }
}

fn receive(mut events: Stream<Event>, store: &Store, backlog: Sender<Deferred>) {
    while let Ok(event) = events.receive() {
        match event {
            Event::PacketIn(bytes) => store.packet_in(bytes),
            // Idle entries are announced again, so a full backlog can do without them.
            Event::Notice(notice @ Notice::Idle { .. }) => _ = backlog.try_send(Deferred::Idle(notice)),
            Event::Notice(notice) => store.notice(notice),
            Event::Ports(ports) => _ = backlog.send(Deferred::Links(ports)),
        }
    }
}
