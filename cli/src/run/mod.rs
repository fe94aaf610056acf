//! `millrace run`: the command line becomes a configuration, on which the two processes are launched.

mod address;
pub mod bmv2;
mod home;
mod launch;
mod recorder;
mod supervisor;

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueHint;
use millrace_protocol::config::{LogFormat, LogLevel, Polling, address};
use millrace_protocol::{Config, PortConfig};

use self::launch::{Open, launch};
use crate::cores::Cores;
use crate::output;
use crate::program::SourceArgs;
use crate::values::{LOG_FORMATS, LOG_LEVELS, POLLING, choice};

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
    #[arg(long, value_name = "LIST", value_parser = Cores::parse)]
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
    output::set_format(args.log_format.unwrap_or_default());
    let mut config = args.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load)?;
    set(&mut config.program, args.program.map(Some));
    set(&mut config.state_dir, args.state_dir.map(Some));
    set(&mut config.dataplane.cores, args.cores.map(|cores| cores.0));
    set(&mut config.dataplane.polling, args.polling);
    set(&mut config.device_id, args.device_id);
    set(&mut config.log.level, args.log_level);
    set(&mut config.log.format, args.log_format);
    output::set_format(config.log.format);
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
