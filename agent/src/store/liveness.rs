//! Which ports are up, for watch ports, backup replicas and link aggregation groups.

use std::collections::BTreeMap;

use millrace_ir::{PSA_PORT_CPU, PSA_PORT_RECIRCULATE};

use super::{Change, Result, Target, Update, error};

/// Which ports exist, and which of them are up.
#[derive(Debug, Default)]
pub(super) struct Liveness {
    pub ports: BTreeMap<u32, bool>,
    pub cpu_port: Option<u32>,
}

impl Liveness {
    /// `None` if there is no such port.
    pub fn state(&self, port: u32) -> Option<bool> {
        let internal = [PSA_PORT_CPU, PSA_PORT_RECIRCULATE].contains(&port) || Some(port) == self.cpu_port;
        internal.then_some(true).or_else(|| self.ports.get(&port).copied())
    }

    /// A controller can only watch a port that exists, though the port may go later.
    pub fn check_watches(&self, update: &Update) -> Result {
        let watched: Vec<u32> = match update {
            Update::Group { change: Change::Insert(group) | Change::Modify(group), .. } => {
                group.members.iter().filter_map(|member| member.watch).collect()
            }
            Update::Entry { change: Change::Insert(data) | Change::Modify(data), .. } => match &data.target {
                Some(Target::Set(set)) => set.actions.iter().filter_map(|action| action.watch).collect(),
                _ => return Ok(()),
            },
            _ => return Ok(()),
        };
        let missing = watched.into_iter().find(|&port| self.state(port).is_none());
        missing.map_or(Ok(()), |port| Err(error!(InvalidArgument, "there is no port {port} to watch")))
    }

    pub fn is_up(&self, port: u32) -> bool {
        self.state(port) == Some(true)
    }
}
