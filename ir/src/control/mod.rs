//! What the agent asks of the engine, and what the engine answers and announces.
//!
//! The engine keeps no names, handles or intent, and cannot list entries: the agent's store does all that. It
//! refuses only what would be unsafe or does not fit.

mod command;
mod op;
mod trace;

pub use command::*;
pub use op::*;
pub use trace::*;
