//! Routing tables with about the mix of prefix lengths of the Internet's, in random order.

use fastrand::Rng;

use super::{distinct, weighted};

/// Lengths and their shares in 100,000. The few beyond /24 stand for a network's own routes.
#[rustfmt::skip]
const IPV4_LENGTHS: &[(u32, u32)] = &[
    (8, 2), (9, 2), (10, 4), (11, 10), (12, 30), (13, 60), (14, 120), (15, 220), (16, 1400), (17, 850), (18, 1450),
    (19, 2600), (20, 4600), (21, 5400), (22, 11_800), (23, 10_300), (24, 61_052), (26, 20), (28, 20), (30, 20), (32, 40),
];

/// Lengths and their shares in 1,000.
#[rustfmt::skip]
const IPV6_LENGTHS: &[(u32, u32)] = &[
    (28, 1), (29, 23), (30, 3), (31, 2), (32, 115), (33, 18), (34, 17), (35, 7), (36, 35), (37, 5), (38, 10), (39, 7),
    (40, 95), (41, 7), (42, 12), (43, 5), (44, 90), (45, 13), (46, 25), (47, 28), (48, 474), (56, 3), (64, 5),
];

/// The first 16 bits of the registries' blocks, and how many values from there on are in use.
const IPV6_BLOCKS: [(u128, u128); 6] =
    [(0x2001, 1), (0x2400, 16), (0x2600, 16), (0x2800, 8), (0x2a00, 16), (0x2c0f, 1)];

/// A prefix of an address of `BITS` bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Prefix<const BITS: u32> {
    pub address: u128,
    pub length: u32,
}

impl<const BITS: u32> Prefix<BITS> {
    pub fn new(address: u128, length: u32) -> Self {
        Self { address: address & !Self { address, length }.host_bits(), length }
    }

    pub fn host_bits(self) -> u128 {
        u128::MAX.unbounded_shr(128 - BITS + self.length)
    }

    /// A random address in the prefix.
    pub fn host(self, rng: &mut Rng) -> u128 {
        self.address | (rng.u128(..) & self.host_bits())
    }
}

/// Different prefixes, spread evenly over the unicast space.
pub fn ipv4(rng: &mut Rng, count: usize) -> Vec<Prefix<32>> {
    distinct(count, || Prefix::new(rng.u128(1 << 24..224 << 24), weighted(rng, IPV4_LENGTHS)))
}

/// Different prefixes. They lie in a sixth as many /32 allocations, of which a few have most of the longer ones.
pub fn ipv6(rng: &mut Rng, count: usize) -> Vec<Prefix<128>> {
    let allocations = distinct(count.div_ceil(6), || {
        let (first, span) = IPV6_BLOCKS[rng.usize(..IPV6_BLOCKS.len())];
        Prefix::<128>::new(rng.u128(first << 112..(first + span) << 112), 32)
    });
    distinct(count, || {
        let length = weighted(rng, IPV6_LENGTHS);
        let position = rng.f64().powi(if length > 32 { 3 } else { 1 });
        Prefix::new(allocations[(position * allocations.len() as f64) as usize].host(rng), length)
    })
}
