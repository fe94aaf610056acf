//! Carrying packet-in, notices and port changes to the agent.
//!
//! One thread moves them from the workers' lanes to the subscriber's socket. When the subscriber stalls, so does
//! that thread; the lanes then fill, and the workers count what they cannot add.

use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crossbeam_channel::{Receiver, Sender, bounded};
use millrace_ir::control::Notice;
use millrace_protocol::{Connection, Error, Event, PortStatus, Response};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::program_log::ProgramLog;
use super::{Control, lock};
use crate::bell::Bell;
use crate::lane::Reader;
use crate::worker::AgentLanes;

/// The most records taken from one lane before the others have their turn.
const TURN: usize = 256;
/// Notices of idle entries that can wait for the subscriber.
const MAX_IDLE_NOTICES: usize = 256;
/// How soon to try again to decode notices while the engine is busy.
const ENGINE_RETRY_MS: u8 = 1;

/// The side that the other control threads use.
pub struct Events {
    /// Notices that reached this side and went no further.
    lost: AtomicU64,
    idle: Sender<Notice>,
    mailbox: Mutex<Mailbox>,
    bell: Arc<Bell>,
}

#[derive(Default)]
struct Mailbox {
    newcomer: Option<Connection>,
    /// The socket of the latest subscriber, by which the next one ends it.
    latest: Option<UnixStream>,
    ports: Vec<PortStatus>,
    ports_changed: bool,
}

/// The thread's own side.
pub struct Pump {
    lanes: AgentLanes,
    idle: Receiver<Notice>,
    subscriber: Option<Connection>,
    log: ProgramLog,
}

impl Events {
    pub fn new(lanes: AgentLanes) -> (Self, Pump) {
        let (sender, idle) = bounded(MAX_IDLE_NOTICES);
        let events = Self { lost: 0.into(), idle: sender, mailbox: Mutex::default(), bell: Arc::clone(&lanes.bell) };
        (events, Pump { lanes, idle, subscriber: None, log: ProgramLog::new() })
    }

    pub fn subscribe(&self, connection: Connection) -> Result<(), Error> {
        let mut mailbox = lock(&self.mailbox);
        if let Some(earlier) = mailbox.latest.replace(connection.stream().try_clone()?) {
            let _ = earlier.shutdown(Shutdown::Both);
        }
        mailbox.newcomer = Some(connection);
        self.bell.ring();
        Ok(())
    }

    pub fn set_ports(&self, ports: Vec<PortStatus>) {
        let mut mailbox = lock(&self.mailbox);
        if mailbox.ports != ports {
            (mailbox.ports, mailbox.ports_changed) = (ports, true);
            self.bell.ring();
        }
    }

    pub fn notify(&self, notice: Notice) {
        if self.idle.try_send(notice).is_err() {
            self.lose();
        }
        self.bell.ring();
    }

    pub fn lost(&self) -> u64 {
        self.lost.load(Ordering::Relaxed)
    }

    fn lose(&self) {
        self.lost.fetch_add(1, Ordering::Relaxed);
    }
}

impl Pump {
    pub fn run(mut self, control: &Control) {
        loop {
            self.lanes.bell.arm();
            let events = self.collect(control);
            if events.is_empty() {
                self.wait();
                continue;
            }
            self.lanes.bell.disarm(false);
            self.pass_on(events, &control.events);
        }
    }

    /// Writes the program's messages to the log, and the rest to the subscriber.
    fn pass_on(&mut self, mut events: Vec<Event>, counted: &Events) {
        events.retain(|event| {
            let Event::Notice(Notice::Log(message)) = event else { return true };
            if !self.log.write(message) {
                counted.lose();
            }
            false
        });
        if !self.deliver(&events) {
            events.iter().filter(|event| matches!(event, Event::Notice(_))).for_each(|_| counted.lose());
        }
    }

    fn collect(&mut self, control: &Control) -> Vec<Event> {
        let mut events = Vec::new();
        let mut mailbox = lock(&control.events.mailbox);
        if let Some(mut newcomer) = mailbox.newcomer.take() {
            // The answer goes out only now, so that no packet after it is dropped for want of a subscriber.
            self.set_subscriber(newcomer.queue(&Response::Done).ok().map(|()| newcomer));
            mailbox.ports_changed = true;
        }
        if std::mem::take(&mut mailbox.ports_changed) {
            events.push(Event::Ports(mailbox.ports.clone()));
        }
        drop(mailbox);

        events.extend(self.idle.try_iter().map(Event::Notice));
        for lane in &mut self.lanes.packet_in {
            events.extend((0..TURN).map_while(|_| lane.pop(|_, bytes| Event::PacketIn(bytes.to_vec()))));
        }
        // While the engine compiles, notices wait in their lanes, and the rest goes on.
        if self.has_notices()
            && let Ok(switch) = control.switch.try_lock()
        {
            let words = |bytes: &[u8]| Vec::from_iter(bytes.as_chunks().0.iter().copied().map(u64::from_ne_bytes));
            for lane in &mut self.lanes.notices {
                for notice in (0..TURN).map_while(|_| lane.pop(|_, bytes| switch.notice(&words(bytes)))) {
                    notice.map_or_else(|| control.events.lose(), |notice| events.push(Event::Notice(notice)));
                }
            }
        }
        events
    }

    fn has_notices(&self) -> bool {
        !self.lanes.notices.iter().all(Reader::is_empty)
    }

    fn set_subscriber(&mut self, subscriber: Option<Connection>) {
        self.lanes.subscribed.store(subscriber.is_some(), Ordering::Relaxed);
        self.subscriber = subscriber;
    }

    fn deliver(&mut self, events: &[Event]) -> bool {
        let Some(subscriber) = &mut self.subscriber else { return false };
        let sent = events.iter().try_for_each(|event| subscriber.queue(event)).and_then(|()| subscriber.flush());
        if sent.is_err() {
            self.set_subscriber(None);
        }
        sent.is_ok()
    }

    /// Sleeps until the bell rings or the subscriber hangs up.
    fn wait(&mut self) {
        let subscriber = self.subscriber.as_ref().map(|subscriber| subscriber.stream().as_fd());
        let watched = [self.lanes.bell.as_fd()].into_iter().chain(subscriber);
        let mut watched: Vec<_> = watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        let _ = poll(&mut watched, if self.has_notices() { ENGINE_RETRY_MS.into() } else { PollTimeout::NONE });
        let hung_up = watched.get(1).and_then(PollFd::any).unwrap_or(false);
        self.lanes.bell.disarm(true);
        if hung_up {
            self.set_subscriber(None);
        }
    }
}
