//! Runs programs on packets. It does no I/O and reads no clock.
//!
//! A [`Switch`] belongs to the control thread, and each [`Worker`] to a thread that forwards.
//!
//! - `arch` links a program's stages and its architecture's packet paths into one `flow` graph.
//! - `jit` compiles that graph to machine code; `interpreter` runs it as written, for traces and as the JIT's oracle.
//! - `state` holds what outlives a packet: rules, counters, meters and registers.
//! - `run` is the workers' side: batches, copies and queues. `control` is the control thread's.

mod arch;
mod control;
mod flow;
mod hash;
mod instance;
mod interpreter;
mod jit;
pub mod limits;
mod options;
mod packet;
mod run;
mod sink;
mod state;

pub use control::Switch;
pub use interpreter::Effects;
pub use millrace_tables::MAX_BATCH;
pub use options::{Backend, Options};
pub use packet::{Fate, HEADROOM, Packet, TAILROOM};
pub use run::Worker;
pub use sink::{Collector, Sink};
