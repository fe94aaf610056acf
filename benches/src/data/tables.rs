//! The generated data in our own tables. Entry `i` has the value `i + 1`, unless the caller says otherwise.

use anyhow::Result;
use millrace_tables::epoch::Domain;
use millrace_tables::{Field, Kind, Match, Rule, Shape, Table};

use super::routes::Prefix;
use super::rules::FiveTuple;

pub const FIVE_TUPLE: &[(u32, Kind)] =
    &[(32, Kind::Ternary), (32, Kind::Ternary), (8, Kind::Ternary), (16, Kind::Range), (16, Kind::Range)];

pub fn limbs(value: u128) -> [u64; 2] {
    [value as u64, (value >> 64) as u64]
}

pub fn empty(fields: &[(u32, Kind)]) -> Result<Table> {
    let fields: Vec<_> = fields.iter().map(|&(bits, kind)| Field { bits, kind }).collect();
    Ok(Table::new(Shape::new(&fields), usize::MAX, &Domain::new())?)
}

/// Keys of up to 128 bits.
pub fn exact(bits: u32, entries: impl IntoIterator<Item = (u128, u32)>) -> Result<Table> {
    let mut table = empty(&[(bits, Kind::Exact)])?;
    for (key, value) in entries {
        table.insert(&Rule { fields: &[Match::Exact(&limbs(key))], priority: 0, tie: 0 }, value)?;
    }
    table.maintain();
    Ok(table)
}

pub fn prefixes<const BITS: u32>(routes: impl IntoIterator<Item = (Prefix<BITS>, u32)>) -> Result<Table> {
    let mut table = empty(&[(BITS, Kind::Lpm)])?;
    for (Prefix { address, length }, value) in routes {
        table.insert(&Rule { fields: &[Match::Prefix(&limbs(address), length)], priority: 0, tie: 0 }, value)?;
    }
    table.maintain();
    Ok(table)
}

/// Passes on rule `index` of a list whose first rule wins.
pub fn with_rule<T>(rules: &[FiveTuple], index: usize, action: impl FnOnce(&Rule) -> T) -> T {
    let FiveTuple { source, destination, protocol, ports } = rules[index];
    let ports = ports.map(|(low, high)| [[u64::from(low)], [u64::from(high)]]);
    let fields = [
        Match::Prefix(&[source.address as u64], source.length),
        Match::Prefix(&[destination.address as u64], destination.length),
        Match::Prefix(&[protocol.unwrap_or(0).into()], protocol.map_or(0, |_| 8)),
        Match::Range(&ports[0][0], &ports[0][1]),
        Match::Range(&ports[1][0], &ports[1][1]),
    ];
    action(&Rule { fields: &fields, priority: (rules.len() - index) as u32, tie: 0 })
}

/// The rules are added one by one, as a controller would.
pub fn classifier(rules: &[FiveTuple]) -> Result<Table> {
    let mut table = empty(FIVE_TUPLE)?;
    for index in 0..rules.len() {
        with_rule(rules, index, |rule| table.insert(rule, index as u32 + 1))?;
    }
    table.maintain();
    Ok(table)
}
