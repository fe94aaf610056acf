//! Expressions.

use rustc_hash::FxHashSet;

use super::{Parser, Result};
use crate::diagnostics::Diagnostic;
use crate::lexer::Kind;
use crate::p4_16::ast::{Argument, BINARY, Binary, Expr, ExprKind, Path, Type, TypeKind, Unary};

/// The precedence of prefix operators and casts.
const PREFIX: u8 = 11;

impl Parser<'_> {
    pub(super) fn path(&mut self) -> Result<Path> {
        Ok(Path { global: self.eat("."), ident: self.name()? })
    }

    pub(super) fn expression(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            let condition = parser.operators(0)?;
            if !parser.eat("?") {
                return Ok(condition);
            }
            let then = parser.expression()?;
            parser.expect(":")?;
            let otherwise = parser.expression()?;
            let span = parser.since(condition.span);
            Ok(Expr { kind: ExprKind::Choice(Box::new([condition, then, otherwise])), span })
        })
    }

    pub(super) fn binary_operator(spelling: &str) -> Option<(Binary, u8)> {
        BINARY.iter().find(|operator| operator.1 == spelling).map(|operator| (operator.0, operator.2))
    }

    /// An expression whose operators all bind tighter than `above`.
    fn operators(&mut self, above: u8) -> Result<Expr> {
        let mut left = self.prefix()?;
        while let Some((operator, precedence)) = Self::binary_operator(self.peek(0)) {
            if precedence <= above || (operator == Binary::Add && self.peek(1) == ":") {
                break;
            }
            self.take();
            self.grow()?;
            let right = self.nested(|parser| parser.operators(precedence))?;
            left = Expr { span: self.since(left.span), kind: ExprKind::Binary(operator, Box::new([left, right])) };
        }
        Ok(left)
    }

    fn prefix(&mut self) -> Result<Expr> {
        let start = self.span();
        let operand = |parser: &mut Self| parser.nested(|parser| parser.operators(PREFIX)).map(Box::new);
        let operator = match self.peek(0) {
            "!" => Unary::Not,
            "~" => Unary::Complement,
            "-" => Unary::Negate,
            "+" => Unary::Plus,
            "(" if self.at_type(1) || self.at_cast_to_unknown_type() => {
                self.take();
                let ty = self.ty()?;
                self.expect(")")?;
                return Ok(Expr { kind: ExprKind::Cast(ty, operand(self)?), span: self.since(start) });
            }
            _ => return self.primary().and_then(|primary| self.postfix(primary)),
        };
        self.take();
        Ok(Expr { kind: ExprKind::Unary(operator, operand(self)?), span: self.since(start) })
    }

    /// `(name) value` can only be a cast, and the checker has the better message for a misspelt type.
    fn at_cast_to_unknown_type(&self) -> bool {
        self.is_name(1) && self.peek(2) == ")" && (self.is_name(3) || self.token(3).kind == Kind::Number)
    }

    fn at_type_arguments(&self) -> bool {
        let unknown_type = self.is_name(1) && self.peek(2) == ">" && self.peek(3) == "(" && self.peek(4) == ")";
        self.peek(0) == "<" && (self.at_type(1) || self.peek(1) == "_" || unknown_type)
    }

    pub(super) fn postfix(&mut self, mut value: Expr) -> Result<Expr> {
        loop {
            let start = value.span;
            let kind = if self.eat(".") {
                ExprKind::Member(Box::new(value), self.name()?)
            } else if self.eat("[") {
                self.subscript(value)?
            } else if self.peek(0) == "(" || self.at_type_arguments() {
                let types = if self.peek(0) == "<" { Some(self.type_arguments()?) } else { None };
                self.expect("(")?;
                ExprKind::Call(Box::new(value), types, self.arguments(")")?)
            } else {
                return Ok(value);
            };
            value = Expr { kind, span: self.since(start) };
            self.grow()?;
        }
    }

    fn subscript(&mut self, value: Expr) -> Result<ExprKind> {
        let first = self.expression()?;
        let kind = if self.eat(":") {
            ExprKind::Slice(Box::new([value, first, self.expression()?]))
        } else if self.eat("+") {
            self.expect(":")?;
            ExprKind::SliceFrom(Box::new([value, first, self.expression()?]))
        } else {
            ExprKind::Index(Box::new(value), Box::new(first))
        };
        self.expect("]")?;
        Ok(kind)
    }

    pub(super) fn primary(&mut self) -> Result<Expr> {
        let token = self.token(0);
        let kind = match self.peek(0) {
            "(" => {
                self.take();
                let inner = self.expression()?;
                self.expect(")")?;
                return Ok(inner);
            }
            "{" => self.braces()?,
            "error" => ExprKind::Type(Type { kind: TypeKind::Error, span: self.take().span }),
            "this" => ExprKind::Path(Path { ident: self.word(), global: false }),
            _ if self.type_name(0).is_some() => ExprKind::Type(self.ty()?),
            text if text == "." || self.is_name(0) => ExprKind::Path(self.path()?),
            text => {
                let kind = match text {
                    "true" | "false" => ExprKind::Bool(text == "true"),
                    "_" => ExprKind::DontCare,
                    "..." => ExprKind::Default,
                    "{#}" => ExprKind::Invalid,
                    _ if token.kind == Kind::Number && !text.contains('\'') => ExprKind::Number(token.number()?),
                    _ if token.kind == Kind::String => ExprKind::String(token.string().into()),
                    _ => return Err(self.expected("an expression")),
                };
                self.take();
                kind
            }
        };
        Ok(Expr { kind, span: self.since(token.span) })
    }

    fn braces(&mut self) -> Result<ExprKind> {
        self.expect("{")?;
        let mut items = self.list("}", Self::argument)?;
        let is_rest = |item: &Argument| item.name.is_none() && matches!(item.value.kind, ExprKind::Default);
        let rest = items.pop_if(|last| is_rest(last)).is_some();
        if let Some(early) = items.iter().find(|item| is_rest(item)) {
            return Err(Diagnostic::error(early.value.span, "`...` must come last"));
        }
        Ok(ExprKind::Braces(consistently_named(items)?, rest))
    }

    pub(super) fn argument(&mut self) -> Result<Argument> {
        let name = (self.is_name(0) && self.peek(1) == "=").then(|| self.word());
        if name.is_some() {
            self.take();
        }
        Ok(Argument { name, value: self.expression()? })
    }

    pub(super) fn arguments(&mut self, close: &str) -> Result<Vec<Argument>> {
        consistently_named(self.list(close, Self::argument)?)
    }
}

fn consistently_named(items: Vec<Argument>) -> Result<Vec<Argument>> {
    let mut names = FxHashSet::default();
    for item in &items {
        if item.name.is_some() != items[0].name.is_some() {
            return Err(Diagnostic::error(item.value.span, "either all of these have a name, or none has"));
        }
        if let Some(name) = item.name.as_ref().filter(|name| !names.insert(&name.name)) {
            return Err(Diagnostic::error(name.span, format!("`{}` is given twice", name.name)));
        }
    }
    Ok(items)
}
