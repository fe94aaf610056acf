//! Realistic table contents, generated from a seed.

mod packets;
pub mod routes;
pub mod rules;
pub mod tables;
pub mod workloads;

use std::collections::HashSet;
use std::hash::Hash;

use fastrand::Rng;

/// One of `choices`, as likely as its weight says.
fn weighted<T: Copy>(rng: &mut Rng, choices: &[(T, u32)]) -> T {
    let mut point = rng.u32(..choices.iter().map(|choice| choice.1).sum::<u32>());
    let mut rest =
        choices.iter().skip_while(|(_, weight)| point.checked_sub(*weight).map(|left| point = left).is_some());
    rest.next().expect("the point is below the sum").0
}

/// The first `count` different values that `generate` gives.
pub fn distinct<T: Clone + Eq + Hash>(count: usize, generate: impl FnMut() -> T) -> Vec<T> {
    let mut seen = HashSet::with_capacity(count);
    std::iter::repeat_with(generate).filter(|value| seen.insert(value.clone())).take(count).collect()
}

/// Different unicast MAC addresses, from a few hundred vendors.
pub fn addresses(rng: &mut Rng, count: usize) -> Vec<u64> {
    let vendors: Vec<u64> = (0..300).map(|_| (rng.u64(..1 << 24) & !0x01_0000) << 24).collect();
    distinct(count, || vendors[rng.usize(..vendors.len())] | rng.u64(..1 << 24))
}

/// Traffic that visits all entries equally often, in random order. It is too long for a branch predictor to learn.
pub fn visits<'a, T>(rng: &mut Rng, entries: &'a [T], at_least: usize) -> Vec<&'a T> {
    let mut visits: Vec<_> = entries.iter().cycle().take(entries.len().max(at_least).next_multiple_of(256)).collect();
    rng.shuffle(&mut visits);
    visits
}

/// A count as the names of cases spell it.
pub fn thousands(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", thousands(count / 1000), count % 1000) }
}
