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
        if self.count(Instant::now) {
            tracing::info!(done = self.done, "{}", self.what);
        }
    }

    /// Counts a step, and says whether a line is due.
    fn count(&mut self, clock: impl FnOnce() -> Instant) -> bool {
        self.done += 1;
        let due = self.done.is_multiple_of(STRIDE).then(clock).filter(|&now| now >= self.reported + INTERVAL);
        due.inspect(|&now| self.reported = now).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn there_is_one_line_for_each_interval_and_none_before_the_first() {
        let mut progress = Progress::new("testing");
        let start = progress.reported;
        let lines = |halves: u32| (0..3 * STRIDE).filter(|_| progress.count(|| start + INTERVAL / 2 * halves)).count();
        assert_eq!([0, 1, 2, 3, 4].map(lines), [0, 0, 1, 0, 1]);
    }
}
