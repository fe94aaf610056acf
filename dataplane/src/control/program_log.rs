//! A program's `log_msg` lines, which go to the dataplane's own log at a limited rate.

use std::time::{Duration, Instant};

const MAX_LINES_PER_SECOND: u32 = 1000;

pub struct ProgramLog {
    /// The start of the current second.
    since: Instant,
    lines: u32,
}

impl ProgramLog {
    pub fn new() -> Self {
        Self { since: Instant::now(), lines: 0 }
    }

    /// Returns false, having written nothing, if this second has had its share.
    pub fn write(&mut self, message: &str) -> bool {
        if self.since.elapsed() >= Duration::from_secs(1) {
            *self = Self::new();
        }
        if self.lines == MAX_LINES_PER_SECOND {
            return false;
        }
        self.lines += 1;
        // The program's text must not be able to forge lines or steer a terminal.
        tracing::info!(target: "millrace::program", "{}", message.replace(char::is_control, " "));
        true
    }
}
