//! Builds a program block by block.

use std::collections::HashMap;

use crate::{
    Architecture, Bits, Block, BlockId, Expr, ExprKind, Header, HeaderId, Program, Role, Schema, Source, SourceId,
    Statement, Terminator, VarId, Variable,
};

/// Appends to a current block. It checks nothing: [`verify`](crate::verify) the result.
#[derive(Default)]
pub struct Builder {
    pub variables: Vec<Variable>,
    pub headers: Vec<Header>,
    pub blocks: Vec<Block>,
    pub schema: Schema,
    /// Where the statements and terminators that follow come from.
    pub source: Option<SourceId>,
    sources: HashMap<Source, SourceId>,
    /// `None` after a terminator, when code is unreachable and is left out.
    current: Option<BlockId>,
}

impl Builder {
    /// A metadata variable that starts as zero.
    pub fn variable(&mut self, name: impl Into<String>, width: u32) -> VarId {
        self.variables.push(Variable { name: name.into(), initial: Bits::zero(width), role: Role::Metadata });
        VarId::new(self.variables.len() - 1)
    }

    /// Adds a header, and gives its variables their role.
    pub fn header(&mut self, header: Header) -> HeaderId {
        for var in header.fields.iter().copied().chain([header.valid]).chain(header.varbit.map(|varbit| varbit.bytes)) {
            self.variables[var.index()].role = Role::Header;
        }
        self.headers.push(header);
        HeaderId::new(self.headers.len() - 1)
    }

    pub fn width(&self, var: VarId) -> u32 {
        self.variables[var.index()].initial.width()
    }

    pub fn read(&self, var: VarId) -> Expr {
        Expr::var(self.width(var), var)
    }

    /// Interns a place, for [`Builder::source`].
    pub fn intern(&mut self, source: Source) -> SourceId {
        let next = SourceId::new(self.sources.len());
        *self.sources.entry(source).or_insert(next)
    }

    /// A new block, which returns unless it is given another terminator.
    pub fn block(&mut self) -> BlockId {
        self.blocks.push(Block { statements: Vec::new(), terminator: Terminator::Return, source: None });
        BlockId::new(self.blocks.len() - 1)
    }

    pub fn switch_to(&mut self, block: BlockId) {
        self.current = Some(block);
    }

    /// The block being filled, or `None` after a terminator.
    pub fn current(&self) -> Option<BlockId> {
        self.current
    }

    pub fn push(&mut self, statement: Statement) {
        if let Some(block) = self.current {
            self.blocks[block.index()].statements.push((statement, self.source));
        }
    }

    /// Assigns `value`, truncated or extended with zeros to fit.
    pub fn assign(&mut self, var: VarId, value: Expr) {
        self.push(Statement::Assign(var, value.resize(self.width(var))));
    }

    /// The value that an expression has now, whatever is assigned later.
    pub fn temporary(&mut self, value: Expr) -> Expr {
        if matches!(*value.kind, ExprKind::Const(_)) {
            return value;
        }
        let var = self.variable("", value.width);
        self.assign(var, value);
        self.read(var)
    }

    /// Ends the current block. Until the next `switch_to`, statements and terminators are left out.
    pub fn terminate(&mut self, terminator: Terminator) {
        if let Some(block) = self.current.take() {
            let block = &mut self.blocks[block.index()];
            (block.terminator, block.source) = (terminator, self.source);
        }
    }

    pub fn jump(&mut self, target: BlockId) {
        self.terminate(Terminator::Jump(target));
    }

    /// Jumps to `target` and goes on there.
    pub fn continue_in(&mut self, target: BlockId) {
        self.jump(target);
        self.switch_to(target);
    }

    pub fn branch(&mut self, condition: Expr, then: BlockId, otherwise: BlockId) {
        self.terminate(match condition.as_const() {
            Some(known) => Terminator::Jump(if known.is_zero() { otherwise } else { then }),
            None => Terminator::Branch { condition, then, otherwise },
        });
    }

    /// Leaves for `target` if `condition` holds, and otherwise goes on in a new block.
    pub fn jump_if(&mut self, condition: Expr, target: BlockId) {
        let next = self.block();
        self.branch(condition, target, next);
        self.switch_to(next);
    }

    /// Begins code that runs only if `condition` holds. End it by passing the result to [`Builder::continue_in`].
    #[must_use]
    pub fn begin_if(&mut self, condition: Expr) -> BlockId {
        let (then, after) = (self.block(), self.block());
        self.branch(condition, then, after);
        self.switch_to(then);
        after
    }

    pub fn finish(self, architecture: Architecture) -> Program {
        let mut sources: Vec<_> = self.sources.into_iter().collect();
        sources.sort_unstable_by_key(|&(_, id)| id);
        Program {
            variables: self.variables,
            headers: self.headers,
            blocks: self.blocks,
            sources: sources.into_iter().map(|(source, _)| source).collect(),
            architecture,
            schema: self.schema,
        }
    }
}
