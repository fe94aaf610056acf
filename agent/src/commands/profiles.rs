//! The commands that write the members and groups of action profiles.

use millrace_ir::ProfileId;

use super::args::Args;
use super::entries::{rest_as_call, table};
use super::{Shell, names, say};
use crate::store::{Change, Group, Result, Update, Weighted, ensure, error};

/// BMv2's older commands name a profile by a table that uses it.
pub(super) fn profile(args: &mut Args) -> Result<ProfileId> {
    if !args.names_a_table() {
        return args.named("action profile", names::profile);
    }
    let (_, table) = table(args)?;
    table.profile.ok_or_else(|| error!(InvalidArgument, "table {} has no action profile", table.info.name))
}

pub(super) fn create_member(shell: &mut Shell, args: &mut Args) -> Result {
    let profile = profile(args)?;
    let action = args.named("action", |schema, name| names::profile_action(schema, profile, name))?;
    let id = args.chosen_id()?.unwrap_or(shell.view()?.free_member_id(profile));
    shell.apply(Update::Member { profile, id, change: Change::Insert(rest_as_call(args, action)?) })?;
    say!(shell, "Member has been created with handle {}", id - 1)
}

pub(super) fn modify_member(shell: &mut Shell, args: &mut Args) -> Result {
    let profile = profile(args)?;
    let action = args.named("action", |schema, name| names::profile_action(schema, profile, name))?;
    let id = args.id("member handle")?;
    shell.apply(Update::Member { profile, id, change: Change::Modify(rest_as_call(args, action)?) })
}

pub(super) fn delete_member(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Member { profile: profile(args)?, id: args.id("member handle")?, change: Change::Delete })
}

pub(super) fn create_group(shell: &mut Shell, args: &mut Args) -> Result {
    let profile = profile(args)?;
    let id = args.chosen_id()?.unwrap_or(shell.view()?.free_group_id(profile));
    let group = Group { members: Vec::new(), max_size: args.numeric_option("max_size")?.unwrap_or(0) };
    shell.apply(Update::Group { profile, id, change: Change::Insert(group) })?;
    say!(shell, "Group has been created with handle {}", id - 1)
}

pub(super) fn delete_group(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Group { profile: profile(args)?, id: args.id("group handle")?, change: Change::Delete })
}

fn change_group(shell: &mut Shell, args: &mut Args, change: impl FnOnce(&mut Group, u32) -> Result) -> Result {
    let (profile, member, id) = (profile(args)?, args.id("member handle")?, args.id("group handle")?);
    // If there is no such group, the store says so.
    let group = shell.view()?.group(profile, id).cloned();
    let group = group.map(|mut group| change(&mut group, member).map(|()| group)).transpose()?;
    shell.apply(Update::Group { profile, id, change: Change::Modify(group.unwrap_or_default()) })
}

pub(super) fn add_to_group(shell: &mut Shell, args: &mut Args) -> Result {
    let (weight, watch) = (args.numeric_option("weight")?.unwrap_or(1), args.numeric_option("watch")?);
    change_group(shell, args, |group, member| {
        group.members.push(Weighted { weight, watch, ..Weighted::plain(member) });
        Ok(())
    })
}

pub(super) fn remove_from_group(shell: &mut Shell, args: &mut Args) -> Result {
    change_group(shell, args, |group, member| {
        let removed = group.members.extract_if(.., |it| it.item == member).count();
        ensure!(removed > 0, NotFound, "member {} is not in the group", member - 1);
        Ok(())
    })
}
