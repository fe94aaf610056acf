//! Builds a flow from a program's stages and an architecture's glue.

use millrace_ir::limits::MAX_LOOP_TURNS;
use millrace_ir::{
    Bits, BlockId, DropReason, Expr, Program, Read, Role, SourceId, Statement, Terminator, VarId, Variable,
};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::flow::{Block, Entry, Exit, Flow, Input, Message, MessageKind, Path, Route, Spawn, Step};

pub(super) struct Linker<'a> {
    pub program: &'a Program,
    pub flow: Flow,
    current: BlockId,
    /// Counts the back edges taken in this pass.
    turns: VarId,
    /// A lone worker needs no lock for its atomic regions.
    has_peers: bool,
    written: FxHashSet<VarId>,
}

impl<'a> Linker<'a> {
    /// Starts in the entry for received packets.
    pub fn new(program: &'a Program, has_peers: bool) -> Self {
        let mut variables = program.variables.clone();
        let [position, counted_length, turns] = [Role::Header, Role::Header, Role::Metadata].map(|role| {
            variables.push(Variable { name: String::new(), initial: Bits::zero(32), role });
            VarId::new(variables.len() - 1)
        });
        let flow = Flow {
            variables,
            blocks: vec![Block::default()],
            entries: vec![Entry { block: BlockId(0), restored: Vec::new() }],
            messages: Vec::new(),
            position,
            counted_length,
        };
        Self { program, flow, current: BlockId(0), turns, has_peers, written: written(program) }
    }

    /// Whether the program can give a variable another value than zero.
    pub fn may_set(&self, var: VarId) -> bool {
        self.written.contains(&var) || !self.flow.variables[var.index()].initial.is_zero()
    }

    pub fn variable(&mut self, width: u32) -> VarId {
        self.flow.variables.push(Variable { name: String::new(), initial: Bits::zero(width), role: Role::Metadata });
        VarId::new(self.flow.variables.len() - 1)
    }

    pub fn program_variables(&self) -> impl Iterator<Item = VarId> + use<> {
        (0..self.program.variables.len()).map(VarId::new)
    }

    pub fn role(&self, var: VarId) -> Role {
        self.flow.variables[var.index()].role
    }

    pub fn read(&self, var: VarId) -> Expr {
        Expr::var(self.flow.width(var), var)
    }

    pub fn is_set(&self, var: VarId) -> Expr {
        self.read(var).is_nonzero()
    }

    pub fn initial(&self, var: VarId) -> Expr {
        self.flow.variables[var.index()].initial.clone().into()
    }

    pub fn push(&mut self, step: Step) {
        self.flow.blocks[self.current.index()].steps.push(step);
    }

    pub fn set(&mut self, var: VarId, value: Expr) {
        self.push(Step::Set(var, value.resize(self.flow.width(var))));
    }

    pub fn set_number(&mut self, var: VarId, value: u64) {
        self.set(var, Expr::constant(64, value));
    }

    pub fn input(&mut self, input: Input) -> Expr {
        let var = self.variable(64);
        self.push(Step::Input(var, input));
        self.read(var)
    }

    pub fn set_input(&mut self, var: VarId, input: Input) {
        let value = self.input(input);
        self.set(var, value);
    }

    pub fn is_shaped(&mut self, port: Expr) -> Expr {
        let into = self.variable(1);
        self.push(Step::IsShaped { port, into });
        self.read(into)
    }

    pub fn block(&mut self) -> BlockId {
        self.flow.blocks.push(Block::default());
        BlockId::new(self.flow.blocks.len() - 1)
    }

    pub fn switch_to(&mut self, block: BlockId) {
        self.current = block;
    }

    pub fn exit(&mut self, exit: Exit) {
        self.flow.blocks[self.current.index()].exit = exit;
    }

    pub fn jump(&mut self, target: BlockId) {
        self.exit(Exit::Go(Terminator::Jump(target), None));
    }

    /// Goes on in a new block, which others can jump to.
    pub fn label(&mut self) -> BlockId {
        let block = self.block();
        self.jump(block);
        self.switch_to(block);
        block
    }

    /// Runs `body`, which must end the pass or jump, if `condition` holds.
    pub fn leave_if(&mut self, condition: Expr, body: impl FnOnce(&mut Self)) {
        if condition.as_const().is_some_and(Bits::is_zero) {
            return;
        }
        // The JIT takes `then` for the likely way.
        let (then, otherwise) = (self.block(), self.block());
        self.exit(Exit::Go(Terminator::Branch { condition: !condition, then, otherwise }, None));
        self.switch_to(otherwise);
        body(self);
        self.switch_to(then);
    }

    /// Runs `body` if `condition` holds, and goes on either way.
    pub fn when(&mut self, condition: Expr, body: impl FnOnce(&mut Self)) {
        let after = self.block();
        self.leave_if(condition, |linker| {
            body(linker);
            linker.jump(after);
        });
        self.jump(after);
        self.switch_to(after);
    }

    pub fn drop_if(&mut self, condition: Expr, reason: DropReason) {
        self.leave_if(condition, |linker| linker.exit(Exit::Go(Terminator::Drop(reason), None)));
    }

    /// Adds an entry, whose code is written after a `switch_to_entry`.
    pub fn entry(&mut self, restored: impl IntoIterator<Item = VarId>) -> usize {
        let mut restored: Vec<_> = restored.into_iter().collect();
        restored.sort_unstable();
        restored.dedup();
        let block = self.block();
        self.flow.entries.push(Entry { block, restored });
        self.flow.entries.len() - 1
    }

    pub fn switch_to_entry(&mut self, entry: usize) {
        self.switch_to(self.flow.entries[entry].block);
    }

    /// `value` says what each variable that the entry restores will hold.
    pub fn spawn(&mut self, entry: usize, path: Path, to: Expr, priority: Expr, value: impl Fn(&Self, VarId) -> Expr) {
        let restored = &self.flow.entries[entry].restored;
        let values = restored.iter().map(|&var| value(self, var).resize(self.flow.width(var))).collect();
        let (to, priority) = (to.saturate(32), priority.saturate(32));
        self.push(Step::Spawn(Spawn { route: Route { entry, path }, to, priority, values }));
    }

    /// Runs a copy of one of the program's stages, and goes on where it returns.
    pub fn stage(&mut self, name: &'static str, entry: BlockId) {
        let program = self.program;
        let blocks = program.reachable(entry);
        let copies: FxHashMap<_, _> = blocks.iter().map(|&block| (block, self.block())).collect();
        let back_edges = back_edges(program, entry);
        let mut statements = blocks.iter().flat_map(|block| &program.blocks[block.index()].statements);
        let locks = self.has_peers && statements.any(|(statement, _)| matches!(statement, Statement::BeginAtomic));
        let after = self.block();
        self.push(Step::Stage(name));
        self.jump(copies[&entry]);
        for id in blocks {
            let block = &program.blocks[id.index()];
            self.switch_to(copies[&id]);
            block.statements.iter().for_each(|(statement, source)| self.statement(statement, *source));
            let mut terminator = block.terminator.clone();
            terminator.retarget(|to| match back_edges.contains(&(id, to)) {
                true => self.counted_turn(copies[&to], locks),
                false => copies[&to],
            });
            self.switch_to(copies[&id]);
            if locks && matches!(terminator, Terminator::Return | Terminator::Drop(_)) {
                self.push(Step::Program(Statement::EndAtomic, None));
            }
            match terminator {
                Terminator::Return => self.jump(after),
                terminator => self.exit(Exit::Go(terminator, block.source)),
            }
        }
        self.switch_to(after);
    }

    fn statement(&mut self, statement: &Statement, source: Option<SourceId>) {
        let (kind, values) = match statement {
            Statement::Digest { digest, values } => (MessageKind::Digest(*digest), values),
            Statement::Log { format, values } => (MessageKind::Log(format.clone()), values),
            Statement::BeginAtomic | Statement::EndAtomic if !self.has_peers => return,
            _ => return self.push(Step::Program(statement.clone(), source)),
        };
        self.flow.messages.push(Message { kind, widths: values.iter().map(|value| value.width).collect() });
        self.push(Step::Notify { message: self.flow.messages.len() - 1, values: values.clone(), source });
    }

    /// A block that leads to `target` until the packet has gone round too often.
    fn counted_turn(&mut self, target: BlockId, locks: bool) -> BlockId {
        let block = self.block();
        self.switch_to(block);
        self.leave_if(self.read(self.turns).equals_u64(MAX_LOOP_TURNS as u64), |linker| {
            if locks {
                linker.push(Step::Program(Statement::EndAtomic, None));
            }
            linker.exit(Exit::Go(Terminator::Drop(DropReason::LoopLimit), None));
        });
        self.set(self.turns, self.read(self.turns) + Expr::constant(32, 1));
        self.jump(target);
        block
    }
}

fn written(program: &Program) -> FxHashSet<VarId> {
    let statements = program.blocks.iter().flat_map(|block| &block.statements);
    let looked_ahead = program.blocks.iter().filter_map(|block| match block.terminator {
        Terminator::Read { read: Read::Lookahead { into, .. }, .. } => Some(into),
        _ => None,
    });
    let extracted = program.headers.iter().flat_map(|header| header.fields.iter().copied().chain([header.valid]));
    statements.flat_map(|(statement, _)| statement.results()).chain(looked_ahead).chain(extracted).collect()
}

/// Edges that lead back to a block on the path of a depth-first walk. Every cycle has one.
fn back_edges(program: &Program, entry: BlockId) -> FxHashSet<(BlockId, BlockId)> {
    let targets = |block: BlockId| program.blocks[block.index()].terminator.targets();
    let mut on_path = FxHashMap::from_iter([(entry, true)]);
    let mut path = vec![(entry, targets(entry))];
    let mut edges = FxHashSet::default();
    while let Some((block, pending)) = path.last_mut() {
        let Some(target) = pending.pop() else {
            on_path.insert(*block, false);
            path.pop();
            continue;
        };
        match on_path.get(&target) {
            Some(true) => drop(edges.insert((*block, target))),
            Some(false) => {}
            None => {
                on_path.insert(target, true);
                path.push((target, targets(target)));
            }
        }
    }
    edges
}
