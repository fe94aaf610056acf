//! Tables and action profiles, as the control plane sees them.

use millrace_ir::control::Match;
use millrace_ir::schema::{ActionRef, Cells, Field, Info, InitialEntry, Key, MatchKind, Profile, Table, Unit};
use millrace_ir::{Bits, CounterId, Expr, MeterId, ProfileId, TableId, VarId};
use rustc_hash::FxHashSet;

use super::actions::constant;
use super::fault::Result;
use super::names::Names;
use super::objects::meter_unit;
use super::{Loader, Node};
use crate::lower::{self, to_bits};

/// The action profiles of a pipeline, each with its selector.
pub type Profiles<'a> = Names<'a, (ProfileId, Option<Node<'a>>)>;

/// What an application of a table needs beside the schema.
pub struct DeclaredTable<'a> {
    pub id: TableId,
    pub json: Node<'a>,
    pub key: Vec<Expr>,
    /// In the order of the schema.
    pub actions: Vec<Node<'a>>,
    pub selector: Option<Node<'a>>,
    pub counters: Vec<CounterId>,
    /// With the field that takes the colour.
    pub meter: Option<(MeterId, Option<VarId>)>,
}

fn match_kind(json: Node<'_>) -> Result<MatchKind> {
    match json.get("match_type")?.text()? {
        "valid" => Ok(MatchKind::Exact),
        name => lower::match_kind(name).ok_or_else(|| json.fault(format!("unknown match type `{name}`"))),
    }
}

fn entry_match(json: Node<'_>, key: &Key) -> Result<Match> {
    let width = key.field.width;
    let bits = |name| {
        let value = constant(json.get(name)?, width)?;
        Ok(key.mask.as_ref().map_or(value.clone(), |mask| value.and(mask)))
    };
    if match_kind(json)? != key.kind {
        return Err(json.fault(format!("the match type is not that of the key `{}`", key.field.info.name)));
    }
    Ok(match key.kind {
        MatchKind::Exact if json.has("match_type", "valid") => Match::Exact(Bits::from_bool(json.get("key")?.bool()?)),
        MatchKind::Exact => Match::Exact(bits("key")?),
        MatchKind::Lpm => match json.get("prefix_length")?.u32()? {
            length if length > width => return Err(json.fault(format!("a prefix of {length} is longer than its key"))),
            length => Match::Lpm { value: bits("key")?.and(&Bits::prefix_mask(width, length)), length },
        },
        MatchKind::Ternary | MatchKind::Optional => {
            let mask = to_bits(&json.get("mask")?.integer()?, width);
            Match::Ternary { value: bits("key")?.and(&mask), mask }
        }
        MatchKind::Range => Match::Range { low: bits("start")?, high: bits("end")? },
    })
}

/// p4c wraps the statements between tables in tables of its own.
fn is_wrapper(table: &Table) -> bool {
    let name = &table.info.name;
    let fixed = table.keys.is_empty() && table.default_is_const && table.actions.len() == 1 && table.entries.is_empty();
    fixed && name.starts_with("tbl_") && !name.contains('.')
}

impl<'a> Loader<'a> {
    pub(super) fn declare_profile(&mut self, info: Info, json: Node<'a>) -> Result<(ProfileId, Option<Node<'a>>)> {
        let size = json.get("max_size")?.u32()?;
        let selector = json.optional("selector");
        let profile = Profile { info, size, with_selector: selector.is_some(), max_group_size: 0 };
        Ok((self.code.declare_profile(profile), selector))
    }

    pub(super) fn declare_table(&mut self, json: Node<'a>, profiles: &Profiles<'a>) -> Result<DeclaredTable<'a>> {
        let id = TableId::new(self.code.schema.tables.len());
        let (keys, key) = json.list("key")?.iter().map(|json| self.key(json)).collect::<Result<_>>()?;
        let (profile, selector) = self.implementation(json, profiles)?.unzip();
        let idle_timeout = json.flag("support_timeout", false)?;
        let mut table = Table { info: self.info(json)?, keys, profile, idle_timeout, ..Table::default() };
        let actions = self.table_actions(json, &mut table)?;
        if let Some(default) = json.optional("default_entry") {
            let call = self.action_call(default)?;
            let is_fixed = default.flag("action_const", false)?;
            table.default_is_const = default.flag("action_entry_const", false)? || (is_fixed && call.args.is_empty());
            table.default_action_is_fixed = is_fixed && !table.default_is_const;
            table.default_action = Some(call);
        }
        table.entries_are_const = json.optional("entries").is_some();
        table.entries = self.entries(json, &table)?;
        if json.optional("max_size").is_some() || !table.entries_are_const {
            table.size = json.get("max_size")?.u32()?;
        }
        let counters = self.direct_counters(json, id)?;
        let meter = self.direct_meter(json, id)?;
        table.info.hidden = is_wrapper(&table) && counters.is_empty() && meter.is_none();
        for listed in &table.actions {
            self.code.schema.actions[listed.action.index()].info.hidden &= table.info.hidden;
        }
        self.code.schema.tables.push(table);
        Ok(DeclaredTable { id, json, key, actions, selector: selector.flatten(), counters, meter })
    }

    fn key(&mut self, json: Node<'a>) -> Result<(Key, Expr)> {
        let kind = match_kind(json)?;
        let target = json.get("target")?;
        let (value, name) = if json.has("match_type", "valid") {
            (self.code.is_valid(self.instances.headers.get(target)?), target.name()?.into())
        } else {
            let var = self.instances.field(target, &self.code)?;
            let [header, field] = target.tuple()?;
            if self.code.varbit(var).is_some() {
                return Err(json.fault("a variable-length field cannot be a key"));
            }
            (self.code.read(var), format!("{}.{}", header.name()?, field.name()?))
        };
        self.spend(json, value.width as usize / 64 + 1)?;
        let name = json.optional("name").map_or(Ok(&*name), |name| name.text())?;
        let mask = json.optional("mask").map(|mask| Ok(to_bits(&mask.integer()?, value.width)));
        Ok((Key { field: Field::new(name, value.width), kind, mask: mask.transpose()? }, value))
    }

    fn implementation(
        &mut self,
        json: Node<'a>,
        profiles: &Profiles<'a>,
    ) -> Result<Option<(ProfileId, Option<Node<'a>>)>> {
        match (json.optional("type").map_or(Ok("simple"), |kind| kind.text())?, json.optional("act_prof_name")) {
            ("simple", _) => Ok(None),
            // Before `action_profiles`, each table described a profile of its own.
            ("indirect" | "indirect_ws", Some(name)) if json.optional("action_profile").is_none() => {
                self.declare_profile(Info::named(name.name()?), json).map(Some)
            }
            ("indirect" | "indirect_ws", _) => profiles.get(json.get("action_profile")?).map(Some),
            (other, _) => Err(json.fault(format!("unknown table type `{other}`"))),
        }
    }

    fn table_actions(&mut self, json: Node<'a>, table: &mut Table) -> Result<Vec<Node<'a>>> {
        let actions: Vec<_> = match json.optional("action_ids") {
            Some(ids) => ids.items()?.iter().map(|id| self.actions.by_id.get(id)).collect::<Result<_>>()?,
            None => json.list("actions")?.iter().map(|name| self.actions.named(name)).collect::<Result<_>>()?,
        };
        let mut names = FxHashSet::default();
        for &action in &actions {
            let name = action.get("name")?.name()?;
            if !names.insert(name) {
                return Err(json.fault(format!("the table has two actions named `{name}`")));
            }
            table.actions.push(ActionRef { action: self.declare_action(action)?, ..ActionRef::default() });
        }
        Ok(actions)
    }

    /// The constant entries. In the file the lowest priority wins, and in the IR the highest.
    fn entries(&mut self, json: Node<'a>, table: &Table) -> Result<Vec<InitialEntry>> {
        let mut entries = Vec::new();
        let mut seen = FxHashSet::default();
        let ranked = table.has_priorities();
        for entry in json.list("entries")? {
            let matches = entry.list("match_key")?;
            if matches.len() != table.keys.len() {
                return Err(entry.fault(format!("the key has {} fields, not {}", table.keys.len(), matches.len())));
            }
            self.spend(entry, table.keys.iter().map(|key| key.field.width as usize / 64).sum())?;
            let key: Vec<_> = matches.iter().zip(&table.keys).map(|(a, b)| entry_match(a, b)).collect::<Result<_>>()?;
            let priority = entry.optional("priority").filter(|_| ranked).map_or(Ok(0), |priority| priority.u32())?;
            if !seen.insert((key.clone(), priority)) {
                return Err(entry.fault("an earlier entry has the same key"));
            }
            entries.push(InitialEntry {
                key,
                priority,
                call: self.action_call(entry.get("action_entry")?)?,
                is_const: true,
            });
        }
        let mut priorities: Vec<_> = entries.iter().map(|entry| entry.priority).collect();
        priorities.sort_unstable();
        for entry in entries.iter_mut().filter(|_| ranked) {
            entry.priority = (priorities.len() - priorities.partition_point(|&other| other < entry.priority)) as u32;
        }
        Ok(entries)
    }

    fn direct_counters(&mut self, json: Node<'a>, table: TableId) -> Result<Vec<CounterId>> {
        let name = json.get("name")?.name()?;
        let all = &self.objects.direct_counters;
        let bound =
            all[all.partition_point(|counter| counter.0 < name)..].iter().take_while(|counter| counter.0 == name);
        let mut bound: Vec<_> = bound.map(|counter| counter.1).collect();
        if bound.is_empty() && json.flag("with_counters", false)? {
            bound.push(json);
        }
        let declare =
            |json| self.info(json).map(|info| self.code.declare_counter(info, Cells::Direct(table), Unit::Both));
        bound.into_iter().map(declare).collect()
    }

    fn direct_meter(&mut self, json: Node<'a>, table: TableId) -> Result<Option<(MeterId, Option<VarId>)>> {
        let Some(name) = json.optional("direct_meters") else { return Ok(None) };
        let json = self.objects.direct_meters.get(name)?;
        let info = self.info(json)?;
        let unit = meter_unit(json.get("type")?, None)?;
        let result = json.optional("result_target").map(|field| self.instances.field(field, &self.code)).transpose()?;
        Ok(Some((self.code.declare_meter(info, Cells::Direct(table), unit), result)))
    }
}
