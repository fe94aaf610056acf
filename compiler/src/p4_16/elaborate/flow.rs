//! Labels, jumps and branches, which leave out code that cannot be reached.

use millrace_ir::{BlockId, Expr, Statement};

use super::value::Value;
use super::{Elaborator, Result};

/// A place to jump to.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub block: BlockId,
    /// Whether it is inside an `@atomic` block.
    pub atomic: bool,
}

/// Where each statement that jumps goes.
#[derive(Clone, Default)]
pub(super) struct Targets {
    pub exit: Option<Label>,
    /// With the place for the result.
    pub returning: Option<(Label, Value)>,
    pub breaking: Option<Label>,
    pub continuing: Option<Label>,
}

impl Elaborator<'_> {
    pub(super) fn label(&mut self) -> Label {
        Label { block: self.code.block(), atomic: self.atomic }
    }

    pub(super) fn jump(&mut self, label: Label) {
        if self.code.current().is_some() {
            self.reached.insert(label.block);
        }
        if self.atomic && !label.atomic {
            self.code.push(Statement::EndAtomic);
        }
        self.code.jump(label.block);
    }

    /// Falls through to `label` and goes on there, unless nothing leads to it.
    pub(super) fn resume(&mut self, label: Label) {
        self.jump(label);
        if self.reached.contains(&label.block) {
            self.code.switch_to(label.block);
        }
    }

    /// Writes the code of both outcomes, or of only the one that is possible. Traces show the decision if `traced`.
    pub(super) fn either(
        &mut self,
        condition: Expr,
        traced: bool,
        mut outcome: impl FnMut(&mut Self, bool) -> Result,
    ) -> Result {
        if self.code.current().is_none() {
            return Ok(());
        }
        if let Some(known) = condition.as_const() {
            return outcome(self, !known.is_zero());
        }
        let then = self.code.block();
        let otherwise = self.code.block();
        let after = self.label();
        let source = self.code.source;
        self.code.source = source.filter(|_| traced);
        self.code.branch(condition, then, otherwise);
        self.code.source = source;
        for (block, holds) in [(then, true), (otherwise, false)] {
            self.code.switch_to(block);
            outcome(self, holds)?;
            self.jump(after);
        }
        self.resume(after);
        Ok(())
    }

    /// A condition that the program does not spell out, and that traces leave out.
    pub(super) fn when(&mut self, condition: Expr, mut then: impl FnMut(&mut Self) -> Result) -> Result {
        self.either(condition, false, |this, holds| if holds { then(this) } else { Ok(()) })
    }

    /// Writes code that nothing leads to, so that its tables and actions are declared.
    pub(super) fn unreached(&mut self, write: impl FnOnce(&mut Self) -> Result) -> Result {
        let (after, block) = (self.label(), self.code.block());
        self.jump(after);
        self.code.switch_to(block);
        write(self)?;
        self.resume(after);
        Ok(())
    }

    pub(super) fn leave(&mut self, label: Option<Label>) -> Result {
        match label {
            Some(label) => self.jump(label),
            None => return self.fail("there is nothing here for this statement to leave"),
        }
        Ok(())
    }
}
