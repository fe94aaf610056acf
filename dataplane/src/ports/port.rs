//! One port through its life: attached while its interface exists, and waiting for it while it does not.

use std::time::{Duration, Instant};

use millrace_protocol::{Mode, PassRule, PortConfig, PortStatistics, PortStatus};

use super::guard::Guard;
use super::nic::Nic;
use super::{Accounts, Resources};
use crate::counters::Traffic;
use crate::host::netlink::{self, Link};
use crate::host::tap;
use crate::worker::{PortState, TapDevice};
use crate::{Context, Error};

/// A failed attempt to attach changes the interface and back, which is news, and must not set off the next attempt.
const RETRY_PAUSE: Duration = Duration::from_secs(10);

enum Device {
    Nic(Box<Nic>),
    Tap { worker: usize },
}

struct Attachment {
    /// As last seen.
    link: Link,
    device: Device,
}

struct Failure {
    time: Instant,
    /// Of the interface then. If either has changed, another attempt may succeed.
    index: u32,
    mtu: u32,
}

impl Failure {
    fn still_holds_for(&self, link: &Link) -> bool {
        (self.index, self.mtu) == (link.index, link.mtu) && self.time.elapsed() < RETRY_PAUSE
    }
}

pub struct Port {
    pub config: PortConfig,
    accounts: Accounts,
    /// Or why there is none.
    attachment: Result<Attachment, String>,
    /// The latest attempt to attach that failed.
    failure: Option<Failure>,
    /// What the workers were last told.
    state: PortState,
    link_changes: u64,
}

/// The error for an interface that is not there, with those that are.
pub fn missing(name: &str) -> Error {
    const SHOWN: usize = 12;
    let links = netlink::links().unwrap_or_default();
    let names: Vec<&str> = links.iter().filter(|link| link.is_ethernet).map(|link| link.name.as_str()).collect();
    let others = match names.len() {
        0 => "this network namespace has no Ethernet interface".to_owned(),
        1..=SHOWN => format!("choose from {}", names.join(", ")),
        _ => "`ip link` lists those there are".to_owned(),
    };
    Error(format!("there is no interface {name}: {others}"))
}

impl Port {
    pub fn new(config: PortConfig) -> Self {
        let (accounts, attachment) = (Accounts::default(), Err(String::new()));
        Self { config, accounts, attachment, failure: None, state: PortState::Absent, link_changes: 0 }
    }

    /// Brings the port into line with its interface as it is now. An error says why it is not attached.
    pub fn follow(&mut self, shared: &mut Resources) -> Result<(), Error> {
        let name = &self.config.interface;
        let link = netlink::link(name).context(format_args!("cannot ask about {name}"))?;
        if let (Err(problem), Some(failure), Some(link)) = (&self.attachment, &self.failure, &link)
            && failure.still_holds_for(link)
        {
            return Err(Error(problem.clone()));
        }
        let result = self.reattach(link.clone(), shared);
        if let Err(Error(problem)) = &result {
            self.release(problem, shared);
            self.failure = link.map(|Link { index, mtu, .. }| Failure { time: Instant::now(), index, mtu });
        }
        let state = match &self.attachment {
            Ok(Attachment { link, device }) if link.is_up() => {
                PortState::Up { mtu: link.mtu, home: device.workers()[0] }
            }
            _ => PortState::Down,
        };
        self.announce(state, shared);
        result
    }

    fn reattach(&mut self, link: Option<Link>, shared: &mut Resources) -> Result<(), Error> {
        let (lost, outgrown) = match (&self.attachment, &link) {
            (Ok(Attachment { device: Device::Nic(nic), .. }), Some(link)) => (nic.is_lost(), nic.is_outgrown(link)),
            _ => (false, false),
        };
        if outgrown {
            self.announce(PortState::Down, shared);
        }
        match (&mut self.attachment, link) {
            (Ok(attachment), Some(link)) if attachment.link.index == link.index && !lost => {
                if let (true, Device::Nic(nic)) = (outgrown, &mut attachment.device) {
                    nic.rebind(&self.config, &link, &mut self.accounts, shared)?;
                }
                attachment.link = link;
            }
            (_, link) => {
                self.release("its interface is gone", shared);
                let attachment = self.attach(link, shared)?;
                let (number, name, mode) = (self.config.number, &self.config.interface, attachment.device.mode());
                let queues = attachment.device.workers().len();
                tracing::info!(queues, mtu = attachment.link.mtu, "port {number} is {name}, in {mode} mode");
                self.attachment = Ok(attachment);
            }
        }
        Ok(())
    }

    fn attach(&mut self, link: Option<Link>, shared: &mut Resources) -> Result<Attachment, Error> {
        let name = &self.config.interface;
        if self.config.mode != Mode::Tap {
            // The list of others changes by itself, and each change of a port's problem is logged.
            let gone = || {
                if self.state == PortState::Absent {
                    missing(name)
                } else {
                    Error(format!("there is no interface {name}"))
                }
            };
            let link = link.ok_or_else(gone)?;
            let nic = Nic::attach(&self.config, &link, &mut self.accounts, shared)?;
            return Ok(Attachment { link, device: Device::Nic(Box::new(nic)) });
        }
        if link.as_ref().is_some_and(|link| link.kind != "tun") {
            return Err(Error(format!("{name} exists, and is not a TAP device: choose another name")));
        }
        let open = || {
            let file = tap::open(name)?;
            if link.is_none() {
                netlink::enable(nix::net::if_::if_nametoindex(name.as_str())?)?;
            }
            Ok::<_, std::io::Error>((file, netlink::link(name)?.ok_or(std::io::ErrorKind::NotFound)?))
        };
        let (file, link) = open().context(format_args!("cannot open the TAP device {name}"))?;
        let (worker, device) =
            (shared.placement.least_loaded(), TapDevice::new(self.config.number, file, self.accounts.queue(0)));
        shared.team.workers[worker].call(|worker| worker.add_tap_device(device));
        Ok(Attachment { link, device: Device::Tap { worker } })
    }

    /// Gives the interface back to the host, for the reason given.
    pub fn release(&mut self, reason: &str, shared: &mut Resources) {
        if let Some(guard) = self.detach(reason, shared) {
            guard.release();
        }
    }

    /// Lets go of the interface, for the reason given. Returns what still holds the XDP program on it.
    pub fn detach(&mut self, reason: &str, shared: &mut Resources) -> Option<Guard> {
        let attachment = std::mem::replace(&mut self.attachment, Err(reason.to_owned())).ok()?;
        self.announce(PortState::Down, shared);
        match attachment.device {
            Device::Nic(nic) => Some(nic.detach(&self.config.interface, &mut self.accounts, shared)),
            Device::Tap { worker } => {
                let number = self.config.number;
                shared.team.workers[worker].call(move |worker| worker.remove_tap_device(number));
                None
            }
        }
    }

    fn announce(&mut self, state: PortState, shared: &Resources) {
        let (was_up, before) = (self.is_up(), std::mem::replace(&mut self.state, state));
        if before != state {
            shared.announce(self.config.number, state);
        }
        self.link_changes += u64::from(before != PortState::Absent && was_up != self.is_up());
    }

    fn is_up(&self) -> bool {
        matches!(self.state, PortState::Up { .. })
    }

    pub fn set_rules(&mut self, pass: Vec<PassRule>) -> Result<(), Error> {
        let config = PortConfig { pass, ..self.config.clone() };
        config.check().map_err(Error)?;
        if let Ok(Attachment { device: Device::Nic(nic), .. }) = &mut self.attachment {
            nic.program.set_rules(&config.pass).context("cannot set the pass rules")?;
        }
        self.config = config;
        Ok(())
    }

    pub fn status(&self) -> PortStatus {
        let attachment = self.attachment.as_ref();
        PortStatus {
            config: self.config.clone(),
            up: self.is_up(),
            attachment: attachment.map(|attachment| attachment.device.mode()).map_err(String::clone),
            mtu: attachment.map_or(0, |attachment| attachment.link.mtu),
            queue_workers: attachment.map(|attachment| attachment.device.workers()).unwrap_or_default(),
            link_changes: self.link_changes,
        }
    }

    pub fn statistics(&self) -> PortStatistics {
        let Accounts { queues, kernel } = &self.accounts;
        PortStatistics {
            status: self.status(),
            received: Traffic::total(queues.iter().map(|queue| &queue.received)),
            sent: Traffic::total(queues.iter().map(|queue| &queue.sent)),
            queue_packets: queues.iter().map(|queue| queue.received.get().packets).collect(),
            kernel: match &self.attachment {
                Ok(Attachment { device: Device::Nic(nic), .. }) => nic.statistics(*kernel),
                _ => *kernel,
            },
        }
    }
}

impl Device {
    fn mode(&self) -> Mode {
        match self {
            Self::Nic(nic) => nic.mode(),
            Self::Tap { .. } => Mode::Tap,
        }
    }

    /// The worker of each queue. There is at least one.
    fn workers(&self) -> Vec<usize> {
        match self {
            Self::Nic(nic) => nic.workers(),
            Self::Tap { worker } => vec![*worker],
        }
    }
}
