//! What all workers and the control thread share, whatever the program.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use super::Shapers;
use crate::instance::Instance;
use crate::state::{Lanes, SpinLock};

pub(crate) struct Shared {
    /// The running program, or null. One that has been replaced lives on for a grace period, and while it is `queued`.
    pub current: AtomicPtr<Instance>,
    pub program_needs_clock: AtomicBool,
    /// Keeps workers from starting a batch, while an atomic write changes registers or meters.
    pub hold: AtomicBool,
    pub shapers: Shapers,
    pub lock: SpinLock,
    tallies: Lanes,
}

#[derive(Clone, Copy)]
pub(crate) enum Tally {
    Spawned,
    /// Passes that ended with the packet living on only in its copies.
    HandedOver,
    Replicas,
    Clones,
    Resubmissions,
    Recirculations,
}

impl Shared {
    pub fn new(lanes: usize) -> io::Result<Self> {
        Ok(Self {
            current: AtomicPtr::default(),
            program_needs_clock: AtomicBool::new(false),
            hold: AtomicBool::new(false),
            shapers: Shapers::new(),
            lock: SpinLock::default(),
            tallies: Lanes::new(lanes, (Tally::Recirculations as usize + 1) * 8)?,
        })
    }

    pub fn count(&self, lane: usize, tally: Tally) {
        let word = &self.tallies.words(lane)[tally as usize];
        word.store(word.load(Relaxed) + 1, Relaxed);
    }

    /// The sum over the first `lanes`.
    pub fn total(&self, lanes: usize, tally: Tally) -> u64 {
        (0..lanes).map(|lane| self.tallies.words(lane)[tally as usize].load(Relaxed)).sum()
    }
}
