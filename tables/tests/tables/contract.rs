//! What callers are promised: the walks that compiled code inlines, refusals, and bounded memory.

use fastrand::Rng;
use millrace_tables::Kind::{Exact, Lpm, Range, Ternary};
use millrace_tables::epoch::Domain;
use millrace_tables::{Access, Error, MAX_VALUE, Match, Region, Rule, Table, View};

use crate::model::compare;
use crate::twin::{Entry, Test, Twin, ones, shape};

/// Looks a key up as the documentation of [`Access`] says, from nothing but the exported offsets.
///
/// # Safety
/// The key is packed for the table.
pub unsafe fn lookup_as_compiled(table: &Table, key: &[u64]) -> u32 {
    let view = table.view();
    let (words, second) = (key.len() as u64, key.get(1).copied().unwrap_or(0));
    // SAFETY: these are the documented accesses, and the table is borrowed.
    unsafe {
        let root = view.byte_add(View::ROOT).cast::<*const u8>().read();
        let (base, mut shift) = (root.map_addr(|address| address & !63), root.addr() & 63);
        let u32_at = |offset: u64| base.add(offset as usize).cast::<u32>().read();
        let u64_at = |offset: u64| base.add(offset as usize).cast::<u64>().read();
        let function = view.byte_add(View::LOOKUP);
        let call = || match words {
            1 | 2 => function.cast::<extern "C" fn(*const View, u64, u64) -> u32>().read()(view, key[0], second),
            _ => function.cast::<extern "C" fn(*const View, *const u64) -> u32>().read()(view, key.as_ptr()),
        };
        let inline = match table.shape().access() {
            Access::Direct => u32_at(4 * key[0]),
            Access::Trie32 => {
                let mut entry = u32_at(4 * (key[0] >> shift));
                while entry >= 1 << 31 {
                    shift -= 8;
                    entry = u32_at(4 * (u64::from(entry - (1 << 31)) + (key[0] >> shift & 255)));
                }
                entry
            }
            Access::Hash => {
                const BYTES: u64 = 0x0101_0101_0101_0101;
                let seeds = table.seeds();
                let product = u128::from(key[0] ^ seeds[0]) * u128::from(second ^ seeds[1]);
                let folded = product as u64 ^ (product >> 64) as u64;
                let bucket = (folded.wrapping_mul(View::HASH_MULTIPLIER) >> shift) * 64 * words;
                let x = u64_at(bucket) ^ ((folded & 0xff | 0x80) * BYTES);
                let found = x.wrapping_sub(BYTES) & !x & (0x80 * BYTES);
                let slot = u64::from(found.trailing_zeros() >> 3);
                let is_there = |word: u64| u64_at(bucket + 32 + 8 * (words * slot + word)) == key[word as usize];
                match found {
                    0 if u64_at(bucket) >> 56 == 0 => 0,
                    1.. if (0..words).all(is_there) => u32_at(bucket + 8 + 4 * slot),
                    _ => call(),
                }
            }
            Access::Call => call(),
        };
        assert_eq!(inline, call());
        inline
    }
}

fn rule<'a>(fields: &'a [Match<'a>]) -> Rule<'a> {
    Rule { fields, priority: 0, tie: 0 }
}

#[test]
fn bad_writes_are_refused_and_change_nothing() {
    let mut table = Table::new(shape(&[(32, Lpm)]), 1, &Domain::new()).unwrap();
    let present = rule(&[Match::Prefix(&[0x0a00_00ff], 8)]);
    assert_eq!(table.insert(&present, MAX_VALUE).unwrap(), None);
    assert!(matches!(table.insert(&rule(&[Match::Exact(&[1])]), 1), Err(Error::Full(1))));
    assert!(matches!(table.insert(&rule(&[]), 1), Err(Error::FieldCount { expected: 1, found: 0 })));
    assert!(matches!(table.insert(&rule(&[Match::Prefix(&[0], 33)]), 1), Err(Error::Mismatch(0))));
    assert!(matches!(table.insert(&rule(&[Match::Range(&[0], &[1])]), 1), Err(Error::Mismatch(0))));
    assert!(matches!(table.insert(&present, 0), Err(Error::Value(0))));
    assert!(matches!(table.insert(&present, MAX_VALUE + 1), Err(Error::Value(_))));
    // A full table still takes changes, and bits past the prefix are no part of a rule's identity.
    assert_eq!(table.insert(&rule(&[Match::Prefix(&[0x0a00_0000], 8)]), 2).unwrap(), Some(MAX_VALUE));
    assert_eq!((table.len(), table.get(&present)), (1, Some(2)));
}

#[test]
fn every_limb_of_a_very_wide_field_counts() {
    for kind in [Exact, Lpm, Ternary, Range] {
        let shape = shape(&[(3, Exact), (500, kind)]);
        let mut table = Table::new(shape.clone(), 500, &Domain::new()).unwrap();
        let only =
            |bit: u32| -> [u64; 8] { std::array::from_fn(|limb| u64::from(limb as u32 == bit / 64) << (bit % 64)) };
        for bit in (0..500).step_by(7) {
            table.insert(&rule(&[Match::Exact(&[5]), Match::Exact(&only(bit))]), bit + 1).unwrap();
        }
        let mut key = vec![0; shape.words()];
        for bit in (0..500).step_by(7) {
            shape.pack(&[&[5][..], &only(bit)], &mut key);
            // SAFETY: the key is packed for the table.
            assert_eq!(unsafe { lookup_as_compiled(&table, &key) }, bit + 1);
        }
    }
}

#[test]
fn a_duplicate_is_independent() {
    for kind in [Exact, Lpm, Ternary] {
        let (mut rng, shape) = (Rng::with_seed(1), shape(&[(32, kind)]));
        let table = Table::new(shape.clone(), 1000, &Domain::new()).unwrap();
        let mut pairs = vec![(table, Twin { shape: shape.clone(), entries: Vec::new() })];
        for serial in 1..300 {
            if serial == 100 {
                pairs.push((pairs[0].0.duplicate().unwrap(), pairs[0].1.clone()));
            }
            let (table, twin) = rng.choice(&mut pairs).unwrap();
            let entry = twin.random_entry(&mut rng, serial);
            assert_eq!(entry.with_rule(&shape, |rule| table.insert(rule, serial).unwrap()), twin.insert(&entry));
        }
        pairs.iter().for_each(|(table, twin)| compare(table, twin, &mut rng));
    }
}

#[test]
fn a_narrow_trie_changes_its_root_as_it_grows_and_shrinks() {
    let (mut rng, shape) = (Rng::with_seed(1), shape(&[(32, Lpm)]));
    let mut table = Table::new(shape.clone(), 1 << 20, &Domain::new()).unwrap();
    let mut twin = Twin { shape: shape.clone(), entries: Vec::new() };
    for value in 1..24_000 {
        let mask = ones(32) & !ones([0, 4, 8, 8, 8, 11, 16][value as usize % 7]);
        let low = (u128::from(value) << 17 | rng.u128(..1 << 16)) & mask;
        let entry = Entry { tests: vec![Test { mask, low, high: low }], priority: 0, tie: 0, value };
        entry.with_rule(&shape, |rule| table.insert(rule, value).unwrap());
        twin.entries.push(entry);
    }
    assert!(table.memory() > 64 << 20);
    compare(&table, &twin, &mut rng);
    for entry in twin.entries.split_off(100) {
        assert_eq!(entry.with_rule(&shape, |rule| table.remove(rule)), Some(entry.value));
        table.maintain();
    }
    assert!(table.memory() < 4 << 20);
    compare(&table, &twin, &mut rng);
}

#[test]
fn memory_is_small_at_first_and_flat_under_churn() {
    for fields in [&[(48, Exact)][..], &[(32, Lpm)], &[(128, Lpm)], &[(32, Ternary), (16, Range)]] {
        let (mut rng, shape) = (Rng::with_seed(1), shape(fields));
        let mut table = Table::new(shape.clone(), 1 << 30, &Domain::new()).unwrap();
        assert!(table.memory() < 512 << 10);
        let mut twin = Twin { shape: shape.clone(), entries: Vec::new() };
        let mut settled = 0;
        for serial in 1..6000 {
            let entry = twin.random_entry(&mut rng, serial);
            entry.with_rule(&shape, |rule| table.insert(rule, serial).unwrap());
            twin.entries.push(entry);
            if twin.entries.len() > 200 {
                twin.entries.remove(0).with_rule(&shape, |rule| table.remove(rule));
            }
            settled = if serial == 1500 { table.memory() } else { settled };
        }
        assert!(table.memory() <= settled * 2, "{fields:?} grew from {settled} to {}", table.memory());
    }
}

#[test]
fn a_region_is_zeroed_and_may_exceed_memory_but_not_the_address_space() {
    let region = Region::new(1 << 36).unwrap();
    region.use_huge_pages_from(1 << 20);
    // SAFETY: this is the region's last byte.
    assert_eq!(unsafe { region.as_ptr().add(region.len() - 1).replace(1) }, 0);
    assert!(Region::new(1 << 62).is_err() && Region::new(usize::MAX).is_err());
}
