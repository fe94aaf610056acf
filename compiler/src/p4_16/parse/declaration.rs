//! Declarations.

use super::{Parser, Result};
use crate::diagnostics::{Diagnostic, closest};
use crate::p4_16::ast::{
    Annotation, Body, Declaration, DeclarationKind as Kind, Direction, Expr, ExprKind, Field, Ident, ObjectKind,
    Parameter, Path, RecordKind, Type, TypeKind,
};

const KEYWORDS: [&str; 13] = [
    "action",
    "const",
    "control",
    "enum",
    "extern",
    "header",
    "header_union",
    "package",
    "parser",
    "struct",
    "table",
    "typedef",
    "value_set",
];

pub(super) fn plain(annotations: Vec<Annotation>, name: Ident, kind: Kind) -> Declaration {
    Declaration { annotations, name, generics: Vec::new(), kind }
}

impl Parser<'_> {
    pub(super) fn top_level(&mut self) -> Result<Declaration> {
        let annotations = self.annotations()?;
        match self.peek(0) {
            "const" => self.constant(annotations),
            "action" => self.action(annotations),
            "struct" | "header" | "header_union" | "enum" => self.derived_type(annotations),
            "typedef" | "type" => self.alias(annotations),
            "extern" => self.external(annotations),
            "parser" => self.block_declaration(annotations, ObjectKind::Parser),
            "control" => self.block_declaration(annotations, ObjectKind::Control),
            "package" => self.block_declaration(annotations, ObjectKind::Package),
            "error" if self.peek(1) == "{" => self.members(annotations, Kind::Errors),
            "match_kind" if self.peek(1) == "{" => self.members(annotations, Kind::MatchKinds),
            _ => self.typed_declaration(annotations, true),
        }
    }

    /// `error { ... }` or `match_kind { ... }`.
    fn members(&mut self, annotations: Vec<Annotation>, kind: fn(Vec<Ident>) -> Kind) -> Result<Declaration> {
        let keyword = self.word();
        self.expect("{")?;
        if self.peek(0) == "}" {
            return Err(self.expected("a name"));
        }
        Ok(plain(annotations, keyword, kind(self.list("}", Self::name)?)))
    }

    /// What starts with a type: an instance, and at the top level a function, elsewhere a variable.
    fn typed_declaration(&mut self, annotations: Vec<Annotation>, top_level: bool) -> Result<Declaration> {
        if !self.at_type(0) && !self.is_name(0) && self.peek(0) != "." {
            return Err(self.expected("a declaration"));
        }
        let opens_like_keyword = self.is_name(0) && self.type_name(0).is_none() && matches!(self.peek(2), "{" | "(");
        if opens_like_keyword
            && self.is_name(1)
            && let Some(keyword) = closest(self.peek(0), KEYWORDS)
        {
            return Err(self.expected("a declaration").help(format!("did you mean `{keyword}`?")));
        }
        let ty = self.ty()?;
        if self.peek(0) == "(" {
            return self.instance(annotations, ty);
        }
        if top_level {
            return self.function(annotations, Some(ty), true);
        }
        let name = self.name()?;
        let variable = self.variable(annotations, ty, name)?;
        self.expect(";")?;
        Ok(variable)
    }

    pub(super) fn constant(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        self.expect("const")?;
        let (ty, name) = self.declarator()?;
        self.expect("=")?;
        let value = self.expression()?;
        self.expect(";")?;
        self.declare(&name, false);
        Ok(plain(annotations, name, Kind::Constant(ty, value)))
    }

    /// A type and a name, with array sizes after either.
    fn declarator(&mut self) -> Result<(Type, Ident)> {
        let (ty, name) = (self.ty()?, self.name()?);
        Ok((self.nested(|parser| parser.array_suffixes(ty))?, name))
    }

    pub(super) fn variable(&mut self, annotations: Vec<Annotation>, ty: Type, name: Ident) -> Result<Declaration> {
        let ty = self.nested(|parser| parser.array_suffixes(ty))?;
        let value = if self.eat("=") { Some(self.expression()?) } else { None };
        self.declare(&name, false);
        Ok(plain(annotations, name, Kind::Variable(ty, value)))
    }

    fn instance(&mut self, annotations: Vec<Annotation>, ty: Type) -> Result<Declaration> {
        self.expect("(")?;
        let arguments = self.arguments(")")?;
        let span = self.since(ty.span);
        let is_array = matches!(ty.kind, TypeKind::Array(..));
        let callee = Box::new(Expr { span: ty.span, kind: ExprKind::Type(ty) });
        let name = self.name()?;
        if is_array || self.peek(0) == "[" {
            return Err(Diagnostic::unsupported(name.span, "an array of instances"));
        }
        let member = |parser: &mut Self| {
            let annotations = parser.annotations()?;
            parser.typed_declaration(annotations, true)
        };
        let methods = if self.eat("=") { Some(self.scoped(|parser| parser.braced(member))?) } else { None };
        self.expect(";")?;
        self.declare(&name, false);
        Ok(plain(
            annotations,
            name,
            Kind::Instance(Expr { kind: ExprKind::Call(callee, None, arguments), span }, methods),
        ))
    }

    /// Parses a name, its type parameters, and `rest` in their scope.
    fn generic(
        &mut self,
        annotations: Vec<Annotation>,
        is_type: bool,
        rest: impl FnOnce(&mut Self) -> Result<Kind>,
    ) -> Result<Declaration> {
        let name = self.name()?;
        if is_type {
            self.declare(&name, true);
        }
        self.scoped(|parser| {
            let is_generic = parser.eat("<");
            if is_generic && parser.peek(0) == ">" {
                return Err(parser.expected("a type parameter"));
            }
            let generics = if is_generic { parser.list(">", Self::name)? } else { Vec::new() };
            generics.iter().for_each(|generic| parser.declare(generic, true));
            Ok(Declaration { annotations, name, generics, kind: rest(parser)? })
        })
    }

    fn parameters(&mut self) -> Result<Vec<Parameter>> {
        self.expect("(")?;
        self.list(")", |parser| {
            let annotations = parser.annotations()?;
            let directions = [("in", Direction::In), ("out", Direction::Out), ("inout", Direction::InOut)];
            let direction =
                directions.iter().find(|(word, _)| parser.eat(word)).map_or(Direction::None, |found| found.1);
            let (ty, name) = parser.declarator()?;
            let default = if parser.eat("=") { Some(parser.expression()?) } else { None };
            parser.declare(&name, false);
            Ok(Parameter { annotations, direction, ty, name, default })
        })
    }

    fn function(&mut self, annotations: Vec<Annotation>, result: Option<Type>, has_body: bool) -> Result<Declaration> {
        if has_body && self.is_name(0) && matches!(self.peek(1), ";" | "=") {
            return Err(Diagnostic::error(self.span(), "a variable cannot be declared here")
                .help("a constant starts with `const`, and an instance has arguments: `Type() name;`"));
        }
        self.generic(annotations, false, |parser| {
            let parameters = parser.parameters()?;
            let body = if has_body { Some(parser.body_block()?) } else { parser.expect(";").map(|()| None)? };
            Ok(Kind::Function { result, parameters, body, is_abstract: false })
        })
    }

    fn action(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        self.expect("action")?;
        let name = self.name()?;
        self.declare(&name, false);
        let kind = self.scoped(|parser| Ok(Kind::Action(parser.parameters()?, parser.body_block()?)))?;
        Ok(plain(annotations, name, kind))
    }

    fn derived_type(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        let kind = match &*self.take().text {
            "struct" => RecordKind::Struct,
            "header" => RecordKind::Header,
            "header_union" => RecordKind::Union,
            _ => return self.enumeration(annotations),
        };
        self.generic(annotations, true, |parser| {
            let fields = parser.braced(|parser| {
                let annotations = parser.annotations()?;
                let (ty, name) = parser.declarator()?;
                parser.expect(";")?;
                Ok(Field { annotations, ty, name })
            })?;
            Ok(Kind::Record(kind, fields))
        })
    }

    fn enumeration(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        let base = if self.peek(1) == "{" { None } else { Some(self.ty()?) };
        let name = self.name()?;
        self.declare(&name, true);
        self.expect("{")?;
        let members = self.list("}", |parser| {
            let member = parser.name()?;
            let value = base.as_ref().map(|_| parser.expect("=").and_then(|()| parser.expression()));
            Ok((member, value.transpose()?))
        })?;
        Ok(plain(annotations, name, Kind::Enum(base, members)))
    }

    fn alias(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        let is_new = self.take().is("type");
        let (ty, name, inner) = if !is_new && matches!(self.peek(0), "struct" | "header" | "header_union" | "enum") {
            let inner = self.derived_type(Vec::new())?;
            let kind = TypeKind::Named(Path { ident: inner.name.clone(), global: false }, None);
            (Type { kind, span: inner.name.span }, self.name()?, Some(Box::new(inner)))
        } else {
            let (ty, name) = self.declarator()?;
            (ty, name, None)
        };
        self.declare(&name, true);
        self.expect(";")?;
        Ok(plain(annotations, name, Kind::Alias { ty, is_new, inner }))
    }

    fn external(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        self.expect("extern")?;
        let after_generics = (1..).find(|&ahead| !matches!(self.peek(ahead), "<" | ">" | ",") && !self.is_name(ahead));
        if after_generics.is_none_or(|ahead| self.peek(ahead) != "{") {
            let result = self.ty()?;
            return self.function(annotations, Some(result), false);
        }
        let name = self.peek(0);
        self.generic(annotations, true, |parser| parser.braced(|parser| parser.method(name)).map(Kind::Extern))
    }

    fn method(&mut self, owner: &str) -> Result<Declaration> {
        let annotations = self.annotations()?;
        let said_abstract = self.eat("abstract");
        let is_constructor = self.peek(0) == owner && self.peek(1) == "(" && !said_abstract;
        let result = if is_constructor { None } else { Some(self.ty()?) };
        let mut method = self.function(annotations, result, false)?;
        if let Kind::Function { is_abstract, .. } = &mut method.kind {
            *is_abstract = said_abstract;
        }
        Ok(method)
    }

    fn block_declaration(&mut self, annotations: Vec<Annotation>, kind: ObjectKind) -> Result<Declaration> {
        self.take();
        self.generic(annotations, true, |parser| {
            let parameters = parser.parameters()?;
            if kind == ObjectKind::Package || parser.peek(0) == ";" {
                parser.expect(";")?;
                return Ok(Kind::Block(kind, parameters, None));
            }
            Ok(Kind::Block(kind, parameters, Some(parser.body(kind)?)))
        })
    }

    fn body(&mut self, kind: ObjectKind) -> Result<Body> {
        let constructor = if self.peek(0) == "(" { self.parameters()? } else { Vec::new() };
        let mut body = Body { constructor, locals: Vec::new(), apply: Vec::new(), states: Vec::new() };
        let (is_control, mut applied) = (kind == ObjectKind::Control, false);
        self.braced(|parser| {
            let annotations = parser.annotations()?;
            match parser.peek(0) {
                _ if applied => return Err(parser.expected("`}` after the `apply` block")),
                "apply" if is_control => {
                    applied = true;
                    parser.take();
                    body.apply = parser.body_block()?;
                }
                "state" if !is_control => body.states.push(parser.state(annotations)?),
                _ if !body.states.is_empty() => return Err(parser.expected("a state")),
                "const" => body.locals.push(parser.constant(annotations)?),
                "action" if is_control => body.locals.push(parser.action(annotations)?),
                "table" if is_control => body.locals.push(parser.table(annotations)?),
                "value_set" if !is_control => body.locals.push(parser.value_set(annotations)?),
                _ => body.locals.push(parser.typed_declaration(annotations, false)?),
            }
            Ok(())
        })?;
        if is_control && !applied && !self.reporter.has_errors() {
            self.reporter.push(Diagnostic::error(self.tokens[self.at - 1].span, "this control has no `apply` block"));
        }
        Ok(body)
    }

    fn value_set(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        self.expect("value_set")?;
        let ty = self.type_argument()?;
        self.expect("(")?;
        let size = self.expression()?;
        self.expect(")")?;
        let name = self.name()?;
        self.expect(";")?;
        self.declare(&name, false);
        Ok(plain(annotations, name, Kind::ValueSet(ty, size)))
    }
}
