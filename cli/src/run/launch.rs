//! From a configuration to a running switch, which shares the host with any others.

use std::path::Path;

use anyhow::{Context, Result};
use millrace_protocol::{Client, Config};
use tracing::warn;

use super::address::Address;
use super::home::Home;
use super::recorder::Recorder;
use super::supervisor::Supervisor;
use crate::logging;
use crate::output::{Usage, count, say};
use crate::signals::Signals;

/// How many socket names, and how many TCP ports, a switch tries.
pub const MAX_SWITCHES: u16 = 1000;
/// Where a switch looks for free TCP ports when the usual ones are taken. Labs number their switches upwards from
/// the usual ones, so these are far from them.
pub const SPARE_METRICS_PORTS: u16 = 19_560;
const SPARE_GRPC_PORTS: u16 = 29_559;

/// The settings for which any free value will do.
pub struct Open {
    /// The start of the name.
    pub socket_name: Option<String>,
    pub grpc: bool,
    pub metrics: bool,
}

/// Runs a switch until a signal stops it, recording its ports' packets in `pcap_directory` if there is one.
pub fn launch(mut config: Config, open: Open, pcap_directory: Option<&Path>) -> Result<()> {
    config.resolve_paths(&std::env::current_dir().context("cannot find the current directory")?);
    config.check().map_err(|error| Usage(error.to_string()))?;
    for path in [&config.program, &config.p4info, &config.commands].into_iter().flatten() {
        path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
    }
    logging::start(&config.log)?;
    let signals = Signals::catch_with_children()?;

    let home = match &open.socket_name {
        Some(name) => Home::anywhere(name, &config)?,
        None => Home::at(&config)?,
    };
    config.socket = home.socket.clone();
    let grpc = Address::claim(config.grpc.address, open.grpc.then_some(SPARE_GRPC_PORTS))?;
    let metrics = Address::claim(config.metrics.address, open.metrics.then_some(SPARE_METRICS_PORTS))?;
    let taken = Some(config.grpc.address).filter(|&wanted| open.grpc && wanted != grpc.address);
    (config.grpc.address, config.metrics.address) = (grpc.address, metrics.address);

    let recorder = pcap_directory.map(|directory| Recorder::new(directory, &config)).transpose()?;
    let mut supervisor = Supervisor::new(&home, &config, &signals)?;
    if !supervisor.start()? {
        return Ok(());
    }
    let recording = recorder.map(Recorder::start).transpose()?;
    if let Some(taken) = taken {
        warn!("{taken} is in use, so P4Runtime is served on {}", grpc.address);
    }
    // The switch is of use even if nobody reads this line.
    let _ = say!("{}", ready_line(&config));
    let _ = sd_notify::notify(&[sd_notify::NotifyState::Ready]);
    let outcome = supervisor.watch();
    drop(supervisor);
    drop(recording);
    outcome
}

fn ready_line(config: &Config) -> String {
    let Config { ports, grpc, metrics, socket, .. } = config;
    // The state directory and the commands file may have added ports.
    let running = Client::connect(&config.dataplane_socket()).and_then(|mut dataplane| dataplane.ports());
    let (ports, socket) = (count(running.map_or(ports.len(), |running| running.len()), "port"), socket.display());
    format!("ready: {ports}, P4Runtime on {}, http://{}/metrics, ctl --socket {socket}", grpc.address, metrics.address)
}
