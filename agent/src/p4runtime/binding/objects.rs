//! Actions, tables, action profiles and arrays: what P4Info says of each, checked against the program.

use millrace_ir::control::Call;
use millrace_ir::schema::{self, Cells, Unit};
use millrace_ir::{ActionId, Bits, ProfileId, TableId};
use millrace_proto::config::action_profile::SelectorSizeSemantics;
use millrace_proto::config::action_ref::Scope;
use millrace_proto::config::table::IdleTimeoutBehavior;
use millrace_proto::config::{self as p4, P4NamedType, meter_spec};
use millrace_proto::v1;

use super::catalog::{Catalog, Object};
use super::key::KeyFormat;
use super::scalar::Scalar;
use super::{Context, pair_up};
use crate::p4runtime::fault::{Fault, invalid, out_of_range};

pub struct Action {
    /// With their ids, in the program's order.
    pub params: Vec<(u32, Scalar)>,
}

impl Action {
    pub fn bind(context: &Context<'_>, described: &p4::Action, action: &schema::Action) -> Result<Self, String> {
        let names = action.params.iter().map(|param| param.info.name.as_str());
        let paired = pair_up("parameter", &described.params, |param| (param.id, &param.name), names)?;
        let params = paired.into_iter().zip(&action.params).map(|(param, declared)| {
            Ok((param.id, Scalar::bind(context, &param.name, (param.bitwidth, &param.type_name), declared.width)?))
        });
        Ok(Self { params: params.collect::<Result<_, String>>()? })
    }
}

impl Object<Action> {
    pub fn decode(&self, given: &v1::Action) -> Result<Call, Fault> {
        let mut args = Vec::with_capacity(self.params.len());
        for (id, scalar) in &self.params {
            let param = given.params.iter().find(|param| param.param_id == *id && !param.value.is_empty());
            let param = param.ok_or_else(|| invalid(format!("{} needs a value for {}", self.name, scalar.name)))?;
            args.push(scalar.decode(&param.value)?);
        }
        if given.params.len() > args.len() {
            return Err(invalid(format!("{} has {} parameters, not {}", self.name, args.len(), given.params.len())));
        }
        Ok(Call { action: ActionId::new(self.index), args })
    }

    pub fn encode(&self, args: &[Bits]) -> v1::Action {
        let params = self.params.iter().zip(args);
        let params =
            params.map(|((id, scalar), value)| v1::action::Param { param_id: *id, value: scalar.encode(value) });
        v1::Action { action_id: self.id, params: params.collect() }
    }
}

pub struct Table {
    pub key: KeyFormat,
    /// By id. BMv2 JSON does not record scopes, so P4Info's count.
    pub actions: Vec<(u32, Scope)>,
    pub default_is_const: bool,
    pub has_priorities: bool,
    pub idle_timeout: bool,
    pub profile: Option<ProfileId>,
}

impl Table {
    pub fn bind(
        context: &Context<'_>,
        actions: &Catalog<Action>,
        described: &p4::Table,
        table: &schema::Table,
    ) -> Result<Self, String> {
        for used in &described.action_refs {
            let action = actions.find(used.id).ok_or_else(|| format!("P4Info has no action with id {}", used.id))?;
            // p4c lists the default action of a table with an action profile in P4Info alone.
            let listed = table.actions.iter().any(|listed| listed.action.index() == action.index);
            if !listed && used.scope() != Scope::DefaultOnly {
                return Err(format!("in the program, {} is not one of its actions", action.name));
            }
        }
        let idle_timeout = described.idle_timeout_behavior() == IdleTimeoutBehavior::NotifyControl;
        if idle_timeout && !table.idle_timeout {
            return Err("it has idle timeouts in P4Info and none in the program".into());
        }
        if described.implementation_id != 0 && table.profile.is_none() {
            return Err("it has an action profile in P4Info and none in the program".into());
        }
        // p4c gives a table that takes no entries one size in P4Info and another in BMv2 JSON.
        if !table.entries_are_const && !table.keys.is_empty() {
            check_size(described.size, table.capacity())?;
        }
        Ok(Self {
            key: KeyFormat::bind(context, &described.match_fields, &table.keys)?,
            actions: described.action_refs.iter().map(|used| (used.id, used.scope())).collect(),
            default_is_const: table.default_is_const
                || (described.const_default_action_id != 0 && !table.default_action_is_fixed),
            has_priorities: table.has_priorities(),
            idle_timeout,
            profile: table.profile,
        })
    }
}

pub struct Profile {
    /// A table that uses it, whose actions its members may have.
    pub table: Option<TableId>,
    pub with_selector: bool,
    /// Zero sets no bound.
    pub max_group_size: u32,
    /// With `sum_of_members`, the largest weight, or zero for any.
    pub counts_members: Option<u32>,
    pub weights_disallowed: bool,
}

impl Profile {
    pub fn bind(context: &Context<'_>, described: &p4::ActionProfile, index: usize) -> Result<Self, String> {
        let profile = &context.program.schema.profiles[index];
        if described.with_selector != profile.with_selector {
            return Err("P4Info and the program disagree on whether it has a selector".into());
        }
        check_size(described.size, profile.size)?;
        let mut tables = context.program.schema.tables.iter();
        Ok(Self {
            table: tables.position(|table| table.profile == Some(ProfileId::new(index))).map(TableId::new),
            with_selector: profile.with_selector,
            max_group_size: described.max_group_size.max(0) as u32,
            counts_members: match described.selector_size_semantics {
                Some(SelectorSizeSemantics::SumOfMembers(sum)) => Some(sum.max_member_weight.max(0) as u32),
                _ => None,
            },
            weights_disallowed: described.weights_disallowed,
        })
    }
}

/// A counter, meter or register with indexed cells.
pub struct Array {
    pub size: u32,
    index: Scalar,
}

impl Array {
    pub fn bind(
        context: &Context<'_>,
        size: i64,
        index_type: &Option<P4NamedType>,
        cells: &Cells,
    ) -> Result<Self, String> {
        let Cells::Indexed { size: declared, .. } = *cells else { return Err("it is direct in the program".into()) };
        if size != i64::from(declared) {
            return Err(format!("it has {size} cells in P4Info and {declared} in the program"));
        }
        let translated = index_type.as_ref().and_then(|named| Scalar::of_type(context, "the index", &named.name, 64));
        Ok(Self { size: declared, index: translated.unwrap_or_else(|| Scalar::plain("the index", 64)) })
    }

    /// `None` stands for every cell.
    pub fn decode(&self, index: Option<v1::Index>) -> Result<Option<u32>, Fault> {
        let Some(v1::Index { index }) = index else { return Ok(None) };
        let given = u64::try_from(index).map_err(|_| invalid(format!("the index {index} is negative")))?;
        match self.index.inward(&Bits::new(64, given))?.limb(0) {
            cell if cell < self.size.into() => Ok(Some(cell as u32)),
            _ => Err(out_of_range(format!("the index {index} is beyond the array's {} cells", self.size))),
        }
    }

    pub fn encode(&self, cell: u32) -> Option<v1::Index> {
        Some(v1::Index { index: self.index.outward(&Bits::new(64, cell.into())).limb(0) as i64 })
    }
}

/// The table of a direct counter or meter.
pub fn bind_direct(tables: &Catalog<Table>, table_id: u32, cells: &Cells) -> Result<TableId, String> {
    match (cells, tables.find(table_id)) {
        (Cells::Direct(table), Some(described)) if described.index == table.index() => Ok(*table),
        _ => Err(format!("in the program, it does not belong to table {table_id}")),
    }
}

/// Whether the meter has only two colours.
pub fn bind_meter_spec(spec: Option<p4::MeterSpec>, meter: &schema::Meter) -> Result<bool, String> {
    let spec = spec.unwrap_or_default();
    if let (meter_spec::Unit::Bytes, Unit::Packets) | (meter_spec::Unit::Packets, Unit::Bytes) =
        (spec.unit(), meter.unit)
    {
        return Err("P4Info and the program disagree on its unit".into());
    }
    match spec.r#type() {
        meter_spec::Type::SingleRateThreeColor => Err("this switch has no single-rate three-colour meters".into()),
        other => Ok(other == meter_spec::Type::SingleRateTwoColor),
    }
}

/// P4Info may promise less room than there is, but not more.
pub fn check_size(described: i64, declared: u32) -> Result<(), String> {
    match described <= declared.into() {
        true => Ok(()),
        false => Err(format!("its size is {described} in P4Info and only {declared} in the program")),
    }
}
