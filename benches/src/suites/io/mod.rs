//! Packets over real AF_XDP sockets on veth: the rate of a closed loop, and the time of a round trip.

mod bare;
mod closed_loop;
mod round_trip;

use anyhow::Result;
use millrace_tests::{Lab, Namespace, Switch, example, pin};

use crate::{Context, Report};

pub fn run(context: &Context, report: &mut Report) -> Result<()> {
    if let Err(error) = Namespace::new() {
        report.skip("AF_XDP", &format!("making network namespaces needs root ({error})"));
        return Ok(());
    }
    let cores = pin::cores();
    let (first, last) = (cores[0], cores[cores.len() - 1]);
    if context.wants(closed_loop::CASE) {
        closed_loop::run(context, report, last)?;
    }
    if context.wants(round_trip::CASE) && first == last {
        report.skip(round_trip::CASE, "it needs two cores");
    } else if context.wants(round_trip::CASE) {
        round_trip::run(context, report, first, last)?;
    }
    Ok(())
}

/// Starts a program of `examples/` on `p1` and `p2`, with a file of commands, and with its worker on `core`.
fn start(lab: &Lab, program: &str, commands: &str, polling: &str, core: usize) -> Switch {
    let (program, core) = (example(program), core.to_string());
    lab.run(&[&program, "-i1@p1", "-i2@p2", "--commands", commands, "--polling", polling, "--cores", &core])
}
