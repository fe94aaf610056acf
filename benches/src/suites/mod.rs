//! The suites, in the order in which they run.

mod io;
mod lookups;
mod p4runtime;
mod pipelines;
pub mod programs;
mod scale;
mod state;

use crate::{Context, Report};

pub type Suite = fn(&Context, &mut Report) -> anyhow::Result<()>;

pub const SUITES: &[(&str, Suite)] = &[
    // In memory.
    ("pipelines", pipelines::run),
    ("scale", scale::run),
    ("lookups", lookups::run),
    ("programs", programs::run),
    // Over AF_XDP.
    ("io", io::run),
    // Through P4Runtime.
    ("p4runtime", p4runtime::run),
    // The two processes and their state.
    ("state", state::run),
];
