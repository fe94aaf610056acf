//! The control side of ports: adding and removing them, and following their interfaces.

mod guard;
mod nic;
mod offloads;
mod placement;
mod port;

use std::collections::BTreeMap;
use std::sync::Arc;

use millrace_protocol::{Config, KernelStatistics, Mode, PassRule, PortConfig, PortStatistics, PortStatus};

use self::guard::Inherited;
pub use self::nic::MAX_SINGLE_BUFFER_MTU;
pub use self::offloads::Offloads;
use self::placement::Placement;
use self::port::Port;
use crate::Error;
use crate::counters::QueueCounters;
use crate::host::{netlink, privileges};
use crate::worker::{PortState, Team};
use crate::xdp::pool::Holder;
use crate::xdp::program::Loader;

/// What all ports draw on.
struct Resources {
    config: Arc<Config>,
    team: Arc<Team>,
    loader: Loader,
    inherited: Inherited,
    offloads: Offloads,
    placement: Placement,
    /// The ports of the configuration that are still to be added.
    ports_to_come: u32,
    last_holder: Holder,
}

impl Resources {
    /// Returns once every worker knows.
    fn announce(&self, port: u32, state: PortState) {
        for worker in &self.team.workers {
            worker.call(move |worker| worker.set_port(port, state));
        }
    }
}

/// A port's counts, which outlast its attachments.
#[derive(Default)]
struct Accounts {
    queues: Vec<Arc<QueueCounters>>,
    /// Of the sockets and programs that are gone.
    kernel: KernelStatistics,
}

impl Accounts {
    fn queue(&mut self, index: usize) -> Arc<QueueCounters> {
        self.queues.resize_with(self.queues.len().max(index + 1), Arc::default);
        Arc::clone(&self.queues[index])
    }
}

/// The packets of the ports that have been removed.
#[derive(Clone, Copy, Default)]
pub struct Removed {
    pub received: u64,
    pub sent: u64,
}

pub struct Ports {
    ports: BTreeMap<u32, Port>,
    resources: Resources,
    pub removed: Removed,
}

impl Ports {
    pub fn new(config: Arc<Config>, team: Arc<Team>, offloads: Offloads) -> Self {
        let placement =
            Placement::new(team.workers.iter().map(|worker| worker.region.frames()), config.dataplane.ring_size);
        let (loader, inherited) = (Loader::new(), Inherited::from_systemd());
        let resources =
            Resources { config, team, loader, inherited, offloads, placement, ports_to_come: 0, last_holder: 0 };
        Self { ports: BTreeMap::new(), resources, removed: Removed::default() }
    }

    /// Adds the ports of the configuration. After a crash, one whose interface has gone meanwhile is waited for.
    pub fn add_configured(&mut self) -> Result<(), Error> {
        let (config, orphans) = (Arc::clone(&self.resources.config), &self.resources.offloads.orphans);
        // Attaching resets the link of many NICs, and a service that fails to start is started again and again.
        if let Some(port) = config.ports.iter().find(|port| is_missing(port) && !orphans.contains(&port.interface)) {
            return Err(Error(format!("port {}: {}", port.number, port::missing(&port.interface))));
        }
        for (index, port) in config.ports.iter().enumerate() {
            self.resources.ports_to_come = (config.ports.len() - 1 - index) as u32;
            self.add(port.clone(), self.resources.offloads.orphans.contains(&port.interface))?;
        }
        Ok(())
    }

    /// With `wait`, a port whose interface is missing is added all the same.
    pub fn add(&mut self, config: PortConfig, wait: bool) -> Result<(), Error> {
        if self.ports.get(&config.number).is_some_and(|port| port.config == config) {
            return Ok(());
        }
        privileges::require()?;
        let others = self.ports.values().map(|port| &port.config);
        self.resources.config.check_port(&config, others)?;
        let (number, name) = (config.number, config.interface.clone());
        let may_be_missing = wait && is_missing(&config);
        let port = self.ports.entry(number).or_insert(Port::new(config));
        match port.follow(&mut self.resources) {
            Ok(()) if port.status().up => {}
            Ok(()) => tracing::info!("port {number} is down until {name} is up and has a carrier"),
            Err(_) if may_be_missing => {
                self.resources.offloads.restore(&name);
                tracing::warn!("port {number} waits for the interface {name} to appear");
            }
            Err(error) => return self.remove(number).and(Err(Error(format!("port {number}: {error}")))),
        }
        Ok(())
    }

    pub fn remove(&mut self, number: u32) -> Result<(), Error> {
        let mut port = self.ports.remove(&number).ok_or_else(|| no_such_port(number))?;
        port.release("it was removed", &mut self.resources);
        self.resources.announce(number, PortState::Absent);
        self.resources.offloads.forget(&port.config.interface);
        let last = port.statistics();
        self.removed.received += last.received.packets;
        self.removed.sent += last.sent.packets;
        Ok(())
    }

    pub fn set_rules(&mut self, number: u32, rules: Vec<PassRule>) -> Result<(), Error> {
        self.ports.get_mut(&number).ok_or_else(|| no_such_port(number))?.set_rules(rules)
    }

    /// Looks at every port's interface again, and logs what has changed.
    pub fn follow(&mut self) {
        for (number, port) in &mut self.ports {
            let before = port.status();
            let result = port.follow(&mut self.resources);
            let after = port.status();
            match result {
                Err(problem) if before.attachment != after.attachment => {
                    tracing::warn!("port {number} is detached: {problem}")
                }
                _ if before.up != after.up => {
                    tracing::info!("port {number} is {}", if after.up { "up" } else { "down" })
                }
                _ => {}
            }
        }
    }

    /// Gives the interfaces of an earlier dataplane that are no longer ports back to the host.
    pub fn release_unclaimed(&mut self) {
        self.resources.inherited.release();
    }

    /// Restores every interface. Under systemd the XDP programs stay, until the service is stopped or has restarted.
    pub fn close(&mut self) {
        // Closing many sockets takes seconds, and this is all that the kernel would not undo if we were killed meanwhile.
        self.ports.values().for_each(|port| self.resources.offloads.restore(&port.config.interface));
        for mut port in std::mem::take(&mut self.ports).into_values() {
            port.detach("the dataplane is stopping", &mut self.resources);
        }
        self.resources.offloads.close();
    }

    pub fn status(&self) -> Vec<PortStatus> {
        self.ports.values().map(Port::status).collect()
    }

    pub fn statistics(&self) -> Vec<PortStatistics> {
        self.ports.values().map(Port::statistics).collect()
    }
}

/// A TAP device is made if it is not there.
fn is_missing(port: &PortConfig) -> bool {
    port.mode != Mode::Tap && matches!(netlink::link(&port.interface), Ok(None))
}

fn no_such_port(number: u32) -> Error {
    Error(format!("there is no port {number}"))
}
