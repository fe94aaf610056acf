//! The workers' side: batches, the copies that a pass spawns, and shaped queues. Nothing here allocates or waits.

mod context;
mod copies;
mod driver;
mod pool;
mod queues;
mod shapers;
mod shared;
mod worker;

pub(crate) use context::{Context, Local};
pub(crate) use pool::Pool;
pub(crate) use shapers::Shapers;
pub(crate) use shared::{Shared, Tally};
pub use worker::Worker;
