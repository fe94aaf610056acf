//! Random insertions, changes and removals leave every structure equal to its linear twin.

use fastrand::Rng;
use millrace_tables::Kind::{Exact, Lpm, Range, Ternary};
use millrace_tables::epoch::Domain;
use millrace_tables::{Kind, MAX_BATCH, Simd, Table};

use crate::contract::lookup_as_compiled;
use crate::twin::{Entry, Twin, pack, shape};

pub fn compare(table: &Table, twin: &Twin, rng: &mut Rng) {
    let count = [MAX_BATCH, rng.usize(..MAX_BATCH)][rng.usize(..2)];
    let values: Vec<_> = (0..count).map(|_| twin.random_key(rng)).collect();
    let keys: Vec<_> = values.iter().map(|key| pack(&twin.shape, key)).collect();
    let mut batch = vec![u32::MAX; count];
    // SAFETY: the table is alive and not being written, and the keys are packed for it.
    unsafe {
        let view = &*table.view();
        view.lookup_batch(&keys.concat(), &mut batch);
        for ((values, key), batched) in values.iter().zip(&keys).zip(batch) {
            let found = [view.lookup(key), batched, lookup_as_compiled(table, key)];
            assert_eq!(found, [twin.lookup(values); 3], "{values:x?} in {:?}", twin.shape.fields());
        }
    }
    assert_eq!(table.len(), twin.entries.len());
}

/// Fills a table to about `size`, churns it and empties it.
fn exercise(fields: &[(u32, Kind)], size: u32, seed: u64) {
    let (mut rng, domain, shape) = (Rng::with_seed(seed), Domain::new(), shape(fields));
    let simd = [Simd::Avx2, Simd::Portable][seed as usize % 2];
    let mut table = Table::with_simd(shape.clone(), usize::MAX, &domain, simd).unwrap();
    let mut twin = Twin { shape: shape.clone(), entries: Vec::new() };
    // A reader that sometimes lingers makes freed slots pile up.
    let reader = domain.reader();
    for serial in 1..=4 * size {
        let removals = [1, 5, 5, 9][((serial - 1) / size) as usize];
        let present = rng.choice(&twin.entries).cloned();
        let entry = match (present, rng.u8(..10)) {
            (Some(entry), 0) => Entry { value: serial, tie: serial, ..entry },
            _ => twin.random_entry(&mut rng, serial),
        };
        if rng.u8(..10) >= removals {
            let old = entry.with_rule(&shape, |rule| table.insert(rule, entry.value).unwrap());
            assert_eq!(old, twin.insert(&entry));
        } else {
            let entry = rng.choice(&twin.entries).filter(|_| rng.u8(..10) > 0).cloned().unwrap_or(entry);
            let expected = twin.remove(&entry);
            assert_eq!(entry.with_rule(&shape, |rule| [table.get(rule), table.remove(rule)]), [expected; 2]);
        }
        match rng.u32(..size.min(300)) {
            0 => table = table.duplicate().unwrap(),
            1..4 => table.maintain(),
            4 => reader.enter(),
            5 | 6 => reader.leave(),
            _ => {}
        }
        if serial % (size / 8) == 0 {
            compare(&table, &twin, &mut rng);
        }
    }
}

fn exercise_each(shapes: &[&[(u32, Kind)]], size: u32) {
    for fields in shapes {
        (0..3).for_each(|seed| exercise(fields, size >> seed, seed));
    }
}

#[test]
fn direct() {
    exercise_each(&[&[], &[(1, Exact)], &[(9, Exact), (0, Exact), (7, Exact)]], 200);
}

#[test]
fn hash() {
    exercise_each(&[&[(17, Exact)], &[(64, Exact)], &[(24, Exact), (48, Exact)], &[(128, Exact), (9, Exact)]], 600);
}

#[test]
fn narrow_trie() {
    exercise_each(&[&[(32, Lpm)], &[(3, Lpm)], &[(20, Lpm), (3, Exact)], &[(16, Exact), (16, Lpm)]], 300);
}

#[test]
fn wide_trie() {
    exercise_each(&[&[(128, Lpm)], &[(12, Exact), (32, Lpm)], &[(128, Lpm), (64, Exact)], &[(33, Lpm)]], 300);
}

#[test]
fn five_tuple_classifier() {
    exercise_each(&[&[(32, Ternary), (32, Ternary), (8, Ternary), (16, Range), (16, Range)]], 1000);
}

#[test]
fn other_classifiers() {
    exercise_each(
        &[
            &[(9, Range)],
            &[(128, Range), (33, Range)],
            &[(32, Lpm), (32, Lpm)],
            &[(128, Exact), (128, Lpm)],
            &[(128, Ternary), (1, Exact), (128, Ternary), (20, Range)],
        ],
        250,
    );
}

#[test]
fn random_shapes() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let kinds = &[Exact, Exact, Lpm, Ternary, Range][..rng.usize(2..=5)];
        let fields: Vec<_> = (0..rng.usize(1..5))
            .map(|_| ([rng.u32(..12), rng.u32(..=128)][rng.usize(..2)], kinds[rng.usize(..kinds.len())]))
            .collect();
        exercise(&fields, 40, seed);
    }
}
