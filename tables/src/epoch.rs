//! Grace periods: when memory that the writer has unlinked is out of every reader's hands.
//!
//! A reader announces the epoch in which it entered. The writer unlinks, opens a new epoch, and may reuse the memory
//! once each reader is outside or has entered in that epoch or a later one.

use std::collections::VecDeque;
use std::sync::PoisonError;

use crate::sync::{Arc, AtomicU64, Mutex, MutexGuard, Ordering, fence, pause};

/// Later than every epoch, so that a reader that is outside holds nobody up.
const OUTSIDE: u64 = u64::MAX;

/// An epoch on cache lines of its own.
#[repr(align(128))]
struct Epoch(AtomicU64);

struct Shared {
    current: Epoch,
    readers: Mutex<Vec<Arc<Epoch>>>,
    /// Oldest first.
    retired: Mutex<VecDeque<(Stamp, Box<dyn Send>)>>,
}

/// A set of readers, and the garbage that waits for them. Clones are handles on the same set.
#[derive(Clone)]
pub struct Domain(Arc<Shared>);

/// A moment, as [`Domain::stamp`] took it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(u64);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Default for Domain {
    fn default() -> Self {
        Self::new()
    }
}

impl Domain {
    pub fn new() -> Self {
        Self(Arc::new(Shared {
            current: Epoch(AtomicU64::new(0)),
            readers: Mutex::new(Vec::new()),
            retired: Mutex::new(VecDeque::new()),
        }))
    }

    /// Registers a reader, which starts outside.
    pub fn reader(&self) -> Reader {
        let entered = Arc::new(Epoch(AtomicU64::new(OUTSIDE)));
        lock(&self.0.readers).push(entered.clone());
        Reader { domain: self.clone(), entered }
    }

    /// Starts a grace period for everything that was unlinked before this call.
    pub fn stamp(&self) -> Stamp {
        Stamp(self.0.current.0.fetch_add(1, Ordering::AcqRel) + 1)
    }

    /// Whether every reader that was inside at `stamp` has left since. Never waits for one.
    pub fn passed(&self, stamp: Stamp) -> bool {
        // Pairs with the fence in `enter`: either we see the reader, or it sees the unlinking.
        fence(Ordering::SeqCst);
        lock(&self.0.readers).iter().all(|entered| entered.0.load(Ordering::Acquire) >= stamp.0)
    }

    /// Waits for a whole grace period. The calling thread must not be inside as a reader.
    pub fn synchronize(&self) {
        let stamp = self.stamp();
        let mut attempt = 0u32;
        while !self.passed(stamp) {
            pause(attempt);
            attempt = attempt.saturating_add(1);
        }
    }

    /// Keeps `garbage`, already unlinked, until a [`collect`](Self::collect) after its grace period.
    pub fn retire(&self, garbage: impl Send + 'static) {
        lock(&self.0.retired).push_back((self.stamp(), Box::new(garbage)));
    }

    /// Drops the garbage whose grace period is over.
    pub fn collect(&self) {
        loop {
            // The lock is released before the drop, which may retire more.
            let garbage = lock(&self.0.retired).pop_front_if(|(stamp, _)| self.passed(*stamp));
            if garbage.is_none() {
                return;
            }
        }
    }
}

/// One thread's right to read. Nothing that it finds while inside is freed or reused before it leaves.
pub struct Reader {
    domain: Domain,
    entered: Arc<Epoch>,
}

impl Reader {
    /// Begins a batch of reads. Entering does not nest: it gives up what an earlier batch found.
    #[inline]
    pub fn enter(&self) {
        self.entered.0.store(self.domain.0.current.0.load(Ordering::Acquire), Ordering::Release);
        fence(Ordering::SeqCst);
    }

    #[inline]
    pub fn leave(&self) {
        self.entered.0.store(OUTSIDE, Ordering::Release);
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        lock(&self.domain.0.readers).retain(|other| !Arc::ptr_eq(other, &self.entered));
    }
}
