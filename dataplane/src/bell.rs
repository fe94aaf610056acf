//! Waking a thread that sleeps in `poll`. Ringing costs a system call only while that thread is asleep.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};

use nix::sys::eventfd::{EfdFlags, EventFd};

pub struct Bell {
    event: EventFd,
    armed: AtomicBool,
}

impl Bell {
    pub fn new() -> io::Result<Arc<Self>> {
        let event = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Arc::new(Self { event, armed: AtomicBool::new(false) }))
    }

    /// Call after publishing work. Either this sees the bell armed, or the sleeper's last look sees the work.
    pub fn ring(&self) {
        fence(Ordering::SeqCst);
        if self.armed.load(Ordering::Relaxed) && self.armed.swap(false, Ordering::Relaxed) {
            let _ = self.event.write(1);
        }
    }

    /// The sleeper arms the bell, looks for work once more, and only then polls.
    pub fn arm(&self) {
        self.armed.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
    }

    /// Call on waking, with whether `poll` found the bell readable.
    pub fn disarm(&self, rung: bool) {
        self.armed.store(false, Ordering::Relaxed);
        if rung {
            let _ = self.event.read();
        }
    }
}

impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
