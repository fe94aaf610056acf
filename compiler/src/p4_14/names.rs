//! The names of one kind, with errors for those that are missing or declared twice.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::ast::{Expr, Name};
use super::{Result, fail};
use crate::diagnostics::Diagnostic;
use crate::limits::MAX_NAME_BYTES;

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
