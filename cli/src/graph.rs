//! `millrace graph`.

use anyhow::{Error, Result};

use crate::output::say;
use crate::program::ProgramArgs;

/// Print the parse graph and the table dependency graph, as Graphviz
#[derive(clap::Args)]
#[command(after_help = "Example:\n  millrace graph router.p4 | dot -Tsvg > router.svg")]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: Args) -> Result<()> {
    say!("{}", millrace_compiler::graph::dot(&args.program.compile()?.program).map_err(Error::msg)?.trim_end())
}
