//! The publish-and-reclaim protocol under loom, which tries every interleaving and reports any access to a cell that
//! is not ordered after the last write to it.

use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicUsize, Ordering};
use loom::thread;

use crate::cooling::Cooling;
use crate::epoch::Domain;

const FREED: u32 = 0;

/// Two slots, of which `current` names the one that readers may use.
struct Shared {
    current: AtomicUsize,
    slots: [UnsafeCell<u32>; 2],
}

// SAFETY: whether the accesses are ordered is what the model checks.
unsafe impl Sync for Shared {}

impl Shared {
    fn write(&self, slot: usize, value: u32) {
        // SAFETY: as for `Sync`.
        self.slots[slot].with_mut(|cell| unsafe { *cell = value });
    }

    fn publish(&self, slot: usize, value: u32) {
        self.write(slot, value);
        self.current.store(slot, Ordering::Release);
    }
}

struct Garbage(Arc<Shared>);

impl Drop for Garbage {
    fn drop(&mut self) {
        self.0.write(0, FREED);
    }
}

/// Runs `writer` beside readers that each register and read some batches. Slot 0 is current at first.
fn check(readers: usize, batches: usize, writer: fn(&Domain, &Arc<Shared>)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(if readers > 1 { 2 } else { 4 });
    model.check(move || {
        let domain = Domain::default();
        let shared = Arc::new(Shared { current: AtomicUsize::new(0), slots: [1, FREED].map(UnsafeCell::new) });
        let spawn = |_| {
            let (domain, shared) = (domain.clone(), shared.clone());
            thread::spawn(move || {
                let reader = domain.reader();
                for _ in 0..batches {
                    reader.enter();
                    let slot = &shared.slots[shared.current.load(Ordering::Acquire)];
                    // SAFETY: as for `Sync`.
                    assert_ne!(slot.with(|cell| unsafe { *cell }), FREED);
                    reader.leave();
                }
            })
        };
        let threads: Vec<_> = (0..readers).map(spawn).collect();
        writer(&domain, &shared);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        domain.collect();
        assert_eq!(Arc::strong_count(&shared), 1, "garbage outlived its readers");
    });
}

fn retire(domain: &Domain, shared: &Arc<Shared>) {
    shared.publish(1, 2);
    domain.retire(Garbage(shared.clone()));
    domain.collect();
}

#[test]
fn retired_memory_outlives_its_readers() {
    check(1, 2, retire);
    check(2, 1, retire);
}

#[test]
fn nobody_holds_the_old_version_after_synchronize() {
    check(1, 2, |domain, shared| {
        shared.publish(1, 2);
        domain.synchronize();
        shared.write(0, FREED);
    });
}

#[test]
fn a_cooled_slot_can_be_reused() {
    check(1, 2, |domain, shared| {
        let mut cooling = Cooling::new(domain);
        shared.publish(1, 2);
        cooling.push(0);
        assert!(!cooling.is_due() && cooling.iter().len() == 1);
        cooling.release(|slot| shared.publish(slot, 3));
    });
}

#[test]
#[should_panic(expected = "Causality violation")]
fn the_model_notices_reuse_without_a_grace_period() {
    loom::model(|| {
        let shared = Arc::new(Shared { current: AtomicUsize::new(0), slots: [1, FREED].map(UnsafeCell::new) });
        let theirs = shared.clone();
        let reader = thread::spawn(move || theirs.slots[theirs.current.load(Ordering::Acquire)].with(|_| ()));
        shared.publish(1, 2);
        shared.write(0, 3);
        reader.join().unwrap();
    });
}
