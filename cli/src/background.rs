//! A thread that works until it is no longer wanted.

use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Dropping it ends the thread's next [`Wanted::after`], and waits for the thread.
pub struct Background(Option<(Sender<()>, JoinHandle<()>)>);

pub struct Wanted(Receiver<()>);

impl Wanted {
    /// Pauses, and says whether the thread should go on.
    pub fn after(&self, pause: Duration) -> bool {
        self.0.recv_timeout(pause) == Err(RecvTimeoutError::Timeout)
    }
}

impl Background {
    pub fn start(name: &str, work: impl FnOnce(Wanted) + Send + 'static) -> io::Result<Self> {
        let (wanting, wanted) = mpsc::channel();
        let thread = thread::Builder::new().name(name.into()).spawn(|| work(Wanted(wanted)))?;
        Ok(Self(Some((wanting, thread))))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some((wanting, thread)) = self.0.take() {
            drop(wanting);
            let _ = thread.join();
        }
    }
}
