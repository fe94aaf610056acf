//! The commands about the switch as a whole.

use std::time::{SystemTime, UNIX_EPOCH};

use millrace_protocol::VERSION;

use super::args::Args;
use super::{Shell, say, table};
use crate::store::{Result, Update};

pub(super) fn info(shell: &mut Shell, _: &mut Args) -> Result {
    let or_none = |value: Option<String>| value.unwrap_or_else(|| "None".into());
    let mut rows = vec![("version", VERSION.to_owned())];
    if let Some(config) = shell.script.config {
        rows.extend([
            ("device_id", config.device_id.to_string()),
            ("grpc_address", config.grpc.address.to_string()),
            ("metrics_address", config.metrics.address.to_string()),
            ("cpu_port", or_none(config.cpu_port.map(|port| port.to_string()))),
            ("drop_port", config.drop_port.to_string()),
            ("state_dir", or_none(config.state_dir.as_ref().map(|path| path.display().to_string()))),
        ]);
    }
    let waiting = if shell.transaction.is_staged() { ", waiting for swap_configs" } else { "" };
    let program = shell.program.as_ref().map(|program| format!("{} bytes{waiting}", program.config.len()));
    rows.push(("program", or_none(program)));
    rows.iter().try_for_each(|(name, value)| say!(shell, "{name:25}: {value}"))
}

pub(super) fn reset(shell: &mut Shell, _: &mut Args) -> Result {
    shell.apply(Update::Reset)
}

pub(super) fn time_elapsed(shell: &mut Shell, _: &mut Args) -> Result {
    say!(shell, "{}", shell.transaction.link().uptime_ns()? / 1000)
}

pub(super) fn time_since_epoch(shell: &mut Shell, _: &mut Args) -> Result {
    say!(shell, "{}", SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros())
}

pub(super) fn greet(shell: &mut Shell, _: &mut Args) -> Result {
    shell.say("hello")
}

pub(super) fn help(shell: &mut Shell, args: &mut Args) -> Result {
    shell.say(table::help(args.optional())?.trim_end())
}
