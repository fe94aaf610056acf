//! `millrace run`: the command line becomes a configuration, and the two processes are started on it.

pub mod bmv2;
mod claims;
mod recorder;
pub mod supervisor;

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::ValueHint;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use millrace_protocol::config::{LogFormat, LogLevel, MAX_WORKERS, Polling};
use millrace_protocol::{Config, PortConfig};
use tracing::warn;

use self::claims::{Address, Home};
use self::supervisor::Supervisor;
use crate::logging;
use crate::output::{Usage, count, say};
use crate::program::SourceArgs;
use crate::signals::Signals;

/// Where a switch looks for free TCP ports when the usual ones are taken. Labs number their switches upwards from
/// the usual ones, so these are far from them.
const SPARE_METRICS_PORTS: u16 = 19_560;
const SPARE_GRPC_PORTS: u16 = 29_559;

/// Run a switch in the foreground
///
/// Starts the dataplane and the agent, prints a line with `ready` once the switch forwards, and restarts either
/// process if it dies. Ctrl-C stops both and restores the interfaces. Options override the configuration file.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo millrace run router.p4 -i 1@eth1 -i 2@eth2 --commands routes.txt")]
pub struct Args {
    /// P4 source or a BMv2 JSON file. Without one, the switch waits for a controller or `ctl` to load a program
    #[arg(value_hint = ValueHint::FilePath)]
    program: Option<PathBuf>,
    /// Attach an interface as a port; PORT@tap:NAME makes a TAP device
    #[arg(short, long = "interface", value_name = "PORT@IFACE")]
    interfaces: Vec<PortConfig>,
    /// Read settings from a TOML file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Keep the program and all that is written to it in DIR, across restarts
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    state_dir: Option<PathBuf>,
    /// Pin one worker to each of these cores, such as 2,4-7 [default: one worker]
    #[arg(long, value_name = "LIST", value_parser = cores)]
    cores: Option<Cores>,
    /// Let idle workers sleep, or keep them polling [default: adaptive]
    #[arg(long, value_name = "MODE", value_parser = choice(POLLING))]
    polling: Option<Polling>,
    #[command(flatten)]
    extras: Extras,
    #[command(flatten)]
    target: Target,
    /// The device id that controllers must name [default: 0]
    #[arg(long, value_name = "N")]
    device_id: Option<u64>,
    /// Allow P4Runtime beyond loopback without client certificates
    #[arg(long)]
    allow_unauthenticated: bool,
    /// The least important messages to log [default: info]
    #[arg(long, value_name = "LEVEL", value_parser = choice(LOG_LEVELS))]
    log_level: Option<LogLevel>,
    /// Log lines of text, or JSON objects [default: text]
    #[arg(long, value_name = "FORMAT", value_parser = choice(LOG_FORMATS))]
    log_format: Option<LogFormat>,
    #[command(flatten)]
    source: SourceArgs,
}

// The options that `run` adds to those of `simple_switch_grpc`, and that the drop-in takes too.
#[derive(clap::Args)]
struct Extras {
    /// Apply runtime commands, or a runtime JSON file of the P4 tutorials, before forwarding
    #[arg(long, value_name = "FILE")]
    commands: Option<PathBuf>,
    /// The P4Info to show controllers [default: made from the program]
    #[arg(long, value_name = "FILE")]
    p4info: Option<PathBuf>,
    /// Where to listen for `ctl` and `top` [default: a free name in /run/millrace]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Where to serve /metrics, /healthz and /readyz [default: 127.0.0.1:9560, or a free port]
    #[arg(long, value_name = "ADDR", value_parser = address)]
    metrics_addr: Option<SocketAddr>,
}

// The options that `simple_switch_grpc` takes after `--`, and that `run` takes too.
#[derive(clap::Args)]
struct Target {
    /// Where to serve P4Runtime [default: 127.0.0.1:9559]
    #[arg(long, value_name = "ADDR", value_parser = address)]
    grpc_server_addr: Option<SocketAddr>,
    /// The port number that leads to the controller
    #[arg(long, value_name = "N")]
    cpu_port: Option<u32>,
    /// The port number that means "drop" in v1model [default: 511]
    #[arg(long, value_name = "N")]
    drop_port: Option<u32>,
    /// The number of priority queues on each port [default: 1]
    #[arg(long, value_name = "N")]
    priority_queues: Option<u32>,
}

const POLLING: &[(&str, Polling)] = &[("adaptive", Polling::Adaptive), ("busy", Polling::Busy)];
const LOG_FORMATS: &[(&str, LogFormat)] = &[("text", LogFormat::Text), ("json", LogFormat::Json)];
const LOG_LEVELS: &[(&str, LogLevel)] = &[
    ("off", LogLevel::Off),
    ("error", LogLevel::Error),
    ("warn", LogLevel::Warn),
    ("info", LogLevel::Info),
    ("debug", LogLevel::Debug),
    ("trace", LogLevel::Trace),
];

fn choice<T: Copy + Send + Sync>(choices: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0))
        .try_map(|name| choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or("unknown value"))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cores(pub Vec<usize>);

pub fn cores(text: &str) -> Result<Cores> {
    let mut cores = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let range = first.trim().parse::<usize>().ok().zip(last.trim().parse().ok()).filter(|(a, b)| a <= b);
        let (first, last) = range.context("expected core numbers and ranges, such as 2,4-7")?;
        cores.extend((first..=last).take(MAX_WORKERS + 1));
        ensure!(cores.len() <= MAX_WORKERS, "at most {MAX_WORKERS} cores can have a worker");
    }
    Ok(Cores(cores))
}

fn address(text: &str) -> Result<SocketAddr> {
    let found = text.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| anyhow!("expected HOST:PORT, such as 127.0.0.1:9559"))
}

fn set<T>(setting: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *setting = value;
    }
}

impl Extras {
    fn apply(&self, config: &mut Config) {
        set(&mut config.commands, self.commands.clone().map(Some));
        set(&mut config.p4info, self.p4info.clone().map(Some));
        set(&mut config.socket, self.socket.clone());
        set(&mut config.metrics.address, self.metrics_addr);
    }
}

impl Target {
    fn apply(&self, config: &mut Config) {
        set(&mut config.grpc.address, self.grpc_server_addr);
        set(&mut config.cpu_port, self.cpu_port.map(Some));
        set(&mut config.drop_port, self.drop_port);
        set(&mut config.priority_queues, self.priority_queues);
    }
}

pub fn run(args: Args) -> Result<()> {
    let mut config = args.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load)?;
    set(&mut config.program, args.program.map(Some));
    set(&mut config.state_dir, args.state_dir.map(Some));
    set(&mut config.dataplane.cores, args.cores.map(|cores| cores.0));
    set(&mut config.dataplane.polling, args.polling);
    set(&mut config.device_id, args.device_id);
    set(&mut config.log.level, args.log_level);
    set(&mut config.log.format, args.log_format);
    config.grpc.allow_unauthenticated |= args.allow_unauthenticated;
    config.ports.retain(|port| args.interfaces.iter().all(|given| given.number != port.number));
    config.ports.extend(args.interfaces);
    args.source.apply(&mut config);
    args.extras.apply(&mut config);
    args.target.apply(&mut config);

    // What the user has left open may move aside for another switch.
    let usual = Config::default();
    let open = Open {
        socket_name: (args.extras.socket.is_none() && config.socket == usual.socket).then(|| "ctl".into()),
        grpc: args.target.grpc_server_addr.is_none() && config.grpc.address == usual.grpc.address,
        metrics: args.extras.metrics_addr.is_none() && config.metrics.address == usual.metrics.address,
    };
    launch(config, open, None)
}

/// The settings for which any free value will do.
struct Open {
    socket_name: Option<String>,
    grpc: bool,
    metrics: bool,
}

/// Runs a switch until a signal stops it, recording its ports' packets in `pcap_directory` if there is one.
fn launch(mut config: Config, open: Open, pcap_directory: Option<&Path>) -> Result<()> {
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

    let recorder = pcap_directory.map(|directory| recorder::Recorder::new(directory, &config)).transpose()?;
    let mut supervisor = Supervisor::new(&home, &config, &signals)?;
    if !supervisor.start()? {
        return Ok(());
    }
    let recording = recorder.map(recorder::Recorder::start).transpose()?;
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
    let (ports, socket) = (count(ports.len(), "port"), socket.display());
    format!("ready: {ports}, P4Runtime on {}, http://{}/metrics, ctl --socket {socket}", grpc.address, metrics.address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_are_numbers_and_ranges() {
        assert_eq!(cores("2,4-6, 9").unwrap(), Cores(vec![2, 4, 5, 6, 9]));
        for text in ["", "a", "3-1", "1,", "0-18446744073709551615"] {
            assert!(cores(text).is_err(), "{text}");
        }
    }
}
