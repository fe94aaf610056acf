//! Benchmarks, and the peers that they compare with. `benches/run` builds what they need and starts this.
//!
//! A suite is a module of [`suites`]. It measures its contenders in turns with [`Context::interleave`], and hands each
//! [`Case`] to the [`Report`].

mod capture;
mod chart;
mod context;
mod data;
mod figures;
mod ours;
mod peers;
mod report;
mod rig;
mod suites;

use std::process::ExitCode;

use anyhow::{Context as _, Result, ensure};
use clap::Parser;
use clap::builder::PossibleValuesParser;

use self::context::{Contender, Context};
use self::figures::{Case, Series, Target};
use self::report::Report;
use self::suites::SUITES;

/// Measures Millrace beside its peers
#[derive(Parser)]
struct Arguments {
    /// The suites to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(SUITES.iter().map(|suite| suite.0)))]
    suites: Vec<String>,
    /// Write the latest figures and the chart into docs/performance.md
    #[arg(long, conflicts_with = "quick")]
    publish: bool,
    #[command(flatten)]
    context: Context,
}

fn run(Arguments { suites, publish, context }: Arguments) -> Result<()> {
    ensure!(
        context.quick || !cfg!(debug_assertions),
        "a debug build gives no useful figures: add --release or --quick"
    );
    let mut report = Report::open(&context.out);
    let mut failed = Vec::new();
    for (name, suite) in SUITES.iter().filter(|suite| suites.is_empty() || suites.iter().any(|name| name == suite.0)) {
        report.begin_suite(name);
        if let Err(error) = suite(&context, &mut report) {
            eprintln!("error: {error:#}");
            failed.push(*name);
        }
        if !context.quick {
            report.save(&context.out).with_context(|| format!("writing to {}", context.out.display()))?;
        }
    }
    ensure!(failed.is_empty(), "these suites failed: {}", failed.join(", "));
    let page = context.file("docs/performance.md");
    if publish { report.publish(&page) } else { Ok(()) }
}

fn main() -> ExitCode {
    // libxdp, in the bare forwarder and in testpmd, would otherwise pin its programs in the host's `/sys/fs/bpf`.
    // SAFETY: there is no other thread yet.
    unsafe { std::env::set_var("LIBXDP_SKIP_DISPATCHER", "1") };
    run(Arguments::parse())
        .inspect_err(|error| eprintln!("error: {error:#}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
