//! Members and groups of action profiles, and one-shot action sets.

use millrace_ir::ProfileId;
use millrace_ir::limits::MAX_GROUP_SIZE;
use millrace_proto::v1::action_profile_action::WatchKind as ActionWatch;
use millrace_proto::v1::action_profile_action_set::{ActionSelectionMode, SizeSemantics};
use millrace_proto::v1::action_profile_group::member::WatchKind;
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::{self, ActionProfileActionSet, ActionProfileGroup, ActionProfileMember};

use super::{Sink, Translator, change, nonzero, one_or_all};
use crate::p4runtime::binding::{Object, Ports, Profile, Table};
use crate::p4runtime::fault::{Fault, exhausted, invalid, natural, unimplemented};
use crate::store::{ActionSet, Group, Update, View, Weighted};

impl Translator<'_> {
    pub(super) fn write_member(&self, kind: Type, member: &ActionProfileMember) -> Result<Update, Fault> {
        let profile = self.writable(&self.binding.profiles, member.action_profile_id)?;
        let change = change(kind, || {
            let action = member.action.as_ref().ok_or_else(|| invalid("a member needs an action"))?;
            match profile.table.and_then(|table| self.binding.tables.at(table.index())) {
                Some(table) => self.decode_call(table, action, false),
                None => self.binding.actions.get(action.action_id)?.decode(action),
            }
        })?;
        Ok(Update::Member {
            profile: ProfileId::new(profile.index),
            id: nonzero("member_id", member.member_id)?,
            change,
        })
    }

    pub(super) fn write_group(&self, kind: Type, group: &ActionProfileGroup) -> Result<Update, Fault> {
        let profile = self.writable(&self.binding.profiles, group.action_profile_id)?;
        if !profile.with_selector {
            return Err(invalid(format!("{} has no selector, and so no groups", profile.name)));
        }
        let change = change(kind, || self.decode_group(profile, group))?;
        Ok(Update::Group { profile: ProfileId::new(profile.index), id: nonzero("group_id", group.group_id)?, change })
    }

    fn decode_group(&self, profile: &Object<Profile>, group: &ActionProfileGroup) -> Result<Group, Fault> {
        let (max_size, most): (u32, _) = (natural("max_size", group.max_size)?, profile.max_group_size);
        if most != 0 && max_size > most {
            return Err(invalid(format!("max_size is above the max_group_size of {}, {most}", profile.name)));
        }
        if max_size as usize > MAX_GROUP_SIZE {
            return Err(exhausted(format!("max_size is above this switch's limit of {MAX_GROUP_SIZE}")));
        }
        let members =
            group.members.iter().map(|it| self.weighted(profile, it.member_id, it.weight, it.watch_kind.clone()));
        let members = members.collect::<Result<Vec<_>, _>>()?;
        check_size(profile, &members).map_err(exhausted)?;
        Ok(Group { members, max_size })
    }

    pub(super) fn selector_of(&self, table: &Object<Table>) -> Result<&Object<Profile>, Fault> {
        let profile = table.profile.and_then(|profile| self.binding.profiles.at(profile.index()));
        profile
            .filter(|profile| profile.with_selector)
            .ok_or_else(|| invalid(format!("{} has no selector", table.name)))
    }

    pub(super) fn decode_action_set(
        &self,
        table: &Object<Table>,
        set: &ActionProfileActionSet,
    ) -> Result<ActionSet, Fault> {
        let profile = self.selector_of(table)?;
        if set.group_action.is_some() {
            return Err(unimplemented("group_action is newer than P4Runtime 1.5"));
        }
        let modes = [ActionSelectionMode::DefaultModeDeterminedByActionSelector, ActionSelectionMode::Hash];
        let own =
            if profile.counts_members.is_some() { SizeSemantics::SumOfMembers } else { SizeSemantics::SumOfWeights };
        let semantics = [SizeSemantics::DefaultSizeDeterminedByActionSelector, own];
        if !modes.map(i32::from).contains(&set.action_selection_mode)
            || !semantics.map(i32::from).contains(&set.size_semantics)
        {
            return Err(unimplemented(
                "a group cannot have another selection mode or size semantics than its selector",
            ));
        }
        let actions = set.action_profile_actions.iter().map(|given| {
            let action = given.action.as_ref().ok_or_else(|| invalid("a member of an action set needs an action"))?;
            let watch = given.watch_kind.clone().map(|watch| match watch {
                ActionWatch::Watch(port) => WatchKind::Watch(port),
                ActionWatch::WatchPort(port) => WatchKind::WatchPort(port),
            });
            self.weighted(profile, self.decode_call(table, action, false)?, given.weight, watch)
        });
        let actions = actions.collect::<Result<Vec<_>, _>>()?;
        check_size(profile, &actions).map_err(invalid)?;
        Ok(ActionSet {
            actions,
            selection_mode: set.action_selection_mode as u32,
            size_semantics: set.size_semantics as u32,
        })
    }

    fn weighted<T>(
        &self,
        profile: &Object<Profile>,
        item: T,
        weight: i32,
        watch: Option<WatchKind>,
    ) -> Result<Weighted<T>, Fault> {
        let heaviest = profile.counts_members.filter(|&heaviest| heaviest > 0).unwrap_or(u32::MAX);
        let weight = match (natural("a weight", weight)?, profile.weights_disallowed) {
            (0, true) => 1,
            (_, true) => return Err(invalid(format!("{} takes no weights", profile.name))),
            (0, false) => return Err(invalid("a weight must be at least 1")),
            (weight, false) if weight > heaviest => {
                return Err(invalid(format!("a weight cannot be above {heaviest}")));
            }
            (weight, false) => weight,
        };
        let legacy = matches!(watch, Some(WatchKind::Watch(_)));
        let watch = match watch {
            // In P4Runtime 1.0, zero is the only way to watch nothing.
            None | Some(WatchKind::Watch(0)) => None,
            Some(WatchKind::WatchPort(port)) if port.is_empty() => None,
            Some(WatchKind::Watch(port)) => Some(self.binding.ports.check(port as u32)?),
            Some(WatchKind::WatchPort(port)) => Some(self.binding.ports.decode(&port)?),
        };
        Ok(Weighted { item, weight, watch, legacy })
    }

    pub(super) fn encode_action_set(&self, table: &Object<Table>, set: &ActionSet) -> ActionProfileActionSet {
        let weighs = !self.selector_of(table).is_ok_and(|profile| profile.weights_disallowed);
        let actions = set.actions.iter().map(|weighted| v1::ActionProfileAction {
            action: self.encode_call(&weighted.item),
            weight: if weighs { weighted.weight as i32 } else { 0 },
            watch_kind: encode_watch(weighted, ActionWatch::Watch, ActionWatch::WatchPort),
        });
        ActionProfileActionSet {
            action_profile_actions: actions.collect(),
            action_selection_mode: set.selection_mode as i32,
            size_semantics: set.size_semantics as i32,
            group_action: None,
        }
    }

    pub(super) fn read_members(
        &self,
        view: View<'_>,
        query: &ActionProfileMember,
        sink: Sink<'_>,
    ) -> Result<(), Fault> {
        for profile in self.profiles_of(query.action_profile_id, query.member_id)? {
            let owner = ProfileId::new(profile.index);
            for (member_id, call) in one_or_all(query.member_id, |id| view.member(owner, id), view.members(owner)) {
                let action = self.encode_call(call);
                sink(Entity::ActionProfileMember(ActionProfileMember {
                    action_profile_id: profile.id,
                    member_id,
                    action,
                }))?;
            }
        }
        Ok(())
    }

    pub(super) fn read_groups(&self, view: View<'_>, query: &ActionProfileGroup, sink: Sink<'_>) -> Result<(), Fault> {
        for profile in self.profiles_of(query.action_profile_id, query.group_id)? {
            let owner = ProfileId::new(profile.index);
            for (group_id, group) in one_or_all(query.group_id, |id| view.group(owner, id), view.groups(owner)) {
                let members = group.members.iter().map(|weighted| v1::action_profile_group::Member {
                    member_id: weighted.item,
                    weight: if profile.weights_disallowed { 0 } else { weighted.weight as i32 },
                    watch_kind: encode_watch(weighted, WatchKind::Watch, WatchKind::WatchPort),
                });
                let (members, max_size) = (members.collect(), group.max_size.try_into().unwrap_or(i32::MAX));
                sink(Entity::ActionProfileGroup(ActionProfileGroup {
                    action_profile_id: profile.id,
                    group_id,
                    members,
                    max_size,
                }))?;
            }
        }
        Ok(())
    }

    fn profiles_of(&self, profile_id: u32, id: u32) -> Result<Vec<&Object<Profile>>, Fault> {
        if profile_id == 0 && id != 0 {
            return Err(invalid("a member or group id means nothing without an action_profile_id"));
        }
        self.readable(&self.binding.profiles, profile_id)
    }
}

fn check_size<T>(profile: &Object<Profile>, members: &[Weighted<T>]) -> Result<(), String> {
    let weigh = |member: &Weighted<T>| if profile.counts_members.is_some() { 1 } else { u64::from(member.weight) };
    match (members.iter().map(weigh).sum::<u64>(), profile.max_group_size.into()) {
        (size, most @ 1..) if size > most => {
            Err(format!("the group's size is {size}, and {} allows {most}", profile.name))
        }
        _ => Ok(()),
    }
}

fn encode_watch<T, W>(weighted: &Weighted<T>, legacy: fn(i32) -> W, current: fn(bytes::Bytes) -> W) -> Option<W> {
    match weighted.legacy {
        true => Some(legacy(weighted.watch.unwrap_or(0) as i32)),
        false => weighted.watch.map(Ports::encode).map(current),
    }
}
