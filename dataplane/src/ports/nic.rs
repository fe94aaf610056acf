//! A port on an interface with XDP: the program, the settings, and a socket on every RX queue.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use millrace_engine::MAX_BATCH;
use millrace_protocol::config::Polling;
use millrace_protocol::{KernelStatistics, Mode, PortConfig};

use super::guard::Guard;
use super::placement::{MIN_QUOTA, Place};
use super::{Accounts, Resources};
use crate::host::netlink::Link;
use crate::host::{ethtool, privileges, promiscuous};
use crate::worker::{Queue, Setup};
use crate::xdp::link::Hook;
use crate::xdp::pool::Holder;
use crate::xdp::program::{MAX_QUEUES, Program};
use crate::xdp::socket::{self, Options, Socket};
use crate::xdp::umem::FRAME_CAPACITY;
use crate::{Context, Error};

/// Above this MTU, a packet with its Ethernet header and two VLAN tags may need several frames.
pub const MAX_SINGLE_BUFFER_MTU: u32 = FRAME_CAPACITY as u32 - 22;

struct BoundQueue {
    place: Place,
    holder: Holder,
    socket: Arc<Socket>,
}

/// What the sockets were bound for. If it changes, they are bound again.
#[derive(Clone, Copy, PartialEq)]
struct Shape {
    queues: u32,
    multi_buffer: bool,
}

impl Shape {
    fn of(link: &Link) -> Result<Self, Error> {
        let queues = ethtool::queues(&link.name).context(format_args!("cannot count the queues of {}", link.name))?;
        Ok(Self { queues, multi_buffer: link.mtu > MAX_SINGLE_BUFFER_MTU })
    }
}

pub struct Nic {
    pub program: Program,
    guard: Guard,
    _promiscuous: OwnedFd,
    shape: Shape,
    queues: Vec<BoundQueue>,
}

impl Nic {
    pub fn attach(
        config: &PortConfig,
        link: &Link,
        accounts: &mut Accounts,
        shared: &mut Resources,
    ) -> Result<Self, Error> {
        let name = &link.name;
        if !link.is_ethernet {
            return Err(Error(format!("{name} is not an Ethernet interface")));
        }
        let shape = Shape::of(link)?;
        let mut program = shared
            .loader
            .load()
            .context("cannot load the XDP program, which needs Linux 5.18, and CAP_BPF outside any user namespace")?;
        program.set_rules(&config.pass).context("cannot set the pass rules")?;
        let _promiscuous = promiscuous::hold(link.index).context(format_args!("cannot make {name} promiscuous"))?;
        let guard = shared.inherited.attach(&program, link, config.mode)?;
        shared.offloads.turn_off(&config.interface, link.index);
        let mut nic = Self { program, guard, _promiscuous, shape, queues: Vec::new() };
        match nic.bind(config, link, accounts, shared) {
            Ok(()) => Ok(nic),
            Err(error) => {
                nic.detach(&config.interface, accounts, shared).release();
                Err(error)
            }
        }
    }

    /// Closes the sockets and restores the settings. The program stays until the guard goes.
    pub fn detach(mut self, name: &str, accounts: &mut Accounts, shared: &mut Resources) -> Guard {
        self.unbind(name, accounts, shared);
        accounts.kernel = self.statistics(accounts.kernel);
        shared.offloads.restore(name);
        self.guard
    }

    /// Whether the interface has gone, even if it is back under the same index. Says so only once.
    pub fn is_lost(&self) -> bool {
        self.queues.first().is_some_and(|queue| queue.socket.has_lost_its_device())
    }

    /// Whether the interface's queues or MTU have changed so that the sockets no longer fit.
    pub fn is_outgrown(&self, link: &Link) -> bool {
        Shape::of(link).is_ok_and(|shape| shape != self.shape)
    }

    /// Binds the sockets afresh, with the program in place throughout.
    pub fn rebind(
        &mut self,
        config: &PortConfig,
        link: &Link,
        accounts: &mut Accounts,
        shared: &mut Resources,
    ) -> Result<(), Error> {
        self.unbind(&link.name, accounts, shared);
        self.shape = Shape::of(link)?;
        self.bind(config, link, accounts, shared)
    }

    fn options(&self, mode: Mode, shared: &Resources) -> Options {
        Options {
            ring_size: shared.config.dataplane.ring_size,
            batch: MAX_BATCH as u32,
            zero_copy: (mode != Mode::Auto || self.guard.hook == Hook::Generic).then_some(mode == Mode::ZeroCopy),
            multi_buffer: self.shape.multi_buffer,
            busy_poll: shared.config.dataplane.polling == Polling::Busy,
        }
    }

    fn bind(
        &mut self,
        config: &PortConfig,
        link: &Link,
        accounts: &mut Accounts,
        shared: &mut Resources,
    ) -> Result<(), Error> {
        let (name, count) = (&link.name, self.shape.queues);
        let places = (count <= MAX_QUEUES).then(|| shared.placement.place(count, shared.ports_to_come)).flatten();
        let places = places.ok_or_else(|| {
            Error(format!(
                "too few frames are left for the {count} queues of {name}, which need {MIN_QUOTA} each: raise \
                 `dataplane.frames`, or use fewer queues (`ethtool -L {name} combined N`, at most {MAX_QUEUES})"
            ))
        })?;
        let options = self.options(config.mode, shared);
        for (index, &place) in places.iter().enumerate() {
            let worker = &shared.team.workers[place.worker];
            let rings = socket::bind(name, index as u32, &worker.region, options).map_err(|error| {
                places[index..].iter().for_each(|&place| shared.placement.vacate(place));
                explain(&error, link, index, options)
            })?;
            shared.last_holder += 1;
            let setup = Setup {
                port: config.number,
                holder: shared.last_holder,
                quota: place.quota,
                finish_checksums: config.finish_checksums.unwrap_or(link.kind == "veth"),
                busy_poll: options.busy_poll,
                counters: accounts.queue(index),
            };
            self.queues.push(BoundQueue { place, holder: setup.holder, socket: Arc::clone(&rings.socket) });
            let queue = Queue::new(setup, rings);
            worker.call(|worker| worker.add_queue(queue));
        }
        for (index, queue) in (0..).zip(&self.queues) {
            self.program
                .steer(index, Some(&queue.socket))
                .context(format_args!("cannot steer {name} to its sockets"))?;
        }
        Ok(())
    }

    fn unbind(&mut self, name: &str, accounts: &mut Accounts, shared: &mut Resources) {
        let probe = self.options(Mode::Copy, shared);
        for (index, BoundQueue { place, holder, socket }) in (0..).zip(self.queues.drain(..)) {
            // If the interface is gone, so is the entry.
            let _ = self.program.steer(index, None);
            let worker = &shared.team.workers[place.worker];
            worker.call(move |worker| worker.remove_queue(holder));
            socket.add_statistics(&mut accounts.kernel);
            let zero_copy = socket.is_zero_copy();
            drop(socket);
            if zero_copy {
                // The NIC may write to our frames until the kernel frees the queue, which a new socket waits for.
                let _ = socket::bind(name, index, &worker.region, probe);
            }
            worker.call(move |worker| worker.reclaim(holder));
            shared.placement.vacate(place);
        }
    }

    pub fn mode(&self) -> Mode {
        match (self.guard.hook, self.queues.iter().all(|queue| queue.socket.is_zero_copy())) {
            (Hook::Generic, _) => Mode::Generic,
            (Hook::Driver, true) => Mode::ZeroCopy,
            (Hook::Driver, false) => Mode::Copy,
        }
    }

    pub fn workers(&self) -> Vec<usize> {
        self.queues.iter().map(|queue| queue.place.worker).collect()
    }

    /// Adds this attachment's counts to those of earlier ones.
    pub fn statistics(&self, mut total: KernelStatistics) -> KernelStatistics {
        self.queues.iter().for_each(|queue| queue.socket.add_statistics(&mut total));
        self.program.add_statistics(&mut total);
        total
    }
}

fn explain(error: &io::Error, link: &Link, queue: usize, options: Options) -> Error {
    let name = &link.name;
    let advice = match error.raw_os_error().unwrap_or(0) {
        libc::EBUSY => "; another process has an AF_XDP socket there, and must be stopped first".to_owned(),
        libc::EAFNOSUPPORT => "; this kernel lacks CONFIG_XDP_SOCKETS, or a sandbox forbids AF_XDP".to_owned(),
        libc::ENOBUFS | libc::ENOMEM if privileges::locked_memory_limit().is_some() => {
            "; grant CAP_IPC_LOCK, or raise the limit on locked memory (`ulimit -l unlimited`)".to_owned()
        }
        libc::EOPNOTSUPP if options.zero_copy == Some(true) => {
            "; its driver cannot do zero-copy, so set the port's mode to auto".to_owned()
        }
        libc::EINVAL if options.multi_buffer => {
            format!("; an MTU of {} needs Linux 6.6 or later (`ip link set {name} mtu 1500`)", link.mtu)
        }
        _ => String::new(),
    };
    Error(format!("cannot open an AF_XDP socket on queue {queue} of {name}: {error}{advice}"))
}
