//! Shows on a terminal that a long load is still under way. A short one shows nothing.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(1);
/// Goes to the start of the line, and clears it.
const ERASE: &str = "\r\x1b[K";

/// Dropping it takes its line away.
pub struct Progress(Option<(Sender<()>, JoinHandle<()>)>);

impl Progress {
    pub fn start(what: impl Into<String>) -> Self {
        if !io::stderr().is_terminal() {
            return Self(None);
        }
        let (what, start, (running, ended)) = (what.into(), Instant::now(), mpsc::channel());
        let show = move || {
            let mut erase = "";
            while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let _ = write!(io::stderr(), "{ERASE}{what}... {} s\r", start.elapsed().as_secs());
                erase = ERASE;
            }
            let _ = write!(io::stderr(), "{erase}");
        };
        Self(thread::Builder::new().spawn(show).ok().map(|thread| (running, thread)))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.0.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}
