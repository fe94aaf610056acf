//! Packets over real AF_XDP sockets on veth: the rate of a closed loop, and the time of a round trip.

mod bare;
mod closed_loop;
mod round_trip;

use anyhow::Result;
use millrace_tests::{Lab, Namespace, Process, Switch};

use crate::{Context, Report, pin};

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

fn lab() -> Lab {
    Lab::new().expect("namespaces can be made")
}

/// Starts a program of `examples/` on `p1` and `p2`, with its worker on `core`.
fn start(context: &Context, lab: &Lab, program: &str, commands: &str, polling: &str, core: usize) -> Result<Switch> {
    let config = lab.write("millrace.toml", format!("[dataplane]\npolling = '{polling}'\ncores = [{core}]"));
    let mut command = lab.namespace.command(context.millrace()?);
    command.arg("run").arg(context.file("examples").join(program)).args(["-i1@p1", "-i2@p2", "--config", &config]);
    let process =
        Process::spawn(command.args(["--socket", &lab.socket(), "--commands", &lab.write("commands", commands)]));
    process.wait_for_output("ready");
    Ok(Switch::new(process, lab.namespace.clone(), lab.socket()))
}
