//! Expressions.

use super::Parser;
use crate::lexer::Kind;
use crate::p4_14::Result;
use crate::p4_14::ast::{Call, Expr, ExprKind, Item};

/// From the loosest to the tightest. A comparison is between two numbers, so unlike in C, `&` binds tighter than `==`.
const LEVELS: [&[&str]; 10] = [
    &["or", "||"],
    &["and", "&&"],
    &["==", "!="],
    &["<", "<=", ">", ">="],
    &["|"],
    &["^"],
    &["&"],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];
/// `not` takes a whole comparison.
const COMPARISON: usize = 2;
const SUM: usize = 8;

impl<'a> Parser<'a> {
    pub(super) fn expr(&mut self) -> Result<Expr<'a>> {
        self.binary(0)
    }

    /// An expression that ends before a `>`.
    pub(super) fn sum(&mut self) -> Result<Expr<'a>> {
        self.binary(SUM)
    }

    fn binary(&mut self, loosest: usize) -> Result<Expr<'a>> {
        let depth = self.depth;
        self.descend()?;
        let mut left = self.unary()?;
        while let Some(level) = (loosest..LEVELS.len()).find(|&level| LEVELS[level].contains(&&*self.peek().text)) {
            self.descend()?;
            let op = self.next().text;
            let right = self.binary(level + 1)?;
            left = Expr { span: left.span.to(right.span), kind: ExprKind::Binary(op, left.into(), right.into()) };
        }
        self.depth = depth;
        Ok(left)
    }

    fn unary(&mut self) -> Result<Expr<'a>> {
        let level = match &*self.peek().text {
            "not" => COMPARISON,
            "!" | "~" | "-" | "+" => LEVELS.len(),
            _ => return self.postfix(),
        };
        let (op, operand) = (self.next(), self.binary(level)?);
        Ok(Expr { span: op.span.to(operand.span), kind: ExprKind::Unary(op.text, operand.into()) })
    }

    fn postfix(&mut self) -> Result<Expr<'a>> {
        let (token, start) = (self.peek(), self.peek().span);
        let kind = match token.kind {
            Kind::Number => token.number().map(ExprKind::Number).inspect(|_| self.at += 1)?,
            Kind::Word if self.ahead(1).is("(") => ExprKind::Call(self.call()?),
            Kind::Word => ExprKind::Name(self.next().text),
            _ if self.eat("(") => self.expr().and_then(|inner| self.expect(")").map(|()| inner.kind))?,
            _ => return Err(self.expected("an expression")),
        };
        let mut expr = Expr { kind, span: self.since(start) };
        while self.peek().is("[") || self.peek().is(".") {
            self.descend()?;
            let kind = match self.next().text {
                "." => ExprKind::Member(expr.into(), self.name()?),
                _ => self
                    .expr()
                    .and_then(|index| self.expect("]").map(|()| ExprKind::Index(expr.into(), index.into())))?,
            };
            expr = Expr { kind, span: self.since(start) };
        }
        Ok(expr)
    }

    pub(super) fn call(&mut self) -> Result<Call<'a>> {
        let name = self.name()?;
        Ok(Call { name, args: self.parenthesised(Self::expr)?, span: self.since(name.span) })
    }

    pub(super) fn masked(&mut self) -> Result<Item<'a>> {
        Ok(Item { value: self.expr()?, mask: self.eat("mask").then(|| self.expr()).transpose()?, label: None })
    }
}
