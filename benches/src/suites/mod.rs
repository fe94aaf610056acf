//! The suites, in the order in which they run.

use crate::{Context, Report};

pub type Suite = fn(&Context, &mut Report) -> anyhow::Result<()>;

pub const SUITES: &[(&str, Suite)] = &[
    // In memory.

    // Over AF_XDP.

    // Through P4Runtime.

    // The two processes and their state.
];
