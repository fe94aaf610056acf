//! Tells the log how a long load is getting on. A short one says nothing.

use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(2);
/// Steps between two looks at the clock.
const STRIDE: u64 = 4096;

pub struct Progress {
    what: &'static str,
    done: u64,
    reported: Instant,
}

impl Progress {
    pub fn new(what: &'static str) -> Self {
        Self { what, done: 0, reported: Instant::now() }
    }

    pub fn step(&mut self) {
        self.done += 1;
        if self.done.is_multiple_of(STRIDE) && self.reported.elapsed() >= INTERVAL {
            tracing::info!(done = self.done, "{}", self.what);
            self.reported = Instant::now();
        }
    }
}
