//! Applies tables.

use millrace_ir::control::Call;
use millrace_ir::{Expr as Ir, Mark, Statement};

use super::call::Argument;
use super::packing::{Validity, from_row};
use super::table::{DeclaredTable, is_selector, unmasked};
use super::value::Value;
use super::{Elaborator, Result};
use crate::lower::Applied;
use crate::p4_16::ast::Direction;
use crate::p4_16::tree::{ActionCall, Ref, Table};
use crate::p4_16::types::Type;

/// The application of a table whose action is being written.
#[derive(Clone)]
pub(super) struct Running {
    pub applied: Applied,
    /// Of v1model's direct meter.
    pub colour: Ir,
    /// Whether the action uses PSA's direct counter and meter.
    pub counted: bool,
    pub metered: bool,
}

impl Elaborator<'_> {
    pub(super) fn apply_table(&mut self, table: &Ref<Table>) -> Result<Applied> {
        let declared = self.declare_table(table)?;
        let (mut key, mut selected) = (Vec::new(), Vec::new());
        for (written, value) in table.keys.iter().zip(self.values(table.keys.iter().map(|key| unmasked(key).0))?) {
            if is_selector(written) { selected.push(value) } else { key.push(self.bits(&value)?) }
        }
        let selected = Value::group(Type::Void, selected, None);
        let selector = declared.selector.map(|algorithm| self.hash(algorithm, &selected)).transpose()?;
        let applied = self.code.apply(declared.id, key, selector);
        if self.code.current().is_none() {
            return Ok(applied);
        }
        let colour = if self.is_psa() { Ir::zero(2) } else { self.implicit_resources(&declared, &applied)? };
        let (no_action, after) = (self.code.block(), self.label());
        let running = Running { applied: applied.clone(), colour, counted: false, metered: false };
        for (position, (action, block)) in self.code.dispatch(&applied, no_action).into_iter().enumerate() {
            let data = self.code.begin_action(block, action);
            self.running = Some(running.clone());
            self.run_listed(&table.actions[position].1, data)?;
            if let Some(ran) = self.running.take().filter(|_| self.is_psa()) {
                let listed = &mut self.code.schema.tables[declared.id.index()].actions[position];
                listed.skips_direct_counter = !declared.counters.is_empty() && !ran.counted;
                listed.skips_direct_meter = declared.meter.is_some() && !ran.metered;
            }
            self.jump(after);
        }
        self.code.switch_to(no_action);
        if let Some(call) = &table.empty_group_action {
            let Call { action, args } = self.action_call(call)?;
            self.running = Some(running);
            self.when(applied.hit.clone(), |this| {
                let name = this.code.schema.actions[action.index()].info.name.clone();
                this.code.push(Statement::Mark(Mark::Action(name)));
                applied.action.for_each_var(&mut |chosen| this.code.assign(chosen, Ir::constant(32, action.0.into())));
                this.run_listed(call, args.iter().cloned().map(Ir::from).collect())
            })?;
            self.running = None;
        }
        self.resume(after);
        Ok(applied)
    }

    /// Runs an action of a table, with `data` from the control plane.
    fn run_listed(&mut self, call: &ActionCall, data: Vec<Ir>) -> Result {
        let mut arguments = self.arguments(&call.action, &call.arguments)?;
        let mut data = data.into_iter();
        for (parameter, argument) in call.action.parameters.iter().zip(&mut arguments) {
            if parameter.direction == Direction::None {
                *argument =
                    Argument::from(from_row(&self.concrete(&parameter.symbol.ty)?, &mut data, Validity::Stored));
            }
        }
        self.run_action(&call.action, arguments)
    }

    /// v1model counts and meters every hit, whatever the action. Gives the colour.
    fn implicit_resources(&mut self, table: &DeclaredTable, applied: &Applied) -> Result<Ir> {
        table.counters.iter().for_each(|&counter| self.code.count_hit(counter, applied));
        let Some(meter) = table.meter else { return Ok(Ir::zero(2)) };
        let result = self.local(&Type::bit(2), "")?;
        self.code.meter_hit(meter, applied, result.var());
        self.bits(&result)
    }
}
