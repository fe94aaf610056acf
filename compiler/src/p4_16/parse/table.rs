//! Tables.

use super::declaration::plain;
use super::{Parser, Result};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{Annotation, Declaration, DeclarationKind as Kind, Entry, Property, PropertyValue};

impl Parser<'_> {
    pub(super) fn table(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        self.expect("table")?;
        let name = self.name()?;
        self.declare(&name, false);
        Ok(plain(annotations, name, Kind::Table(self.braced(Self::property)?)))
    }

    fn property(&mut self) -> Result<Property> {
        let annotations = self.annotations()?;
        let is_const = self.eat("const");
        let name = self.name()?;
        if matches!(&*name.name, "key" | "actions") && (is_const || !annotations.is_empty()) {
            return Err(Diagnostic::error(name.span, format!("`{}` takes no `const` and no annotation", name.name)));
        }
        self.expect("=")?;
        let value = match &*name.name {
            "key" => PropertyValue::Key(self.braced(|parser| {
                let value = parser.expression()?;
                parser.expect(":")?;
                let key = (value, parser.name()?, parser.annotations()?);
                parser.expect(";").map(|()| key)
            })?),
            "actions" => PropertyValue::Actions(self.braced(|parser| {
                let action = (parser.annotations()?, parser.expression()?);
                parser.expect(";").map(|()| action)
            })?),
            "entries" => PropertyValue::Entries(self.braced(Self::entry)?),
            other => {
                let value = self.expression().and_then(|value| self.expect(";").map(|()| value));
                PropertyValue::Other(value.map_err(|error| error.suggest(other, ["key", "actions", "entries"]))?)
            }
        };
        Ok(Property { annotations, is_const, name, value })
    }

    fn entry(&mut self) -> Result<Entry> {
        let is_const = self.eat("const");
        let mut priority = None;
        if self.peek(0) == "priority" && self.peek(1) == "=" {
            self.at += 2;
            priority = Some(self.expression()?);
            self.expect(":")?;
        }
        let keys = self.keysets()?;
        self.expect(":")?;
        let entry = Entry { is_const, priority, keys, action: self.expression()?, annotations: self.annotations()? };
        self.expect(";").map(|()| entry)
    }
}
