//! Tables and action profiles, as the control plane sees them.

use std::rc::Rc;

use millrace_ir::control::Call;
use millrace_ir::limits::{MAX_OBJECTS, MAX_TABLE_SIZE};
use millrace_ir::schema::{self, ActionRef, Field, Key, MatchKind, Profile, Scope};
use millrace_ir::{ActionId, Bits, Expr as Ir, ProfileId, TableId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::actions::NO_ACTION;
use super::ast::{Expr, ExprKind, Item, Name};
use super::calculations::Calculation;
use super::names::Namespace;
use super::properties::{Properties, one_of, word};
use super::{Compiler, Result, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::DEFAULT_TABLE_SIZE;

/// What an application of a table needs beside the schema.
pub struct Table<'a> {
    pub id: TableId,
    pub reads: &'a [Item<'a>],
    /// In the order of the schema.
    pub actions: Vec<Name<'a>>,
    pub selector: Option<Rc<Calculation<'a>>>,
}

#[derive(Clone)]
struct DeclaredProfile<'a> {
    id: ProfileId,
    actions: Vec<Name<'a>>,
    selector: Option<Rc<Calculation<'a>>>,
}

impl<'a> Compiler<'a> {
    pub(super) fn declare_tables(&mut self) {
        let mut profiles = Namespace::new("action profile");
        let mut actions = FxHashMap::default();
        self.each(self.declared.profiles.iter(), |this, (name, &properties)| {
            profiles.insert(name, this.profile(properties)?)
        });
        if self.reporter.has_errors() {
            return;
        }
        self.each(self.declared.tables.iter(), |this, (name, &properties)| {
            if this.code.schema.tables.len() == MAX_OBJECTS {
                return fail(name.span, format!("a program may have at most {MAX_OBJECTS} tables"));
            }
            let profile = properties.value("action_profile")?.map(|name| profiles.named_by(name)).transpose()?;
            let table = this.table(properties, profile, &mut actions)?;
            this.tables.insert(name, Rc::new(table))
        });
    }

    fn size(&mut self, properties: Properties<'a>, name: &str) -> Result<Option<u32>> {
        let size = properties.value(name)?.map(|size| self.bounded(size, "a size", 0..=MAX_TABLE_SIZE)).transpose()?;
        Ok(size.filter(|&size| size > 0))
    }

    fn profile(&mut self, properties: Properties<'a>) -> Result<DeclaredProfile<'a>> {
        let selector = properties.value("dynamic_action_selection")?.map(|name| {
            self.calculations.named_by(self.declared.selectors.named_by(name)?.required("selection_key")?).cloned()
        });
        let selector = selector.transpose()?;
        let size = self.size(properties, "size")?.unwrap_or(DEFAULT_TABLE_SIZE);
        let info = self.info(properties.owner);
        let id =
            self.code.declare_profile(Profile { info, size, with_selector: selector.is_some(), max_group_size: 0 });
        Ok(DeclaredProfile { id, actions: properties.names("actions")?, selector })
    }

    fn table(
        &mut self,
        properties: Properties<'a>,
        profile: Option<&DeclaredProfile<'a>>,
        declared_actions: &mut FxHashMap<&'a str, ActionId>,
    ) -> Result<Table<'a>> {
        let name = properties.owner;
        let reads = properties.items("reads");
        let mut table =
            schema::Table { info: self.info(name), profile: profile.map(|profile| profile.id), ..Default::default() };
        for read in reads {
            let key = self.key(read)?;
            if key.kind == MatchKind::Lpm && table.keys.iter().any(|earlier| earlier.kind == MatchKind::Lpm) {
                return fail(read.value.span, "a table may have only one `lpm` key");
            }
            table.keys.push(key);
        }
        let hints = [self.size(properties, "min_size")?, self.size(properties, "max_size")?];
        table.size =
            self.size(properties, "size")?.unwrap_or(hints.into_iter().flatten().fold(DEFAULT_TABLE_SIZE, u32::max));
        let timeout =
            properties.value("support_timeout")?.map(|value| one_of(word(value)?, &[("true", true), ("false", false)]));
        table.idle_timeout = timeout.transpose()?.unwrap_or(false);

        let listed = match (profile, properties.find("actions")) {
            (Some(_), Some(own)) => return fail(own.name.span, "the actions are those of the action profile"),
            (Some(profile), None) => profile.actions.clone(),
            (None, _) => properties.names("actions")?,
        };
        let actions = self.add_actions(properties, listed, &mut table, declared_actions)?;
        let id = TableId::new(self.code.schema.tables.len());
        self.code.schema.tables.push(table);
        Ok(Table { id, reads, actions, selector: profile.and_then(|profile| profile.selector.clone()) })
    }

    /// Gives `table` the `listed` actions and its default action, and returns their names in the schema's order.
    fn add_actions(
        &mut self,
        properties: Properties<'a>,
        listed: Vec<Name<'a>>,
        table: &mut schema::Table,
        declared_actions: &mut FxHashMap<&'a str, ActionId>,
    ) -> Result<Vec<Name<'a>>> {
        let (default, args) = match properties.value("default_action")? {
            Some(Expr { kind: ExprKind::Call(call), .. }) => (call.name, Some(&call.args[..])),
            Some(default) => (word(default)?, None),
            None => (Name { text: NO_ACTION, ..properties.owner }, None),
        };
        let (mut actions, mut seen) = (Vec::new(), FxHashSet::default());
        let scopes =
            listed.into_iter().map(|name| (name, Scope::TableAndDefault)).chain([(default, Scope::DefaultOnly)]);
        for (name, scope) in scopes.filter(|(name, _)| seen.insert(name.text)) {
            let action = declared_actions.get(name.text).copied().map_or_else(|| self.declare_action(name), Ok)?;
            declared_actions.insert(name.text, action);
            table.actions.push(ActionRef { action, scope, ..ActionRef::default() });
            actions.push(name);
            self.spend(name.span, 1)?;
        }
        table.default_action =
            Some(Call { action: declared_actions[default.text], args: self.default_data(default, args)? });
        table.default_is_const = properties.find("default_action").is_some_and(|default| default.is_const);
        Ok(actions)
    }

    /// A default action that is named without arguments gets zeros.
    fn default_data(&mut self, action: Name<'a>, args: Option<&'a [Expr<'a>]>) -> Result<Vec<Bits>> {
        let params = self.params(action)?;
        if let Some(args) = args.filter(|args| args.len() != params.len()) {
            return fail(
                action.span,
                format!("`{}` takes {} arguments, not {}", action.text, params.len(), args.len()),
            );
        }
        let mut data = Vec::new();
        for (position, (_, param)) in params.iter().enumerate().filter(|(_, (_, param))| param.used) {
            data.push(match args {
                Some(args) => self.constant_bits(&args[position], param.ty().width)?,
                None => Bits::zero(param.ty().width),
            });
        }
        Ok(data)
    }

    /// The value of a key, and the mask that is yet to be applied to it. As in p4c, a mask of one run of bits makes
    /// the key just those bits.
    pub(super) fn masked_key(&mut self, read: &'a Item<'a>) -> Result<(Ir, Option<Bits>)> {
        let value = self.key_value(read)?;
        let Some(mask) = &read.mask else { return Ok((value, None)) };
        let mask = self.constant_bits(mask, value.width)?;
        let width = mask.count_ones();
        let low = mask.significant_bits() - mask.count_ones();
        Ok(if width > 0 && mask.slice(low, width).is_ones() {
            (value.slice(low, width), None)
        } else {
            (value, Some(mask))
        })
    }

    fn key_value(&mut self, read: &'a Item<'a>) -> Result<Ir> {
        let by_validity = read.label.is_some_and(|kind| kind.text == "valid");
        if by_validity { self.validity(&read.value) } else { self.value(&read.value)?.bits(read.value.span) }
    }

    fn key(&mut self, read: &'a Item<'a>) -> Result<Key> {
        use MatchKind::{Exact, Lpm, Range, Ternary};
        let label = read
            .label
            .ok_or_else(|| Diagnostic::error(read.value.span, "a key needs a match type, such as `: exact`"))?;
        let kind =
            one_of(label, &[("exact", Exact), ("ternary", Ternary), ("lpm", Lpm), ("range", Range), ("valid", Exact)])?;
        let value = self.key_value(read)?;
        // p4c's names are those of the variables, in which an intrinsic field belongs to the standard metadata.
        let name = match &*value.kind {
            millrace_ir::ExprKind::Var(var) => self.code.variables[var.index()].name.replace("$valid", "$valid$"),
            _ => self.sources.text(read.value.span).split_whitespace().collect(),
        };
        let (value, mask) = self.masked_key(read)?;
        Ok(Key { field: Field::new(name, value.width), kind, mask })
    }
}
