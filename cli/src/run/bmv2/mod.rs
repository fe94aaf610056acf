//! `millrace simple-switch-grpc`: the command line of BMv2's `simple_switch_grpc`, turned into a configuration.

mod idle;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgAction, CommandFactory, Parser};
use millrace_protocol::config::{Grpc, LogLevel};
use millrace_protocol::{Config, PortConfig};

use self::idle::Idle;
use super::launch::{Open, SPARE_METRICS_PORTS, launch};
use super::{Extras, Target};
use crate::output::{Usage, warn};
use crate::program::SourceArgs;
use crate::values::{LOG_LEVELS, choice};

/// The name under which the binary is this command and nothing else.
pub const NAME: &str = "simple_switch_grpc";

const AFTER_HELP: &str = "\
Options after `--`:
  --grpc-server-addr ADDR          Where to serve P4Runtime [default: 127.0.0.1:9559]
  --grpc-server-ssl                Use TLS, with --grpc-server-cert FILE and --grpc-server-key FILE
  --grpc-server-with-client-auth   Require client certificates signed by --grpc-server-cacert FILE
  --cpu-port N, --drop-port N, --priority-queues N

BMv2's other options, such as --thrift-port and --nanolog, are accepted with a warning.";

/// Run a switch from the command line of BMv2's simple_switch_grpc
///
/// The binary is this command when it is invoked as simple_switch_grpc, through a link of that name.
#[derive(Parser)]
#[command(name = NAME, version, disable_version_flag = true, args_override_self = true, after_help = AFTER_HELP)]
pub struct Args {
    /// A BMv2 JSON file, or P4 source
    program: Option<PathBuf>,
    /// Start without a program, and wait for a controller to load one
    #[arg(long)]
    no_p4: bool,
    /// Attach an interface as a port
    #[arg(short, long = "interface", value_name = "PORT@IFACE")]
    interfaces: Vec<PortConfig>,
    /// Record each port's packets in DIR/IFACE_in.pcap and DIR/IFACE_out.pcap
    #[arg(long, value_name = "DIR", num_args = 0..=1, default_missing_value = ".")]
    pcap: Option<PathBuf>,
    /// The device id that controllers must name
    #[arg(long, value_name = "N", default_value_t = 0)]
    device_id: u64,
    /// Log to standard error. Without this or --log-file, only warnings and errors are logged
    #[arg(long, conflicts_with = "log_file")]
    log_console: bool,
    /// Log to NAME.txt
    #[arg(long, value_name = "NAME")]
    log_file: Option<PathBuf>,
    /// The least important messages to log
    #[arg(short = 'L', long, value_name = "LEVEL", value_parser = choice(LOG_LEVELS))]
    log_level: Option<LogLevel>,
    /// The log is always flushed.
    #[arg(long, hide = true)]
    log_flush: bool,
    /// Print version
    #[arg(short, long, action = ArgAction::Version)]
    version: (),
    #[command(flatten)]
    extras: Extras,
    #[command(flatten)]
    idle: Idle,
    #[arg(last = true, hide = true)]
    target: Vec<String>,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Parser)]
#[command(name = "simple_switch_grpc ... --", no_binary_name = true, args_override_self = true)]
struct AfterDashes {
    #[command(flatten)]
    target: Target,
    #[arg(long, requires_all = ["grpc_server_cert", "grpc_server_key"])]
    grpc_server_ssl: bool,
    #[arg(long, value_name = "FILE")]
    grpc_server_cert: Option<PathBuf>,
    #[arg(long, value_name = "FILE")]
    grpc_server_key: Option<PathBuf>,
    #[arg(long, value_name = "FILE")]
    grpc_server_cacert: Option<PathBuf>,
    #[arg(long, requires_all = ["grpc_server_ssl", "grpc_server_cacert"])]
    grpc_server_with_client_auth: bool,
    #[command(flatten)]
    idle: Idle,
}

/// Refuses an option that belongs after `--`, for which the parser would suggest another of a similar name.
pub fn check_dashes(words: &[OsString]) -> Result<(), Usage> {
    let takes = |command: clap::Command, name| command.get_arguments().any(|option| option.get_long() == Some(name));
    let before = words.iter().take_while(|word| *word != "--");
    let mut names = before.filter_map(|word| word.to_str()?.strip_prefix("--")?.split('=').next());
    match names.find(|&name| takes(AfterDashes::command(), name) && !takes(Args::command(), name)) {
        Some(name) => Err(Usage(format!("--{name} goes after `--`, as in `{NAME} --no-p4 -- --{name} ...`"))),
        None => Ok(()),
    }
}

pub fn run(mut args: Args) -> Result<()> {
    let after = AfterDashes::parse_from(&args.target);
    // In `--pcap program.json`, the file is not the option's value.
    if args.program.is_none() && args.pcap.as_ref().is_some_and(|path| path.is_file()) {
        args.program = args.pcap.replace(".".into());
    }
    if args.program.is_none() && !args.no_p4 {
        return Err(Usage("give a program, or --no-p4 to start without one".into()).into());
    }
    args.idle.warn_with(&after.idle);
    if args.no_p4
        && let Some(program) = args.program.take()
    {
        warn(format_args!("{} is not loaded, because of --no-p4", program.display()));
    }

    let mut config =
        Config { program: args.program, ports: args.interfaces, device_id: args.device_id, ..Config::default() };
    let logs = args.log_console || args.log_file.is_some();
    config.log.level = args.log_level.unwrap_or(if logs { LogLevel::Info } else { LogLevel::Warn });
    config.log.file = args.log_file.map(|name| name.with_added_extension("txt"));
    // Scripts give the second switch P4Runtime on 9560, so the first must not have its metrics there.
    config.metrics.address.set_port(SPARE_METRICS_PORTS);
    args.source.apply(&mut config);
    args.extras.apply(&mut config);
    after.target.apply(&mut config);
    after.secure(&mut config.grpc);

    let socket_name = args.extras.socket.is_none().then(|| format!("device-{}", args.device_id));
    launch(config, Open { socket_name, grpc: false, metrics: args.extras.metrics_addr.is_none() }, args.pcap.as_deref())
}

impl AfterDashes {
    fn secure(self, grpc: &mut Grpc) {
        let used = |name: &str, file: Option<PathBuf>, enabled: bool, by: &str| {
            if file.is_some() && !enabled {
                warn(format_args!("--grpc-server-{name} has no effect without --grpc-server-{by}"));
            }
            file.filter(|_| enabled)
        };
        grpc.certificate = used("cert", self.grpc_server_cert, self.grpc_server_ssl, "ssl");
        grpc.key = used("key", self.grpc_server_key, self.grpc_server_ssl, "ssl");
        grpc.client_ca = used("cacert", self.grpc_server_cacert, self.grpc_server_with_client_auth, "with-client-auth");
        // This command line has no other way to opt in than to name such an address.
        grpc.allow_unauthenticated = true;
        if !grpc.address.ip().is_loopback() && grpc.client_ca.is_none() {
            warn(format_args!("whoever can reach {} can program this switch", grpc.address));
        }
    }
}
