//! `examples/router.p4`. A route's value is its next hop.

use anyhow::Result;
use millrace_ir::control::Match;

use super::{Packet, Pass, Program, Site, args, checksum, key};
use crate::data::routes::Prefix;
use crate::data::tables;
use crate::data::workloads::Workload;
use crate::rig::DROP;

#[derive(Clone, Copy)]
struct NextHop {
    addresses: [u8; 12],
    port: u32,
}

pub struct Router {
    ipv4: Site<1>,
    ipv6: Site<2>,
    next_hops: Box<[NextHop; 1 << 16]>,
}

fn routes<const BITS: u32>(workload: &Workload, table: &str) -> Result<millrace_tables::Table> {
    tables::prefixes(workload.entries_of(table).map(|entry| {
        let length = if let Match::Lpm { length, .. } = entry.key.key[0] { length } else { BITS };
        (Prefix::<BITS>::new(key(entry), length), args::<1>(entry)[0] as u32)
    }))
}

impl Router {
    pub fn new(workload: &Workload) -> Result<Self> {
        let mut next_hops = Box::new([NextHop { addresses: [0; _], port: DROP }; _]);
        for entry in workload.entries_of("next_hops") {
            let [port, source, destination] = args(entry);
            let addresses = (u128::from(destination) << 48 | u128::from(source)).to_be_bytes()[4..].try_into()?;
            next_hops[key(entry) as usize] = NextHop { addresses, port: port as u32 };
        }
        let (ipv4, ipv6) = (routes::<32>(workload, "ipv4_routes")?, routes::<128>(workload, "ipv6_routes")?);
        Ok(Self { ipv4: Site::new(ipv4), ipv6: Site::new(ipv6), next_hops })
    }
}

impl Program for Router {
    #[inline(always)]
    fn process<const PASS: Pass>(&mut self, mut packet: Packet) {
        let hop = match packet.u16(12) {
            0x0800 if packet.0.len >= 34 && packet.get(22) > [1] => {
                let Some(hop) = self.ipv4.lookup::<PASS>([packet.u32(30)]) else { return };
                // The sum does not depend on byte order, so long as the result is stored in the same one.
                let word = |at| u64::from(u32::from_le_bytes(packet.get(at)));
                let ttl_and_protocol = u16::from_le_bytes(packet.get(22)) - 1;
                let sum = checksum(word(14) + word(18) + u64::from(ttl_and_protocol) + word(26) + word(30));
                packet.set(22, (u32::from(sum) << 16 | u32::from(ttl_and_protocol)).to_le_bytes());
                hop
            }
            0x86dd if packet.0.len >= 54 && packet.get(21) > [1] => {
                let Some(hop) = self.ipv6.lookup::<PASS>([packet.u64(38), packet.u64(46)]) else { return };
                packet.set(21, [packet.get::<1>(21)[0] - 1]);
                hop
            }
            _ if PASS == super::SCOUT => return,
            _ => 0,
        };
        let hop = &self.next_hops[usize::from(hop as u16)];
        packet.set(0, hop.addresses);
        packet.0.port = hop.port;
    }

    fn resolve(&mut self) {
        self.ipv4.resolve();
        self.ipv6.resolve();
    }
}
