//! `examples/bridge.p4`. A source's value is its slot, and a destination's is one more than its port.

use anyhow::Result;

use super::{Packet, Pass, Program, Site, args, key};
use crate::data::tables;
use crate::data::workloads::Workload;
use crate::rig::DROP;

pub struct Bridge {
    sources: Site<1>,
    destinations: Site<1>,
    /// Whether each source has been seen since it was last aged.
    seen: Vec<bool>,
}

impl Bridge {
    pub fn new(workload: &Workload) -> Result<Self> {
        let sources = tables::exact(48, workload.entries_of("sources").map(|entry| (key(entry), entry.key.slot)))?;
        let ports = workload.entries_of("destinations").map(|entry| (key(entry), args::<1>(entry)[0] as u32 + 1));
        let seen = vec![false; sources.len() + 1];
        Ok(Self { sources: Site::new(sources), destinations: Site::new(tables::exact(48, ports)?), seen })
    }
}

impl Program for Bridge {
    #[inline(always)]
    fn process<const PASS: Pass>(&mut self, packet: Packet) {
        let source = self.sources.lookup::<PASS>([packet.mac(6)]);
        if let (Some(source), Some(destination)) = (source, self.destinations.lookup::<PASS>([packet.mac(0)])) {
            self.seen[source] = true;
            let port = (destination as u32).wrapping_sub(1);
            packet.0.port = if port == packet.0.port { DROP } else { port };
        }
    }

    fn resolve(&mut self) {
        self.sources.resolve();
        self.destinations.resolve();
    }
}
