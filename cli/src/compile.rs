//! `millrace compile`.

use std::path::PathBuf;

use anyhow::Result;

use crate::files;
use crate::output::say;
use crate::program::ProgramArgs;

/// Check a program and compile it all the way to machine code
#[derive(clap::Args)]
pub struct Args {
    /// Write the program as one self-contained file, which P4Runtime accepts as a device config
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: Args) -> Result<()> {
    let compiled = args.program.compile()?;
    if let Some(path) = &args.output {
        files::protect(&args.program.path, path)?;
        files::write(path, &compiled.device_config)?;
    }
    say!("{}: ok", args.program.path.display())
}
