//! Which applications of tables depend on which, and how.
//!
//! One pass over a control notes for each field and register the tables that have written it and that have read it.
//! Statements and conditions between tables are not nodes: they pass on what they read to what they write or guard.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use millrace_ir::{
    Apply, Architecture, Bits, Block, BlockId, Expr, ExprKind, HashData, Program, RegisterId, Statement, TableId,
    Terminator, VarId,
};
use rustc_hash::FxHashMap;

use super::flow::Flow;

/// Applications of tables in one control. The edges grow with its square.
const MAX_APPLICATIONS: usize = 1024;

/// From the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// The first table's hit, miss or action decides whether the second is applied.
    Successor,
    /// The second writes what the first reads.
    ReverseMatch,
    /// The first writes what the second's actions read or write.
    Action,
    /// The first writes what the second matches on, or what a condition around the second tests.
    Match,
}

pub struct Edge<'a> {
    /// The strongest between the two, and the fields that cause it.
    pub kind: Kind,
    pub fields: IndexSet<&'a str>,
}

#[derive(Default)]
pub struct Dependencies<'a> {
    /// The table of each application. None can run before one that is listed earlier.
    pub tables: Vec<TableId>,
    pub edges: BTreeMap<(usize, usize), Edge<'a>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Storage {
    Variable(VarId),
    Register(RegisterId),
}

/// What a block belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    /// Between the lookup and the choice of the action, which is in the variable.
    Lookup(usize, VarId),
    /// The application, and the block where its action begins.
    Action(usize, usize),
}

/// A set of applications, with one bit for each.
type Tables = Bits;

#[derive(Clone)]
struct Uses {
    /// Those that the value may come from.
    writers: Tables,
    /// Those whose hit, miss or action it reflects.
    outcomes: Tables,
    readers: Tables,
    /// For a temporary, which has no name to show, a field that it comes from and that a table has written.
    origin: Option<Storage>,
}

/// What holds at the end of a block.
#[derive(Clone)]
struct Context {
    before: Tables,
    owner: Option<Owner>,
    /// The blocks whose decisions still matter.
    guards: Vec<usize>,
}

struct Analysis<'a> {
    program: &'a Program,
    flow: Flow<'a>,
    unused: Uses,
    uses: FxHashMap<Storage, Uses>,
    /// For each block, what its decision read, as that was then.
    decisions: Vec<Vec<(Storage, Uses)>>,
    graph: Dependencies<'a>,
}

impl<'a> Dependencies<'a> {
    pub fn of(program: &'a Program, entry: BlockId) -> Result<Self, String> {
        let flow = Flow::of(program, entry);
        let statements = flow.blocks.iter().flat_map(|block| &block.statements);
        let count = statements.filter(|(statement, _)| matches!(statement, Statement::Apply(_))).count();
        if count > MAX_APPLICATIONS {
            return Err(format!("a control applies tables {count} times; a graph can show {MAX_APPLICATIONS}"));
        }
        let none = Bits::zero(count as u32);
        let unused = Uses { writers: none.clone(), outcomes: none.clone(), readers: none, origin: None };
        let mut analysis = Analysis {
            program,
            flow,
            unused,
            uses: FxHashMap::default(),
            decisions: Vec::new(),
            graph: Self::default(),
        };
        let mut contexts = Vec::new();
        for place in 0..analysis.flow.blocks.len() {
            let entering = analysis.context(place, &contexts);
            contexts.push(analysis.block(place, entering));
        }
        Ok(analysis.graph)
    }

    /// For each application, the earliest step in which it can run. Only a match or action dependency needs a later
    /// step; for the others it is enough that effects are committed in order.
    pub fn steps(&self) -> Vec<usize> {
        let mut steps = vec![0; self.tables.len()];
        for (&(from, to), edge) in &self.edges {
            steps[to] = steps[to].max(steps[from] + usize::from(edge.kind >= Kind::Action));
        }
        steps
    }
}

fn variables<'a>(operands: impl IntoIterator<Item = &'a Expr>) -> IndexSet<Storage> {
    let mut found = IndexSet::new();
    operands.into_iter().for_each(|operand| operand.for_each_var(&mut |var| _ = found.insert(Storage::Variable(var))));
    found
}

/// What a statement reads and what it writes.
fn accesses(statement: &Statement) -> (IndexSet<Storage>, Vec<Storage>) {
    let mut read = variables(statement.operands());
    let mut written: Vec<_> = statement.results().into_iter().map(Storage::Variable).collect();
    match statement {
        Statement::ReadRegister { register, .. } => _ = read.insert(Storage::Register(*register)),
        Statement::WriteRegister { register, .. } => written.push(Storage::Register(*register)),
        Statement::Hash(hash) => read.extend(hash.inputs.iter().filter_map(|input| match input.data {
            HashData::Varbit(varbit) => Some(Storage::Variable(varbit.value)),
            _ => None,
        })),
        _ => {}
    }
    (read, written)
}

fn dispatches(block: &Block, action: VarId) -> bool {
    matches!(&block.terminator, Terminator::Switch { value, .. } if *value.kind == ExprKind::Var(action))
}

impl<'a> Analysis<'a> {
    fn context(&self, place: usize, contexts: &[Context]) -> Context {
        let predecessors = &self.flow.predecessors[place];
        let owner_after = |&from: &usize| match contexts[from].owner {
            Some(Owner::Lookup(table, action)) if dispatches(self.flow.blocks[from], action) => {
                let first = self.flow.blocks[place].statements.first();
                matches!(first, Some((Statement::Mark(_), _))).then_some(Owner::Action(table, place))
            }
            owner => owner,
        };
        let owner = predecessors.iter().map(owner_after).reduce(|a, b| a.filter(|_| a == b)).flatten();
        let before = predecessors.iter().fold(self.unused.readers.clone(), |all, &from| all.or(&contexts[from].before));
        let mut guards: Vec<_> = predecessors.iter().flat_map(|&from| contexts[from].guards.iter().copied()).collect();
        guards.retain(|&guard| self.flow.joins[guard] != Some(place));
        guards.sort_unstable();
        guards.dedup();
        Context { before, owner, guards }
    }

    fn block(&mut self, place: usize, mut context: Context) -> Context {
        let block = self.flow.blocks[place];
        for (statement, _) in &block.statements {
            let (read, written) = accesses(statement);
            match (statement, context.owner) {
                (Statement::Apply(apply), _) => self.apply(apply, read, &mut context),
                (_, Some(Owner::Lookup(table, _) | Owner::Action(table, _))) => {
                    read.into_iter().for_each(|storage| self.read(table, storage, Kind::Action, &context));
                    written.into_iter().for_each(|storage| self.write(table, storage, &context));
                }
                (_, None) => self.pass_on(read, written, &context),
            }
        }
        let tested = variables(block.terminator.operand());
        if let Some(Owner::Action(table, _)) = context.owner {
            tested.iter().for_each(|&storage| self.read(table, storage, Kind::Action, &context));
        }
        let decision = tested.into_iter().map(|storage| (storage, self.uses(storage).clone())).collect();
        self.decisions.push(decision);
        context.guards.extend(block.terminator.operand().map(|_| place));
        context
    }

    fn uses(&mut self, storage: Storage) -> &mut Uses {
        self.uses.entry(storage).or_insert_with(|| self.unused.clone())
    }

    fn only(&self, table: usize) -> Tables {
        Bits::new(self.unused.readers.width(), 1).shl(table as u32)
    }

    fn apply(&mut self, apply: &Apply, key: IndexSet<Storage>, context: &mut Context) {
        let table = self.graph.tables.len();
        self.graph.tables.push(apply.table);
        key.into_iter().for_each(|storage| self.read(table, storage, Kind::Match, context));
        for (storage, uses) in
            context.guards.iter().flat_map(|&guard| self.decisions[guard].clone()).collect::<Vec<_>>()
        {
            self.depend(&uses.outcomes, table, Kind::Successor, storage, context);
            self.depend(&uses.writers, table, Kind::Match, uses.origin.unwrap_or(storage), context);
            self.uses(storage).readers = self.only(table).or(&self.uses(storage).readers);
        }
        for outcome in [apply.hit, apply.action] {
            self.uses(Storage::Variable(outcome)).outcomes = self.only(table);
        }
        context.before = context.before.or(&self.only(table));
        context.owner = Some(Owner::Lookup(table, apply.action));
    }

    fn read(&mut self, table: usize, storage: Storage, kind: Kind, context: &Context) {
        let (only, uses) = (self.only(table), self.uses(storage));
        uses.readers = uses.readers.or(&only);
        let Uses { writers, outcomes, origin, .. } = uses.clone();
        // The compiler computes a temporary where it is needed, under the same conditions as the table.
        let by_outcome = if self.name(storage).is_empty() { Kind::Successor } else { kind };
        self.depend(&writers, table, kind, origin.unwrap_or(storage), context);
        self.depend(&outcomes, table, by_outcome, storage, context);
    }

    fn write(&mut self, table: usize, storage: Storage, context: &Context) {
        // Adding and removing headers changes the length, but in any order.
        if matches!(&self.program.architecture, Architecture::V1Model(v1) if storage == Storage::Variable(v1.length)) {
            return;
        }
        let Uses { writers, readers, .. } = self.uses(storage).clone();
        self.uses(storage).writers = writers.or(&self.only(table));
        if !self.name(storage).is_empty() {
            self.depend(&writers, table, Kind::Action, storage, context);
            self.depend(&readers, table, Kind::ReverseMatch, storage, context);
        }
    }

    /// A statement outside any table: its results come from whatever its operands and its guards come from.
    fn pass_on(&mut self, read: IndexSet<Storage>, written: Vec<Storage>, context: &Context) {
        let guards = context.guards.iter().flat_map(|&guard| &self.decisions[guard]).map(|(_, uses)| uses);
        let sources = guards.chain(read.iter().filter_map(|storage| self.uses.get(storage)));
        let none = (self.unused.writers.clone(), self.unused.outcomes.clone());
        let (writers, outcomes) = sources.fold(none, |(w, o), uses| (w.or(&uses.writers), o.or(&uses.outcomes)));
        let changed =
            |storage: &Storage| Some((*storage, self.uses.get(storage).filter(|uses| !uses.writers.is_zero())?));
        let origin = read.iter().find_map(changed).map(|(storage, uses)| uses.origin.unwrap_or(storage));
        for storage in written {
            let is_temporary = self.name(storage).is_empty();
            let uses = self.uses(storage);
            uses.origin = origin.or(uses.origin).filter(|_| is_temporary);
            uses.writers = uses.writers.or(&writers.and(&context.before));
            uses.outcomes = uses.outcomes.or(&outcomes.and(&context.before));
        }
    }

    fn name(&self, storage: Storage) -> &'a str {
        match storage {
            Storage::Variable(var) => &self.program.variables[var.index()].name,
            Storage::Register(register) => &self.program.schema.registers[register.index()].info.name,
        }
    }

    /// Makes `table` depend on those of `others` that can run before it.
    fn depend(&mut self, others: &Tables, table: usize, kind: Kind, cause: Storage, context: &Context) {
        let others = others.and(&context.before);
        let name = self.name(cause);
        for other in (0..table).filter(|&other| others.bit(other as u32)) {
            let edge = self.graph.edges.entry((other, table)).or_insert(Edge { kind, fields: IndexSet::new() });
            if kind > edge.kind {
                *edge = Edge { kind, fields: IndexSet::new() };
            }
            if kind == edge.kind && !name.is_empty() {
                edge.fields.insert(name);
            }
        }
    }
}
