//! Five-tuple rule sets in the manner of ClassBench: nested prefixes, wildcards and port ranges, all overlapping.

use fastrand::Rng;

use super::routes::Prefix;
use super::{distinct, weighted};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FiveTuple {
    pub source: Prefix<32>,
    pub destination: Prefix<32>,
    /// `None` is any.
    pub protocol: Option<u8>,
    /// The lowest and highest source port, then destination port.
    pub ports: [(u16, u16); 2],
}

#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub source: u32,
    pub destination: u32,
    pub protocol: u8,
    pub ports: [u16; 2],
}

#[derive(Clone, Copy, Debug)]
pub enum Style {
    /// Mostly hosts and subnets at both ends, and any source port.
    AccessList,
    /// Many rules leave one address open, and both ports have ranges.
    Firewall,
}

#[derive(Clone, Copy)]
enum Scope {
    Any,
    Network,
    Subnet,
    Host,
}

#[derive(Clone, Copy)]
enum Ports {
    Any,
    High,
    Low,
    Range,
    One,
}

impl Style {
    /// The scopes of source and destination, in percent.
    #[rustfmt::skip]
    fn scopes(self) -> &'static [((Scope, Scope), u32)] {
        use Scope::*;
        match self {
            Self::AccessList => &[
                ((Host, Host), 45), ((Host, Subnet), 15), ((Subnet, Host), 15), ((Subnet, Subnet), 10),
                ((Network, Host), 4), ((Host, Network), 4), ((Network, Subnet), 2), ((Any, Host), 3), ((Host, Any), 2),
            ],
            Self::Firewall => &[
                ((Host, Host), 14), ((Host, Subnet), 8), ((Subnet, Host), 8), ((Subnet, Subnet), 8), ((Any, Host), 26),
                ((Any, Subnet), 10), ((Host, Any), 12), ((Subnet, Any), 6), ((Network, Subnet), 4), ((Network, Network), 3),
                ((Any, Network), 1),
            ],
        }
    }

    /// The kinds of source and destination ports, in percent.
    fn ports(self) -> [&'static [(Ports, u32)]; 2] {
        use Ports::*;
        match self {
            Self::AccessList => [&[(Any, 100)], &[(Any, 30), (High, 5), (Range, 12), (One, 53)]],
            Self::Firewall => [
                &[(Any, 72), (High, 14), (Range, 4), (One, 10)],
                &[(Any, 25), (High, 10), (Low, 2), (Range, 8), (One, 55)],
            ],
        }
    }
}

const SERVICES: [u16; 16] = [20, 21, 22, 23, 25, 53, 80, 110, 123, 143, 161, 179, 443, 1521, 3306, 8080];

fn ports(rng: &mut Rng, kinds: &[(Ports, u32)]) -> (u16, u16) {
    let port = if rng.u8(..4) > 0 { SERVICES[rng.usize(..SERVICES.len())] } else { rng.u16(1024..60_000) };
    match weighted(rng, kinds) {
        Ports::Any => (0, u16::MAX),
        Ports::High => (1024, u16::MAX),
        Ports::Low => (0, 1023),
        Ports::Range => (port, port + rng.u16(1..1000)),
        Ports::One => (port, port),
    }
}

/// Hosts that share subnets, which share networks, so that prefixes taken from them nest.
fn hosts(rng: &mut Rng, count: usize) -> Vec<u128> {
    let mut level: Vec<u128> = (0..count / 200 + 8).map(|_| rng.u128(1 << 24..224 << 24)).collect();
    for (length, count) in [(16, count / 8 + 8), (24, count)] {
        level = (0..count).map(|_| Prefix::<32>::new(level[rng.usize(..level.len())], length).host(rng)).collect();
    }
    level
}

/// Different rules, the highest priority first. As in real lists, specific rules tend to come before general ones.
pub fn generate(rng: &mut Rng, style: Style, count: usize) -> Vec<FiveTuple> {
    let pools = [hosts(rng, count / 2 + 1), hosts(rng, count / 2 + 1)];
    let mut rules = distinct(count, || {
        let scopes = weighted(rng, style.scopes());
        let [source, destination] = [(scopes.0, &pools[0]), (scopes.1, &pools[1])].map(|(scope, pool)| {
            let length = match scope {
                Scope::Any => 0,
                Scope::Network => weighted(rng, &[(8, 1), (12, 1), (16, 5), (19, 1), (20, 2)]),
                Scope::Subnet => weighted(rng, &[(22, 1), (23, 1), (24, 4), (26, 1), (27, 1), (28, 1), (30, 1)]),
                Scope::Host => 32,
            };
            Prefix::new(pool[rng.usize(..pool.len())], length)
        });
        let protocol = weighted(rng, &[(Some(6), 65), (Some(17), 22), (Some(1), 3), (None, 10)]);
        let has_ports = matches!(protocol, Some(6 | 17));
        let ports = style.ports().map(|kinds| if has_ports { ports(rng, kinds) } else { (0, u16::MAX) });
        FiveTuple { source, destination, protocol, ports }
    });
    rules.sort_by_cached_key(|rule| std::cmp::Reverse(rule.source.length + rule.destination.length + rng.u32(..24)));
    rules
}

impl FiveTuple {
    /// A random flow that this rule matches. A rule before it may match too.
    pub fn flow(&self, rng: &mut Rng) -> Flow {
        let protocol = self.protocol.unwrap_or([6, 17][rng.usize(..2)]);
        Flow {
            source: self.source.host(rng) as u32,
            destination: self.destination.host(rng) as u32,
            protocol,
            ports: self.ports.map(|(low, high)| if protocol == 1 { 0 } else { rng.u16(low..=high) }),
        }
    }
}
