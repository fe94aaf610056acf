//! Statements.

use millrace_ir::{Bits, Statement as Ir};

use super::value::Value;
use super::{Elaborator, Result};
use crate::lower::Case as Test;
use crate::p4_16::tree::{Annotations, Case, Expr, Statement, StatementKind as Kind, Symbol};
use crate::p4_16::types::Type;

impl Elaborator<'_> {
    pub(super) fn statements(&mut self, statements: &[Statement]) -> Result {
        statements.iter().try_for_each(|statement| self.statement(statement))
    }

    /// A statement that cannot be reached gets no code, unless a controller would miss its tables or actions.
    pub(super) fn statement(&mut self, statement: &Statement) -> Result {
        if self.code.current().is_none() && statement.applies {
            let unreached = self.code.block();
            self.code.switch_to(unreached);
        }
        if self.code.current().is_none() && !matches!(statement.kind, Kind::Variable(..)) {
            return self.spend(1);
        }
        let outer = self.code.source;
        self.locate(statement.span);
        self.nested(statement.span, |this| this.execute(&statement.kind))?;
        self.code.source = outer;
        Ok(())
    }

    fn execute(&mut self, statement: &Kind) -> Result {
        match statement {
            Kind::Variable(symbol, Some(value)) if is_only_a_name(symbol) => {
                let value = self.value(value).and_then(|value| self.freeze(value))?;
                self.frame.values.insert(symbol.clone(), value);
                Ok(())
            }
            Kind::Variable(symbol, value) => {
                let ty = self.concrete(&symbol.ty)?;
                let name = &symbol.name.name;
                let value = value.as_ref().map(|value| self.value(value)).transpose()?;
                let place =
                    if ty.is_scalar() && value.is_some() { self.allocate(&ty, name) } else { self.local(&ty, name) }?;
                self.frame.values.insert(symbol.clone(), place.clone());
                value.map_or(Ok(()), |value| self.assign(&place, &value))
            }
            Kind::Assign(place, value) => {
                let (place, value) = (self.value(place)?, self.value(value)?);
                // `s = {s.b, s.a}` reads what it writes.
                let is_literal = value.shape().is_some() && value.stored().is_none();
                let value = if is_literal { self.freeze(value)? } else { value };
                self.assign(&place, &value)
            }
            Kind::Update(target, operator, value) => {
                let place = self.value(target)?;
                let old = if value.has_effects { self.freeze(place.clone())? } else { place.clone() };
                let new = self.binary(*operator, (&old, &target.ty), value, &target.ty)?;
                self.assign(&place, &new)
            }
            Kind::Evaluate(call) => self.value(call).map(drop),
            Kind::Atomic(statements) => self.atomically(|this| this.statements(statements)),
            Kind::Block(statements) => self.statements(statements),
            Kind::If(condition, then, otherwise) => self.conditional(condition, then, otherwise.as_deref()),
            Kind::Switch(value, cases) => self.switch_statement(value, cases),
            Kind::Loop(repeated) => self.repeat(repeated),
            Kind::Return(value) => {
                let (label, result) = self.targets.returning.clone().unzip();
                let value = value.as_ref().map_or(Ok(Value::Nothing), |value| self.value(value))?;
                self.assign(&result.unwrap_or(Value::Nothing), &value)?;
                self.leave(label)
            }
            Kind::Exit => self.leave(self.targets.exit),
            Kind::Break => self.leave(self.targets.breaking),
            Kind::Continue => self.leave(self.targets.continuing),
        }
    }

    fn conditional(&mut self, condition: &Expr, then: &Statement, otherwise: Option<&Statement>) -> Result {
        self.locate(condition.span);
        let value = self.scalar(condition)?;
        let branch = |holds| if holds { Some(then) } else { otherwise };
        // Only a condition that the language calls known takes tables away, and not one that inlining has decided.
        let untaken = value.as_const().filter(|_| !condition.known).and_then(|holds| branch(holds.is_zero()));
        self.either(value, true, |this, holds| branch(holds).map_or(Ok(()), |taken| this.statement(taken)))?;
        match untaken.filter(|untaken| untaken.applies) {
            Some(untaken) => self.unreached(|this| this.statement(untaken)),
            None => Ok(()),
        }
    }

    fn atomically<T>(&mut self, write: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.atomic {
            return write(self);
        }
        self.code.push(Ir::BeginAtomic);
        self.atomic = true;
        let result = write(self)?;
        self.atomic = false;
        self.code.push(Ir::EndAtomic);
        Ok(result)
    }

    /// Writes the body of a parser, control or action, which may be `@atomic` as a whole.
    pub(super) fn atomic_if(
        &mut self,
        annotations: &Annotations,
        write: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        if annotations.get("atomic").is_some() { self.atomically(write) } else { write(self) }
    }

    fn switch_statement(&mut self, value: &Expr, cases: &[Case]) -> Result {
        self.locate(value.span);
        let key = self.scalar(value)?;
        if self.code.current().is_none() {
            return Ok(());
        }
        let after = self.label();
        let (mut tests, mut otherwise, mut blocks) = (Vec::new(), after.block, Vec::new());
        for case in cases {
            let block = self.code.block();
            blocks.push(block);
            for label in &case.labels {
                match label {
                    Some(label) => tests.push((self.case_label(label)?, block)),
                    None => otherwise = block,
                }
            }
        }
        let taken = key.as_const().map(|key| tests.iter().find(|test| test.0 == *key).map_or(otherwise, |test| test.1));
        if taken.unwrap_or(otherwise) == after.block {
            self.reached.insert(after.block);
        }
        let exact = |(value, block): (Bits, _)| (Test::Masked { mask: Bits::ones(value.width()), value }, block);
        match taken {
            Some(block) => self.code.jump(block),
            None => self.code.select(key, tests.into_iter().map(exact).collect(), otherwise),
        }
        for (case, block) in cases.iter().zip(blocks) {
            if taken.is_none_or(|taken| taken == block) {
                self.code.switch_to(block);
            } else if value.known {
                continue;
            }
            case.body.iter().try_for_each(|body| self.statement(body))?;
            self.jump(after);
        }
        self.resume(after);
        Ok(())
    }

    fn case_label(&mut self, label: &Expr) -> Result<Bits> {
        let Type::ActionRun(table) = &label.ty else { return self.constant(label) };
        let position = self.natural(label)?;
        let table = self.declare_table(table)?.id;
        Ok(Bits::new(32, self.code.schema.tables[table.index()].actions[position as usize].action.0.into()))
    }
}

/// Whether a variable just names its initial value: a list, which has no storage, or an enum without a type, which an
/// extern may need to know at compile time.
fn is_only_a_name(variable: &Symbol) -> bool {
    let is_plain_enum = matches!(&variable.ty, Type::Enum(definition) if definition.base.is_none());
    variable.writes.get() == 0 && (is_plain_enum || matches!(variable.ty, Type::List(_)))
}
