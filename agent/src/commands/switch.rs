//! The commands about ports and the switch as a whole.

use std::time::{SystemTime, UNIX_EPOCH};

use millrace_protocol::{Mode, PortConfig, VERSION};

use super::args::Args;
use super::{Shell, joined, quoted, say, table, values};
use crate::store::{Result, Update, ensure, error};

fn mode(word: &str) -> Result<Mode> {
    let modes = [Mode::Auto, Mode::ZeroCopy, Mode::Copy, Mode::Generic, Mode::Tap];
    let unknown = || error!(InvalidArgument, "{} is not a mode: there are {}", quoted(word), joined(modes, ", "));
    modes.into_iter().find(|mode| mode.to_string() == word).ok_or_else(unknown)
}

pub(super) fn add_port(shell: &mut Shell, args: &mut Args) -> Result {
    let (interface, number): (_, u32) = (args.word("interface")?, args.number("port number")?);
    ensure!(args.len() == 0, InvalidArgument, "a port has no pcap file; use `capture FILE port {number}`");
    let mut port: PortConfig =
        format!("{number}@{interface}").parse().map_err(|why| error!(InvalidArgument, "{why}"))?;
    port.mode = args.option("mode").map_or(Ok(port.mode), mode)?;
    port.finish_checksums = args.option("finish_checksums").map(values::boolean).transpose()?;
    for other in shell.transaction.ports()?.into_values() {
        if (PortConfig { pass: Vec::new(), ..other.clone() }) == port {
            return Ok(());
        }
        let is_free = other.number != number && other.interface != port.interface;
        ensure!(is_free, AlreadyExists, "port {} is {} already; remove it first", other.number, other.interface);
    }
    shell.transaction.set_port(number, Some(port))
}

fn existing_port(shell: &Shell, args: &mut Args) -> Result<PortConfig> {
    let number = args.number("port number")?;
    shell.transaction.ports()?.remove(&number).ok_or_else(|| error!(NotFound, "there is no port {number}"))
}

pub(super) fn remove_port(shell: &mut Shell, args: &mut Args) -> Result {
    let number = existing_port(shell, args)?.number;
    shell.transaction.set_port(number, None)?;
    if shell.script.config.is_some_and(|config| config.ports.iter().any(|port| port.number == number)) {
        say!(shell, "Port {number} is in the configuration, and comes back when the dataplane restarts")?;
    }
    Ok(())
}

pub(super) fn set_pass_rules(shell: &mut Shell, args: &mut Args) -> Result {
    let port = existing_port(shell, args)?;
    let rules = args.rest().into_iter().map(|rule| rule.parse().map_err(|why| error!(InvalidArgument, "{why}")));
    shell.transaction.set_port(port.number, Some(PortConfig { pass: rules.collect::<Result<_>>()?, ..port }))
}

pub(super) fn show_ports(shell: &mut Shell, _: &mut Args) -> Result {
    let statuses = shell.transaction.link().ports()?;
    say!(shell, "{:^10}{:^20}{:^10}extra info\n{}", "port #", "iface name", "status", "=".repeat(50))?;
    for port in shell.transaction.ports()?.into_values() {
        let status =
            statuses.iter().find(|it| it.config.number == port.number && it.config.interface == port.interface);
        let mut extra = match status.map(|status| (&status.attachment, status)) {
            Some((Ok(mode), status)) => {
                format!("mode={mode}; mtu={}; queues={}", status.mtu, status.queue_workers.len())
            }
            Some((Err(why), _)) => why.clone(),
            None => "being added".into(),
        };
        if !port.pass.is_empty() {
            extra += &format!("; pass={}", joined(&port.pass, ","));
        }
        let state = if status.is_some_and(|status| status.up) { "UP" } else { "DOWN" };
        say!(shell, "{:^10}{:^20}{state:^10}{extra}", port.number, port.interface)?;
    }
    Ok(())
}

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
