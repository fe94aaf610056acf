//! The tables alone, beside DPDK's libraries, in batches of 64 keys.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use millrace_tables::{MAX_BATCH, Table};
use millrace_tests::pin::Pinned;

use crate::data::rules::{self, FiveTuple, Flow, Style};
use crate::data::tables::{self, limbs};
use crate::data::{self, routes, thousands, visits};
use crate::peers::dpdk::{self, Library};
use crate::peers::dpdk_lookups::{self as peer, AclKey, Lookup};
use crate::{Case, Contender, Context, Report, Series, Target};

const KEYS: usize = 1 << 17;

pub fn run(context: &Context, report: &mut Report) -> Result<()> {
    let library = match dpdk::absence() {
        None => Some(Library::load(context, "lookups", None)?),
        Some(why) => {
            report.skip("DPDK's libraries", why);
            None
        }
    };
    let _pinned = Pinned::here()?;
    let suite = Suite { context, library };
    type Measure = fn(&Suite, &str) -> Result<Case>;
    let cases: [(&str, Measure); 3] = [
        ("1,000,000 IPv4 prefixes", |suite, name| suite.ipv4(name)),
        ("200,000 IPv6 prefixes", |suite, name| suite.ipv6(name)),
        ("1,000,000 exact keys", |suite, name| suite.exact(name)),
    ];
    for (name, measure) in cases.into_iter().filter(|(name, _)| context.wants(name)) {
        report.add(measure(&suite, name)?);
    }
    for count in [1_000, 10_000, 100_000] {
        for (style, kind) in [(Style::AccessList, "access-list"), (Style::Firewall, "firewall")] {
            let name = format!("{} {kind} rules", thousands(count));
            if context.wants(&name) {
                suite.classifier(report, &name, &rules::generate(&mut context.rng(), style, context.size(count)))?;
            }
        }
    }
    Ok(())
}

struct Suite<'a> {
    context: &'a Context,
    library: Option<Library>,
}

fn pack<const FIELDS: usize>(table: &Table, keys: impl Iterator<Item = [u128; FIELDS]>) -> Vec<u64> {
    let mut packed = Vec::new();
    for key in keys {
        let start = packed.len();
        packed.resize(start + table.shape().words(), 0);
        table.shape().pack(&key.map(limbs), &mut packed[start..]);
    }
    packed
}

impl Suite<'_> {
    fn ipv4(&self, name: &str) -> Result<Case> {
        let mut rng = self.context.rng();
        let routes = routes::ipv4(&mut rng, self.context.size(1_000_000));
        let hosts: Vec<_> = visits(&mut rng, &routes, 0).iter().map(|route| route.host(&mut rng) as u32).collect();
        let table = tables::prefixes(routes.iter().copied().zip(1..))?;
        let peer = self.library.map(|library| peer::fib(library, &routes)).transpose()?;
        let keys = pack(&table, hosts.iter().map(|&host| [host.into()]));
        self.compare(name, (&table, &keys), ("rte_fib", peer.as_ref(), &hosts), Target::AtLeast(0.9))
    }

    fn ipv6(&self, name: &str) -> Result<Case> {
        let mut rng = self.context.rng();
        let routes = routes::ipv6(&mut rng, self.context.size(200_000));
        let hosts: Vec<_> =
            visits(&mut rng, &routes, 0).iter().map(|route| route.host(&mut rng).to_be_bytes()).collect();
        let table = tables::prefixes(routes.iter().copied().zip(1..))?;
        let peer = self.library.map(|library| peer::fib6(library, &routes)).transpose()?;
        let keys = pack(&table, hosts.iter().map(|&host| [u128::from_be_bytes(host)]));
        self.compare(name, (&table, &keys), ("rte_fib6", peer.as_ref(), &hosts), Target::None)
    }

    fn exact(&self, name: &str) -> Result<Case> {
        let mut rng = self.context.rng();
        let addresses = data::addresses(&mut rng, self.context.size(1_000_000));
        let wanted: Vec<_> = visits(&mut rng, &addresses, 0).into_iter().copied().collect();
        let table = tables::exact(48, addresses.iter().map(|&address| address.into()).zip(1..))?;
        let peer = self.library.map(|library| peer::hash(library, &addresses)).transpose()?;
        let keys = pack(&table, wanted.iter().map(|&address| [address.into()]));
        self.compare(name, (&table, &keys), ("rte_hash", peer.as_ref(), &wanted), Target::AtLeast(0.9))
    }

    fn classifier(&self, report: &mut Report, name: &str, rules: &[FiveTuple]) -> Result<()> {
        let mut rng = self.context.rng();
        let flows: Vec<_> =
            visits(&mut rng, rules, self.context.size(KEYS)).iter().map(|rule| rule.flow(&mut rng)).collect();
        let start = Instant::now();
        let table = tables::classifier(rules)?;
        let per_rule = start.elapsed().as_secs_f64() / rules.len() as f64;
        let peer = self.library.map(|library| peer::acl(library, rules)).transpose()?;
        let fields = |&Flow { source, destination, protocol, ports: [from, to] }: &Flow| {
            [source.into(), destination.into(), protocol.into(), from.into(), to.into()]
        };
        let (keys, their_keys) =
            (pack(&table, flows.iter().map(fields)), flows.iter().map(AclKey::from).collect::<Vec<_>>());
        report.add(self.compare(
            name,
            (&table, &keys),
            ("rte_acl", peer.as_ref(), &their_keys),
            Target::AtLeast(0.5),
        )?);

        let mut series = vec![Series::new("Millrace", vec![per_rule * 1e6])];
        series.extend(peer.map(|peer| Series::new("rte_acl", vec![peer.build_time.as_secs_f64() * 1e6])));
        let case = Case::new(&format!("{name}: adding one"), "µs", series);
        report.add(case.ratio("times as fast as the rebuild", "rte_acl", "Millrace", Target::AtLeast(100.0)));
        Ok(())
    }

    fn compare<K>(
        &self,
        name: &str,
        (table, keys): (&Table, &[u64]),
        (peer_name, peer, their_keys): (&str, Option<&Lookup<K>>, &[K]),
        target: Target,
    ) -> Result<Case> {
        let words = table.shape().words();
        // SAFETY: the table is borrowed, and the keys were packed for it.
        let ours = |at: usize, out: &mut [u32]| unsafe { (*table.view()).lookup_batch(&keys[at * words..], out) };
        let mut contenders = vec![self.contender("Millrace", their_keys.len(), ours)];
        if let Some(peer) = peer {
            peer.tune(their_keys);
            let theirs = |at: usize, out: &mut [u32]| peer.batch(&their_keys[at..][..MAX_BATCH], out);
            for at in (0..their_keys.len()).step_by(MAX_BATCH) {
                let (mut our_values, mut their_values) = ([0; MAX_BATCH], [0; MAX_BATCH]);
                ours(at, &mut our_values);
                theirs(at, &mut their_values);
                ensure!(our_values == their_values, "{name}: we find {our_values:?}, and {peer_name} {their_values:?}");
            }
            contenders.push(self.contender(peer_name, their_keys.len(), theirs));
        }
        let series = self.context.interleave(self.context.rounds(), contenders)?;
        Ok(Case::new(name, "ns a lookup", series).ratio(&format!("rate to {peer_name}"), peer_name, "Millrace", target))
    }

    /// Goes round and round through `keys` keys.
    fn contender<'a>(&self, name: &'a str, keys: usize, batch: impl Fn(usize, &mut [u32]) + 'a) -> Contender<'a> {
        let (mut starts, mut out) = ((0..keys).step_by(MAX_BATCH).cycle(), [0; MAX_BATCH]);
        self.context.timed(name, move || {
            let start = Instant::now();
            starts.by_ref().take(16).for_each(|at| batch(at, black_box(&mut out)));
            (16 * MAX_BATCH, start.elapsed())
        })
    }
}
