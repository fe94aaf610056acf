//! Realistic table contents, generated from a seed.

pub mod routes;
pub mod rules;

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
