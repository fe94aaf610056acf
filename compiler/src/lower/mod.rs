//! What the three front ends share: the meaning of headers, stacks, parsers, tables and externs, as IR.
//!
//! Everything here is a method of [`Code`] or of a small handle, and takes plain IR operands.

mod externs;
mod hashes;
mod headers;
mod integer;
mod parser;
mod schema;

mod stacks;
mod tables;
mod v1model;

use std::ops::{Deref, DerefMut};

use millrace_ir::limits::{MAX_BLOCKS, MAX_OPERATIONS, MAX_VARIABLES};
use millrace_ir::{Architecture, BlockId, Builder, Expr, ExprKind, HeaderId, Program, Statement, VarId};
use rustc_hash::{FxHashMap, FxHashSet};

pub use self::hashes::{Calculation, Padding, always, hash_in_range, payload};
pub use self::integer::{Comparison, Int, from_bits, to_bits};
pub use self::parser::{Case, Faults};
pub use self::schema::{DEFAULT_TABLE_SIZE, check_mask, match_kind, unnamed_key};
pub use self::stacks::Stack;
pub use self::tables::Applied;
pub use self::v1model::{Digests, field_list};

/// A [`Builder`] that knows what P4's constructs mean.
#[derive(Default)]
pub struct Code {
    builder: Builder,
    /// Set this to `V1Model::length`, and `set_valid` and `set_invalid` keep it up to date.
    pub length: Option<VarId>,
    /// For a member of a union, the validity of the other members.
    rivals: FxHashMap<HeaderId, Vec<VarId>>,
    /// The header that each field belongs to.
    owners: FxHashMap<VarId, HeaderId>,
    /// Metadata instances, which count as valid whatever is done to them.
    metadata: FxHashSet<HeaderId>,
    work: u64,
}

/// How much of the program had been written at some moment.
pub struct Checkpoint {
    blocks: usize,
    variables: usize,
    digests: usize,
    types: usize,
}

impl Deref for Code {
    type Target = Builder;

    fn deref(&self) -> &Builder {
        &self.builder
    }
}

impl DerefMut for Code {
    fn deref_mut(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl Code {
    /// Counts `operations` on top of those that the helpers count themselves, and fails once the program is past
    /// the IR's limits. Calling it for each statement stops a small file from filling the memory with inlined code.
    pub fn spend(&mut self, operations: usize) -> Result<(), String> {
        self.work += operations as u64;
        let sizes = [
            (self.work as usize, MAX_OPERATIONS as usize, "operations"),
            (self.blocks.len(), MAX_BLOCKS, "blocks of code"),
            (self.variables.len(), MAX_VARIABLES, "fields and variables"),
        ];
        match sizes.into_iter().find(|(size, limit, _)| size > limit) {
            Some((_, limit, what)) => Err(format!("the program is too large: it has more than {limit} {what}")),
            None => Ok(()),
        }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            blocks: self.blocks.len(),
            variables: self.variables.len(),
            digests: self.schema.digests.len(),
            types: self.schema.types.len(),
        }
    }

    /// Throws away code that was lowered since `checkpoint` only to find its errors. Nothing may lead to it.
    pub fn roll_back(&mut self, checkpoint: Checkpoint) {
        self.blocks.truncate(checkpoint.blocks);
        self.variables.truncate(checkpoint.variables);
        self.schema.digests.truncate(checkpoint.digests);
        self.schema.types.truncate(checkpoint.types);
    }

    /// A value that is cheap to use several times, as long as nothing is assigned in between.
    pub fn shared(&mut self, value: Expr) -> Expr {
        match &*value.kind {
            ExprKind::Var(_) | ExprKind::Param { .. } => value,
            _ => self.temporary(value),
        }
    }

    /// Assigns only if `condition` holds, without a branch.
    pub fn assign_if(&mut self, condition: Expr, var: VarId, value: Expr) {
        let old = self.read(var);
        self.assign(var, Expr::select(condition, value.resize(old.width), old));
    }

    /// `begin_if` for a condition that the user did not write, and that traces therefore leave out.
    #[must_use]
    pub fn begin_hidden_if(&mut self, condition: Expr) -> BlockId {
        let source = self.source.take();
        let after = self.begin_if(condition);
        self.source = source;
        after
    }

    /// Likewise for `jump_if`.
    pub fn hidden_jump_if(&mut self, condition: Expr, target: BlockId) {
        let source = self.source.take();
        self.jump_if(condition, target);
        self.source = source;
    }

    /// Appends a statement only if it is `needed`.
    pub fn push_if(&mut self, needed: bool, statement: Statement) {
        if needed {
            self.push(statement);
        }
    }

    /// Copies one variable to another.
    pub fn copy(&mut self, to: VarId, from: VarId) {
        let value = self.read(from);
        self.set(to, value);
    }

    /// `assign`, counted towards the size of the program.
    fn set(&mut self, var: VarId, value: Expr) {
        self.work += u64::from(self.width(var) / 64) + 1;
        self.assign(var, value);
    }

    pub fn finish(self, architecture: Architecture) -> Program {
        self.builder.finish(architecture)
    }
}

/// Joins the parts in a balanced tree, so that thousands of them do not nest too deeply.
fn fold_balanced(parts: &[Expr], empty: &Expr, join: fn(Expr, Expr) -> Expr) -> Expr {
    match parts {
        [] => empty.clone(),
        [only] => only.clone(),
        _ => {
            let (first, second) = parts.split_at(parts.len() / 2);
            join(fold_balanced(first, empty, join), fold_balanced(second, empty, join))
        }
    }
}

/// The parts side by side, the first in the highest bits.
pub fn concat(parts: &[Expr]) -> Expr {
    fold_balanced(parts, &Expr::zero(0), Expr::concat)
}

pub fn all(conditions: &[Expr]) -> Expr {
    fold_balanced(conditions, &true.into(), |a, b| a & b)
}

pub fn any(conditions: &[Expr]) -> Expr {
    fold_balanced(conditions, &false.into(), |a, b| a | b)
}

/// Cuts a value into parts of these widths, the first from the highest bits.
pub fn split(value: &Expr, widths: impl IntoIterator<Item = u32>) -> Vec<Expr> {
    let mut low = value.width;
    let part = |width: u32| {
        low = low.saturating_sub(width);
        value.clone().slice(low, width)
    };
    widths.into_iter().map(part).collect()
}

/// An unsigned index or length of any width, as statements take it.
fn number(value: Expr) -> Expr {
    if value.width > 64 { value.saturate(64) } else { value }
}
