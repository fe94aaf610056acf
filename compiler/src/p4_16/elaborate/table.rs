//! Declares tables.

use std::rc::Rc;

use millrace_ir::schema::{self, ActionRef, Cells, MatchKind, Scope};
use millrace_ir::{Algorithm, CounterId, MeterId, TableId};

use super::annotations::annotation_texts;
use super::instance::{Direct, Instance};
use super::schema::name_clash;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::lower;
use crate::lower::DEFAULT_TABLE_SIZE;
use crate::p4_16::ast::Binary;
use crate::p4_16::tree::{Expr, ExprKind, Key, Property, Ref, Table};
use crate::p4_16::types::Type;

/// The properties that name externs.
const RESOURCES: [&str; 6] =
    ["implementation", "counters", "meters", "psa_implementation", "psa_direct_counter", "psa_direct_meter"];

const OTHER_PROPERTIES: [&str; 7] = [
    "default_action",
    "size",
    "largest_priority_wins",
    "priority_delta",
    "support_timeout",
    "psa_idle_timeout",
    "psa_empty_group_action",
];

pub(super) struct DeclaredTable {
    pub id: TableId,
    declaration: Ref<Table>,
    /// The control-plane name of the instance that it belongs to.
    owner: String,
    pub selector: Option<Algorithm>,
    pub counters: Vec<CounterId>,
    pub meter: Option<MeterId>,
}

pub(super) fn is_selector(key: &Key) -> bool {
    &*key.kind.name == "selector"
}

impl Elaborator<'_> {
    pub(super) fn declare_table(&mut self, table: &Ref<Table>) -> Result<Rc<DeclaredTable>> {
        let name = self.qualified(&table.name.name, &table.annotations);
        match self.tables.get(&name) {
            Some(declared) if declared.declaration == *table && declared.owner != self.frame.path => {
                let message = format!(
                    "`{}` and `{}` both have a table with the control-plane name `{name}`",
                    declared.owner, self.frame.path
                );
                return Err(
                    Diagnostic::error(table.name.span, message).help("take the dot off the front of its `@name`")
                );
            }
            Some(declared) if declared.declaration == *table => return Ok(declared.clone()),
            Some(other) => return Err(name_clash(&name, table.name.span, other.declaration.name.span)),
            None => {}
        }
        let declared = Rc::new(self.nested(table.name.span, |this| this.new_table(table, name.clone()))?);
        self.tables.insert(name, declared.clone());
        Ok(declared)
    }

    fn new_table(&mut self, table: &Ref<Table>, name: String) -> Result<DeclaredTable> {
        let info = self.info(name, &table.annotations, table.name.span);
        let mut schema = schema::Table { info, size: DEFAULT_TABLE_SIZE, ..schema::Table::default() };
        for key in table.keys.iter().filter(|key| !is_selector(key)) {
            schema.keys.push(self.nested(key.value.span, |this| this.key(key))?);
        }
        for (annotations, call) in &table.actions {
            let scope = match (annotations.get("tableonly"), annotations.get("defaultonly")) {
                (Some(_), _) => Scope::TableOnly,
                (None, Some(_)) => Scope::DefaultOnly,
                (None, None) => Scope::TableAndDefault,
            };
            let action = self.declare_action(&call.action)?;
            if schema.actions.iter().any(|listed| listed.action == action) {
                return Err(Diagnostic::error(call.span, "the table has two actions with one control-plane name"));
            }
            schema.actions.push(ActionRef {
                action,
                scope,
                annotations: annotation_texts(annotations),
                ..ActionRef::default()
            });
        }
        if let Some(default) = &table.default_action {
            (schema.default_action, schema.default_is_const) =
                (Some(self.action_call(&default.value)?), default.is_const);
        }
        let id = TableId::new(self.code.schema.tables.len());
        let mut declared = DeclaredTable {
            id,
            declaration: table.clone(),
            owner: self.frame.path.clone(),
            selector: None,
            counters: Vec::new(),
            meter: None,
        };
        for property in &table.properties {
            self.nested(property.name.span, |this| this.property(property, &mut schema, &mut declared))?;
        }
        if let Some(key) = table.keys.iter().find(|key| is_selector(key) && declared.selector.is_none()) {
            let warning =
                Diagnostic::warning(key.kind.span, "this key is ignored, since the table has no action selector");
            self.reporter.push(warning);
        }
        self.entries(table, &mut schema)?;
        self.code.schema.tables.push(schema);
        Ok(declared)
    }

    pub(super) fn match_kind(&self, name: &str) -> Result<MatchKind> {
        lower::match_kind(name).map_or_else(|| self.unsupported(format!("the match kind `{name}`")), Ok)
    }

    fn key(&mut self, key: &Key) -> Result<schema::Key> {
        let name = key.annotations.string("name").map_or_else(|| self.key_name(&key.value), Into::into);
        let ty = self.concrete(&key.value.ty)?;
        let mask = unmasked(key).1.map(|mask| self.constant(mask)).transpose()?;
        Ok(schema::Key {
            field: self.field(name, &key.annotations, &ty)?,
            kind: self.match_kind(&key.kind.name)?,
            mask,
        })
    }

    /// As p4c names a key that has no `@name`.
    fn key_name(&self, key: &Expr) -> String {
        let part = |expr: &Expr| expr.as_int().map_or_else(|| self.key_name(expr), ToString::to_string);
        match (&*key.kind, key.ty.width()) {
            (ExprKind::Symbol(symbol), _) => symbol.name.name.to_string(),
            (ExprKind::Field(whole, position), _) => match &whole.ty {
                Type::Record(record) => {
                    let field = &record.fields[*position];
                    let name = field.annotations.string("name").unwrap_or(&field.name.name);
                    name.strip_prefix('.').map_or_else(|| format!("{}.{name}", self.key_name(whole)), Into::into)
                }
                _ => format!("{}[{position}]", self.key_name(whole)),
            },
            (ExprKind::Index(whole, index), _) => format!("{}[{}]", self.key_name(whole), part(index)),
            (ExprKind::IsValid(header), _) => format!("{}.$valid$", self.key_name(header)),
            (ExprKind::Slice(whole, low), Some(width)) if let Some(low) = low.as_int() => {
                format!("{}[{}:{low}]", self.key_name(whole), low + width - 1)
            }
            (ExprKind::Binary(Binary::BitAnd, a, b), _) if !key.known => {
                format!("{} & {}", self.key_name(a), self.key_name(b))
            }
            _ => self.sources.text(key.span).split_whitespace().collect::<Vec<_>>().join(" "),
        }
    }

    fn property(&mut self, property: &Property<Expr>, schema: &mut schema::Table, table: &mut DeclaredTable) -> Result {
        let name = &*property.name.name;
        let value = &property.value;
        match name {
            "size" => schema.size = self.natural(value)?,
            "support_timeout" => schema.idle_timeout = !self.constant(value)?.is_zero(),
            "psa_idle_timeout" => {
                let member = self.value(value).and_then(|member| self.member_name(&member, &value.ty))?;
                schema.idle_timeout = member == "notify_control";
            }
            "largest_priority_wins" | "priority_delta" => {}
            _ if RESOURCES.contains(&name) => {
                let resources = match &*value.kind {
                    ExprKind::Braces(items, _) => items.iter().map(|(_, item)| item).collect(),
                    _ => vec![value],
                };
                resources.into_iter().try_for_each(|resource| self.resource(property, resource, schema, table))?;
            }
            _ => {
                let warning =
                    Diagnostic::warning(property.name.span, format!("the table property `{name}` has no effect"));
                self.reporter.push(warning.suggest(name, RESOURCES.iter().chain(&OTHER_PROPERTIES)));
            }
        }
        Ok(())
    }

    fn resource(
        &mut self,
        property: &Property<Expr>,
        value: &Expr,
        schema: &mut schema::Table,
        table: &mut DeclaredTable,
    ) -> Result {
        let name = &property.name.name;
        // p4c does not qualify the `@name` of a property.
        let own = property.annotations.string("name").map(|own| own.trim_start_matches('.').into());
        let own = own.unwrap_or_else(|| format!("{}.{name}", schema.info.name));
        let info = self.info(own, &property.annotations, property.name.span);
        let cells = Cells::Direct(table.id);
        match &*self.instance_as(value, info)? {
            Instance::Profile(profile, selector) if name.ends_with("implementation") && schema.profile.is_none() => {
                (schema.profile, table.selector) = (Some(*profile), *selector);
            }
            Instance::DirectCounter(direct) if name.contains("counter") => {
                let counter = self.code.declare_counter(direct.info.clone(), cells, direct.unit);
                table.counters.push(self.claim(direct, table.id, counter)?);
            }
            Instance::DirectMeter(direct) if name.contains("meter") && table.meter.is_none() => {
                let meter = self.code.declare_meter(direct.info.clone(), cells, direct.unit);
                table.meter = Some(self.claim(direct, table.id, meter)?);
            }
            _ => return self.fail(format!("`{name}` cannot take this `{}`", value.ty)),
        }
        Ok(())
    }

    fn claim<Id: Copy>(&self, direct: &Direct<Id>, table: TableId, id: Id) -> Result<Id> {
        match direct.claimed.set((table, id)) {
            Ok(()) => Ok(id),
            Err(_) => self.fail(format!("`{}` belongs to another table already", direct.info.name)),
        }
    }
}

/// A key like `field & 0xff` as the field and its mask, which then applies to entries too, as on BMv2.
pub(super) fn unmasked(key: &Key) -> (&Expr, Option<&Expr>) {
    match &*key.value.kind {
        ExprKind::Binary(Binary::BitAnd, value, mask) if mask.known && !is_selector(key) => (value, Some(mask)),
        _ => (&key.value, None),
    }
}
