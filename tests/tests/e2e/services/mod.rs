//! The dataplane and the agent as two services on one configuration file.

mod agent;
mod durability;
mod ports;

use std::fs;
use std::path::Path;
use std::process::Command;

use millrace_agent::ctl::Client;
use millrace_tests::{Lab, Process, example, wait_until};

/// Writes the configuration of a bridge between hosts 1 and 2.
fn configure(lab: &Lab, more: &str) {
    let ports = "ports = [{ number = 1, interface = 'p1' }, { number = 2, interface = 'p2' }]";
    lab.write("bridge.json", fs::read(example("bridge.json")).unwrap());
    let common = "program = 'bridge.json'\nsocket = 'ctl.sock'\nstate_dir = 'state'\ndataplane.frames = 1024\ndataplane.ring_size = 64";
    lab.write("millrace.toml", format!("{common}\n{ports}\n{more}"));
}

fn command(lab: &Lab, role: &str) -> Command {
    lab.millrace(&[role, "--config", &lab.path("millrace.toml")])
}

fn start(lab: &Lab, role: &str) -> Process {
    Process::spawn(&mut command(lab, role))
}

fn try_ctl(lab: &Lab, script: &str) -> Result<String, String> {
    let client = Client::connect(Path::new(&lab.socket()));
    client.and_then(|mut client| client.run("script", script)).map_err(|error| error.to_string())
}

#[track_caller]
fn ctl(lab: &Lab, script: &str) -> String {
    try_ctl(lab, script).unwrap()
}

/// Until both processes are up, and the agent takes writes.
fn wait_for_switch(lab: &Lab) {
    wait_until("the switch takes a write", || try_ctl(lab, "table_set_default sources NoAction").is_ok());
}
