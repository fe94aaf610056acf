//! Control functions, and the two pipelines that they make up.

use millrace_ir::{BlockId, Terminator};

use super::ast::{Expr, Name, Statement};
use super::declarations::EGRESS;
use super::names::Namespace;
use super::parser::Entries;
use super::{Compiler, Result, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::Applied;

type Cases<'a> = &'a [(Vec<Name<'a>>, Vec<Statement<'a>>)];

/// The pipeline that is being lowered.
pub struct Pipeline {
    /// Where `exit` goes.
    pub end: BlockId,
    pub is_egress: bool,
}

impl<'a> Compiler<'a> {
    pub(super) fn pipelines(&mut self, entries: &Entries<'a>) {
        let end = self.begin_pipeline(self.v1.ingress, false);
        let blocks = match entries.controls.len() {
            1 => vec![self.v1.ingress],
            count => {
                let chosen = self.code.read(entries.chosen);
                self.code.switch_on_index(chosen, count, end)
            }
        };
        self.each(blocks.into_iter().zip(&entries.controls), |this, (block, &control)| {
            this.code.switch_to(block);
            this.control(control).map(|()| this.code.jump(end))
        });
        self.code.switch_to(end);
        self.digests.send(&mut self.code);
        let end = self.begin_pipeline(self.v1.egress, true);
        self.each(self.declared.controls.declared_name(EGRESS), Self::control);
        self.code.continue_in(end);
    }

    fn begin_pipeline(&mut self, entry: BlockId, is_egress: bool) -> BlockId {
        self.pipeline = Pipeline { end: self.code.block(), is_egress };
        self.code.source = None;
        self.code.switch_to(entry);
        self.pipeline.end
    }

    /// Lowers the controls and actions that nothing runs, for their errors, and throws their code away.
    pub(super) fn check_unused(&mut self) {
        let checkpoint = self.code.checkpoint();
        let scratch = self.code.block();
        self.begin_pipeline(scratch, false);
        self.each(self.declared.controls.iter(), |this, (name, _)| {
            if this.expanded.contains(&("control", name.text)) { Ok(()) } else { this.control(name) }
        });
        self.each(self.declared.actions.iter(), |this, (name, _)| {
            if this.expanded.contains(&("action", name.text)) { Ok(()) } else { this.check_action(name) }
        });
        self.code.roll_back(checkpoint);
    }

    fn control(&mut self, name: Name<'a>) -> Result {
        let body = *self.declared.controls.get(name)?;
        self.expand("control", name, |this| this.statements(name, body))
    }

    /// `place` is blamed if the block is nested too deeply or makes the program too large.
    fn statements(&mut self, place: Name<'a>, block: &'a [Statement<'a>]) -> Result {
        self.nested(place.span, |this| {
            this.each(block, |this, statement| match statement {
                Statement::Call(control) => this.control(*control),
                Statement::Apply(table, cases) => this.apply(*table, cases),
                Statement::If(arms, otherwise) => this.conditional(place, arms, otherwise),
            });
            this.spend(place.span, 0)
        })
    }

    fn conditional(
        &mut self,
        place: Name<'a>,
        arms: &'a [(Expr<'a>, Vec<Statement<'a>>)],
        otherwise: &'a [Statement<'a>],
    ) -> Result {
        let done = self.code.block();
        for (condition, block) in arms {
            self.enter(condition.span);
            let condition = self.condition(condition)?;
            let next = self.code.begin_if(condition);
            self.statements(place, block)?;
            self.code.jump(done);
            self.code.switch_to(next);
        }
        self.statements(place, otherwise)?;
        self.code.continue_in(done);
        Ok(())
    }

    fn apply(&mut self, name: Name<'a>, cases: Cases<'a>) -> Result {
        let table = self.tables.get(name)?.clone();
        self.enter(name.span);
        let key = table.reads.iter().map(|read| Ok(self.masked_key(read)?.0)).collect::<Result<_>>()?;
        let selector = table.selector.as_ref().map(|selector| self.calculate(selector)).transpose()?;
        let applied = self.code.apply(table.id, key, selector);
        let ran = self.code.block();
        self.run_direct_arrays(name.text, &applied)?;
        for ((action, block), &action_name) in self.code.dispatch(&applied, ran).into_iter().zip(&table.actions) {
            self.enter(action_name.span);
            let data = self.code.begin_action(block, action);
            self.run_action(action_name, data, (name.text, applied.clone()))?;
            self.code.jump(ran);
        }
        self.code.switch_to(ran);
        self.enter(name.span);
        self.spend(name.span, 1)?;
        if cases.is_empty() { Ok(()) } else { self.cases(name, &table.actions, &applied, cases) }
    }

    /// The blocks after an `apply`, which are chosen by `hit` and `miss` or else by the action.
    fn cases(&mut self, table: Name<'a>, actions: &[Name<'a>], applied: &Applied, cases: Cases<'a>) -> Result {
        let is_outcome = |label: &Name<'_>| matches!(label.text, "hit" | "miss");
        let by_outcome = cases.iter().flat_map(|case| &case.0).any(is_outcome);
        let done = self.code.block();
        let blocks: Vec<_> = cases.iter().map(|_| self.code.block()).collect();
        let labelled =
            cases.iter().zip(&blocks).flat_map(|((labels, _), &block)| labels.iter().map(move |&label| (label, block)));
        let listed = &self.code.schema.tables[applied.table.index()].actions;
        let mut seen = Namespace::new("case");
        let (mut targets, mut otherwise) = (Vec::new(), done);
        for (label, block) in labelled {
            seen.insert(label, ())?;
            match actions.iter().position(|action| action.text == label.text) {
                _ if label.text == "default" => otherwise = block,
                _ if is_outcome(&label) => targets.push((u64::from(label.text == "hit"), block)),
                _ if by_outcome => {
                    return fail(label.span, "actions cannot be mixed with `hit` and `miss`");
                }
                Some(position) => targets.push((listed[position].action.0.into(), block)),
                None => {
                    let error =
                        Diagnostic::error(label.span, format!("table `{}` has no action `{}`", table.text, label.text));
                    return Err(error.suggest(label.text, actions.iter().map(|action| action.text)));
                }
            }
        }
        let value = if by_outcome { &applied.hit } else { &applied.action }.clone();
        self.code.terminate(Terminator::Switch { value, cases: targets, otherwise });
        for ((_, statements), block) in cases.iter().zip(blocks) {
            self.code.switch_to(block);
            self.statements(table, statements)?;
            self.code.jump(done);
        }
        self.code.switch_to(done);
        Ok(())
    }
}
