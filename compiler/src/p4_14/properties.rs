//! The properties of a declaration, such as a table or a counter.

use super::ast::{Expr, Item, Name, Property};
use super::names::Namespace;
use super::{Result, fail};
use crate::diagnostics::Diagnostic;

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
