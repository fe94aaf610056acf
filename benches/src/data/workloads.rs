//! The example programs, each with entries and with packets that are spread evenly over them.

use fastrand::Rng;
use millrace_ir::control::{Call, EntryKey, Match};
use millrace_ir::schema::Table;
use millrace_ir::{Bits, Program, TableId};

use super::routes::{self, Prefix};
use super::rules::{self, Style};
use super::tables::limbs;
use super::{addresses, packets, visits};
use crate::rig::Arrival;

const PACKETS: usize = 1 << 16;
const NEXT_HOPS: u64 = 256;
const TUNNEL_ENDS: u64 = 64;
const AGEING_NS: u64 = 300_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Router,
    Router6,
    Bridge,
    Vxlan,
    Firewall,
}

impl Kind {
    /// The name of the program in `examples`, and of its SWX twin in `benches/peers`.
    pub fn program(self) -> &'static str {
        match self {
            Self::Router | Self::Router6 => "router",
            Self::Bridge => "bridge",
            Self::Vxlan => "vxlan",
            Self::Firewall => "firewall",
        }
    }
}

pub struct Entry {
    pub key: EntryKey,
    pub call: Call,
    pub idle_timeout_ns: u64,
}

pub struct Workload {
    pub kind: Kind,
    pub program: Program,
    pub entries: Vec<Entry>,
    pub packets: Vec<Arrival>,
}

/// A table's or action's name without that of its control.
pub fn short(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

fn exact(bits: u32, value: u64) -> Match {
    Match::Exact(Bits::new(bits, value))
}

fn masked(bits: u32, value: u64, length: u32) -> Match {
    Match::Ternary { value: Bits::new(bits, value), mask: Bits::prefix_mask(bits, length) }
}

/// Port 1 is kept for arrivals.
fn any_port(rng: &mut Rng) -> u64 {
    rng.u64(2..8)
}

impl Workload {
    /// The same seed gives the same workload for a program's source and for its JSON.
    pub fn new(kind: Kind, program: Program, size: usize, rng: &mut Rng) -> Self {
        let mut workload = Self { kind, program, entries: Vec::new(), packets: Vec::new() };
        match kind {
            Kind::Router => {
                workload.router("ipv4_routes", &routes::ipv4(rng, size), |host| packets::udp(host as u32, 9, &[]), rng);
            }
            Kind::Router6 => workload.router("ipv6_routes", &routes::ipv6(rng, size), packets::ipv6, rng),
            Kind::Bridge => workload.bridge(&addresses(rng, size), rng),
            Kind::Vxlan => workload.vxlan(&addresses(rng, size), rng),
            Kind::Firewall => workload.firewall(size, rng),
        }
        workload
    }

    pub fn table(&self, entry: &Entry) -> &Table {
        &self.program.schema.tables[entry.key.table.index()]
    }

    pub fn entries_of(&self, table: &str) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| short(&self.table(entry).info.name) == table)
    }

    pub fn action(&self, entry: &Entry) -> &millrace_ir::schema::Action {
        &self.program.schema.actions[entry.call.action.index()]
    }

    /// A table's entries are added one after another. Where they have priorities, the first wins.
    fn add(&mut self, table: &str, key: Vec<Match>, action: &str, args: &[u64]) {
        let schema = &self.program.schema;
        let index =
            schema.tables.iter().position(|other| short(&other.info.name) == table).expect("the example's table");
        let (id, table) = (TableId(index as u32), &schema.tables[index]);
        let mut actions = table.actions.iter().map(|listed| listed.action);
        let action = actions.find(|id| short(&schema.actions[id.index()].info.name) == action).expect("its action");
        let args =
            schema.actions[action.index()].params.iter().zip(args).map(|(param, &arg)| Bits::new(param.width, arg));
        let slot = self.entries.last().filter(|last| last.key.table == id).map_or(1, |last| last.key.slot + 1);
        let priority = if table.has_priorities() { table.size + 1 - slot } else { 0 };
        self.entries.push(Entry {
            key: EntryKey { table: id, key, priority, slot },
            call: Call { action, args: args.collect() },
            idle_timeout_ns: if table.idle_timeout { AGEING_NS } else { 0 },
        });
    }

    fn router<const BITS: u32>(
        &mut self,
        table: &str,
        routes: &[Prefix<BITS>],
        packet: fn(u128) -> [u8; 64],
        rng: &mut Rng,
    ) {
        for hop in 1..=NEXT_HOPS {
            self.add("next_hops", vec![exact(16, hop)], "forward", &[any_port(rng), 2 << 40 | 1, 6 << 40 | hop]);
        }
        for route in routes {
            let key = Match::Lpm { value: Bits::from_limbs(BITS, &limbs(route.address)), length: route.length };
            self.add(table, vec![key], "route", &[rng.u64(1..=NEXT_HOPS)]);
        }
        self.packets = visits(rng, routes, PACKETS).iter().map(|route| (1, packet(route.host(rng)))).collect();
    }

    /// Every address is known, and ages.
    fn bridge(&mut self, hosts: &[u64], rng: &mut Rng) {
        hosts.iter().for_each(|&host| self.add("sources", vec![exact(48, host)], "NoAction", &[]));
        hosts.iter().for_each(|&host| self.add("destinations", vec![exact(48, host)], "forward", &[any_port(rng)]));
        let pairs = visits(rng, hosts, PACKETS).into_iter().zip(visits(rng, hosts, PACKETS));
        self.packets = pairs.map(|(&to, &from)| (1, packets::ethernet(to, from, 0x88b5))).collect();
    }

    /// Both tables have an entry for each host. Batches from the tunnel alternate with batches for it.
    fn vxlan(&mut self, hosts: &[u64], rng: &mut Rng) {
        let vni = |host: u64| 5000 + host % 16;
        for &host in hosts {
            let end = rng.u64(..TUNNEL_ENDS);
            let args = [vni(host), 2 << 40 | 1, 6 << 40 | end, 0xc000_0202, 0xc633_6400 | end];
            self.add("remote", vec![exact(9, 2), exact(48, host)], "encapsulate", &args);
        }
        for &host in hosts {
            self.add("local", vec![exact(24, vni(host)), exact(48, host)], "decapsulate", &[any_port(rng)]);
        }
        for (index, &host) in visits(rng, hosts, PACKETS).into_iter().enumerate() {
            let inner = packets::ethernet(host, hosts[rng.usize(..hosts.len())], 0x88b5);
            self.packets.push(if index / 64 % 2 == 0 {
                (2, inner)
            } else {
                (1, packets::vxlan(vni(host) as u32, &inner))
            });
        }
    }

    /// A fifth of the rules deny.
    fn firewall(&mut self, size: usize, rng: &mut Rng) {
        let rules = rules::generate(rng, Style::Firewall, size);
        for rule in &rules {
            let mut key =
                [rule.source, rule.destination].map(|net| masked(32, net.address as u64, net.length)).to_vec();
            key.push(rule.protocol.map_or(masked(8, 0, 0), |protocol| masked(8, protocol.into(), 8)));
            let port = |port: u16| Bits::new(16, port.into());
            key.extend(rule.ports.map(|(low, high)| Match::Range { low: port(low), high: port(high) }));
            self.add("rules", key, if rng.u8(..5) == 0 { "deny" } else { "permit" }, &[]);
        }
        self.packets =
            visits(rng, &rules, PACKETS).iter().map(|rule| (1, packets::ipv4(&rule.flow(rng), &[]))).collect();
    }
}
