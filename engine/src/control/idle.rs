//! Idle timeouts. A hit only sets a byte; the control thread turns those bytes into times.

use std::sync::atomic::Ordering::Relaxed;

use crate::state::Lanes;

/// The time between sweeps for each slot, which keeps them to a few percent of a core however large the table.
const SWEEP_NS_PER_SLOT: u64 = 200;

#[derive(Clone, Copy, Default)]
struct Timer {
    /// Zero for a free slot, and for an entry that never expires.
    timeout: u64,
    last_active: u64,
    /// When it was last active, or last announced as idle.
    counted_from: u64,
}

/// The timers of one table, by slot.
#[derive(Default)]
pub(super) struct Timers {
    slots: Vec<Timer>,
    next_sweep: u64,
}

impl Timer {
    fn collect(&mut self, activity: &Lanes, slot: usize, now: u64) {
        for mark in (0..activity.count()).map(|lane| &activity.bytes(lane)[slot]) {
            if mark.load(Relaxed) != 0 {
                mark.store(0, Relaxed);
                (self.last_active, self.counted_from) = (now, now);
            }
        }
    }
}

impl Timers {
    pub fn start(&mut self, slot: u32, timeout: u64, now: u64) {
        let slot = slot as usize;
        if self.slots.len() <= slot {
            self.slots.resize(slot + 1, Timer::default());
        }
        self.slots[slot] = Timer { timeout, last_active: now, counted_from: now };
    }

    pub fn idle_time(&mut self, activity: &Lanes, slot: u32, now: u64) -> u64 {
        let Some(timer) = self.slots.get_mut(slot as usize) else { return 0 };
        timer.collect(activity, slot as usize, now);
        now.saturating_sub(timer.last_active)
    }

    /// The slots that have expired since the last sweep.
    pub fn sweep(&mut self, activity: &Lanes, now: u64) -> Vec<u32> {
        let mut expired = Vec::new();
        if now < self.next_sweep {
            return expired;
        }
        self.next_sweep = now + self.slots.len() as u64 * SWEEP_NS_PER_SLOT;
        for (slot, timer) in self.slots.iter_mut().enumerate() {
            timer.collect(activity, slot, now);
            if timer.timeout != 0 && now.saturating_sub(timer.counted_from) >= timer.timeout {
                timer.counted_from = now;
                expired.push(slot as u32);
            }
        }
        expired
    }
}
