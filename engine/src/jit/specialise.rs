//! Partial evaluation: makes a variant of each block for each layout of headers that reaches it.
//!
//! Within a variant, validity bits and offsets are constants, so the tests on them go. For every other variable the
//! analysis finds whether it is a constant or an unchanged field of the packet on all the ways in. Reads of those are
//! replaced, and `liveness` then removes the writes that no longer have a reader.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::builder::Builder;
use super::graph::{Block, Exit, Graph, Label, Op, Val};
use super::liveness::Liveness;

/// The instructions that a program may grow to by copying.
const BUDGET: usize = 30_000;
const MAX_VARIANTS: usize = 24;

/// How many variants a block may have. With one, nothing is copied.
pub(super) fn variants_for(graph: &Graph) -> usize {
    (BUDGET / graph.size().max(1)).clamp(1, MAX_VARIANTS)
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Fact {
    Unknown,
    Const(u64),
    Field { bit: u32, bits: u32 },
}

/// Indexes `Specialiser::facts`.
type FactId = u32;
const UNKNOWN: FactId = 0;

struct Variant {
    label: Label,
    /// One for each variable that is live on entry.
    facts: Vec<FactId>,
    /// As in the original, or a jump if its way is known, but between variants.
    exit: Exit,
}

struct Specialiser<'a> {
    graph: &'a Graph,
    live: &'a Liveness,
    limit: usize,
    facts: Vec<Fact>,
    fact_ids: FxHashMap<Fact, FactId>,
    variants: Vec<Variant>,
    /// For each block, its variants by the facts of its layout. The last, with `None`, takes what exceeds the limit.
    by_layout: Vec<Vec<(Option<Vec<FactId>>, usize)>>,
    /// The variants to visit, by the rank of their blocks, so that most are visited once.
    pending: BTreeSet<(usize, usize)>,
    ranks: Vec<usize>,
    /// For each variable, while a variant is being visited.
    known: Vec<FactId>,
    builder: Builder,
}

pub(super) fn specialise(graph: &Graph, live: &Liveness, variants: usize) -> Graph {
    let mut ranks = vec![0; graph.blocks.len()];
    graph.order(&graph.roots).into_iter().enumerate().for_each(|(rank, label)| ranks[label] = rank);
    let mut specialiser = Specialiser {
        graph,
        live,
        limit: variants,
        facts: vec![Fact::Unknown],
        fact_ids: FxHashMap::from_iter([(Fact::Unknown, UNKNOWN)]),
        variants: Vec::new(),
        by_layout: vec![Vec::new(); graph.blocks.len()],
        pending: BTreeSet::new(),
        ranks,
        known: vec![UNKNOWN; graph.vars.len()],
        builder: Builder::default(),
    };
    let mut roots = vec![0; graph.roots.len()];
    // Received packets go first, so that copies do not use up their variants.
    for (root, &label) in roots.iter_mut().zip(&graph.roots) {
        *root = specialiser.arrive(label, false);
        while let Some((_, variant)) = specialiser.pending.pop_first() {
            specialiser.analyse(variant);
        }
    }
    specialiser.rewrite(roots)
}

impl Specialiser<'_> {
    fn begin(&mut self, variant: usize) {
        let Variant { label, facts, .. } = &self.variants[variant];
        self.live.on_entry(*label).zip(facts).for_each(|(var, &fact)| self.known[var] = fact);
    }

    /// Appends a block's instructions to the builder, and returns the new value of its exit's operand.
    fn replay(&mut self, label: Label) -> Option<Val> {
        let (block, builder) = (&self.graph.blocks[label], &mut self.builder);
        let mut values = Vec::with_capacity(block.insts.len());
        for inst in &block.insts {
            let fact = match inst.op {
                Op::Get { var, .. } if !builder.current.contains_key(&var) => self.facts[self.known[var] as usize],
                _ => Fact::Unknown,
            };
            values.push(match fact {
                Fact::Const(value) => builder.constant(value),
                Fact::Field { bit, bits } if !builder.has_committed() => builder.field(None, bit, bits),
                _ => builder.add(&inst.op, &inst.args.iter().map(|arg| values[arg.index()]).collect::<SmallVec<[_; 8]>>()),
            });
        }
        match block.exit {
            Exit::Branch { condition: operand, .. } | Exit::Switch { value: operand, .. } => Some(values[operand.index()]),
            Exit::Jump(_) | Exit::Next => None,
        }
    }

    fn with_operand(&self, mut exit: Exit, operand: Option<Val>) -> Exit {
        if let Some((place, operand)) = exit.operand().zip(operand) {
            *place = operand;
        }
        self.builder.resolve(exit)
    }

    fn analyse(&mut self, variant: usize) {
        let label = self.variants[variant].label;
        self.begin(variant);
        let operand = self.replay(label);
        let mut exit = self.with_operand(self.graph.blocks[label].exit.clone(), operand);
        let builder = std::mem::take(&mut self.builder);
        for (&var, &value) in &builder.current {
            let fact = match (builder.as_const(value), builder.as_field(value)) {
                (Some(known), _) => Fact::Const(known),
                (_, Some((None, bit, bits))) => Fact::Field { bit, bits },
                _ => Fact::Unknown,
            };
            self.known[var] = *self.fact_ids.entry(fact).or_insert_with(|| {
                self.facts.push(fact);
                self.facts.len() as FactId - 1
            });
        }
        let mut reached = FxHashMap::default();
        exit.retarget(|target| *reached.entry(target).or_insert_with(|| self.arrive(target, builder.has_committed())));
        self.variants[variant].exit = exit;
    }

    /// Brings what is `known` to a block, and returns the variant that takes it.
    fn arrive(&mut self, label: Label, committed: bool) -> usize {
        let stale = |fact: FactId| committed && matches!(self.facts[fact as usize], Fact::Field { .. });
        let fact = |var: usize| if stale(self.known[var]) { UNKNOWN } else { self.known[var] };
        let facts: Vec<_> = self.live.on_entry(label).map(fact).collect();
        let siblings = &mut self.by_layout[label];
        let layout = (self.limit > 1)
            .then(|| self.live.on_entry(label).filter(|&var| self.graph.vars[var].is_layout).map(fact).collect())
            .filter(|layout| siblings.len() < self.limit || siblings.iter().any(|(other, _)| other.as_ref() == Some(layout)));
        let Some(&(_, variant)) = siblings.iter().find(|(other, _)| *other == layout) else {
            siblings.push((layout, self.variants.len()));
            self.pending.insert((self.ranks[label], self.variants.len()));
            self.variants.push(Variant { label, facts, exit: Exit::Next });
            return self.variants.len() - 1;
        };
        let mut weakened = false;
        for (held, new) in self.variants[variant].facts.iter_mut().zip(facts) {
            weakened |= *held != new && std::mem::replace(held, UNKNOWN) != UNKNOWN;
        }
        if weakened {
            self.pending.insert((self.ranks[label], variant));
        }
        variant
    }

    /// Writes the variants out. One that a single jump leads to becomes part of the block that jumps.
    fn rewrite(mut self, roots: Vec<Label>) -> Graph {
        let skeleton = self.variants.iter().map(|variant| Block { exit: variant.exit.clone(), ..Block::default() });
        let mut graph = Graph { vars: self.graph.vars.clone(), blocks: skeleton.collect(), roots };
        let order = graph.order(&graph.roots);
        let mut ways_in = vec![0; graph.blocks.len()];
        let targets = order.iter().flat_map(|&variant| graph.blocks[variant].exit.targets());
        targets.chain(graph.roots.iter().copied()).for_each(|target| ways_in[target] += 1);
        let mut reached = vec![false; graph.blocks.len()];
        let mut reached_hot = reached.clone();
        graph.roots.iter().for_each(|&root| (reached[root], reached_hot[root]) = (true, true));
        let mut written = vec![Block::default(); graph.blocks.len()];
        let mut is_written = vec![false; graph.blocks.len()];
        // One sweep does it, unless the only way left into some block closes a loop.
        while let Some(start) = order.iter().position(|&variant| reached[variant] && !is_written[variant]) {
            for &head in &order[start..] {
                if reached[head] && !std::mem::replace(&mut is_written[head], true) {
                    let block = self.write_chain(head, &ways_in);
                    let cold = block.cold || !reached_hot[head];
                    block.exit.targets().for_each(|next| (reached[next], reached_hot[next]) = (true, reached_hot[next] || !cold));
                    written[head] = Block { cold, ..block };
                }
            }
        }
        graph.blocks = written;
        graph
    }

    fn write_chain(&mut self, head: usize, ways_in: &[usize]) -> Block {
        self.begin(head);
        let (mut variant, mut cold) = (head, false);
        loop {
            let label = self.variants[variant].label;
            cold |= self.graph.blocks[label].cold;
            let operand = self.replay(label);
            match self.with_operand(self.variants[variant].exit.clone(), operand) {
                Exit::Jump(next) if ways_in[next] == 1 => variant = next,
                exit => return Block { insts: self.builder.finish(), exit, cold },
            }
        }
    }
}
