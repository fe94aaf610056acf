//! `for` loops. A short one with a known count is unrolled, so that it indexes stacks by constants.

use millrace_ir::limits::MAX_LOOP_TURNS;
use millrace_ir::{Bits, Expr as Ir};

use super::flow::Label;
use super::value::Value;
use super::{Elaborator, Result};
use crate::p4_16::ast::Binary;
use crate::p4_16::tree::{Expr, ExprKind, Loop, LoopHeader, Ref, Statement, StatementKind, Symbol};

/// Copies of one body, counting those that the enclosing loops make.
const MOST_UNROLLED: usize = 32;

impl Elaborator<'_> {
    pub(super) fn repeat(&mut self, repeated: &Loop) -> Result {
        let (outer, end) = (self.targets.clone(), self.label());
        self.targets.breaking = Some(end);
        let turns = self.turns(repeated)?;
        match (&repeated.header, turns.filter(|turns| turns.len() * self.unrolled <= MOST_UNROLLED)) {
            (LoopHeader::Each(symbol, collection), _) => {
                let collection = self.value(collection)?;
                // A list is evaluated once, before the first turn.
                let collection = if collection.stored().is_none() { self.freeze(collection)? } else { collection };
                self.unroll(repeated, symbol, collection.members())?;
            }
            (header, Some(turns)) if let Some(symbol) = header.variable() => {
                self.unroll(repeated, symbol, turns.into_iter().map(|turn| Value::Bits(turn.into())).collect())?;
            }
            (LoopHeader::Range(symbol, first, last), _) => self.count(repeated, symbol, [first, last], end)?,
            (LoopHeader::Clauses { start, condition, step }, _) => {
                self.statements(start)?;
                let top = self.top();
                let holds = condition.as_ref().map_or(Ok(true.into()), |condition| self.scalar(condition))?;
                if holds.as_const().is_some_and(Bits::is_ones) && !repeated.may_leave {
                    return self.fail("this loop never ends");
                }
                self.break_if(!holds, end)?;
                self.turn(&repeated.body)?;
                self.statements(step)?;
                self.jump(top);
            }
        }
        self.targets = outer;
        self.resume(end);
        Ok(())
    }

    fn top(&mut self) -> Label {
        let top = self.label();
        self.resume(top);
        top
    }

    fn break_if(&mut self, condition: Ir, end: Label) -> Result {
        self.when(condition, |this| this.leave(Some(end)))
    }

    fn turn(&mut self, body: &Statement) -> Result {
        let next = self.label();
        self.targets.continuing = Some(next);
        self.statement(body)?;
        self.resume(next);
        Ok(())
    }

    /// Gives the loop's variable its value for one turn.
    fn bind(&mut self, repeated: &Loop, symbol: &Ref<Symbol>, value: Value) -> Result {
        let bound = if repeated.writes_variable {
            let place = self.concrete(&symbol.ty).and_then(|ty| self.local(&ty, &symbol.name.name))?;
            self.assign(&place, &value)?;
            place
        } else {
            self.freeze(value)?
        };
        self.frame.values.insert(symbol.clone(), bound);
        Ok(())
    }

    fn unroll(&mut self, repeated: &Loop, symbol: &Ref<Symbol>, values: Vec<Value>) -> Result {
        let outer = self.unrolled;
        self.unrolled = (outer * values.len()).min(MOST_UNROLLED);
        for value in values {
            self.bind(repeated, symbol, value)?;
            self.turn(&repeated.body)?;
        }
        self.unrolled = outer;
        Ok(())
    }

    fn count(&mut self, repeated: &Loop, symbol: &Ref<Symbol>, [first, last]: [&Expr; 2], end: Label) -> Result {
        let first = self.scalar(first)?;
        let counter = self.code.variable("", first.width);
        self.code.assign(counter, first);
        let now = self.code.read(counter);
        let last = self.value(last).and_then(|last| self.frozen_bits(&last))?;
        let is_empty = self.arithmetic(Binary::Greater, now.clone(), last.clone(), symbol.ty.is_signed());
        self.break_if(is_empty, end)?;
        let top = self.top();
        self.bind(repeated, symbol, Value::Var(counter))?;
        self.turn(&repeated.body)?;
        self.break_if(now.clone().equals(last), end)?;
        self.code.assign(counter, now.clone() + Ir::constant(now.width, 1));
        self.jump(top);
        Ok(())
    }

    /// The value of the loop's variable in each turn, if that is known at compile time.
    fn turns(&mut self, repeated: &Loop) -> Result<Option<Vec<Bits>>> {
        let mut turns = Vec::new();
        match &repeated.header {
            LoopHeader::Range(symbol, first, last) if !first.has_effects && !last.has_effects => {
                let (first, last) = (self.scalar(first)?, self.scalar(last)?);
                let is_empty = self.arithmetic(Binary::Greater, first.clone(), last.clone(), symbol.ty.is_signed());
                let Some((first, last)) = first.as_const().zip(last.as_const()) else { return Ok(None) };
                let next = |now: &Bits| (now != last).then(|| now.add(&Bits::new(now.width(), 1)));
                let first = is_empty.as_const().is_some_and(Bits::is_zero).then(|| first.clone());
                turns.extend(std::iter::successors(first, next).take(MAX_LOOP_TURNS + 1));
                self.spend(turns.len() * last.limbs().len())?;
            }
            LoopHeader::Clauses { start, condition: Some(condition), step } if !repeated.writes_variable => {
                if !self.simulate(start, condition, step, &mut turns)? {
                    return Ok(None);
                }
            }
            _ => return Ok(None),
        }
        if turns.len() > MAX_LOOP_TURNS && !repeated.may_leave {
            return self.fail(format!("this loop goes round more than the limit of {MAX_LOOP_TURNS} times"));
        }
        Ok(Some(turns))
    }

    /// Runs a header like `bit<8> i = 0; i < 4; i += 1` without the body, and tells whether that was possible.
    fn simulate(
        &mut self,
        start: &[Statement],
        condition: &Expr,
        step: &[Statement],
        turns: &mut Vec<Bits>,
    ) -> Result<bool> {
        let ([start], [step]) = (start, step) else { return Ok(false) };
        let (StatementKind::Variable(symbol, Some(first)), Some((target, operator, operand))) =
            (&start.kind, assignment(step))
        else {
            return Ok(false);
        };
        let is_counter =
            matches!(&*target.kind, ExprKind::Symbol(stepped) if stepped == symbol) && symbol.ty.is_scalar();
        if !is_counter || first.has_effects || condition.has_effects || operand.has_effects {
            return Ok(false);
        }
        let mut now = self.value(first)?;
        while turns.len() <= MAX_LOOP_TURNS {
            let Some(value) = self.bits(&now)?.as_const().cloned() else { return Ok(false) };
            self.frame.values.insert(symbol.clone(), now.clone());
            match self.scalar(condition)?.as_const() {
                Some(holds) if holds.is_zero() => break,
                Some(_) => turns.push(value),
                None => return Ok(false),
            }
            now = match operator {
                Some(operator) => self.binary(operator, (&now, &symbol.ty), operand, &symbol.ty)?,
                None => self.value(operand)?,
            };
        }
        Ok(true)
    }
}

fn assignment(statement: &Statement) -> Option<(&Expr, Option<Binary>, &Expr)> {
    match &statement.kind {
        StatementKind::Assign(target, value) => Some((target, None, value)),
        StatementKind::Update(target, operator, value) => Some((target, Some(*operator), value)),
        _ => None,
    }
}
