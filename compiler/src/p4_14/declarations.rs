//! The declarations of a program, by kind and name. Each kind has names of its own, and order does not matter.

use super::ast::{
    Action, CalculatedField, Declaration, DeclarationKind, Expr, HeaderType, Instance, Name, Property, State, Statement,
};
use super::names::Namespace;
use super::properties::Properties;
use super::{Result, fail};
use crate::diagnostics::{Diagnostic, Reporter};

pub const STANDARD_METADATA: &str = "standard_metadata";
pub const STANDARD_TYPE: &str = "standard_metadata_t";
pub const EGRESS: &str = "egress";

const CALCULATION_PROPERTIES: &[&str] = &["input", "algorithm", "output_width"];
const COUNTER_PROPERTIES: &[&str] =
    &["type", "direct", "static", "instance_count", "min_width", "max_width", "saturating"];
const METER_PROPERTIES: &[&str] =
    &["type", "result", "direct", "static", "instance_count", "pre_color", "implementation"];
const REGISTER_PROPERTIES: &[&str] = &["width", "layout", "direct", "static", "instance_count", "attributes"];
const PROFILE_PROPERTIES: &[&str] = &["actions", "size", "dynamic_action_selection"];
const SELECTOR_PROPERTIES: &[&str] = &["selection_key", "selection_mode", "selection_type"];
const TABLE_PROPERTIES: &[&str] =
    &["reads", "actions", "action_profile", "default_action", "size", "min_size", "max_size", "support_timeout"];

pub struct Declarations<'a> {
    pub header_types: Namespace<'a, &'a HeaderType<'a>>,
    pub instances: Namespace<'a, &'a Instance<'a>>,
    pub field_lists: Namespace<'a, &'a [Expr<'a>]>,
    pub calculations: Namespace<'a, Properties<'a>>,
    pub calculated_fields: Vec<&'a CalculatedField<'a>>,
    pub value_sets: Namespace<'a, &'a Declaration<'a>>,
    pub states: Namespace<'a, &'a State<'a>>,
    pub handlers: Namespace<'a, &'a State<'a>>,
    pub counters: Namespace<'a, Properties<'a>>,
    pub meters: Namespace<'a, Properties<'a>>,
    pub registers: Namespace<'a, Properties<'a>>,
    pub actions: Namespace<'a, &'a Action<'a>>,
    pub profiles: Namespace<'a, Properties<'a>>,
    pub selectors: Namespace<'a, Properties<'a>>,
    pub tables: Namespace<'a, Properties<'a>>,
    pub controls: Namespace<'a, &'a [Statement<'a>]>,
}

impl<'a> Declarations<'a> {
    pub fn index(all: &'a [Declaration<'a>], reporter: &mut Reporter) -> Self {
        let mut this = Self {
            header_types: Namespace::new("header type"),
            instances: Namespace::new("header or metadata instance"),
            field_lists: Namespace::new("field list"),
            calculations: Namespace::new("field list calculation"),
            calculated_fields: Vec::new(),
            value_sets: Namespace::new("value set"),
            states: Namespace::new("parser function"),
            handlers: Namespace::new("parser exception"),
            counters: Namespace::new("counter"),
            meters: Namespace::new("meter"),
            registers: Namespace::new("register"),
            actions: Namespace::new("action"),
            profiles: Namespace::new("action profile"),
            selectors: Namespace::new("action selector"),
            tables: Namespace::new("table"),
            controls: Namespace::new("control"),
        };
        for declaration in all {
            if let Err(error) = check_reserved(declaration).and_then(|()| this.add(declaration, reporter)) {
                reporter.push(error);
            }
        }
        for (name, _) in this.controls.iter().filter(|(name, _)| this.states.find(name.text).is_some()) {
            reporter.push(Diagnostic::error(name.span, format!("`{}` is a parser function too", name.text)));
        }
        this
    }

    fn add(&mut self, declaration: &'a Declaration<'a>, reporter: &mut Reporter) -> Result {
        let name = declaration.name;
        match &declaration.kind {
            DeclarationKind::HeaderType(header_type) => self.header_types.insert(name, header_type),
            DeclarationKind::Instance(_) if name.text == STANDARD_METADATA => Ok(()),
            // p4c accepts this, and lets the first have the name.
            DeclarationKind::Instance(instance)
                if self.instances.find(name.text).is_some_and(|first| first.is_metadata != instance.is_metadata) =>
            {
                let message = format!("`{}` names both a header and metadata; this one is ignored", name.text);
                reporter.push(Diagnostic::warning(name.span, message));
                Ok(())
            }
            DeclarationKind::Instance(instance) => self.instances.insert(name, instance),
            DeclarationKind::FieldList(entries) => self.field_lists.insert(name, entries),
            DeclarationKind::CalculatedField(field) => {
                self.calculated_fields.push(field);
                Ok(())
            }
            DeclarationKind::ValueSet => self.value_sets.insert(name, declaration),
            DeclarationKind::State(state) => self.states.insert(name, state),
            DeclarationKind::Handler(handler) => self.handlers.insert(name, handler),
            DeclarationKind::Action(action) => self.actions.insert(name, action),
            DeclarationKind::Control(body) => self.controls.insert(name, body),
            DeclarationKind::Object(keyword, properties) => self.add_object(keyword, name, properties),
        }
    }

    fn add_object(&mut self, keyword: &str, name: Name<'a>, properties: &'a [Property<'a>]) -> Result {
        let (namespace, known) = match keyword {
            "field_list_calculation" => (&mut self.calculations, CALCULATION_PROPERTIES),
            "counter" => (&mut self.counters, COUNTER_PROPERTIES),
            "meter" => (&mut self.meters, METER_PROPERTIES),
            "register" => (&mut self.registers, REGISTER_PROPERTIES),
            "action_profile" => (&mut self.profiles, PROFILE_PROPERTIES),
            "action_selector" => (&mut self.selectors, SELECTOR_PROPERTIES),
            _ => (&mut self.tables, TABLE_PROPERTIES),
        };
        namespace.insert(name, Properties::new(name, properties, known)?)
    }
}

fn check_reserved(Declaration { name, kind, .. }: &Declaration<'_>) -> Result {
    let owner = match (name.text, kind) {
        (EGRESS, DeclarationKind::Control(_)) => return Ok(()),
        (STANDARD_METADATA, DeclarationKind::Instance(it))
            if it.is_metadata && it.header_type.text == STANDARD_TYPE =>
        {
            return Ok(());
        }
        (EGRESS, _) => "the egress control",
        (STANDARD_METADATA | STANDARD_TYPE, _) => "the standard metadata",
        _ => return Ok(()),
    };
    fail(name.span, format!("the name `{}` is reserved for {owner}", name.text))
}
