//! Checks blocks, statements and expressions.

use super::{Check, VerifyError, at, ensure, item, varbit, width};
use crate::limits::{MAX_EXPRESSION_DEPTH, MAX_OPERATIONS, MAX_PRODUCT_WIDTH, MAX_RECORD_BITS, MAX_WIDTH};
use crate::{
    Algorithm, BinaryOp, Expr, ExprKind, Hash, HashData, HeaderId, Program, Read, StageKind, Statement, Terminator,
    VarId,
};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    let mut checker = Checker { program, operations: 0 };
    for block in &program.blocks {
        for (statement, source) in &block.statements {
            at(program, *source, checker.statement(statement))?;
        }
        at(program, block.source, checker.terminator(&block.terminator))?;
    }
    for (name, kind, entry) in program.architecture.stages() {
        item(&program.blocks, entry.index(), "block")?;
        for block in program.reachable(entry).into_iter().map(|block| &program.blocks[block.index()]) {
            let emit = block.statements.iter().find(|(statement, _)| matches!(statement, Statement::Emit(_)));
            if let Some((_, source)) = emit.filter(|_| kind != StageKind::Deparser) {
                at(program, *source, Err(format!("the {name} emits a header, which only a deparser may")))?;
            }
            if matches!(block.terminator, Terminator::Read { .. }) && kind != StageKind::Parser {
                at(program, block.source, Err(format!("the {name} reads the packet, which only a parser may")))?;
            }
        }
    }
    Ok(())
}

struct Checker<'a> {
    program: &'a Program,
    operations: u64,
}

fn same_widths(values: &[Expr], widths: impl Iterator<Item = u32>) -> Check {
    ensure!(values.iter().map(|value| value.width).eq(widths), "the values do not have the declared widths");
    Ok(())
}

fn number(value: &Expr) -> Check {
    ensure!(value.width <= 64, "an index or length has {} bits; the limit is 64", value.width);
    Ok(())
}

fn has_width(value: &Expr, width: u32) -> Check {
    ensure!(value.width == width, "a value has {} bits where {width} are needed", value.width);
    Ok(())
}

impl Checker<'_> {
    fn spend(&mut self, bits: u64) -> Check {
        self.operations += bits.div_ceil(64).max(1);
        ensure!(self.operations <= MAX_OPERATIONS, "the program has more than {MAX_OPERATIONS} operations");
        Ok(())
    }

    fn result(&mut self, var: VarId, widths: std::ops::RangeInclusive<u32>) -> Check {
        let bits = width(self.program, var)?;
        ensure!(widths.contains(&bits), "a result has {bits} bits where {widths:?} are needed");
        self.spend(bits.into())
    }

    fn statement(&mut self, statement: &Statement) -> Check {
        self.spend(0)?;
        statement.operands().into_iter().try_for_each(|operand| self.expr(operand, 0))?;
        let schema = &self.program.schema;
        match statement {
            Statement::Assign(var, value) => has_width(value, width(self.program, *var)?),
            Statement::Mark(_) | Statement::BeginAtomic | Statement::EndAtomic => Ok(()),
            Statement::Apply(apply) => {
                let table = item(&schema.tables, apply.table.index(), "table")?;
                same_widths(&apply.key, table.keys.iter().map(|key| key.field.width))?;
                self.result(apply.hit, 1..=1)?;
                self.result(apply.action, 32..=32)?;
                self.result(apply.slot, 32..=32)?;
                number(&apply.selector)
            }
            Statement::InValueSet { set, key, masks, found } => {
                let set = item(&schema.value_sets, set.index(), "value set")?;
                same_widths(key, set.keys.iter().map(|key| key.field.width))?;
                if !masks.is_empty() {
                    same_widths(key, masks.iter().map(|mask| mask.width()))?;
                }
                self.result(*found, 1..=1)
            }
            Statement::Emit(header) => self.wire_header(*header),
            Statement::Hash(hash) => self.hash(hash),
            Statement::Random(var) => self.result(*var, 0..=64),
            Statement::Count { counter, index } => {
                item(&schema.counters, counter.index(), "counter").and(number(index))
            }
            Statement::Meter { meter, index, before, colour } => {
                item(&schema.meters, meter.index(), "meter")?;
                number(index).and(has_width(before, 2)).and(self.result(*colour, 0..=64))
            }
            Statement::ReadRegister { register, index, into } => {
                let bits = item(&schema.registers, register.index(), "register")?.initial.width();
                number(index).and(self.result(*into, bits..=bits))
            }
            Statement::WriteRegister { register, index, value } => {
                let bits = item(&schema.registers, register.index(), "register")?.initial.width();
                number(index).and(has_width(value, bits))
            }
            Statement::Digest { digest, values } => {
                same_widths(values, item(&schema.digests, digest.index(), "digest")?.fields.iter().map(|f| f.width))
            }
            Statement::Log { values, .. } => {
                let bits: u64 = values.iter().map(|value| u64::from(value.width).next_multiple_of(64)).sum();
                ensure!(
                    bits <= MAX_RECORD_BITS,
                    "a log message has {bits} bits of values; the limit is {MAX_RECORD_BITS}"
                );
                Ok(())
            }
        }
    }

    fn hash(&mut self, hash: &Hash) -> Check {
        if let Algorithm::Custom(id) = hash.algorithm {
            item(&self.program.schema.hashes, id.index(), "hash")?;
        }
        for input in &hash.inputs {
            has_width(&input.when, 1)?;
            if let HashData::Varbit(field) = input.data {
                varbit(self.program, field)?;
                self.result(field.value, 0..=MAX_WIDTH)?;
            }
        }
        self.result(hash.into, 64..=64)
    }

    fn wire_header(&mut self, header: HeaderId) -> Check {
        let header = item(&self.program.headers, header.index(), "header")?;
        let bits = self.program.fixed_bits(header);
        ensure!(
            bits.is_multiple_of(8),
            "header `{}` has {bits} bits, which is not a whole number of bytes",
            header.name
        );
        header.fields.iter().try_for_each(|&field| self.result(field, 0..=MAX_WIDTH))
    }

    fn terminator(&mut self, terminator: &Terminator) -> Check {
        for target in terminator.targets() {
            item(&self.program.blocks, target.index(), "block")?;
            self.spend(0)?;
        }
        if let Some(operand) = terminator.operand() {
            self.expr(operand, 0).and(number(operand))?;
        }
        match terminator {
            Terminator::Branch { condition, .. } => has_width(condition, 1),
            Terminator::Read { read: Read::Extract { header, .. }, .. } => self.wire_header(*header),
            Terminator::Read { read: Read::Lookahead { into, .. }, .. } => self.result(*into, 0..=MAX_WIDTH),
            _ => Ok(()),
        }
    }

    fn expr(&mut self, expr: &Expr, depth: u32) -> Check {
        ensure!(depth < MAX_EXPRESSION_DEPTH, "an expression is nested more than {MAX_EXPRESSION_DEPTH} deep");
        ensure!(expr.width <= MAX_WIDTH, "a value is {} bits wide; the limit is {MAX_WIDTH}", expr.width);
        self.spend(expr.width.into())?;
        expr.operands().try_for_each(|operand| self.expr(operand, depth + 1))?;
        match &*expr.kind {
            ExprKind::Const(value) => has_width(expr, value.width()),
            ExprKind::Var(var) => has_width(expr, width(self.program, *var)?),
            ExprKind::Param { action, index } => {
                let action = item(&self.program.schema.actions, action.index(), "action")?;
                has_width(expr, item(&action.params, *index as usize, "parameter")?.width)
            }
            ExprKind::Not(value) => has_width(value, expr.width),
            ExprKind::Binary(op, a, b) => {
                let heavy = matches!(op, BinaryOp::Mul | BinaryOp::Div | BinaryOp::Rem) && a.width > MAX_PRODUCT_WIDTH;
                ensure!(!heavy, "a product or quotient is {} bits wide; the limit is {MAX_PRODUCT_WIDTH}", a.width);
                has_width(b, if op.is_shift() { b.width } else { a.width })?;
                has_width(expr, if op.is_comparison() { 1 } else { a.width })
            }
            ExprKind::Select { condition, then, otherwise } => {
                has_width(condition, 1).and(has_width(then, expr.width)).and(has_width(otherwise, expr.width))
            }
            ExprKind::Slice { value, low } => {
                ensure!(low.saturating_add(expr.width) <= value.width, "a slice reaches past the end of its value");
                Ok(())
            }
            ExprKind::Concat { high, low } => has_width(expr, high.width + low.width),
            ExprKind::SignExtend(value) => {
                ensure!((1..=expr.width).contains(&value.width), "a sign extension does not extend");
                Ok(())
            }
        }
    }
}
