//! Statements.

use super::cast::sized;
use super::{Checker, Context, Entity, Result, fail, repeated, with_declaration};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Binary, StatementKind as Written};
use crate::p4_16::tree::{Access, Body, Case, Expr, ExprKind, Loop, LoopHeader, Statement, StatementKind as Kind};
use crate::p4_16::types::Type;
use crate::source::Span;

/// Whether every path through the statement ends in `return`.
pub(super) fn returns(statement: &ast::Statement) -> bool {
    match &statement.kind {
        Written::Return(_) => true,
        Written::Block(_, statements) => statements.iter().any(returns),
        Written::If(_, then, Some(otherwise)) => returns(then) && returns(otherwise),
        Written::Switch(_, cases) => {
            cases.last().is_some_and(|last| last.label.is_none() && last.body.is_some())
                && cases.iter().filter_map(|case| case.body.as_ref()).all(returns)
        }
        _ => false,
    }
}

const NOT_A_PLACE: &str = "this is a value, and cannot be assigned to";

/// Checks that something to assign to is written as a variable or a part of one. A cast or a `?:` may fold to one.
pub(super) fn require_place(written: &ast::Expr) -> Result<()> {
    match &written.kind {
        ast::ExprKind::Member(whole, _) | ast::ExprKind::Index(whole, _) => require_place(whole),
        ast::ExprKind::Slice(parts) | ast::ExprKind::SliceFrom(parts) => require_place(&parts[0]),
        ast::ExprKind::Cast(..) | ast::ExprKind::Choice(_) => fail(written.span, NOT_A_PLACE),
        _ => Ok(()),
    }
}

/// Checks that `value` can be assigned to.
pub(super) fn writable(value: &Expr) -> Result<()> {
    match &*value.kind {
        ExprKind::Symbol(symbol) if symbol.access == Access::Writable => {
            symbol.writes.update(|writes| writes + 1);
            Ok(())
        }
        ExprKind::Symbol(symbol) => Err(Some(
            Diagnostic::error(value.span, format!("`{}` is read-only", symbol.name.name))
                .note(symbol.name.span, "it is declared here"),
        )),

        ExprKind::Field(whole, _) | ExprKind::Index(whole, _) | ExprKind::Slice(whole, _) | ExprKind::Next(whole) => {
            writable(whole)
        }
        _ => fail(value.span, NOT_A_PLACE),
    }
}

impl Checker<'_> {
    pub(super) fn block(&mut self, statements: &[ast::Statement]) -> Vec<Statement> {
        self.scoped(|checker| checker.statements(statements))
    }

    pub(super) fn statements(&mut self, statements: &[ast::Statement]) -> Vec<Statement> {
        let mut checked: Vec<_> = statements.iter().map(|statement| self.statement(statement)).collect();
        if let Some(last) = checked.iter().position(|statement| matches!(statement.kind, Kind::Return(_) | Kind::Exit))
        {
            checked.truncate(last + 1);
        }
        checked
    }

    /// A wrong statement is reported and becomes an empty one.
    fn statement(&mut self, statement: &ast::Statement) -> Statement {
        let before = self.applications;
        let kind = self.statement_kind(&statement.kind, statement.span);
        let kind = self.report(kind).unwrap_or(Kind::Block(Vec::new()));
        Statement { kind, span: statement.span, applies: self.applications != before }
    }

    fn statement_kind(&mut self, written: &Written, span: Span) -> Result<Kind> {
        self.jumps += usize::from(matches!(written, Written::Break | Written::Return(_) | Written::Exit));
        let in_parser = self.context == Context::Parser;
        Ok(match written {
            Written::Declaration(declaration) => {
                let mut body = Body::default();
                self.warn_if_shadowing(&declaration.name);
                self.declaration(declaration, &mut body);
                body.variables.pop().map_or(Kind::Block(Vec::new()), |variable| variable.kind)
            }
            Written::Assign(target, operator, value) => self.assignment(target, *operator, value, span)?,
            Written::Call(call) => Kind::Evaluate(self.expression(call)?),
            Written::Block(annotations, statements) => match self.annotations(annotations).get("atomic") {
                Some(_) => Kind::Atomic(self.block(statements)),
                None => Kind::Block(self.block(statements)),
            },
            Written::If(condition, then, otherwise) => {
                let condition = self.expression_as(condition, &Type::Bool);
                let condition = self.report(condition);
                let then = Box::new(self.statement(then));
                let otherwise = otherwise.as_ref().map(|otherwise| Box::new(self.statement(otherwise)));
                Kind::If(condition.ok_or(None)?, then, otherwise)
            }
            Written::Switch(..) if in_parser => {
                return fail(span, "a parser cannot `switch`; it has `transition select`");
            }
            Written::Switch(value, cases) => self.switch(value, cases)?,
            Written::For { .. } | Written::ForIn { .. } if in_parser => {
                return fail(span, "a parser has no `for`; it loops by going back to a state");
            }
            Written::For { .. } | Written::ForIn { .. } => self.scoped(|checker| checker.for_loop(written))?,
            Written::Return(_) | Written::Exit if in_parser => {
                return fail(span, "a parser ends only with a transition to `accept` or `reject`");
            }
            Written::Return(value) => Kind::Return(self.returned(value.as_ref(), span)?),
            Written::Exit if matches!(self.context, Context::Function(_)) => {
                return fail(span, "a function cannot `exit`");
            }
            Written::Exit => Kind::Exit,
            Written::Break | Written::Continue if !self.in_loop => return fail(span, "this is not inside a loop"),
            Written::Break => Kind::Break,
            Written::Continue => Kind::Continue,
        })
    }

    fn assignment(
        &mut self,
        target: &ast::Expr,
        operator: Option<Binary>,
        value: &ast::Expr,
        span: Span,
    ) -> Result<Kind> {
        require_place(target)?;
        let target = self.expression(target)?;
        writable(&target)?;
        let Some(operator) = operator else {
            let value = self.expression_as(value, &target.ty)?;
            return Ok(Kind::Assign(target, value));
        };
        let value = self.expression(value)?;
        let result = self.binary(operator, target.clone(), value, span)?;
        match &*self.coerce(result, &target.ty)?.kind {
            ExprKind::Binary(_, _, value) => Ok(Kind::Update(target, operator, value.clone())),
            _ => fail(span, format!("`{}=` does not apply to `{}`", operator.spelling(), target.ty)),
        }
    }

    fn returned(&mut self, value: Option<&ast::Expr>, span: Span) -> Result<Option<Expr>> {
        let result = if let Context::Function(result) = &self.context { result.clone() } else { Type::Void };
        match value {
            None if result == Type::Void => Ok(None),
            None => fail(span, format!("this must return a `{result}`")),
            Some(value) if result == Type::Void => fail(value.span, "there is no result to return here"),
            Some(value) => self.expression_as(value, &result).map(Some),
        }
    }

    fn switch(&mut self, value: &ast::Expr, written: &[ast::Case]) -> Result<Kind> {
        let value = self.expression(value)?;
        if !matches!(value.ty, Type::ActionRun(_)) && (!value.ty.is_scalar() || value.ty == Type::Bool) {
            return fail(value.span, format!("cannot switch on `{}`", value.ty));
        }
        let ty = sized(&value);
        let value = self.coerce(value, &ty)?;
        if let Some(early) = written.iter().rev().skip(1).find(|case| case.label.is_none()) {
            return fail(early.span, "`default` must be the last label");
        }
        let checked = self.each(written, |checker, case| {
            let body = case.body.as_ref().map(|body| checker.statement(body));
            let label = case.label.as_ref().map(|label| checker.label(label, &value.ty));
            Ok((with_declaration(label.transpose(), &value)?, body))
        })?;
        let labels = checked.iter().filter_map(|(label, _)| label.as_ref()).filter(|label| label.as_int().is_some());
        if let Some(second) = repeated(labels, |label| label.as_int().cloned()) {
            return fail(second.span, "this label is in the switch twice");
        }
        let (mut cases, mut labels) = (Vec::new(), Vec::new());
        for (position, (label, body)) in checked.into_iter().enumerate() {
            labels.push(label);
            if body.is_some() || position + 1 == written.len() {
                cases.push(Case { labels: std::mem::take(&mut labels), body });
            }
        }
        Ok(Kind::Switch(value, cases))
    }

    fn label(&mut self, label: &ast::Expr, ty: &Type) -> Result<Expr> {
        if matches!(label.kind, ast::ExprKind::Default) {
            return fail(label.span, "`default` matches anything, not `...`");
        }
        let Type::ActionRun(table) = ty else { return self.known(label, ty) };
        let ast::ExprKind::Path(path) = &label.kind else { return fail(label.span, "expected the name of an action") };
        let action = self.action_named(path)?;
        match table.actions.iter().position(|(_, listed)| listed.action == action) {
            Some(position) => Ok(Expr::new(ExprKind::Int(position.into()), ty.clone(), label.span)),
            None => fail(label.span, format!("`{}` is not an action of table `{}`", action.name.name, table.name.name)),
        }
    }

    fn for_loop(&mut self, written: &Written) -> Result<Kind> {
        let (header, body) = match written {
            Written::For { start, condition, step, body } => {
                let start = self.statements(start);
                let condition = condition.as_ref().map(|test| self.expression_as(test, &Type::Bool)).transpose()?;
                (LoopHeader::Clauses { start, condition, step: self.statements(step) }, body)
            }
            Written::ForIn { ty, name, first, last, body } => {
                let symbol = self.variable(name, ty)?;
                let header = match last {
                    Some(_) if !symbol.ty.is_numeric() => {
                        return fail(ty.span, "a range counts in `bit<W>` or `int<W>`");
                    }
                    Some(last) => {
                        let first = self.expression_as(first, &symbol.ty)?;
                        let last = self.expression_as(last, &symbol.ty)?;
                        LoopHeader::Range(symbol.clone(), first, last)
                    }
                    None => LoopHeader::Each(symbol.clone(), self.collection(first, &symbol.ty)?),
                };
                self.declare(name, Entity::Symbol(symbol));
                (header, body)
            }
            _ => return Err(None),
        };
        let writes = || header.variable().map(|variable| variable.writes.get());
        let (writes_before, jumps_before) = (writes(), self.jumps);
        let outer = std::mem::replace(&mut self.in_loop, true);
        let body = self.statement(body);
        self.in_loop = outer;
        let writes_variable = writes() != writes_before;
        let may_leave = self.jumps != jumps_before;
        Ok(Kind::Loop(Box::new(Loop { header, body, may_leave, writes_variable })))
    }

    fn collection(&mut self, written: &ast::Expr, element: &Type) -> Result<Expr> {
        let collection = self.expression(written)?;
        match &collection.ty {
            Type::Array(actual, _) if **actual == *element => Ok(collection),
            _ => self.coerce(collection, &Type::List(element.clone().into())),
        }
    }
}
