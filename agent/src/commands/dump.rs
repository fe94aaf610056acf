//! The commands that show the program and its entries. The layout is BMv2's, which scripts parse.

use std::fmt::Write;

use millrace_ir::control::{Call, Selection};
use millrace_ir::schema::{Action, Table};
use millrace_ir::{Bits, ProfileId, Schema, TableId};

use super::args::Args;
use super::entries::{self, by_handle, flip, table};
use super::profiles::profile;
use super::{Shell, check_output, export, joined, names, say, values};
use crate::store::{Entry, Group, Result, Target, View, error};

const HEAVY_RULE: &str = "==========";
const RULE: &str = "**********";

fn hex(value: &Bits) -> String {
    values::hex(&value.to_be_bytes())
}

fn table_line(schema: &Schema, table: &Table) -> String {
    let profile = table.profile.map_or("None", |profile| &schema.profiles[profile.index()].info.name);
    let keys =
        table.keys.iter().map(|key| format!("{}({}, {})", key.field.info.name, key.kind.name(), key.field.width));
    format!("{:30} [implementation={profile}, mk={}]", table.info.name, joined(keys, ",\t"))
}

fn action_line(action: &Action) -> String {
    let params = action.params.iter().map(|param| format!("{}({})", param.info.name, param.width));
    format!("{:30} [{}]", action.info.name, joined(params, ",\t"))
}

fn say_sorted(shell: &mut Shell, lines: impl Iterator<Item = String>) -> Result {
    lines.collect::<std::collections::BTreeSet<_>>().iter().try_for_each(|line| shell.say(line))
}

pub(super) fn tables(shell: &mut Shell, args: &mut Args) -> Result {
    let schema = args.schema()?;
    say_sorted(shell, schema.tables.iter().filter(|table| !table.info.hidden).map(|table| table_line(schema, table)))
}

pub(super) fn actions(shell: &mut Shell, args: &mut Args) -> Result {
    say_sorted(shell, args.schema()?.actions.iter().filter(|action| !action.info.hidden).map(action_line))
}

pub(super) fn value_sets(shell: &mut Shell, args: &mut Args) -> Result {
    let sets = args.schema()?.value_sets.iter().map(|set| {
        format!(
            "{:30} [compressed bitwidth:{}]",
            set.info.name,
            set.keys.iter().map(|key| key.field.width).sum::<u32>()
        )
    });
    say_sorted(shell, sets)
}

fn say_actions(shell: &mut Shell, schema: &Schema, table: TableId) -> Result {
    say_sorted(
        shell,
        names::table_actions(schema, table).map(|(action, _)| action_line(&schema.actions[action.index()])),
    )
}

pub(super) fn table_actions(shell: &mut Shell, args: &mut Args) -> Result {
    say_actions(shell, args.schema()?, table(args)?.0)
}

pub(super) fn table_info(shell: &mut Shell, args: &mut Args) -> Result {
    let ((id, table), schema) = (table(args)?, args.schema()?);
    say!(shell, "{}\n{}", table_line(schema, table), "*".repeat(80))?;
    say_actions(shell, schema, id)
}

pub(super) fn entry_count(shell: &mut Shell, args: &mut Args) -> Result {
    say!(shell, "{}", shell.view()?.entry_count(table(args)?.0))
}

fn call_line(schema: &Schema, call: &Call) -> String {
    format!(
        "Action entry: {} - {}",
        schema.actions[call.action.index()].info.name,
        joined(call.args.iter().map(hex), ", ")
    )
}

fn target_line(schema: &Schema, target: Option<&Target>) -> String {
    match target {
        None => "EMPTY".into(),
        Some(Target::Call(call)) => call_line(schema, call),
        Some(Target::Member(id)) => format!("Index: member({})", id - 1),
        Some(Target::Group(id)) => format!("Index: group({})", id - 1),
        Some(Target::Set(set)) => format!("Action set:{}", export::spell_set(schema, set)),
    }
}

/// The nanoseconds since each of these entries was hit, if the table keeps track.
fn idle_times(view: View, id: TableId, slots: impl IntoIterator<Item = u32>) -> Result<impl Iterator<Item = u64>> {
    let read = || view.idle_times(id, Selection::List(slots.into_iter().collect()));
    Ok(view.schema().tables[id.index()].idle_timeout.then(read).transpose()?.into_iter().flatten())
}

fn write_one(view: View, id: TableId, entry: &Entry, out: &mut String) -> Result {
    write_entry(view, id, entry, idle_times(view, id, [entry.slot])?.next(), out)
}

fn write_entry(view: View, id: TableId, entry: &Entry, idle_ns: Option<u64>, out: &mut String) -> Result {
    let table = &view.schema().tables[id.index()];
    let width = table.keys.iter().map(|key| key.field.info.name.len()).fold(20, usize::max).min(200);
    _ = writeln!(out, "Dumping entry {:#x}\nMatch key:", view.handle(id, entry.slot));
    for (key, field) in table.keys.iter().zip(&entry.key.fields) {
        let kind = key.kind.name().to_uppercase();
        _ = writeln!(out, "* {:width$}: {kind:10}{}", key.field.info.name, values::spell_match(field, hex, " "));
    }
    if table.has_priorities() {
        _ = writeln!(out, "Priority: {}", flip(entry.key.priority));
    }
    _ = writeln!(out, "{}", target_line(view.schema(), entry.data.target.as_ref()));
    if let Some(idle_ns) = idle_ns {
        let [idle, timeout] = [idle_ns, entry.data.idle_timeout_ns].map(|ns| ns / 1_000_000);
        _ = writeln!(out, "Life: {idle}ms since hit, timeout is {timeout}ms");
    }
    check_output(out)
}

pub(super) fn entry(shell: &mut Shell, args: &mut Args) -> Result {
    let ((table, _), handle) = (table(args)?, args.number("entry handle")?);
    shell.show(|view, out| write_one(view, table, &by_handle(view, table, handle)?, out))
}

pub(super) fn entry_by_key(shell: &mut Shell, args: &mut Args) -> Result {
    let (id, table) = table(args)?;
    let key = entries::key(args, table, 0)?;
    let missing = || error!(NotFound, "table {} has no entry with this key", table.info.name);
    shell.show(|view, out| write_one(view, id, &view.find(id, key)?.ok_or_else(missing)?, out))
}

pub(super) fn whole_table(shell: &mut Shell, args: &mut Args) -> Result {
    let (id, table) = table(args)?;
    shell.show(|view, out| {
        _ = writeln!(out, "{HEAVY_RULE}\nTABLE ENTRIES");
        let mut idle_times = idle_times(view, id, view.entries(id).map(|entry| entry.slot))?;
        for entry in view.entries(id) {
            _ = writeln!(out, "{RULE}");
            write_entry(view, id, &entry, idle_times.next(), out)?;
        }
        table.profile.into_iter().for_each(|profile| write_profile(view, profile, out));
        let default = target_line(view.schema(), view.default_entry(id).target.as_ref());
        _ = writeln!(out, "{HEAVY_RULE}\nDumping default entry\n{default}\n{HEAVY_RULE}");
        Ok(())
    })
}

fn member_lines(schema: &Schema, id: u32, call: &Call) -> String {
    format!("Dumping member {}\n{}", id - 1, call_line(schema, call))
}

fn group_lines(id: u32, group: &Group) -> String {
    let members = group.members.iter().map(|member| format!("{}{}", member.item - 1, export::spell_weight(member)));
    format!("Dumping group {}\nMembers: [{}]", id - 1, joined(members, ", "))
}

fn write_profile(view: View, profile: ProfileId, out: &mut String) {
    _ = writeln!(out, "{HEAVY_RULE}\nMEMBERS");
    view.members(profile).for_each(|(id, call)| _ = writeln!(out, "{RULE}\n{}", member_lines(view.schema(), id, call)));
    if view.schema().profiles[profile.index()].with_selector {
        _ = writeln!(out, "{HEAVY_RULE}\nGROUPS");
        view.groups(profile).for_each(|(id, group)| _ = writeln!(out, "{RULE}\n{}", group_lines(id, group)));
    }
}

pub(super) fn whole_profile(shell: &mut Shell, args: &mut Args) -> Result {
    let profile = profile(args)?;
    shell.show(|view, out| {
        write_profile(view, profile, out);
        Ok(())
    })
}

pub(super) fn member(shell: &mut Shell, args: &mut Args) -> Result {
    let (profile, id) = (profile(args)?, args.id("member handle")?);
    let call = shell.view()?.member(profile, id).ok_or_else(|| error!(NotFound, "there is no member {}", id - 1))?;
    say!(shell, "{}", member_lines(args.schema()?, id, call))
}

pub(super) fn group(shell: &mut Shell, args: &mut Args) -> Result {
    let (profile, id) = (profile(args)?, args.id("group handle")?);
    let group = shell.view()?.group(profile, id).ok_or_else(|| error!(NotFound, "there is no group {}", id - 1))?;
    say!(shell, "{}", group_lines(id, group))
}
