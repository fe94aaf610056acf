//! What the dataplane announces: packets and notices for a controller, and link state.

use std::collections::BTreeSet;
use std::sync::Arc;

use millrace_ir::control::{Command, Notice, Selection};
use millrace_ir::{Bits, DigestId, TableId};

use super::disk::Shelf;
use super::link::chunks;
use super::log::Log;
use super::model::Entry;
use super::ops::Resolver;
use super::{Connection, Loaded, Result, Store, unpoisoned};

/// Each is about the running program, which comes with it.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// As it left on the CPU port.
    PacketIn(Vec<u8>),
    Digest {
        digest: DigestId,
        values: Vec<Bits>,
    },
    /// These entries have gone unused for their timeout, and will be announced again after another.
    Idle {
        table: TableId,
        entries: Vec<Entry>,
    },
}

pub(super) type Listener = Box<dyn Fn(&Arc<Loaded>, Event) + Send + Sync>;

impl Store {
    /// Calls `listener` with every event from now on. It must not block.
    pub fn listen(&self, listener: impl Fn(&Arc<Loaded>, Event) + Send + Sync + 'static) {
        unpoisoned(self.0.listener.write()).replace(Box::new(listener));
    }

    fn announce(&self, program: &Arc<Loaded>, event: Event) {
        if let Some(listener) = &*unpoisoned(self.0.listener.read()) {
            listener(program, event);
        }
    }

    /// Never waits for a write.
    pub fn packet_out(&self, bytes: Vec<u8>) -> Result {
        self.0.link.packet_out(bytes)
    }

    pub fn cpu_port(&self) -> Option<u32> {
        self.0.link.cpu_port()
    }

    /// Passes on a packet from the dataplane, without waiting for a write.
    pub fn packet_in(&self, bytes: Vec<u8>) {
        if let Some(program) = self.running() {
            self.announce(&program, Event::PacketIn(bytes));
        }
    }

    /// Passes on a notice from the dataplane. Only one about idle entries waits for a write.
    pub fn notice(&self, notice: Notice) {
        let Some(program) = self.running() else { return };
        match notice {
            Notice::Digest { digest, values } => {
                // It may have been on its way while the program changed.
                let fields = program.schema().digests.get(digest.index()).map(|digest| &digest.fields);
                if fields.is_some_and(|fields| fields.iter().map(|it| it.width).eq(values.iter().map(Bits::width))) {
                    self.announce(&program, Event::Digest { digest, values });
                }
            }
            Notice::Idle { table, slots } => match self.still_idle(table, slots) {
                Ok((program, entries)) if !entries.is_empty() => {
                    self.announce(&program, Event::Idle { table, entries })
                }
                Ok(_) => {}
                Err(error) => tracing::debug!(%error, "dropped a notice of idle entries"),
            },
            Notice::Log(_) => {}
        }
    }

    /// Leaves out the slots that have passed to a new entry since the dataplane found them idle.
    fn still_idle(&self, table: TableId, slots: Vec<u32>) -> Result<(Arc<Loaded>, Vec<Entry>)> {
        let (inner, nothing) = (self.lock(), Log::default());
        let view = inner.view(Shelf::Running, &nothing)?;
        let times = view.idle_times(table, Selection::List(slots.clone()))?;
        let entries = slots.into_iter().zip(times).filter_map(|(slot, idle_ns)| {
            let timed_out = |entry: &Entry| (1..=idle_ns.saturating_mul(2)).contains(&entry.data.idle_timeout_ns);
            view.entry(table, slot).filter(timed_out)
        });
        Ok((view.program().clone(), entries.collect()))
    }

    /// Takes note of every port and whether it is up, and moves traffic off those that are not.
    pub fn set_links(&self, ports: impl IntoIterator<Item = (u32, bool)>) -> Result {
        let mut inner = self.lock();
        let old = std::mem::replace(&mut inner.liveness.ports, ports.into_iter().collect());
        let (Some(state), Connection::Up) = (&inner.running, inner.connection) else { return Ok(()) };
        let liveness = &inner.liveness;
        let all: BTreeSet<u32> = old.keys().chain(liveness.ports.keys()).copied().collect();
        let changed = all.into_iter().filter(|&port| liveness.is_up(port) != (old.get(&port) == Some(&true)));
        let ops = changed.flat_map(|port| Resolver { state, liveness }.following(port));
        chunks(ops).try_for_each(|ops| inner.link.execute(Command::Write { ops, atomic: false }).map(drop))
    }

    /// Refuses writes until [`Store::refill`].
    pub(crate) fn disconnected(&self) {
        self.lock().set_connection(Connection::Down);
    }
}
