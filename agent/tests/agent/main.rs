//! The store and the runtime commands, over an engine in this process.

mod commands;
mod model;
mod programs;
mod progress;
mod rig;
mod state;
