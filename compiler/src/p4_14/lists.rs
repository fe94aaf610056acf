//! Field lists, and the digests and copies that take their fields.

use millrace_ir::schema::{DataType, Definition, Field, Info, NamedType};
use millrace_ir::{DigestId, Expr as Ir, Role, VarId};
use rustc_hash::FxHashSet;

use super::ast::{Expr, ExprKind, Name};
use super::properties::word;
use super::references::Scope;
use super::{Compiler, Result};
use crate::diagnostics::Diagnostic;

/// One value of a field list, once the lists and instances in it are flattened.
pub enum Entry {
    /// With the condition on which the reference names it.
    Field(Ir, VarId),
    Constant(Ir),
    Payload,
}

impl<'a> Compiler<'a> {
    /// The entries of a field list, with those of the lists and instances in it.
    pub(super) fn entries(&mut self, name: Name<'a>) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        self.within(Scope::default(), |this| this.flatten(name, &mut entries)).map(|()| entries)
    }

    fn flatten(&mut self, name: Name<'a>, entries: &mut Vec<Entry>) -> Result {
        let list = *self.declared.field_lists.get(name)?;
        self.expand("field list", name, |this| list.iter().try_for_each(|expr| this.entry(expr, entries)))
    }

    fn entry(&mut self, expr: &'a Expr<'a>, entries: &mut Vec<Entry>) -> Result {
        let before = entries.len();
        match &expr.kind {
            ExprKind::Name("payload") if self.instances.find("payload").is_none() => entries.push(Entry::Payload),
            ExprKind::Name(name) if self.instances.find(name).is_none() => return self.flatten(word(expr)?, entries),
            ExprKind::Name(name) if let Some(stack) = self.instances.find(name).filter(|it| it.stack.is_some()) => {
                let fields = stack.elements.iter().flat_map(|element| &element.fields);
                entries.extend(fields.map(|&field| Entry::Field(true.into(), field)));
            }
            ExprKind::Name(_) | ExprKind::Index(..) => {
                for (condition, element) in self.headers(expr)?.elements() {
                    entries.extend(element.fields.iter().map(|&field| Entry::Field(condition.clone(), field)));
                }
            }
            ExprKind::Member(..) => {
                entries.extend(self.any_field(expr)?.choices.into_iter().map(|(c, var)| Entry::Field(c, var)))
            }
            _ => entries.push(Entry::Constant(self.constant(expr).and_then(|_| self.value(expr))?.bits(expr.span)?)),
        }
        self.spend(expr.span, entries.len() - before)
    }

    /// The metadata that a clone, resubmission or recirculation keeps.
    pub(super) fn kept_fields(&mut self, list: &'a Expr<'a>) -> Result<Vec<VarId>> {
        let mut fields = Vec::new();
        for entry in self.entries(word(self.resolve(list))?)? {
            match entry {
                Entry::Field(_, var) if self.code.variables[var.index()].role == Role::Metadata => fields.push(var),
                _ => self.reporter.push(Diagnostic::warning(list.span, "a copy keeps only the metadata in this list")),
            }
        }
        Ok(fields)
    }

    pub(super) fn generate_digest(&mut self, list: &'a Expr<'a>) -> Result {
        let name = word(self.resolve(list))?;
        let mut values = Vec::new();
        let mut fields = Vec::new();
        let mut names = FxHashSet::default();
        for (position, entry) in self.entries(name)?.into_iter().enumerate() {
            let (full_name, value) = match entry {
                Entry::Field(named, var) if named.as_const().is_some() => {
                    (&*self.code.variables[var.index()].name, self.code.read(var))
                }
                Entry::Constant(value) => ("constant", value),
                _ => return Err(Diagnostic::unsupported(list.span, "a digest of the payload or of a stack's `last`")),
            };
            let short = full_name.rsplit('.').next().unwrap_or_default();
            let taken = !names.insert(short.to_owned());
            fields.push(Field::new(if taken { format!("{short}_{position}") } else { short.into() }, value.width));
            values.push(value);
        }
        let digest = match self.code.schema.digests.iter().position(|digest| digest.info.name == name.text) {
            Some(known) => DigestId::new(known),
            None => self.declare_digest(name, fields),
        };
        self.digests.request(&mut self.code, digest, values);
        Ok(())
    }

    /// A digest has the name of its field list, and a struct of that name as its type.
    fn declare_digest(&mut self, list: Name<'a>, fields: Vec<Field>) -> DigestId {
        let info = self.info(self.declared.field_lists.declared_name(list.text).unwrap_or(list));
        let members = fields.iter().map(|field| (field.info.name.clone(), DataType::Bit(field.width))).collect();
        self.code
            .schema
            .types
            .push(NamedType { info: Info::named(list.text), definition: Definition::Struct(members) });
        self.code.declare_digest(info, fields, DataType::Named(list.text.into()))
    }
}
