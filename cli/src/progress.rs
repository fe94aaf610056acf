//! Shows on a terminal that a long load is still under way. A short one shows nothing.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use crate::background::{Background, Wanted};

const INTERVAL: Duration = Duration::from_secs(1);
/// Goes to the start of the line, and clears it.
const ERASE: &str = "\r\x1b[K";

/// Dropping it takes its line away.
pub struct Progress {
    _thread: Option<Background>,
}

impl Progress {
    pub fn start(what: impl Into<String>) -> Self {
        let (what, start) = (what.into(), Instant::now());
        let show = move |wanted: Wanted| {
            let mut erase = "";
            while wanted.after(INTERVAL) {
                let _ = write!(io::stderr(), "{ERASE}{what}... {} s\r", start.elapsed().as_secs());
                erase = ERASE;
            }
            let _ = write!(io::stderr(), "{erase}");
        };
        Self { _thread: io::stderr().is_terminal().then(|| Background::start("progress", show).ok()).flatten() }
    }
}
