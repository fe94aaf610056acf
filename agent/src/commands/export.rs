//! Writes the configuration as a commands file that loads again, with the same handles.

use std::borrow::Cow;
use std::fmt::Write;

use millrace_ir::control::{Call, Match, MeterConfig, Queues};
use millrace_ir::schema::{Cells, HashKind};
use millrace_ir::{DigestId, ProfileId, Schema, TableId, ValueSetId};
use millrace_protocol::{Mode, PortConfig};

use super::args::Args;
use super::entries::flip;
use super::replication::{session_options, spell_replicas};
use super::text::{bytes_option, escaped, option, spaced};
use super::values::{self, spell};
use super::{Shell, check_output, joined, names};
use crate::store::{ActionSet, EntryData, Origin, Result, Setting, Target, Translation, View, Weighted};

pub(super) fn spell_fields(fields: &[Match]) -> String {
    joined(fields.iter().map(|field| values::spell_match(field, spell, "")), " ")
}

pub(super) fn spell_weight<T>(member: &Weighted<T>) -> String {
    let weight = if member.weight == 1 { String::new() } else { format!("*{}", member.weight) };
    weight + &member.watch.map(|port| format!("@{port}")).unwrap_or_default()
}

fn action<'a>(schema: &'a Schema, call: &Call) -> Cow<'a, str> {
    names::spell(&schema.actions[call.action.index()].info)
}

fn arguments(call: &Call) -> String {
    spaced(call.args.iter().map(spell))
}

pub(super) fn spell_set(schema: &Schema, set: &ActionSet) -> String {
    spaced(set.actions.iter().map(|it| {
        format!("{}({}){}", action(schema, &it.item), joined(it.item.args.iter().map(spell), ","), spell_weight(it))
    }))
}

fn attachments(data: &EntryData) -> String {
    option("timeout_ns", data.idle_timeout_ns)
        + &bytes_option("metadata", &data.metadata)
        + &option("controller_metadata", data.controller_metadata)
        + &bytes_option("role", data.role.as_deref().unwrap_or_default().as_bytes())
}

/// Says which handle the next thing must get, where counting from 0 would not give it that.
fn handle(handle: u32, position: usize) -> String {
    if handle as usize == position { String::new() } else { format!(" handle={handle}") }
}

pub(super) fn export(shell: &mut Shell, _: &mut Args) -> Result {
    let ports: Vec<String> = shell.transaction.stored_ports().map(port).collect();
    ports.iter().try_for_each(|lines| shell.say(lines))?;
    if shell.program.is_none() {
        return Ok(());
    }
    shell.show(|view, out| {
        let schema = view.schema();
        (0..schema.profiles.len()).for_each(|id| profile(view, ProfileId::new(id), out));
        replication(view, out);
        view.translations().for_each(|(_, it)| _ = writeln!(out, "{}", translation(it)));
        for id in (0..schema.tables.len()).map(TableId::new) {
            default_entry(view, id, out);
            entries(view, id, out)?;
        }
        sets_and_digests(view, out);
        view.settings().for_each(|it| _ = writeln!(out, "{}", setting(view, it)));
        Ok(())
    })
}

fn port(port: &PortConfig) -> String {
    let PortConfig { number, interface, mode, finish_checksums, pass } = port;
    let mode = (*mode != Mode::Auto).then(|| format!("mode={mode}"));
    let options = spaced(mode.into_iter().chain(finish_checksums.map(|finish| format!("finish_checksums={finish}"))));
    let pass = if pass.is_empty() { String::new() } else { format!("\nport_pass {number}{}", spaced(pass)) };
    format!("port_add {interface} {number}{options}{pass}")
}

fn profile(view: View, id: ProfileId, out: &mut String) {
    let (schema, name) = (view.schema(), names::spell(&view.schema().profiles[id.index()].info));
    for (position, (id, call)) in view.members(id).enumerate() {
        let handle = handle(id - 1, position);
        _ = writeln!(out, "act_prof_create_member {name} {}{}{handle}", action(schema, call), arguments(call));
    }
    for (position, (id, group)) in view.groups(id).enumerate() {
        let options = option("max_size", group.max_size.into()) + &handle(id - 1, position);
        _ = writeln!(out, "act_prof_create_group {name}{options}");
        for member in &group.members {
            let weight = (member.weight != 1).then(|| format!("weight={}", member.weight));
            let options = spaced(weight.into_iter().chain(member.watch.map(|port| format!("watch={port}"))));
            _ = writeln!(out, "act_prof_add_member_to_group {name} {} {}{options}", member.item - 1, id - 1);
        }
    }
}

fn replication(view: View, out: &mut String) {
    view.lags().for_each(|(id, ports)| _ = writeln!(out, "mc_set_lag_membership {id}{}", spaced(ports)));
    for (position, (id, node)) in view.nodes().enumerate() {
        let lags = if node.lags.is_empty() { String::new() } else { format!(" |{}", spaced(&node.lags)) };
        _ = writeln!(out, "mc_node_create {}{}{lags}{}", node.instance, spaced(&node.ports), handle(id - 1, position));
    }
    for (id, group) in view.multicasts() {
        let metadata = bytes_option("metadata", &group.metadata);
        _ = writeln!(out, "mc_mgrp_create {id}{}{metadata}", spell_replicas(&group.replicas));
        group.nodes.iter().for_each(|node| _ = writeln!(out, "mc_node_associate {id} {}", node - 1));
    }
    for (id, session) in view.sessions() {
        let (replicas, options) = (spell_replicas(&session.replicas), session_options(session));
        _ = match session.group {
            Some(group) => writeln!(out, "mirroring_add_mc {id} {group}{replicas}{options}"),
            None if replicas.is_empty() => writeln!(out, "mirroring_add {id} none{options}"),
            None => writeln!(out, "mirroring_add {id}{replicas}{options}"),
        };
    }
}

fn translation(Translation { type_name, number, string }: &Translation) -> String {
    let (type_name, width) = (escaped(type_name.as_bytes()), number.width());
    format!("translation_add {type_name} {width} {} {}", spell(number), escaped(string))
}

fn default_entry(view: View, id: TableId, out: &mut String) {
    let (schema, data) = (view.schema(), view.default_entry(id));
    let (name, options) = (names::spell(&schema.tables[id.index()].info), attachments(&data));
    _ = match data.target.filter(|_| data.origin == Origin::Written) {
        Some(Target::Call(call)) => {
            writeln!(out, "table_set_default {name} {}{}{options}", action(schema, &call), arguments(&call))
        }
        Some(Target::Member(id)) => writeln!(out, "table_indirect_set_default {name} {}{options}", id - 1),
        Some(Target::Group(id)) => writeln!(out, "table_indirect_set_default_with_group {name} {}{options}", id - 1),
        _ if options.is_empty() => Ok(()),
        _ => writeln!(out, "table_reset_default {name}{options}"),
    };
}

fn entries(view: View, id: TableId, out: &mut String) -> Result {
    let (schema, table) = (view.schema(), &view.schema().tables[id.index()]);
    let name = names::spell(&table.info);
    if !table.entries_are_const && table.entries.iter().any(|entry| !entry.is_const) {
        _ = writeln!(out, "table_clear {name}");
    }
    for (position, entry) in view.entries(id).enumerate().filter(|(_, entry)| entry.data.origin != Origin::Constant) {
        let key = spell_fields(&entry.key.fields);
        _ = match &entry.data.target {
            Some(Target::Call(call)) => {
                write!(out, "table_add {name} {} {key} =>{}", action(schema, call), arguments(call))
            }
            Some(Target::Member(id)) => write!(out, "table_indirect_add {name} {key} => {}", id - 1),
            Some(Target::Group(id)) => write!(out, "table_indirect_add_with_group {name} {key} => {}", id - 1),
            Some(Target::Set(set)) => {
                write!(out, "table_indirect_add_with_set {name} {key} =>{}", spell_set(schema, set))
            }
            None => continue,
        };
        let priority = spaced(table.has_priorities().then(|| flip(entry.key.priority)));
        _ = writeln!(out, "{priority}{}{}", attachments(&entry.data), handle(view.handle(id, entry.slot), position));
        check_output(out)?;
    }
    Ok(())
}

fn sets_and_digests(view: View, out: &mut String) {
    for (id, set) in (0..).map(ValueSetId).zip(&view.schema().value_sets) {
        view.value_set(id)
            .iter()
            .for_each(|member| _ = writeln!(out, "pvs_add {} {}", names::spell(&set.info), spell_fields(member)));
    }
    for (id, digest) in (0..).map(DigestId).zip(&view.schema().digests) {
        if let Some(it) = view.digest(id) {
            let numbers = spaced([it.max_timeout_ns, it.max_list_size.into(), it.ack_timeout_ns]);
            _ = writeln!(out, "digest_set {}{numbers}", names::spell(&digest.info));
        }
    }
}

fn rates(it: MeterConfig) -> String {
    format!("{}/s:{} {}/s:{}", it.committed_per_second, it.committed_burst, it.peak_per_second, it.peak_burst)
}

fn queues(Queues { port, priority }: Queues) -> String {
    if port.is_none() && priority.is_some() {
        format!(" all{}", spaced(priority))
    } else {
        spaced(port.into_iter().chain(priority))
    }
}

fn setting(view: View, setting: Setting) -> String {
    let schema = view.schema();
    let cell = |cells: &Cells, index: u32| match cells {
        Cells::Indexed { .. } => index.to_string(),
        Cells::Direct(_) if index == 0 => "default".into(),
        Cells::Direct(table) => view.handle(*table, index).to_string(),
    };
    match setting {
        Setting::Crc(id, crc) => {
            let hash = &schema.hashes[id.index()];
            let width = if let HashKind::Crc(width) = hash.kind { width } else { 0 };
            let numbers = spaced([crc.polynomial, crc.initial, crc.final_xor].map(|number| format!("{number:#x}")));
            format!(
                "set_crc{width}_parameters {}{numbers} {} {}",
                names::spell(&hash.info),
                crc.reflect_input,
                crc.reflect_output
            )
        }
        Setting::ToeplitzKey(id, words) => {
            let key = joined(words.iter().map(|word| format!("{word:08x}")), "");
            format!("set_toeplitz_hash_key {} {key}", names::spell(&schema.hashes[id.index()].info))
        }
        Setting::QueueDepth(which, packets) => format!("set_queue_depth {packets}{}", queues(which)),
        Setting::QueueRate(which, rate) => format!("set_queue_rate {rate}{}", queues(which)),
        Setting::Meter(id, index, config) => {
            let (name, cells) = (names::spell(&schema.meters[id.index()].info), &schema.meters[id.index()].cells);
            match (index.map(|index| cell(cells, index)), config) {
                (Some(cell), Some(config)) => format!("meter_set_rates {name} {cell} {}", rates(config)),
                (None, Some(config)) => format!("meter_array_set_rates {name} {}", rates(config)),
                (cell, None) => format!("meter_reset {name}{}", spaced(cell)),
            }
        }
        Setting::Register(id, index, value) => {
            let (name, cells) = (names::spell(&schema.registers[id.index()].info), &schema.registers[id.index()].cells);
            match index {
                Some(index) => format!("register_write {name} {} {}", cell(cells, index), spell(value)),
                None => format!("register_reset {name} {}", spell(value)),
            }
        }
    }
}
