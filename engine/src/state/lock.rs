//! The one lock that a program can ask for: between workers for `@atomic`, and around a register wider than a word.

use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct SpinLock(AtomicBool);

impl SpinLock {
    pub fn lock(&self) {
        let mut turns = 0_u32;
        while self.0.load(Ordering::Relaxed) || self.0.swap(true, Ordering::Acquire) {
            turns = turns.saturating_add(1);
            // The holder may have been preempted on this very core.
            if turns < 1000 { std::hint::spin_loop() } else { std::thread::yield_now() }
        }
    }

    pub fn unlock(&self) {
        self.0.store(false, Ordering::Release);
    }

    /// Runs `body`, under the lock if it is `needed`.
    pub fn hold_if<T>(&self, needed: bool, body: impl FnOnce() -> T) -> T {
        if !needed {
            return body();
        }
        self.lock();
        let result = body();
        self.unlock();
        result
    }
}
