//! The statements of actions, parser functions and controls.

use super::Parser;
use crate::p4_14::Result;
use crate::p4_14::ast::{Call, Expr, Name, Statement};

impl<'a> Parser<'a> {
    /// A call, or an assignment, which stands for a call of `assigning`.
    pub(super) fn call_statement(&mut self, assigning: &'static str) -> Result<Call<'a>> {
        let call = if self.ahead(1).is("(") {
            self.call()?
        } else {
            let target = self.expr()?;
            let name = Name { text: assigning, span: self.peek().span };
            let start = target.span;
            self.expect("=")?;
            Call { name, args: vec![target, self.expr()?], span: self.since(start) }
        };
        self.expect(";").map(|()| call)
    }

    fn in_parentheses<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        inner(self).and_then(|inner| self.expect(")").map(|()| inner))
    }

    pub(super) fn condition(&mut self) -> Result<Expr<'a>> {
        self.in_parentheses(Self::expr)
    }

    /// A block, or a single statement.
    pub(super) fn block(&mut self) -> Result<Vec<Statement<'a>>> {
        self.descend()?;
        let block = if self.peek().is("{") { self.braced(Self::statement)? } else { vec![self.statement()?] };
        self.depth -= 1;
        Ok(block)
    }

    fn statement(&mut self) -> Result<Statement<'a>> {
        if self.eat("if") {
            let mut arms = vec![(self.condition()?, self.block()?)];
            while self.eat("else") {
                if !self.eat("if") {
                    return Ok(Statement::If(arms, self.block()?));
                }
                arms.push((self.condition()?, self.block()?));
            }
            return Ok(Statement::If(arms, Vec::new()));
        }
        if self.eat("apply") {
            let table = self.in_parentheses(Self::name)?;
            if self.peek().is("{") {
                return Ok(Statement::Apply(table, self.braced(|p| Ok((p.separated(Self::name)?, p.block()?)))?));
            }
            return self.expect(";").map(|()| Statement::Apply(table, Vec::new()));
        }
        let name = self.name().map_err(|_| self.expected("`apply`, `if` or the call of a control"))?;
        self.in_parentheses(|_| Ok(()))?;
        self.expect(";").map(|()| Statement::Call(name))
    }
}
