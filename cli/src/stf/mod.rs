//! `millrace test`: packet tests in p4c's Simple Test Framework.

mod compare;
mod entries;
mod names;
mod parse;
mod runner;
mod statement;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

pub use self::parse::parse;
use self::runner::Remark;
pub use self::runner::execute;
pub use self::statement::Statement;
use crate::files;
use crate::offline::{Engine, Setup};
use crate::output::{self, Exit, Usage, count, say};

/// The most failures that are shown in full.
const MOST_FAILURES_SHOWN: usize = 10;

/// Run an STF packet test, without privileges or interfaces
#[derive(clap::Args)]
#[command(after_help = "\
A test is lines such as:
  add ipv4_routes dst:10.0.2.0/24 route(next_hop:2)
  packet 1 0000000000aa 000000000001 0800 ...
  expect 2 000000000002 ************ 0800 ... $
  check_counter port_bytes(2) packets == 1
and any runtime command of `millrace ctl`.")]
pub struct Args {
    /// What runs the program
    #[arg(long, value_enum, default_value_t)]
    engine: Engine,
    /// Also fail on a packet at a port that the test never names
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    setup: Setup,
    /// The test
    #[arg(value_name = "TEST.stf", help_heading = None::<&str>)]
    test: PathBuf,
}

fn look_swapped(program: &Path, test: &Path) -> bool {
    let is_test = |path: &Path| path.extension().is_some_and(|end| end == "stf");
    let is_program = |path: &Path| path.extension().is_some_and(|end| end == "p4" || end == "json");
    is_test(program) && !is_test(test) || is_program(test) && !is_program(program)
}

pub fn run(args: Args) -> Result<()> {
    let (name, program) = (args.test.display(), &args.setup.program.path);
    if look_swapped(program, &args.test) {
        return Err(Usage(format!("the program comes first: millrace test {name} {}", program.display())).into());
    }
    let lines = parse(&files::read(&args.test)?).map_err(|error| anyhow!("{name}:{error}"))?;
    if lines.is_empty() {
        output::warn(format_args!("{name} has no statements, so it tests nothing"));
    }
    let report = execute(&mut args.setup.start(args.engine)?, &lines, args.strict);
    for Remark { line, text } in report.failures.iter().take(MOST_FAILURES_SHOWN) {
        output::report(&anyhow!("{name}:{line}: {text}"));
    }
    for Remark { line, text } in &report.warnings {
        output::warn(format_args!("{name}:{line}: {text}"));
    }
    let totals = format!("{} in, {} out", count(report.received, "packet"), report.sent);
    // The verdict stands whether or not anyone reads it.
    if report.failures.is_empty() {
        return say!("{}{name}: passed ({totals})", report.output);
    }
    let _ = say!("{}{name}: FAILED with {} ({totals})", report.output, count(report.failures.len(), "error"));
    Err(Exit(1).into())
}
