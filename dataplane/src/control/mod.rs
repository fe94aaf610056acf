//! The control side: everything that may lock, allocate or wait.

mod events;
mod hints;
mod program_log;
mod server;
mod statistics;
mod tap;
mod watchdog;

use std::hash::{BuildHasher, RandomState};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixListener;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use millrace_engine::Switch;
use millrace_ir::control::{self, Command, Reply};
use millrace_ir::{Architecture, PSA_PORT_CPU};
use millrace_protocol::Config;
use nix::poll::{PollFd, PollFlags, poll};
use sd_notify::NotifyState;

use self::events::Events;
use self::hints::Hints;
use crate::host::netlink::Monitor;
use crate::lane::Writer;
use crate::ports::{Offloads, Ports};
use crate::worker::{MAX_PACKET, Team};
use crate::{Context, Error};

/// How often the engine looks for idle entries and frees what the workers have finished with.
const UPKEEP_PERIOD: Duration = Duration::from_millis(50);
/// How often interfaces are looked at without news of them: netlink does not announce a change of queues.
const FOLLOW_PERIOD: Duration = Duration::from_secs(2);
/// How often drops are looked at, for hints.
const HINT_PERIOD_MS: u16 = 500;
/// How long after the first program the agent has to add its ports again, before their interfaces are let go.
const RECLAIM_PATIENCE: Duration = Duration::from_secs(30);
/// Decoding, verifying and compiling a program all recurse. Only what is used takes up memory.
const STACK_BYTES: usize = 64 << 20;

/// What the control threads share. `switch` and `ports` can be held for long, and nobody holds both.
pub struct Control {
    config: Arc<Config>,
    team: Arc<Team>,
    switch: Mutex<Switch>,
    ports: Mutex<Ports>,
    packet_out: Mutex<Writer>,
    /// Known here so that nobody has to wait for the engine while it compiles.
    program: Mutex<Option<Running>>,
    events: Events,
    /// The number that are on.
    taps: AtomicUsize,
}

#[derive(Clone, Copy)]
struct Running {
    first_commit: Instant,
    is_psa: bool,
}

/// A panic ends the process in a release build, so a poisoned lock needs no handling of its own.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Control {
    /// Starts the workers and the threads that look after them.
    pub fn start(config: Config, offloads: Offloads) -> Result<Arc<Self>, Error> {
        let options = millrace_engine::Options {
            workers: config.dataplane.cores.len().max(1),
            drop_port: config.drop_port,
            priority_queues: config.priority_queues,
            seed: RandomState::new().hash_one(()),
            ..Default::default()
        };
        let (switch, engines) = Switch::new(options).context("cannot start the engine")?;
        let (team, lanes, packet_out) = Team::start(&config, engines)?;
        let (config, team) = (Arc::new(config), Arc::new(team));
        let (events, pump) = Events::new(lanes);
        let control = Arc::new(Self {
            ports: Mutex::new(Ports::new(Arc::clone(&config), Arc::clone(&team), offloads)),
            switch: Mutex::new(switch),
            packet_out: Mutex::new(packet_out),
            program: Mutex::new(None),
            taps: AtomicUsize::new(0),
            config,
            team,
            events,
        });
        control.spawn("events", |control| pump.run(control))?;
        control.spawn("upkeep", |control| control.upkeep())?;
        control.spawn("watchdog", |control| watchdog::run(&control.team))?;
        Ok(control)
    }

    fn spawn(self: &Arc<Self>, name: &str, work: impl FnOnce(&Arc<Self>) + Send + 'static) -> Result<(), Error> {
        let (control, builder) = (Arc::clone(self), std::thread::Builder::new().name(name.to_owned()));
        builder.stack_size(STACK_BYTES).spawn(move || work(&control)).map(drop).context("cannot start a thread")
    }

    /// Adds the configured ports, serves the agent and follows the interfaces until `stop` becomes readable.
    pub fn run(self: &Arc<Self>, listener: UnixListener, stop: BorrowedFd) -> Result<(), Error> {
        let monitor = Monitor::new().context("cannot follow the network interfaces")?;
        self.change_ports(Ports::add_configured)?;
        release_memory();
        self.spawn("listener", move |control| server::listen(control, &listener))?;
        let _ = sd_notify::notify(&[NotifyState::Ready]);

        let (mut hints, mut followed) = (Hints::default(), Instant::now());
        loop {
            let mut news = [stop, monitor.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            let _ = poll(&mut news, HINT_PERIOD_MS);
            let [stopped, links_changed] = news.map(|fd| fd.any().unwrap_or(false));
            if stopped {
                let _ = sd_notify::notify(&[NotifyState::Stopping]);
                return Ok(());
            }
            if links_changed || followed.elapsed() > FOLLOW_PERIOD {
                monitor.drain();
                self.change_ports(Ports::follow);
                followed = Instant::now();
            }
            let program = *lock(&self.program);
            if program.is_some_and(|program| program.first_commit.elapsed() > RECLAIM_PATIENCE) {
                lock(&self.ports).release_unclaimed();
            }
            hints.give(self);
        }
    }

    /// Restores the interfaces, and ends the workers.
    pub fn stop(&self) {
        let mut ports = lock(&self.ports);
        ports.close();
        // They stay locked, or a request that has been waiting could add a port that nothing would restore.
        std::mem::forget(ports);
        self.team.stop();
    }

    fn upkeep(&self) {
        loop {
            std::thread::sleep(UPKEEP_PERIOD);
            let notices = lock(&self.switch).tick(self.team.now_ns());
            notices.into_iter().for_each(|notice| self.events.notify(notice));
        }
    }

    fn change_ports<T>(&self, change: impl FnOnce(&mut Ports) -> T) -> T {
        let mut ports = lock(&self.ports);
        let result = change(&mut ports);
        self.events.set_ports(ports.status());
        result
    }

    fn execute(&self, command: Command) -> Result<Reply, control::Error> {
        let is_commit = matches!(command, Command::Commit);
        let mut switch = lock(&self.switch);
        let reply = switch.execute(command)?;
        if is_commit {
            let is_psa = switch.program().is_some_and(|program| matches!(program.architecture, Architecture::Psa(_)));
            let mut running = lock(&self.program);
            *running =
                Some(Running { first_commit: running.map_or_else(Instant::now, |old| old.first_commit), is_psa });
            drop((running, switch));
            release_memory();
        }
        Ok(reply)
    }

    fn packet_out(&self, bytes: &[u8]) -> Result<(), Error> {
        let is_psa = lock(&self.program).is_some_and(|program| program.is_psa);
        let port = if is_psa { Some(PSA_PORT_CPU) } else { self.config.cpu_port };
        let port = port.ok_or_else(|| Error("the switch has no CPU port: start it with --cpu-port".to_owned()))?;
        if bytes.len() > MAX_PACKET {
            return Err(Error(format!("the packet has {} bytes, and the limit is {MAX_PACKET}", bytes.len())));
        }
        if !lock(&self.packet_out).push([port.into(), 0], bytes) {
            return Err(Error("packets come from the CPU port faster than the switch can take them".to_owned()));
        }
        self.team.workers[0].bell.ring();
        Ok(())
    }
}

/// Returns to the system what compiling and loading have used and freed, which the allocator would keep.
fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it has no preconditions.
    unsafe {
        libc::malloc_trim(0)
    };
}
