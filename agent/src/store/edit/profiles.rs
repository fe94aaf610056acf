//! Members, groups and one-shot action sets.

use millrace_ir::ProfileId;
use millrace_ir::control::Call;
use millrace_ir::limits::MAX_GROUP_SIZE;
use millrace_ir::schema::{Profile, Scope};

use super::{Edit, has_duplicates, object};
use crate::store::limits::MAX_ACTION_SETS;
use crate::store::model::{ActionSet, Change, Group, Weighted};
use crate::store::record::{Key, Kind, Value};
use crate::store::{Result, ensure};

/// Checks the weights of a group, and its size against `bound`, unless that is zero.
fn check_size<T>(profile: &Profile, members: &[Weighted<T>], bound: u32) -> Result {
    let name = &profile.info.name;
    ensure!(members.iter().all(|member| member.weight > 0), InvalidArgument, "a weight must be at least 1");
    let weights: u64 = members.iter().map(|member| u64::from(member.weight)).sum();
    let counts_members = profile.info.annotations.iter().any(|annotation| annotation.contains("sum_of_members"));
    let size = if counts_members { members.len() as u64 } else { weights };
    ensure!(bound == 0 || size <= bound.into(), ResourceExhausted, "a group of {name} has size {size}, above {bound}");
    let fits = weights <= MAX_GROUP_SIZE as u64;
    ensure!(fits, ResourceExhausted, "the weights of a group of {name} add up to more than {MAX_GROUP_SIZE}");
    Ok(())
}

impl Edit<'_> {
    /// The profile of a member, group or set, once it is sure that the record may be in it.
    fn profile(&self, key: Key) -> Result<&Profile> {
        let profile = object(&self.state.schema().profiles, key.object, "action profile")?;
        let (name, count) = (&profile.info.name, |kind| self.state.count(kind, key.object));
        ensure!(key.id != 0, InvalidArgument, "the ids of members and groups start at 1");
        ensure!(key.kind == Kind::Member || profile.with_selector, InvalidArgument, "{name} has no selector");
        let others = match key.kind {
            Kind::ActionSet => count(Kind::Member) + count(Kind::Group),
            _ => count(Kind::ActionSet),
        };
        ensure!(others == 0, InvalidArgument, "{name} cannot have both one-shot action sets and members or groups");
        Ok(profile)
    }

    pub(super) fn check_member(&self, key: Key, call: &Call) -> Result {
        let profile = self.profile(key)?;
        let tables = self.state.schema().tables.iter().filter(|table| table.profile == Some(ProfileId(key.object)));
        let verdicts = tables.map(|table| self.check_call(table, call, Scope::DefaultOnly));
        verdicts.reduce(Result::or).unwrap_or_else(|| self.check_arguments(call))?;
        self.check_room(key, profile.size)
    }

    pub(super) fn group(&mut self, key: Key, change: Change<Group>) -> Result {
        if let (Change::Modify(group), Some(Value::Group(old))) = (&change, self.state.get(key)) {
            let same = group.max_size == old.max_size;
            ensure!(same, InvalidArgument, "the maximum size of {} cannot change", self.describe(key));
        }
        self.change(key, change.map(Value::Group))
    }

    pub(super) fn check_group(&self, key: Key, group: &Group) -> Result {
        let profile = self.profile(key)?;
        let (most, ids) = (profile.max_group_size, || group.members.iter().map(|member| member.item));
        let fits = most == 0 || group.max_size <= most;
        ensure!(fits, InvalidArgument, "the groups of {} have a maximum size of at most {most}", profile.info.name);
        ensure!(!has_duplicates(ids()), InvalidArgument, "{} would have a member twice", self.describe(key));
        ids().try_for_each(|id| self.check_exists(Kind::Member.key(key.object, id)))?;
        check_size(profile, &group.members, if group.max_size == 0 { most } else { group.max_size })?;
        self.check_room(key, profile.size)
    }

    pub(super) fn check_action_set(&self, key: Key, set: &ActionSet) -> Result {
        let profile = self.profile(key)?;
        check_size(profile, &set.actions, profile.max_group_size)?;
        self.check_room(key, MAX_ACTION_SETS)
    }

    /// Returns the id of the set's group.
    pub(super) fn add_action_set(&mut self, profile: ProfileId, set: ActionSet) -> Result<u32> {
        let id = self.state.free_id(Kind::ActionSet, profile.0);
        self.put(Kind::ActionSet.key(profile.0, id), Value::ActionSet(set)).map(|()| id)
    }
}
