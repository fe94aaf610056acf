//! P4Info from the schema of a program, with the names, aliases and ids that p4c gives.

mod annotations;
mod symbols;
mod types;

use millrace_ir::control::Call;
use millrace_ir::schema::{self, Cells, Field, Info, Key, MatchKind, Scope, Unit};
use millrace_ir::{ActionId, Architecture, ProfileId, Program, Schema, TableId};
use millrace_proto::config::action_profile::{SelectorSizeSemantics, SumOfMembers, SumOfWeights};
use millrace_proto::config::match_field::{Match, MatchType};
use millrace_proto::config::p4_ids::Prefix;
use millrace_proto::config::{self as p4, P4Info, P4NamedType};

use self::annotations::{argument, doc, plain, structured};
use self::symbols::{Symbols, member_ids};
use self::types::Types;

/// An `@id` that cannot be honoured.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{first} and {second} have the same @id, {id:#x}")]
    SameId { first: String, second: String, id: u32 },
    #[error("@id({id:#x}) of {name} must have 0 or {prefix:#04x} as its top byte")]
    WrongPrefix { name: String, id: u32, prefix: u32 },
    #[error("the @id of {0} must not be 0")]
    ZeroId(String),
}

pub fn generate(program: &Program) -> Result<P4Info, Error> {
    let schema = &program.schema;
    let architecture = match program.architecture {
        Architecture::V1Model(_) => "v1model",
        Architecture::Psa(_) => "psa",
    };
    let generator = Generator { schema, symbols: Symbols::assign(&objects(schema))?, types: Types::new(&schema.types) };
    let mut info = P4Info {
        pkg_info: Some(annotations::package(&schema.package, architecture)),
        type_info: Some(generator.types.declarations()),
        ..P4Info::default()
    };
    generator.add_matching(&mut info)?;
    generator.add_arrays(&mut info);
    generator.add_messages(&mut info)?;
    Ok(info)
}

pub fn match_type(kind: MatchKind) -> MatchType {
    match kind {
        MatchKind::Exact => MatchType::Exact,
        MatchKind::Lpm => MatchType::Lpm,
        MatchKind::Ternary => MatchType::Ternary,
        MatchKind::Range => MatchType::Range,
        MatchKind::Optional => MatchType::Optional,
    }
}

/// Everything that gets an id. P4Info has no way to describe a direct register.
fn objects(schema: &Schema) -> Vec<(Prefix, &Info)> {
    let array = |cells: &Cells, indexed, direct| if matches!(cells, Cells::Direct(_)) { direct } else { indexed };
    let registers = schema.registers.iter().filter(|register| matches!(register.cells, Cells::Indexed { .. }));
    (schema.tables.iter().map(|table| (Prefix::Table, &table.info)))
        .chain(schema.actions.iter().map(|action| (Prefix::Action, &action.info)))
        .chain(schema.profiles.iter().map(|profile| (Prefix::ActionProfile, &profile.info)))
        .chain(schema.counters.iter().map(|c| (array(&c.cells, Prefix::Counter, Prefix::DirectCounter), &c.info)))
        .chain(schema.meters.iter().map(|m| (array(&m.cells, Prefix::Meter, Prefix::DirectMeter), &m.info)))
        .chain(registers.map(|register| (Prefix::Register, &register.info)))
        .chain(schema.value_sets.iter().map(|set| (Prefix::ValueSet, &set.info)))
        .chain(schema.digests.iter().map(|digest| (Prefix::Digest, &digest.info)))
        .chain(schema.controller_headers.iter().map(|header| (Prefix::ControllerHeader, &header.info)))
        .filter(|(_, info)| !info.hidden)
        .collect()
}

fn named_type(name: &Option<String>) -> Option<P4NamedType> {
    name.clone().filter(|name| name != types::ERROR).map(|name| P4NamedType { name })
}

fn field_ids<'a>(
    owner: &Info,
    fields: impl IntoIterator<Item = &'a Field, IntoIter: Clone>,
) -> Result<Vec<u32>, Error> {
    member_ids(owner, fields.into_iter().map(|field| &field.info))
}

struct Generator<'a> {
    schema: &'a Schema,
    symbols: Symbols<'a>,
    types: Types<'a>,
}

impl Generator<'_> {
    fn preamble(&self, kind: Prefix, info: &Info) -> Option<p4::Preamble> {
        Some(p4::Preamble {
            id: self.symbols.id(kind, info),
            name: info.name.clone(),
            alias: self.symbols.alias(&info.name).into(),
            annotations: plain(info),
            structured_annotations: structured(info),
            doc: doc(info),
            annotation_locations: Vec::new(),
        })
    }

    fn table_id(&self, table: TableId) -> u32 {
        self.symbols.id(Prefix::Table, &self.schema.tables[table.index()].info)
    }

    fn action_id(&self, action: ActionId) -> u32 {
        self.symbols.id(Prefix::Action, &self.schema.actions[action.index()].info)
    }

    fn add_matching(&self, info: &mut P4Info) -> Result<(), Error> {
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
        let idle = match table.idle_timeout {
            true => p4::table::IdleTimeoutBehavior::NotifyControl,
            false => p4::table::IdleTimeoutBehavior::NoTimeout,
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

    fn add_arrays(&self, info: &mut P4Info) {
        for counter in self.schema.counters.iter().filter(|counter| !counter.info.hidden) {
            let unit = match counter.unit {
                Unit::Packets => p4::counter_spec::Unit::Packets,
                Unit::Bytes => p4::counter_spec::Unit::Bytes,
                Unit::Both => p4::counter_spec::Unit::Both,
            };
            let spec = Some(p4::CounterSpec { unit: unit.into() });
            match &counter.cells {
                Cells::Indexed { size, index_type } => info.counters.push(p4::Counter {
                    preamble: self.preamble(Prefix::Counter, &counter.info),
                    spec,
                    size: (*size).into(),
                    index_type_name: named_type(index_type),
                }),
                Cells::Direct(table) => info.direct_counters.push(p4::DirectCounter {
                    preamble: self.preamble(Prefix::DirectCounter, &counter.info),
                    spec,
                    direct_table_id: self.table_id(*table),
                }),
            }
        }
        self.schema.meters.iter().filter(|meter| !meter.info.hidden).for_each(|meter| self.add_meter(meter, info));
        for register in self.schema.registers.iter().filter(|register| !register.info.hidden) {
            if let Cells::Indexed { size, index_type } = &register.cells {
                info.registers.push(p4::Register {
                    preamble: self.preamble(Prefix::Register, &register.info),
                    type_spec: Some(self.types.spec(&register.data_type)),
                    size: *size as i32,
                    index_type_name: named_type(index_type),
                });
            }
        }
    }

    fn add_meter(&self, meter: &schema::Meter, info: &mut P4Info) {
        let unit =
            if meter.unit == Unit::Packets { p4::meter_spec::Unit::Packets } else { p4::meter_spec::Unit::Bytes };
        let spec = Some(p4::MeterSpec { unit: unit.into(), r#type: p4::meter_spec::Type::TwoRateThreeColor.into() });
        match &meter.cells {
            Cells::Indexed { size, index_type } => info.meters.push(p4::Meter {
                preamble: self.preamble(Prefix::Meter, &meter.info),
                spec,
                size: (*size).into(),
                index_type_name: named_type(index_type),
            }),
            Cells::Direct(table) => info.direct_meters.push(p4::DirectMeter {
                preamble: self.preamble(Prefix::DirectMeter, &meter.info),
                spec,
                direct_table_id: self.table_id(*table),
            }),
        }
    }

    /// What travels on the stream: digests and controller headers.
    fn add_messages(&self, info: &mut P4Info) -> Result<(), Error> {
        for digest in self.schema.digests.iter().filter(|digest| !digest.info.hidden) {
            let type_spec = Some(self.types.spec(&digest.data_type));
            info.digests.push(p4::Digest { preamble: self.preamble(Prefix::Digest, &digest.info), type_spec });
        }
        for header in self.schema.controller_headers.iter().filter(|header| !header.info.hidden) {
            let metadata = header.fields.iter().zip(field_ids(&header.info, &header.fields)?).map(|(field, id)| {
                let p4::action::Param { id, name, annotations, bitwidth, type_name, structured_annotations, .. } =
                    self.param(field, id);
                let annotation_locations = Vec::new();
                p4::controller_packet_metadata::Metadata {
                    id,
                    name,
                    annotations,
                    bitwidth,
                    type_name,
                    structured_annotations,
                    annotation_locations,
                }
            });
            // The id is that of the header's type, but controllers find it as `packet_in` or `packet_out`.
            let preamble = self.preamble(Prefix::ControllerHeader, &header.info);
            let preamble = preamble.map(|of_type| p4::Preamble {
                name: header.role.clone(),
                alias: header.role.clone(),
                ..of_type
            });
            info.controller_packet_metadata
                .push(p4::ControllerPacketMetadata { preamble, metadata: metadata.collect() });
        }
        Ok(())
    }
}
