//! Statements and parser states.

use super::{Parser, Result};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{
    Annotation, Case, Declaration, DeclarationKind, Expr, ExprKind, State, Statement, StatementKind, Transition,
};

impl Parser<'_> {
    fn block(&mut self) -> Result<Vec<Statement>> {
        self.scoped(|parser| parser.braced(Self::statement))
    }

    /// A block that may have annotations before it.
    fn block_statement(&mut self) -> Result<Statement> {
        let annotations = self.annotations()?;
        let start = self.span();
        Ok(Statement { kind: StatementKind::Block(annotations, self.block()?), span: self.since(start) })
    }

    /// The statements of an action, a function or an `apply`.
    pub(super) fn body_block(&mut self) -> Result<Vec<Statement>> {
        if self.peek(0) == "@" { Ok(vec![self.block_statement()?]) } else { self.block() }
    }

    /// Two names in a row start a declaration even if the first is not a known type.
    fn at_declaration(&self) -> bool {
        let instance = self.type_name(0).is_some_and(|length| self.peek(length) == "(");
        self.at_type(0) || instance || (self.is_name(0) && self.is_name(1))
    }

    fn statement(&mut self) -> Result<Statement> {
        let annotations = self.annotations()?;
        let start = self.span();
        let kind = self.nested(|parser| parser.statement_kind(annotations))?;
        Ok(Statement { kind, span: self.since(start) })
    }

    /// The body of an `if` or a loop.
    fn substatement(&mut self) -> Result<Box<Statement>> {
        let statement = self.statement()?;
        if matches!(statement.kind, StatementKind::Declaration(_)) {
            return Err(Diagnostic::error(statement.span, "a declaration here needs braces around it"));
        }
        Ok(Box::new(statement))
    }

    fn statement_kind(&mut self, annotations: Vec<Annotation>) -> Result<StatementKind> {
        let annotated = annotations.first().map(|annotation| annotation.name.span);
        let kind = match self.peek(0) {
            "{" => return Ok(StatementKind::Block(annotations, self.block()?)),
            "if" => return self.conditional(),
            "switch" => return self.switch(),
            "for" => return self.scoped(Self::for_loop),
            "const" => return Ok(StatementKind::Declaration(Box::new(self.constant(annotations)?))),
            ";" => StatementKind::Block(annotations, Vec::new()),
            _ if self.eat("exit") => StatementKind::Exit,
            _ if self.eat("break") => StatementKind::Break,
            _ if self.eat("continue") => StatementKind::Continue,
            _ if self.eat("return") => {
                StatementKind::Return(if self.peek(0) == ";" { None } else { Some(self.expression()?) })
            }
            _ => self.simple_statement(annotations)?,
        };
        if let Some(span) = annotated.filter(|_| !matches!(kind, StatementKind::Declaration(_))) {
            return Err(Diagnostic::error(span, "this statement cannot have an annotation, but a block around it can"));
        }
        self.expect(";")?;
        Ok(kind)
    }

    /// A variable, an assignment or a call, without its semicolon.
    fn simple_statement(&mut self, annotations: Vec<Annotation>) -> Result<StatementKind> {
        let first = if self.at_declaration() {
            let ty = self.ty()?;
            match self.peek(0) {
                "(" => return Err(Diagnostic::error(ty.span, "an instance cannot be declared among statements")),
                "." => Expr { span: ty.span, kind: ExprKind::Type(ty) },
                _ => {
                    let name = self.name()?;
                    return Ok(StatementKind::Declaration(Box::new(self.variable(annotations, ty, name)?)));
                }
            }
        } else if self.is_name(0) || matches!(self.peek(0), "." | "this" | "(") {
            self.primary()?
        } else {
            return Err(self.expected("a statement"));
        };
        let target = self.postfix(first)?;
        let operator = self.peek(0).strip_suffix('=').map(|spelling| (spelling, Self::binary_operator(spelling)));
        match operator {
            Some((spelling, operator)) if spelling.is_empty() || operator.is_some_and(|(op, _)| !op.compares()) => {
                self.take();
                Ok(StatementKind::Assign(target, operator.map(|(operator, _)| operator), self.expression()?))
            }
            _ if matches!(target.kind, ExprKind::Call(..)) => Ok(StatementKind::Call(target)),
            _ => Err(self.expected("`=` or a call")),
        }
    }

    fn parenthesized(&mut self) -> Result<Expr> {
        self.expect("(")?;
        let value = self.expression()?;
        self.expect(")")?;
        Ok(value)
    }

    fn conditional(&mut self) -> Result<StatementKind> {
        self.expect("if")?;
        let condition = self.parenthesized()?;
        let then = self.substatement()?;
        let otherwise = if self.eat("else") { Some(self.substatement()?) } else { None };
        Ok(StatementKind::If(condition, then, otherwise))
    }

    fn switch(&mut self) -> Result<StatementKind> {
        self.expect("switch")?;
        let value = self.parenthesized()?;
        let cases = self.braced(|parser| {
            let span = parser.span();
            let label = if parser.eat("default") { None } else { Some(parser.expression()?) };
            parser.expect(":")?;
            let body = if matches!(parser.peek(0), "{" | "@") { Some(parser.block_statement()?) } else { None };
            Ok(Case { label, span, body })
        })?;
        Ok(StatementKind::Switch(value, cases))
    }

    fn for_clause(&mut self, close: &str) -> Result<Vec<Statement>> {
        let mut statements = Vec::new();
        while self.peek(0) != close && (statements.is_empty() || self.eat(",")) {
            let (annotations, start) = (self.annotations()?, self.span());
            statements.push(Statement { kind: self.simple_statement(annotations)?, span: self.since(start) });
        }
        Ok(statements)
    }

    fn for_loop(&mut self) -> Result<StatementKind> {
        self.expect("for")?;
        self.expect("(")?;
        let mut start = self.for_clause(";")?;
        if self.peek(0) == "in"
            && start.len() == 1
            && let Some(Statement { kind: StatementKind::Declaration(variable), .. }) = start.pop()
            && let Declaration { name, kind: DeclarationKind::Variable(ty, None), .. } = *variable
        {
            self.take();
            let first = self.expression()?;
            let last = if self.eat("..") { Some(self.expression()?) } else { None };
            self.expect(")")?;
            return Ok(StatementKind::ForIn { ty, name, first, last, body: self.substatement()? });
        }
        self.expect(";")?;
        let condition = if self.peek(0) == ";" { None } else { Some(self.expression()?) };
        self.expect(";")?;
        let step = self.for_clause(")")?;
        if let Some(declaration) = step.iter().find(|step| matches!(step.kind, StatementKind::Declaration(_))) {
            return Err(Diagnostic::error(declaration.span, "only the first clause of a `for` can declare a variable"));
        }
        self.expect(")")?;
        Ok(StatementKind::For { start, condition, step, body: self.substatement()? })
    }

    pub(super) fn state(&mut self, annotations: Vec<Annotation>) -> Result<State> {
        self.expect("state")?;
        let name = self.name()?;
        let mut transition = None;
        let statements = self.scoped(|parser| {
            parser.braced(|parser| {
                if transition.is_some() {
                    return Err(parser.expected("`}` after the transition"));
                }
                if parser.eat("transition") {
                    transition = Some(parser.transition()?);
                    return Ok(None);
                }
                parser.statement().map(Some)
            })
        })?;
        Ok(State { annotations, name, statements: statements.into_iter().flatten().collect(), transition })
    }

    fn transition(&mut self) -> Result<Transition> {
        let start = self.span();
        if !self.eat("select") {
            let next = self.name()?;
            self.expect(";")?;
            return Ok(Transition::To(next));
        }
        self.expect("(")?;
        let keys = self.list(")", Self::expression)?;
        let span = self.since(start);
        let cases = self.braced(|parser| {
            let keysets = parser.keysets()?;
            parser.expect(":")?;
            let next = parser.name()?;
            parser.expect(";")?;
            Ok((keysets, next))
        })?;
        Ok(Transition::Select(span, keys, cases))
    }
}
