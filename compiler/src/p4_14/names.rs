//! The declarations of a program, by kind and name. Each kind has names of its own, and order does not matter.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::ast::{
    Action, CalculatedField, Declaration, DeclarationKind, Expr, HeaderType, Instance, Item, Name, Property, State,
    Statement,
};
use super::{Result, fail};
use crate::diagnostics::{Diagnostic, Reporter};
use crate::limits::MAX_NAME_BYTES;

pub const STANDARD_METADATA: &str = "standard_metadata";
pub const STANDARD_TYPE: &str = "standard_metadata_t";
pub const EGRESS: &str = "egress";

/// In the order of declaration.
pub struct Namespace<'a, T> {
    kind: &'static str,
    objects: IndexMap<&'a str, (Name<'a>, T), FxBuildHasher>,
}

impl<'a, T> Namespace<'a, T> {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, objects: IndexMap::default() }
    }

    pub fn insert(&mut self, name: Name<'a>, object: T) -> Result {
        if name.text.len() > MAX_NAME_BYTES {
            return fail(name.span, format!("this name is longer than {MAX_NAME_BYTES} bytes"));
        }
        if let Some((first, _)) = self.objects.get(name.text) {
            let message = format!("{} `{}` is declared twice", self.kind, name.text);
            return Err(Diagnostic::error(name.span, message).note(first.span, "it is first declared here"));
        }
        self.objects.insert(name.text, (name, object));
        Ok(())
    }

    pub fn find(&self, name: &str) -> Option<&T> {
        self.objects.get(name).map(|(_, object)| object)
    }

    pub fn declared_name(&self, name: &str) -> Option<Name<'a>> {
        self.objects.get(name).map(|(name, _)| *name)
    }

    pub fn position(&self, name: Name<'_>) -> Result<usize> {
        self.objects.get_index_of(name.text).ok_or_else(|| {
            let error = Diagnostic::error(name.span, format!("there is no {} `{}`", self.kind, name.text));
            error.suggest(name.text, self.objects.keys())
        })
    }

    pub fn get(&self, name: Name<'_>) -> Result<&T> {
        Ok(&self.objects[self.position(name)?].1)
    }

    /// The object that an operand names.
    pub fn named_by(&self, operand: &Expr<'_>) -> Result<&T> {
        let fault = || Diagnostic::error(operand.span, format!("expected the name of a {}", self.kind));
        self.get(operand.as_name().ok_or_else(fault)?)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Name<'a>, &T)> {
        self.objects.values().map(|(name, object)| (*name, object))
    }
}

/// The properties of one declaration.
#[derive(Clone, Copy)]
pub struct Properties<'a> {
    pub owner: Name<'a>,
    all: &'a [Property<'a>],
}

impl<'a> Properties<'a> {
    /// Refuses a property that is not `known`, or is given twice.
    pub fn new(owner: Name<'a>, all: &'a [Property<'a>], known: &[&str]) -> Result<Self> {
        let mut seen = Namespace::new("property");
        for Property { name, .. } in all {
            if !known.contains(&name.text) {
                let message = format!("`{}` cannot have the property `{}`", owner.text, name.text);
                return Err(Diagnostic::error(name.span, message).suggest(name.text, known));
            }
            seen.insert(*name, ())?;
        }
        Ok(Self { owner, all })
    }

    pub fn find(&self, name: &str) -> Option<&'a Property<'a>> {
        self.all.iter().find(|property| property.name.text == name)
    }

    pub fn items(&self, name: &str) -> &'a [Item<'a>] {
        self.find(name).map_or(&[], |property| &property.items)
    }

    /// A property that has a single value.
    pub fn value(&self, name: &str) -> Result<Option<&'a Expr<'a>>> {
        let value = |property: &'a Property<'a>| match &property.items[..] {
            [Item { value, mask: None, label: None }] => Ok(value),
            _ => fail(property.name.span, format!("`{name}` takes one value")),
        };
        self.find(name).map(value).transpose()
    }

    pub fn missing(&self, name: &str) -> Diagnostic {
        Diagnostic::error(self.owner.span, format!("`{}` needs the property `{name}`", self.owner.text))
    }

    pub fn required(&self, name: &str) -> Result<&'a Expr<'a>> {
        self.value(name)?.ok_or_else(|| self.missing(name))
    }

    /// A property that lists names.
    pub fn names(&self, name: &str) -> Result<Vec<Name<'a>>> {
        let plain = |item: &Item<'a>| item.value.as_name().filter(|_| item.mask.is_none() && item.label.is_none());
        let fault = |item: &Item<'a>| Diagnostic::error(item.value.span, "expected a name");
        self.items(name).iter().map(|item| plain(item).ok_or_else(|| fault(item))).collect()
    }
}

/// The meaning of a word that must be one of a few.
pub fn one_of<T: Copy>(word: Name<'_>, choices: &[(&str, T)]) -> Result<T> {
    choices.iter().find(|choice| choice.0 == word.text).map(|choice| choice.1).ok_or_else(|| {
        let words: Vec<_> = choices.iter().map(|choice| format!("`{}`", choice.0)).collect();
        let error =
            Diagnostic::error(word.span, format!("expected one of {}, found `{}`", words.join(", "), word.text));
        error.suggest(word.text, choices.iter().map(|choice| choice.0))
    })
}

pub fn word<'a>(expr: &Expr<'a>) -> Result<Name<'a>> {
    expr.as_name().ok_or_else(|| Diagnostic::error(expr.span, "expected a name"))
}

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
            DeclarationKind::Object(keyword, properties) => {
                let (namespace, known): (_, &[&str]) = match *keyword {
                    "field_list_calculation" => (&mut self.calculations, &["input", "algorithm", "output_width"]),
                    "counter" => (
                        &mut self.counters,
                        &["type", "direct", "static", "instance_count", "min_width", "max_width", "saturating"],
                    ),
                    "meter" => (
                        &mut self.meters,
                        &["type", "result", "direct", "static", "instance_count", "pre_color", "implementation"],
                    ),
                    "register" => {
                        (&mut self.registers, &["width", "layout", "direct", "static", "instance_count", "attributes"])
                    }
                    "action_profile" => (&mut self.profiles, &["actions", "size", "dynamic_action_selection"]),
                    "action_selector" => (&mut self.selectors, &["selection_key", "selection_mode", "selection_type"]),
                    _ => (
                        &mut self.tables,
                        &[
                            "reads",
                            "actions",
                            "action_profile",
                            "default_action",
                            "size",
                            "min_size",
                            "max_size",
                            "support_timeout",
                        ],
                    ),
                };
                namespace.insert(name, Properties::new(name, properties, known)?)
            }
        }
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
