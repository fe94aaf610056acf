//! `millrace compile`.

use std::path::PathBuf;

use anyhow::Result;
use millrace_proto::Format;

use crate::files;
use crate::offline::{Engine, Offline};
use crate::output::{Usage, count, say};
use crate::program::ProgramArgs;

/// Check a program and compile it all the way to machine code
#[derive(clap::Args)]
pub struct Args {
    /// Write the program as one self-contained file, which P4Runtime accepts as a device config
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write its P4Info: as JSON to a .json file, as binary to .bin, .binpb or .pb, and otherwise as text
    #[arg(long, value_name = "FILE")]
    p4info: Option<PathBuf>,
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: Args) -> Result<()> {
    if args.output.is_some() && args.output == args.p4info {
        return Err(Usage("--output and --p4info name the same file".into()).into());
    }
    let compiled = args.program.compile()?;
    let mut outputs = Vec::new();
    if let Some(path) = &args.output {
        outputs.push((path, compiled.device_config.clone()));
    }
    if let Some(path) = &args.p4info {
        let p4info = millrace_compiler::p4info::generate(&compiled.program)?;
        outputs.push((path, millrace_proto::write(&p4info, Format::of_path(path))?));
    }
    let switch = Offline::new(compiled, Engine::Jit)?;
    outputs.iter().try_for_each(|(path, _)| files::protect(&args.program.path, path))?;
    outputs.iter().try_for_each(|(path, bytes)| files::write(path, bytes))?;
    // With an output, standard output may be that output.
    if outputs.is_empty() {
        let tables = switch.schema().tables.iter().filter(|table| !table.info.hidden).count();
        say!("{}: ok, {}", args.program.path.display(), count(tables, "table"))?;
    }
    Ok(())
}
