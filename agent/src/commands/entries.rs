//! The commands that write table entries.

use std::sync::Arc;

use millrace_ir::control::{Call, Match};
use millrace_ir::schema::{Key, Table};
use millrace_ir::{ActionId, Schema, TableId};

use super::args::{Args, arguments, for_each_field};
use super::{Shell, names, quoted, say, values};
use crate::store::limits::MAX_PRIORITY;
use crate::store::{
    ActionSet, Change, Direct, Entry, EntryData, EntryKey, Result, Target, Update, View, Weighted, ensure, error,
};

const NANOSECONDS_PER_MILLISECOND: u64 = 1_000_000;

/// Between the runtime commands' priorities, where the lower wins, and the store's. It is its own inverse.
pub(super) fn flip(priority: u32) -> u32 {
    MAX_PRIORITY.saturating_sub(priority)
}

pub(super) fn table<'a>(args: &mut Args<'a>) -> Result<(TableId, &'a Table)> {
    args.named("table", |schema, name| names::table(schema, name).map(|id| (id, &schema.tables[id.index()])))
}

pub(super) fn by_handle(view: View, table: TableId, handle: u32) -> Result<Entry> {
    let name = &view.schema().tables[table.index()].info.name;
    view.entry_by_handle(table, handle)
        .ok_or_else(|| error!(NotFound, "table {name} has no entry with handle {handle}"))
}

pub(super) fn call(schema: &Schema, action: ActionId, words: &[&str]) -> Result<Call> {
    Ok(Call { action, args: arguments(&schema.actions[action.index()], words)? })
}

/// An action's arguments, which are all the words that are left.
pub(super) fn rest_as_call(args: &mut Args, action: ActionId) -> Result<Call> {
    args.skip("=>");
    call(args.schema()?, action, args.rest().make_contiguous())
}

pub(super) fn fields(owner: &str, keys: &[Key], words: &[&str]) -> Result<Vec<Match>> {
    for_each_field(format_args!("key fields of {owner}"), keys, |key| &key.field, words, values::parse_match)
}

/// Takes the key from the front, and the priority from the end, which leaves at least `following` words.
pub(super) fn key(args: &mut Args, table: &Table, following: usize) -> Result<EntryKey> {
    let name = &table.info.name;
    let words = args.until("=>").unwrap_or_else(|| args.take(table.keys.len()));
    let fields = fields(name, &table.keys, &words)?;
    if !table.has_priorities() {
        return Ok(EntryKey { fields, priority: 0 });
    }
    let word = if args.len() > following { args.last() } else { None };
    let missing = || args.misuse(format_args!("the entries of table {name} end in a priority; the lowest wins"));
    let priority: u32 = values::number(word.ok_or_else(missing)?, "priority")?;
    ensure!(priority < MAX_PRIORITY, OutOfRange, "a priority must be below {MAX_PRIORITY}");
    Ok(EntryKey { fields, priority: flip(priority) })
}

/// With what a controller can attach to an entry, which `export` has to spell.
fn data(args: &mut Args, target: Option<Target>) -> Result<EntryData> {
    let role = args.option("role").map(values::bytes).transpose()?;
    Ok(EntryData {
        target,
        idle_timeout_ns: args.numeric_option("timeout_ns")?.unwrap_or(0),
        metadata: args.bytes_option("metadata")?,
        controller_metadata: args.numeric_option("controller_metadata")?.unwrap_or(0),
        role: role.map(|role| Arc::from(String::from_utf8_lossy(&role))),
        ..EntryData::default()
    })
}

fn insert(shell: &mut Shell, args: &mut Args, table: TableId, key: EntryKey, target: Target) -> Result {
    let data = data(args, Some(target))?;
    let handle = match args.numeric_option("handle")? {
        Some(handle) => shell.transaction.insert_as(table, handle, key, data).map(|()| handle)?,
        None => {
            let handle = shell.view().map(|view| view.handle(table, view.free_slot(table)))?;
            shell.apply(Update::Entry { table, key, change: Change::Insert(data), direct: Direct::default() })?;
            handle
        }
    };
    if shell.script.quiet { Ok(()) } else { say!(shell, "Entry has been added with handle {handle}") }
}

pub(super) fn add(shell: &mut Shell, args: &mut Args) -> Result {
    let (id, table) = table(args)?;
    let action = args.named("action", |schema, name| names::action(schema, id, name))?;
    let key = key(args, table, args.schema()?.actions[action.index()].params.len())?;
    let call = rest_as_call(args, action)?;
    insert(shell, args, id, key, Target::Call(call))
}

fn add_indirect(shell: &mut Shell, args: &mut Args, target: fn(u32) -> Target) -> Result {
    let (id, table) = table(args)?;
    let key = key(args, table, 1)?;
    let target = target(args.id("handle")?);
    insert(shell, args, id, key, target)
}

pub(super) fn add_with_member(shell: &mut Shell, args: &mut Args) -> Result {
    add_indirect(shell, args, Target::Member)
}

pub(super) fn add_with_group(shell: &mut Shell, args: &mut Args) -> Result {
    add_indirect(shell, args, Target::Group)
}

/// `ACTION(ARGUMENT,...)`, then `*WEIGHT` and `@PORT` if wanted.
fn weighted_call(schema: &Schema, table: TableId, word: &str) -> Result<Weighted<Call>> {
    let parts = word.rsplit_once('(').and_then(|(name, rest)| Some((name, rest.split_once(')')?)));
    let malformed = || error!(InvalidArgument, "{} is not ACTION(ARGUMENT,...)[*WEIGHT][@PORT]", quoted(word));
    let (name, (list, rest)) = parts.ok_or_else(malformed)?;
    let (weight, watch) = rest.split_once('@').map_or((rest, None), |(weight, port)| (weight, Some(port)));
    let weight = if weight.is_empty() { "1" } else { weight.strip_prefix('*').ok_or_else(malformed)? };
    let words: Vec<&str> = list.split_terminator(',').collect();
    Ok(Weighted {
        weight: values::number(weight, "weight")?,
        watch: watch.map(|port| values::number(port, "port")).transpose()?,
        ..Weighted::plain(call(schema, names::action(schema, table, name)?, &words)?)
    })
}

pub(super) fn add_with_set(shell: &mut Shell, args: &mut Args) -> Result {
    let ((id, table), schema) = (table(args)?, args.schema()?);
    let key = key(args, table, 0)?;
    let actions = args.rest().into_iter().map(|word| weighted_call(schema, id, word)).collect::<Result<_>>()?;
    insert(shell, args, id, key, Target::Set(ActionSet { actions, ..ActionSet::default() }))
}

fn change(
    shell: &mut Shell,
    table: TableId,
    handle: u32,
    change: impl FnOnce(EntryData) -> Change<EntryData>,
) -> Result {
    let Entry { key, data, .. } = by_handle(shell.view()?, table, handle)?;
    shell.apply(Update::Entry { table, key, change: change(data), direct: Direct::default() })
}

pub(super) fn modify(shell: &mut Shell, args: &mut Args) -> Result {
    let (table, _) = table(args)?;
    let action = args.named("action", |schema, name| names::action(schema, table, name))?;
    let handle = args.number("entry handle")?;
    let target = Some(Target::Call(rest_as_call(args, action)?));
    change(shell, table, handle, |data| Change::Modify(EntryData { target, ..data }))
}

pub(super) fn delete(shell: &mut Shell, args: &mut Args) -> Result {
    let (table, _) = table(args)?;
    change(shell, table, args.number("entry handle")?, |_| Change::Delete)
}

pub(super) fn set_timeout(shell: &mut Shell, args: &mut Args) -> Result {
    let ((table, _), handle) = (table(args)?, args.number("entry handle")?);
    let idle_timeout_ns = u64::from(args.number::<u32>("timeout")?) * NANOSECONDS_PER_MILLISECOND;
    change(shell, table, handle, |data| Change::Modify(EntryData { idle_timeout_ns, ..data }))
}

pub(super) fn clear(shell: &mut Shell, args: &mut Args) -> Result {
    let (id, table) = table(args)?;
    ensure!(!table.entries_are_const, PermissionDenied, "the entries of table {} are constant", table.info.name);
    shell.apply(Update::Clear { table: id })
}

fn write_default(shell: &mut Shell, args: &mut Args, table: TableId, target: Option<Target>) -> Result {
    shell.apply(Update::Default { table, data: data(args, target)?, direct: Direct::default() })
}

pub(super) fn set_default(shell: &mut Shell, args: &mut Args) -> Result {
    let (table, _) = table(args)?;
    let action = args.named("action", |schema, name| names::action(schema, table, name))?;
    let call = rest_as_call(args, action)?;
    write_default(shell, args, table, Some(Target::Call(call)))
}

pub(super) fn set_default_member(shell: &mut Shell, args: &mut Args) -> Result {
    let ((table, _), member) = (table(args)?, args.id("member handle")?);
    write_default(shell, args, table, Some(Target::Member(member)))
}

pub(super) fn set_default_group(shell: &mut Shell, args: &mut Args) -> Result {
    let ((table, _), group) = (table(args)?, args.id("group handle")?);
    write_default(shell, args, table, Some(Target::Group(group)))
}

pub(super) fn reset_default(shell: &mut Shell, args: &mut Args) -> Result {
    let (table, _) = table(args)?;
    write_default(shell, args, table, None)
}
