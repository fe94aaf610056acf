//! The commands for multicast and mirroring.

use std::fmt::Write;

use super::args::Args;
use super::text::option;
use super::{Shell, joined, say, values};
use crate::store::{Change, Multicast, Node, Replica, Result, Session, Update, ensure, error};

fn numbers<'a>(words: impl IntoIterator<Item = &'a str>, what: &str) -> Result<Vec<u32>> {
    words.into_iter().map(|word| values::number(word, what)).collect()
}

/// `PORT[:INSTANCE]`, then its backups in the same form, with commas between.
fn replica(word: &str) -> Result<Replica> {
    let pair = |text: &str| {
        let (port, instance) = text.split_once(':').unwrap_or((text, "0"));
        Ok((values::number(port, "port")?, values::number(instance, "instance")?))
    };
    let mut backups = word.split(',').map(pair).collect::<Result<Vec<_>>>()?;
    let (port, instance) = backups.remove(0);
    Ok(Replica { backups, ..Replica::new(port, instance) })
}

fn replicas(args: &mut Args) -> Result<Vec<Replica>> {
    args.rest().into_iter().map(replica).collect()
}

/// Each with a space before it.
pub(super) fn spell_replicas(replicas: &[Replica]) -> String {
    let one = |replica: &Replica| {
        let pairs = [(replica.port, replica.instance)].into_iter().chain(replica.backups.iter().copied());
        format!(" {}", joined(pairs.map(|(port, instance)| format!("{port}:{instance}")), ","))
    };
    replicas.iter().map(one).collect()
}

pub(super) fn create_group(shell: &mut Shell, args: &mut Args) -> Result {
    let id = args.number("group")?;
    let group = Multicast { replicas: replicas(args)?, metadata: args.bytes_option("metadata")?, nodes: Vec::new() };
    shell.apply(Update::Multicast { id, change: Change::Insert(group) })
}

pub(super) fn destroy_group(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Multicast { id: args.number("group")?, change: Change::Delete })
}

fn node(args: &mut Args, instance: u16) -> Result<Node> {
    let ports = args.until("|").unwrap_or_else(|| args.rest().into());
    Ok(Node { instance, ports: numbers(ports, "port")?, lags: numbers(args.rest(), "LAG")? })
}

pub(super) fn create_node(shell: &mut Shell, args: &mut Args) -> Result {
    let (id, instance) = (args.chosen_id()?.unwrap_or(shell.view()?.free_node_id()), args.number("replication id")?);
    shell.apply(Update::Node { id, change: Change::Insert(node(args, instance)?) })?;
    say!(shell, "node was created with handle {}", id - 1)
}

pub(super) fn update_node(shell: &mut Shell, args: &mut Args) -> Result {
    let id = args.id("node handle")?;
    let instance = shell.view()?.node(id).map_or(0, |node| node.instance);
    shell.apply(Update::Node { id, change: Change::Modify(node(args, instance)?) })
}

fn change_nodes(shell: &mut Shell, id: u32, change: impl FnOnce(&mut Vec<u32>) -> Result) -> Result {
    let group = shell.view()?.multicast(id).cloned();
    let mut group = group.ok_or_else(|| error!(NotFound, "multicast group {id} does not exist"))?;
    change(&mut group.nodes)?;
    shell.apply(Update::Multicast { id, change: Change::Modify(group) })
}

pub(super) fn associate(shell: &mut Shell, args: &mut Args) -> Result {
    let (group, node) = (args.number("group")?, args.id("node handle")?);
    change_nodes(shell, group, |nodes| {
        nodes.push(node);
        Ok(())
    })
}

fn leave(shell: &mut Shell, group: u32, node: u32) -> Result {
    change_nodes(shell, group, |nodes| {
        let removed = nodes.extract_if(.., |other| *other == node).count();
        ensure!(removed > 0, NotFound, "node {} is not in multicast group {group}", node - 1);
        Ok(())
    })
}

pub(super) fn dissociate(shell: &mut Shell, args: &mut Args) -> Result {
    leave(shell, args.number("group")?, args.id("node handle")?)
}

pub(super) fn destroy_node(shell: &mut Shell, args: &mut Args) -> Result {
    let id = args.id("node handle")?;
    let group = shell.view()?.multicasts().find(|(_, group)| group.nodes.contains(&id)).map(|(group, _)| group);
    group.into_iter().try_for_each(|group| leave(shell, group, id))?;
    shell.apply(Update::Node { id, change: Change::Delete })
}

pub(super) fn set_lag(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Lag { id: args.number("LAG")?, ports: numbers(args.rest(), "port")? })
}

pub(super) fn dump(shell: &mut Shell, _: &mut Args) -> Result {
    shell.show(|view, out| {
        out.push_str("==========\nMC ENTRIES\n");
        for (id, group) in view.multicasts() {
            _ = writeln!(out, "**********\nmgrp({id})");
            if !group.replicas.is_empty() {
                _ = writeln!(out, "  -> (port:rid){}", spell_replicas(&group.replicas));
            }
            for (id, node) in group.nodes.iter().filter_map(|&id| Some((id, view.node(id)?))) {
                let (ports, lags) = (joined(&node.ports, ", "), joined(&node.lags, ", "));
                _ = writeln!(out, "  -> (L1h={}, rid={}) -> (ports=[{ports}], lags=[{lags}])", id - 1, node.instance);
            }
        }
        out.push_str("==========\nLAGS\n");
        view.lags().for_each(|(id, ports)| _ = writeln!(out, "lag({id}) -> ports=[{}]", joined(ports, ", ")));
        out.push_str("==========\n");
        Ok(())
    })
}

/// Adds a session or, as in BMv2, replaces it.
fn set_session(shell: &mut Shell, args: &mut Args, id: u32, replicas: Vec<Replica>, group: Option<u32>) -> Result {
    let class_of_service = args.numeric_option("class")?.unwrap_or(0);
    let session =
        Session { replicas, group, class_of_service, truncate: args.numeric_option("truncate")?.unwrap_or(0) };
    let change = if shell.view()?.session(id).is_some() { Change::Modify } else { Change::Insert };
    shell.apply(Update::Session { id, change: change(session) })
}

pub(super) fn mirror_to_ports(shell: &mut Shell, args: &mut Args) -> Result {
    let (id, first) = (args.number("session")?, args.word("port")?);
    let replicas = if first == "none" { Vec::new() } else { [vec![replica(first)?], replicas(args)?].concat() };
    set_session(shell, args, id, replicas, None)
}

pub(super) fn mirror_to_group(shell: &mut Shell, args: &mut Args) -> Result {
    let (id, group, replicas) = (args.number("session")?, args.number("group")?, replicas(args)?);
    set_session(shell, args, id, replicas, Some(group))
}

pub(super) fn delete_session(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Session { id: args.number("session")?, change: Change::Delete })
}

pub(super) fn get_session(shell: &mut Shell, args: &mut Args) -> Result {
    let id = args.number("session")?;
    let session = shell.view()?.session(id).ok_or_else(|| error!(NotFound, "clone session {id} does not exist"))?;
    let or_none = |text: String| if text.is_empty() { "None".into() } else { text };
    let ports = or_none(joined(session.replicas.iter().map(|replica| replica.port), " "));
    let (group, options) = (or_none(joined(session.group, "")), session_options(session));
    say!(shell, "MirroringSessionConfig(port={ports}, mgid={group}){options}")
}

pub(super) fn session_options(session: &Session) -> String {
    option("class", session.class_of_service.into()) + &option("truncate", session.truncate.into())
}
