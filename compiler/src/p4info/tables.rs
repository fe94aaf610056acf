//! Tables, actions, action profiles and value sets.

use millrace_ir::control::Call;
use millrace_ir::schema::{Cells, Field, Info, Key, MatchKind, Scope};
use millrace_ir::{ActionId, ProfileId, TableId, schema};
use millrace_proto::config as p4;
use millrace_proto::config::P4Info;
use millrace_proto::config::action_profile::{SelectorSizeSemantics, SumOfMembers, SumOfWeights};
use millrace_proto::config::match_field::{Match, MatchType};
use millrace_proto::config::p4_ids::Prefix;

use super::annotations::{argument, doc, plain, structured};
use super::{Error, Generator, field_ids, named_type};

fn match_type(kind: MatchKind) -> MatchType {
    match kind {
        MatchKind::Exact => MatchType::Exact,
        MatchKind::Lpm => MatchType::Lpm,
        MatchKind::Ternary => MatchType::Ternary,
        MatchKind::Range => MatchType::Range,
        MatchKind::Optional => MatchType::Optional,
    }
}

impl Generator<'_> {
    pub(super) fn add_matching(&self, info: &mut P4Info) -> Result<(), Error> {
        let schema = self.schema;
        for (index, table) in schema.tables.iter().enumerate().filter(|(_, table)| !table.info.hidden) {
            info.tables.push(self.table(TableId::new(index), table)?);
        }
        for action in schema.actions.iter().filter(|action| !action.info.hidden) {
            let ids = field_ids(&action.info, &action.params)?;
            let params = action.params.iter().zip(ids).map(|(param, id)| self.param(param, id)).collect();
            info.actions.push(p4::Action { preamble: self.preamble(Prefix::Action, &action.info), params });
        }
        for (index, profile) in schema.profiles.iter().enumerate().filter(|(_, profile)| !profile.info.hidden) {
            info.action_profiles.push(self.profile(ProfileId::new(index), profile));
        }
        for set in schema.value_sets.iter().filter(|set| !set.info.hidden) {
            info.value_sets.push(p4::ValueSet {
                preamble: self.preamble(Prefix::ValueSet, &set.info),
                r#match: self.match_fields(&set.info, &set.keys)?,
                size: set.size as i32,
            });
        }
        Ok(())
    }

    fn table(&self, id: TableId, table: &schema::Table) -> Result<p4::Table, Error> {
        let schema = self.schema;
        let counters = schema.counters.iter().map(|counter| (Prefix::DirectCounter, &counter.info, &counter.cells));
        let meters = schema.meters.iter().map(|meter| (Prefix::DirectMeter, &meter.info, &meter.cells));
        let direct = counters.chain(meters).filter(|(_, info, cells)| !info.hidden && **cells == Cells::Direct(id));
        let default = table.default_action.as_ref().map(|call| self.call(call)).transpose()?;
        let default = default.filter(|call| call.action_id != 0);
        let profile = table.profile.map(|profile| &schema.profiles[profile.index()].info);
        let idle = if table.idle_timeout {
            p4::table::IdleTimeoutBehavior::NotifyControl
        } else {
            p4::table::IdleTimeoutBehavior::NoTimeout
        };
        Ok(p4::Table {
            preamble: self.preamble(Prefix::Table, &table.info),
            match_fields: self.match_fields(&table.info, &table.keys)?,
            action_refs: table.actions.iter().map(|used| self.action_ref(used)).filter(|used| used.id != 0).collect(),
            const_default_action_id: default
                .as_ref()
                .filter(|_| table.default_is_const)
                .map_or(0, |call| call.action_id),
            initial_default_action: default,
            implementation_id: profile.map_or(0, |info| self.symbols.id(Prefix::ActionProfile, info)),
            direct_resource_ids: direct.map(|(kind, info, _)| self.symbols.id(kind, info)).collect(),
            size: table.size.into(),
            idle_timeout_behavior: idle.into(),
            is_const_table: table.entries_are_const,
            has_initial_entries: !table.entries.is_empty(),
            other_properties: None,
        })
    }

    fn match_fields(&self, owner: &Info, keys: &[Key]) -> Result<Vec<p4::MatchField>, Error> {
        let ids = field_ids(owner, keys.iter().map(|key| &key.field))?;
        let fields = keys.iter().zip(ids).map(|(Key { field, kind, .. }, id)| p4::MatchField {
            id,
            name: field.info.name.clone(),
            bitwidth: self.types.bitwidth(field),
            r#match: Some(Match::MatchType(match_type(*kind).into())),
            type_name: named_type(&field.type_name),
            annotations: plain(&field.info),
            structured_annotations: structured(&field.info),
            doc: doc(&field.info),
            annotation_locations: Vec::new(),
        });
        Ok(fields.collect())
    }

    fn action_ref(&self, used: &schema::ActionRef) -> p4::ActionRef {
        let scope = match used.scope {
            Scope::TableAndDefault => p4::action_ref::Scope::TableAndDefault,
            Scope::TableOnly => p4::action_ref::Scope::TableOnly,
            Scope::DefaultOnly => p4::action_ref::Scope::DefaultOnly,
        };
        let annotations = used.annotations.clone();
        p4::ActionRef { id: self.action_id(used.action), scope: scope.into(), annotations, ..Default::default() }
    }

    fn call(&self, call: &Call) -> Result<p4::TableActionCall, Error> {
        let action = &self.schema.actions[call.action.index()];
        let arguments = (field_ids(&action.info, &action.params)?.into_iter().zip(&call.args))
            .map(|(param_id, value)| p4::table_action_call::Argument { param_id, value: value.to_be_bytes() });
        Ok(p4::TableActionCall { action_id: self.action_id(call.action), arguments: arguments.collect() })
    }

    fn param(&self, field: &Field, id: u32) -> p4::action::Param {
        p4::action::Param {
            id,
            name: field.info.name.clone(),
            bitwidth: self.types.bitwidth(field),
            type_name: named_type(&field.type_name),
            annotations: plain(&field.info),
            structured_annotations: structured(&field.info),
            doc: doc(&field.info),
            annotation_locations: Vec::new(),
        }
    }

    fn profile(&self, id: ProfileId, profile: &schema::Profile) -> p4::ActionProfile {
        let tables = self.schema.tables.iter().filter(|table| table.profile == Some(id) && !table.info.hidden);
        let annotation = |name| argument(&profile.info, name).filter(|_| profile.with_selector);
        let max_member_weight = annotation("max_member_weight").and_then(|weight| weight.parse().ok()).unwrap_or(0);
        let semantics = annotation("selector_size_semantics").map(|semantics| match semantics.trim_matches('"') {
            "sum_of_members" => SelectorSizeSemantics::SumOfMembers(SumOfMembers { max_member_weight }),
            _ => SelectorSizeSemantics::SumOfWeights(SumOfWeights {}),
        });
        p4::ActionProfile {
            preamble: self.preamble(Prefix::ActionProfile, &profile.info),
            table_ids: tables.map(|table| self.symbols.id(Prefix::Table, &table.info)).collect(),
            with_selector: profile.with_selector,
            size: profile.size.into(),
            max_group_size: if profile.with_selector { profile.max_group_size as i32 } else { 0 },
            selector_size_semantics: semantics,
            weights_disallowed: annotation("weights_disallowed").is_some(),
        }
    }

    fn action_id(&self, action: ActionId) -> u32 {
        self.symbols.id(Prefix::Action, &self.schema.actions[action.index()].info)
    }
}
