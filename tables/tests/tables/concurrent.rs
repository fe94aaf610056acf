//! A reader beside the writer sees only states that the table has been in.

use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use millrace_tables::Kind::{Exact, Lpm, Range, Ternary};
use millrace_tables::epoch::Domain;
use millrace_tables::{Kind, MAX_BATCH, Table};

use crate::twin::{Entry, Twin, pack, shape};

const STEPS: usize = 1500;

struct Script {
    /// Each is an entry, and whether it is added or removed.
    writes: Vec<(Entry, bool)>,
    keys: Vec<Vec<u128>>,
    /// What each key finds at first, and after each write.
    states: Vec<Vec<u32>>,
}

fn script(twin: &mut Twin, rng: &mut Rng) -> Script {
    let (mut writes, mut keys) = (Vec::new(), Vec::new());
    for step in 0..STEPS {
        let adding = rng.u8(..10) < if step / 250 % 2 == 0 { 8 } else { 3 };
        let entry = rng.choice(&twin.entries).filter(|_| !adding).cloned();
        let entry = entry.unwrap_or_else(|| twin.random_entry(rng, step as u32 + 1));
        if adding {
            twin.insert(&entry)
        } else {
            twin.remove(&entry)
        };
        writes.push((entry, adding));
        if step % (STEPS / MAX_BATCH) == 0 && keys.len() < MAX_BATCH {
            keys.push(twin.random_key(rng));
        }
    }
    // Each key has a twin of the few entries that match it.
    let mut twins = vec![Twin { shape: twin.shape.clone(), entries: Vec::new() }; keys.len()];
    let mut states = vec![vec![0; keys.len()]];
    for (entry, adding) in &writes {
        let alone = Twin { shape: twin.shape.clone(), entries: vec![entry.clone()] };
        let mut state = states[states.len() - 1].clone();
        for (index, key) in keys.iter().enumerate().filter(|(_, key)| alone.lookup(key) != 0) {
            if *adding {
                twins[index].insert(entry)
            } else {
                twins[index].remove(entry)
            };
            state[index] = twins[index].lookup(key);
        }
        states.push(state);
    }
    Script { writes, keys, states }
}

fn race(fields: &[(u32, Kind)]) {
    let (domain, shape) = (Domain::new(), shape(fields));
    let mut twin = Twin { shape: shape.clone(), entries: Vec::new() };
    let Script { writes, keys, states } = script(&mut twin, &mut Rng::with_seed(7));
    let keys: Vec<_> = keys.iter().map(|key| pack(&shape, key)).collect();
    let mut table = Table::new(shape.clone(), STEPS, &domain).unwrap();
    // SAFETY: the table outlives the reader's thread.
    let view = unsafe { &*table.view() };
    let (done, rounds, reader) = (AtomicUsize::new(0), AtomicUsize::new(0), domain.reader());
    std::thread::scope(|scope| {
        let reading = scope.spawn(|| {
            let (all, mut found) = (keys.concat(), [0; MAX_BATCH]);
            while done.load(Ordering::Acquire) < STEPS {
                reader.enter();
                let first = done.load(Ordering::Acquire);
                // SAFETY: the reader is inside, and the keys are packed for the table.
                unsafe {
                    if rounds.fetch_add(1, Ordering::Relaxed) % 2 == 0 {
                        view.lookup_batch(&all, &mut found);
                    } else {
                        found.iter_mut().zip(&keys).for_each(|(found, key)| *found = view.lookup(key));
                    }
                }
                let last = STEPS.min(done.load(Ordering::Acquire) + 1);
                reader.leave();
                for (index, value) in found.into_iter().enumerate() {
                    assert!(states[first..=last].iter().any(|state| state[index] == value), "{fields:?} at {first}");
                }
            }
        });
        for (step, (entry, adding)) in writes.iter().enumerate() {
            entry.with_rule(&shape, |rule| {
                if *adding { table.insert(rule, entry.value).unwrap() } else { table.remove(rule) }
            });
            done.store(step + 1, Ordering::Release);
            table.maintain();
            while rounds.load(Ordering::Relaxed) < step / 16 && !reading.is_finished() {
                std::thread::yield_now();
            }
        }
    });
}

#[test]
fn hash() {
    race(&[(48, Exact)]);
    race(&[(128, Exact)]);
}

#[test]
fn tries() {
    race(&[(32, Lpm)]);
    race(&[(128, Lpm)]);
}

#[test]
fn classifier() {
    race(&[(32, Ternary), (32, Ternary), (16, Range)]);
}
