//! The agent: it owns what the switch is meant to do, and keeps the dataplane doing it.

#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

pub mod commands;
pub mod ctl;
mod dataplane;
pub mod files;
mod fingerprint;
pub mod live;
pub mod metrics;
mod p4runtime;
mod process;
mod progress;
pub mod store;

use std::sync::{LockResult, Mutex, MutexGuard, PoisonError};

pub use self::files::run_commands;
pub use self::p4runtime::{StartError, check as check_p4runtime};
use self::process::Agent;
pub use self::process::{Error, run};

/// A panic ends the process in a release build, so a poisoned lock needs no handling of its own.
fn unpoisoned<T>(guard: LockResult<T>) -> T {
    guard.unwrap_or_else(PoisonError::into_inner)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    unpoisoned(mutex.lock())
}
