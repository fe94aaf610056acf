//! The commands for ports and their queues.

use millrace_ir::control::Queues;
use millrace_protocol::{Mode, PortConfig};

use super::args::Args;
use super::{Shell, joined, quoted, say, values};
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
        if other.is_same_but_for_pass_rules(&port) {
            return Ok(());
        }
        let is_free = !other.overlaps(&port);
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
            None if shell.transaction.changes_port(port.number) => "being added".into(),
            None => "could not be restored; the log says why".into(),
        };
        if !port.pass.is_empty() {
            extra += &format!("; pass={}", joined(&port.pass, ","));
        }
        let state = if status.is_some_and(|status| status.up) { "UP" } else { "DOWN" };
        say!(shell, "{:^10}{:^20}{state:^10}{extra}", port.number, port.interface)?;
    }
    Ok(())
}

fn queues(args: &mut Args) -> Result<Queues> {
    let port = args.optional().filter(|port| *port != "all").map(|port| values::number(port, "port")).transpose()?;
    Ok(Queues { port, priority: args.optional_number("priority")? })
}

pub(super) fn set_queue_depth(shell: &mut Shell, args: &mut Args) -> Result {
    let packets = args.number("depth")?;
    shell.apply(Update::QueueDepth { packets, queues: queues(args)? })
}

pub(super) fn set_queue_rate(shell: &mut Shell, args: &mut Args) -> Result {
    let packets_per_second = args.number("rate")?;
    shell.apply(Update::QueueRate { packets_per_second, queues: queues(args)? })
}
