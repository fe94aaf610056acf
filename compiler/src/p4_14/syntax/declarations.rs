//! The declarations at the top level.

use super::Parser;
use crate::diagnostics::Diagnostic;
use crate::p4_14::Result;
use crate::p4_14::ast::{
    Action, CalculatedField, Case, Declaration, DeclarationKind, Field, HeaderType, Instance, Item, Name, Property,
    Rule, State, Target,
};

const OBJECTS: [&str; 7] =
    ["field_list_calculation", "counter", "meter", "register", "action_profile", "action_selector", "table"];
const OTHERS: [&str; 10] = [
    "header_type",
    "header",
    "metadata",
    "field_list",
    "calculated_field",
    "parser_value_set",
    "parser",
    "parser_exception",
    "action",
    "control",
];

impl<'a> Parser<'a> {
    pub(super) fn declaration(&mut self, pragmas: Vec<Vec<Name<'a>>>) -> Result<Declaration<'a>> {
        let keyword = self.peek();
        if ["extern", "extern_type", "blackbox", "blackbox_type", "primitive_action"].contains(&&*keyword.text) {
            return Err(Diagnostic::unsupported(keyword.span, format!("a target's own `{}`", keyword.text)));
        }
        if !OBJECTS.contains(&&*keyword.text) && !OTHERS.contains(&&*keyword.text) {
            return Err(self.expected("a declaration").suggest(&keyword.text, OBJECTS.iter().chain(&OTHERS)));
        }
        let keyword = self.next();
        let (name, kind) = match keyword.text {
            "header" | "metadata" => self.instance(keyword.text == "metadata")?,
            "calculated_field" => {
                let field = CalculatedField { field: self.expr()?, rules: self.braced(Self::rule)? };
                (keyword, DeclarationKind::CalculatedField(field))
            }
            keyword => (self.name()?, self.body(keyword)?),
        };
        Ok(Declaration { name, pragmas, kind })
    }

    fn body(&mut self, keyword: &'a str) -> Result<DeclarationKind<'a>> {
        Ok(match keyword {
            "header_type" => DeclarationKind::HeaderType(self.header_type()?),
            "field_list" => {
                DeclarationKind::FieldList(self.braced(|p| p.expr().and_then(|e| p.expect(";").map(|()| e)))?)
            }
            "parser_value_set" => self.expect(";").map(|()| DeclarationKind::ValueSet)?,
            "parser" => DeclarationKind::State(self.state()?),
            "parser_exception" => DeclarationKind::Handler(self.state()?),
            "action" => DeclarationKind::Action(Action {
                params: self.parenthesised(Self::name)?,
                body: self.braced(|parser| parser.call_statement("modify_field"))?,
            }),
            "control" if !self.peek().is("{") => return Err(self.expected("`{`")),
            "control" => DeclarationKind::Control(self.block()?),
            _ => DeclarationKind::Object(keyword, self.braced(Self::property)?),
        })
    }

    fn header_type(&mut self) -> Result<HeaderType<'a>> {
        let (start, mut fields) = (self.peek().span, None);
        let properties = self.braced(|parser| {
            if fields.is_none() && parser.eat("fields") {
                fields = Some(parser.braced(Self::field)?);
                return Ok(None);
            }
            parser.property().map(Some)
        })?;
        let fields = fields.ok_or_else(|| Diagnostic::error(start, "a header type needs `fields`"))?;
        Ok(HeaderType { fields, properties: properties.into_iter().flatten().collect() })
    }

    fn field(&mut self) -> Result<Field<'a>> {
        let name = self.name()?;
        // p4c also takes the `bit<8> name;` of the abandoned version 1.1.
        if matches!(name.text, "bit" | "int" | "varbit") && self.eat("<") {
            let width = Some(self.sum()?).filter(|_| name.text != "varbit");
            let modifiers = (name.text == "int").then_some(Name { text: "signed", ..name }).into_iter().collect();
            let name = self.expect(">").and_then(|()| self.name())?;
            return self.expect(";").map(|()| Field { name, width, modifiers });
        }
        self.expect(":")?;
        let width = (!self.eat("*")).then(|| self.expr()).transpose()?;
        let modifiers = if self.peek().is("(") { self.parenthesised(Self::name)? } else { Vec::new() };
        self.expect(";").map(|()| Field { name, width, modifiers })
    }

    fn instance(&mut self, is_metadata: bool) -> Result<(Name<'a>, DeclarationKind<'a>)> {
        let (header_type, name) = (self.name()?, self.name()?);
        let size = |parser: &mut Self| parser.expr().and_then(|size| parser.expect("]").map(|()| size));
        let stack_size = (!is_metadata && self.eat("[")).then(|| size(self)).transpose()?;
        let initialisers = match is_metadata && self.peek().is("{") {
            true => self.braced(Self::property)?,
            false => self.expect(";").map(|()| Vec::new())?,
        };
        Ok((name, DeclarationKind::Instance(Instance { is_metadata, header_type, stack_size, initialisers })))
    }

    fn property(&mut self) -> Result<Property<'a>> {
        let is_const = self.ahead(1).is("default_action") && self.eat("const");
        let name = self.name()?;
        if self.peek().is("{") {
            return Ok(Property { name, is_const, items: self.braced(Self::item)? });
        }
        let items = if self.eat(":") { self.separated(Self::masked)? } else { Vec::new() };
        self.expect(";").map(|()| Property { name, is_const, items })
    }

    /// The specification's grammar leaves out the semicolons in a list of actions, and its examples have them.
    fn item(&mut self) -> Result<Item<'a>> {
        let item = self.masked()?;
        Ok(Item { label: self.eat(":").then(|| self.name()).transpose()?, ..item })
    }

    fn rule(&mut self) -> Result<Rule<'a>> {
        let is_update = self.eat("update");
        if !is_update && !self.eat("verify") {
            return Err(self.expected("`update` or `verify`"));
        }
        let calculation = self.name()?;
        let condition = self.eat("if").then(|| self.condition()).transpose()?;
        self.expect(";").map(|()| Rule { is_update, calculation, condition })
    }

    fn state(&mut self) -> Result<State<'a>> {
        self.expect("{")?;
        let mut statements = Vec::new();
        while !["return", "parse_error", "parser_drop"].contains(&&*self.peek().text) {
            if self.peek().is("}") {
                return Err(self.expected("`return` or `parse_error`"));
            }
            if self.pragmas().is_empty() && !self.eat(";") {
                statements.push(self.call_statement("set_metadata")?);
            }
        }
        let start = self.peek().span;
        self.eat("return");
        let (key, end, cases) = if self.ahead(1).is("(") && self.eat("select") {
            (self.parenthesised(Self::expr)?, self.since(start), self.braced(Self::case)?)
        } else {
            let only = Case { values: Vec::new(), target: self.target()? };
            (Vec::new(), self.since(start), vec![only])
        };
        self.eat(";");
        self.expect("}").map(|()| State { statements, key, cases, end })
    }

    fn case(&mut self) -> Result<Case<'a>> {
        let values = if self.eat("default") { Vec::new() } else { self.separated(Self::masked)? };
        self.expect(":")?;
        Ok(Case { values, target: self.target()? })
    }

    fn target(&mut self) -> Result<Target<'a>> {
        let name = self.name()?;
        let target = match name.text {
            "parse_error" => Target::Error(self.name()?),
            "parser_drop" => Target::Drop(name.span),
            _ => Target::Function(name),
        };
        self.expect(";").map(|()| target)
    }
}
