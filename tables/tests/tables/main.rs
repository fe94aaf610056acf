//! Every structure against a linear scan, under concurrent readers, and the grace periods under a model checker.

mod concurrent;
mod contract;
mod model;
mod reclamation;
mod twin;

/// The crate's own source, compiled against the model checker's primitives.
#[path = "../../src/epoch.rs"]
mod epoch;

#[path = "../../src/cooling.rs"]
mod cooling;

mod sync {
    pub use std::sync::Arc;

    pub use loom::sync::atomic::{AtomicU64, Ordering, fence};
    pub use loom::sync::{Mutex, MutexGuard};

    pub fn pause(_attempt: u32) {
        loom::thread::yield_now();
    }
}
