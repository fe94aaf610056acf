//! The parse graph: states, what they extract, and the cases that lead from one to another.

use std::collections::VecDeque;

use indexmap::{IndexMap, IndexSet};
use millrace_ir::{BinaryOp, Bits, Block, BlockId, Expr, ExprKind, Mark, Program, Read, Statement, Terminator, VarId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::flow::Flow;

/// Temporaries that are followed to find the fields of a key.
const DEEPEST_TEMPORARY: usize = 4;

#[derive(Default)]
pub struct State<'a> {
    pub extracts: IndexSet<&'a str>,
    pub key: IndexSet<&'a str>,
}

#[derive(Default)]
pub struct ParseGraph<'a> {
    pub states: IndexMap<&'a str, State<'a>>,
    /// From one state to another, and whether by an error, with the cases or errors that lead there.
    pub edges: IndexMap<(usize, usize, bool), IndexSet<String>>,
}

/// Why a path through a state has come to a block.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Reason {
    text: String,
    /// Where the decision that `text` describes stops mattering.
    until: Option<usize>,
    is_error: bool,
    /// Any read may find the packet too short, so that edge is drawn only to a handler.
    is_implicit: bool,
}

fn state_of(block: &Block) -> Option<&str> {
    block.statements.iter().find_map(|(statement, _)| match statement {
        Statement::Mark(Mark::State(name)) => Some(&**name),
        _ => None,
    })
}

struct Walk<'a> {
    program: &'a Program,
    flow: Flow<'a>,
    /// The statements that give the compiler's own variables their values.
    temporaries: FxHashMap<VarId, &'a Statement>,
    graph: ParseGraph<'a>,
}

impl<'a> ParseGraph<'a> {
    pub fn of(program: &'a Program, entry: BlockId) -> Self {
        let flow = Flow::of(program, entry);
        let statements = flow.blocks.iter().flat_map(|block| &block.statements).map(|(statement, _)| statement);
        let results = statements.flat_map(|statement| statement.results().into_iter().map(move |var| (var, statement)));
        let temporaries = results.filter(|(var, _)| program.variables[var.index()].name.is_empty()).collect();
        let mut walk = Walk { program, flow, temporaries, graph: Self::default() };
        for place in 0..walk.flow.blocks.len() {
            if let Some(name) = state_of(walk.flow.blocks[place]).filter(|name| !matches!(*name, "accept" | "reject")) {
                walk.state(name, place);
            }
        }
        walk.graph
    }

    fn node(&mut self, name: &'a str) -> usize {
        let entry = self.states.entry(name);
        let index = entry.index();
        entry.or_default();
        index
    }

    fn connect(&mut self, from: usize, to: &'a str, reason: Reason) {
        if !(reason.is_implicit && matches!(to, "reject" | "drop")) {
            let to = self.node(to);
            let cases = self.edges.entry((from, to, reason.is_error)).or_default();
            if !reason.text.is_empty() {
                cases.insert(reason.text);
            }
        }
    }
}

impl<'a> Walk<'a> {
    fn state(&mut self, name: &'a str, start: usize) {
        let node = self.graph.node(name);
        let mut pending = VecDeque::from([(start, Reason::default())]);
        let mut seen = FxHashSet::default();
        while let Some((place, mut reason)) = pending.pop_front() {
            let block = self.flow.blocks[place];
            if reason.until == Some(place) {
                reason = Reason::default();
            }
            for (statement, _) in &block.statements {
                if let Statement::Mark(Mark::ParserError(error)) = statement {
                    reason = Reason { text: error.clone(), until: None, is_error: true, ..reason };
                }
            }
            match &block.terminator {
                Terminator::Return => self.graph.connect(node, "accept", reason.clone()),
                Terminator::Drop(_) => self.graph.connect(node, "drop", reason.clone()),
                _ => {}
            }
            for (target, reason) in self.follow(node, place, reason) {
                let target = self.flow.places[&target];
                match state_of(self.flow.blocks[target]) {
                    Some(next) => self.graph.connect(node, next, reason),
                    None if seen.insert((target, reason.clone())) => pending.push_back((target, reason)),
                    None => {}
                }
            }
        }
    }

    /// The blocks after the one at `place`, each with the reason for going there.
    fn follow(&mut self, node: usize, place: usize, reason: Reason) -> Vec<(BlockId, Reason)> {
        let because = |text: String| Reason { text, until: self.flow.joins[place], ..Reason::default() };
        match &self.flow.blocks[place].terminator {
            Terminator::Jump(target) => vec![(*target, reason)],
            Terminator::Return | Terminator::Drop(_) => Vec::new(),
            Terminator::Read { read, then, too_short } => {
                if let Read::Extract { header, .. } = read {
                    self.graph.states[node].extracts.insert(&self.program.headers[header.index()].name);
                }
                vec![(*then, Reason::default()), (*too_short, Reason { is_implicit: true, ..Reason::default() })]
            }
            Terminator::Switch { value, cases, otherwise } => {
                let case =
                    |&(case, target): &(u64, BlockId)| (target, because(Bits::new(value.width, case).to_string()));
                let targets = cases.iter().map(case).chain([(*otherwise, because("default".into()))]).collect();
                self.note_key(node, value, 0);
                targets
            }
            Terminator::Branch { condition, then, otherwise } => {
                let Some((key, case)) = self.case(condition) else {
                    return vec![(*then, because("if".into())), (*otherwise, reason)];
                };
                let targets = vec![(*then, because(case)), (*otherwise, because("default".into()))];
                key.iter().for_each(|key| self.note_key(node, key, 0));
                targets
            }
        }
    }

    /// The key and the case of a `select`, if that is what `condition` tests.
    fn case(&self, condition: &'a Expr) -> Option<(&'a [Expr], String)> {
        match &*condition.kind {
            ExprKind::Var(found) => match self.temporaries.get(found)? {
                Statement::InValueSet { set, key, .. } => {
                    Some((key, self.program.schema.value_sets[set.index()].info.name.clone()))
                }
                _ => None,
            },
            ExprKind::Binary(BinaryOp::Eq, key, value) => Some(match (&*key.kind, value.as_const()?) {
                (ExprKind::Binary(BinaryOp::And, key, mask), value) => {
                    (std::slice::from_ref(key), format!("{value} mask {}", mask.as_const()?))
                }
                (_, value) => (std::slice::from_ref(key), value.to_string()),
            }),
            _ => None,
        }
    }

    fn note_key(&mut self, node: usize, key: &'a Expr, depth: usize) {
        let mut variables = IndexSet::new();
        key.for_each_var(&mut |var| _ = variables.insert(var));
        for var in variables {
            match (&*self.program.variables[var.index()].name, self.temporaries.get(&var)) {
                ("", Some(Statement::Assign(_, value))) if depth < DEEPEST_TEMPORARY => {
                    self.note_key(node, value, depth + 1)
                }
                ("", _) => {}
                (name, _) => _ = self.graph.states[node].key.insert(name),
            }
        }
    }
}
