//! The deparser, which P4_14 leaves to be inferred: headers leave in an order in which the parser could meet them.
//!
//! Where several orders would do, programs have come to depend on p4c's: the strongly connected components of the
//! graph of extractions, in the reverse of the order in which Tarjan's algorithm finishes them.

use indexmap::IndexSet;
use millrace_ir::{HeaderId, Statement};
use rustc_hash::{FxHashMap, FxHashSet};

use super::ast::{Expr, ExprKind, State, Target};
use super::{Compiler, Result};

#[derive(Clone, PartialEq, Eq, Hash)]
enum Node<'a> {
    /// One header, or all those of a stack that is extracted by `next`.
    Extraction(Vec<HeaderId>),
    /// A parser function that extracts nothing.
    State(&'a str),
}

fn successors<'a>(state: &State<'a>) -> impl Iterator<Item = &'a str> {
    state.cases.iter().filter_map(|case| if let Target::Function(name) = case.target { Some(name.text) } else { None })
}

impl<'a> Compiler<'a> {
    pub(super) fn deparser(&mut self) {
        self.code.switch_to(self.v1.deparser);
        self.calculated_fields(None);
        self.code.source = None;
        let order = self.header_order();
        for header in self.report(order).unwrap_or_default() {
            self.code.push(Statement::Emit(header));
        }
    }

    fn extracted(&mut self, target: &'a Expr<'a>) -> Result<Vec<HeaderId>> {
        Ok(match &target.kind {
            ExprKind::Index(stack, index) if index.is("next") => {
                self.instance_named(stack)?.elements.iter().filter_map(|element| element.header).collect()
            }
            _ => self.headers(target)?.elements().filter_map(|(_, element)| element.header).collect(),
        })
    }

    fn header_order(&mut self) -> Result<Vec<HeaderId>> {
        if self.reporter.has_errors() {
            return Ok(Vec::new());
        }
        let mut nodes = IndexSet::new();
        let mut chains = FxHashMap::default();
        let mut states: Vec<_> = self.declared.states.iter().map(|(name, &state)| (name.text, state)).collect();
        states.sort_by_key(|state| state.0);
        for &(name, state) in &states {
            let mut chain = Vec::new();
            for call in state.statements.iter().filter(|call| call.name.text == "extract") {
                chain.push(nodes.insert_full(Node::Extraction(self.extracted(&call.args[0])?)).0);
            }
            if chain.is_empty() {
                chain.push(nodes.insert_full(Node::State(name)).0);
            }
            chains.insert(name, chain);
        }
        let mentioned: IndexSet<_> =
            states.iter().flat_map(|&(name, state)| [name].into_iter().chain(successors(state))).collect();
        let mut edges = vec![Vec::new(); nodes.len()];
        for (chain, state) in mentioned.iter().filter_map(|name| chains.get(name).zip(self.declared.states.find(name)))
        {
            chain.windows(2).for_each(|pair| edges[pair[0]].push(pair[1]));
            edges[chain[chain.len() - 1]]
                .extend(successors(state).filter_map(|next| chains.get(next)).map(|next| next[0]));
        }
        let mut search =
            Search { edges: &edges, lowest: vec![None; nodes.len()], stack: Vec::new(), finished: Vec::new() };
        if let Some(start) = chains.get("start") {
            search.visit(start[0]);
        }
        let headers = search.finished.into_iter().rev().flat_map(|node| match &nodes[node] {
            Node::Extraction(headers) => &headers[..],
            Node::State(_) => &[],
        });
        let mut seen = FxHashSet::default();
        Ok(headers.copied().filter(|&header| seen.insert(header)).collect())
    }
}

struct Search<'a> {
    edges: &'a [Vec<usize>],
    /// For a node that was visited, the lowest place on the stack that it reaches, or the maximum once it is finished.
    lowest: Vec<Option<usize>>,
    stack: Vec<usize>,
    finished: Vec<usize>,
}

impl Search<'_> {
    fn visit(&mut self, node: usize) {
        let place = self.stack.len();
        self.stack.push(node);
        self.lowest[node] = Some(place);
        for &next in &self.edges[node] {
            if self.lowest[next].is_none() {
                self.visit(next);
            }
            self.lowest[node] = self.lowest[node].min(self.lowest[next]);
        }
        if self.lowest[node] == Some(place) {
            for member in self.stack.drain(place..).rev() {
                self.lowest[member] = Some(usize::MAX);
                self.finished.push(member);
            }
        }
    }
}
