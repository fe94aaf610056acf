//! Finds a program's objects by their full name, or by any dotted suffix that only one of them has.

use std::borrow::Cow;

use millrace_compiler::closest;
use millrace_ir::schema::Info;
use millrace_ir::{ActionId, CounterId, DigestId, HashId, MeterId, ProfileId, RegisterId, Schema, TableId, ValueSetId};

use super::text::escaped;
use super::{joined, quoted};
use crate::store::{Result, error};

/// The most names that a message lists.
const LISTED: usize = 12;

/// A name and each of its dotted suffixes.
pub(super) fn suffixes(name: &str) -> impl Iterator<Item = &str> {
    std::iter::once(name).chain(name.match_indices('.').map(|(dot, _)| &name[dot + 1..]))
}

/// Whether `suffix` is all that follows one of the dots in `name`.
pub(crate) fn has_suffix(name: &str, suffix: &str) -> bool {
    name.strip_suffix(suffix).is_some_and(|start| start.ends_with('.'))
}

/// An object's name as one harmless word: P4 allows any character in it.
pub(super) fn spell(info: &Info) -> Cow<'_, str> {
    escaped(info.name.as_bytes())
}

/// `owner` and `what` complete the message "OWNER has no WHAT".
pub fn find<'a, T: Copy>(
    owner: impl std::fmt::Display,
    what: &str,
    name: &str,
    objects: impl Iterator<Item = (T, &'a Info)> + Clone,
) -> Result<T> {
    if let Some((id, _)) = objects.clone().find(|(_, info)| info.name == name) {
        return Ok(id);
    }
    if let Some((id, _)) = name.contains('%').then(|| objects.clone().find(|(_, info)| spell(info) == name)).flatten() {
        return Ok(id);
    }
    let ends_so = |(_, info): &(T, &Info)| has_suffix(&info.name, name);
    let mut found = objects.clone().filter(ends_so);
    if let Some((id, first)) = found.next() {
        if found.all(|(_, info)| info.name == first.name) {
            return Ok(id);
        }
        let names = joined(objects.filter(ends_so).take(LISTED).map(|(_, info)| &info.name), ", ");
        return Err(error!(InvalidArgument, "{} could be more than one {what}: {names}", quoted(name)));
    }
    let names = objects.filter(|(_, info)| !info.hidden).map(|(_, info)| &*info.name);
    let hint = match (hint(name, names.clone().flat_map(suffixes)), names.clone().count()) {
        (Some(hint), _) => hint,
        (_, 1..=LISTED) => format!("; it has {}", joined(names, ", ")),
        _ => String::new(),
    };
    Err(error!(NotFound, "{owner} has no {what} {}{hint}", quoted(name)))
}

/// The end of a message about a misspelt name.
pub(crate) fn hint<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<String> {
    closest(name, candidates).map(|it| format!("; did you mean `{it}`?"))
}

macro_rules! finders {
    ($($function:ident: $id:ident in $list:ident, $what:literal;)*) => {$(
        pub fn $function(schema: &Schema, name: &str) -> Result<$id> {
            find("the program", $what, name, (0..).map($id).zip(schema.$list.iter().map(|object| &object.info)))
        }
    )*};
}

finders! {
    table: TableId in tables, "table";
    profile: ProfileId in profiles, "action profile";
    counter: CounterId in counters, "counter";
    meter: MeterId in meters, "meter";
    register: RegisterId in registers, "register";
    value_set: ValueSetId in value_sets, "value set";
    digest: DigestId in digests, "digest";
    hash: HashId in hashes, "custom hash";
}

pub(super) fn table_actions(schema: &Schema, table: TableId) -> impl Iterator<Item = (ActionId, &Info)> + Clone {
    schema.tables[table.index()]
        .actions
        .iter()
        .map(|listed| (listed.action, &schema.actions[listed.action.index()].info))
}

pub(super) fn profile_actions(schema: &Schema, profile: ProfileId) -> impl Iterator<Item = (ActionId, &Info)> + Clone {
    let users = (0..).map(TableId).zip(&schema.tables).filter(move |(_, table)| table.profile == Some(profile));
    users.flat_map(|(table, _)| table_actions(schema, table))
}

/// One of a table's actions.
pub fn action(schema: &Schema, table: TableId, name: &str) -> Result<ActionId> {
    let owner = format_args!("table {}", schema.tables[table.index()].info.name);
    find(owner, "action", name, table_actions(schema, table))
}

/// One of the actions of the tables that use a profile.
pub(super) fn profile_action(schema: &Schema, profile: ProfileId, name: &str) -> Result<ActionId> {
    find(&schema.profiles[profile.index()].info.name, "action", name, profile_actions(schema, profile))
}
