//! Partial evaluation: makes a variant of each block for each layout of headers that reaches it and, within
//! reason, for each set of variables whose values the packet still holds.
//!
//! Within a variant, validity bits and offsets are constants, so the tests on them go. For every other variable the
//! analysis finds whether it is a constant or an unchanged field of the packet on all the ways in. Reads of those are
//! replaced, and `liveness` then removes the writes that no longer have a reader.

mod rewrite;

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::builder::Builder;
use super::graph::{Exit, Graph, Label, Op, Val};
use super::liveness::Liveness;

/// The instructions that a program may grow to by copying.
const BUDGET: usize = 24_000;
const MAX_DEPARSER_BLOCKS: usize = 256;
const MAX_VARIANTS: usize = 32;
const MAX_VARIANTS_OF_A_LAYOUT: usize = 4;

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

/// What the ways into a variant have in common. With `None`, it takes whatever the others have no room for.
#[derive(Clone, Default, PartialEq)]
struct Signature {
    layout: Option<Vec<FactId>>,
    /// For each live variable, whether the packet has its value.
    in_packet: Option<Vec<bool>>,
}

struct Variant {
    /// The block, and those after it up to a commit that its emits are waiting for.
    labels: Vec<Label>,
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
    /// For each block, its variants.
    siblings: Vec<Vec<(Signature, usize)>>,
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
        siblings: vec![Vec::new(); graph.blocks.len()],
        pending: BTreeSet::new(),
        ranks,
        known: vec![UNKNOWN; graph.vars.len()],
        builder: Builder::default(),
    };
    let mut roots = vec![0; graph.roots.len()];
    for (index, &label) in graph.roots.iter().enumerate() {
        // The last root becomes a function of its own, and must not lose facts to the others.
        if variants > 1 && index + 1 == graph.roots.len() {
            specialiser.siblings.iter_mut().for_each(Vec::clear);
        }
        roots[index] = specialiser.arrive(label, false);
        while let Some((_, variant)) = specialiser.pending.pop_first() {
            specialiser.analyse(variant);
        }
    }
    specialiser.rewrite(roots)
}

impl Specialiser<'_> {
    fn begin(&mut self, variant: usize) {
        let Variant { labels, facts, .. } = &self.variants[variant];
        self.live.on_entry(labels[0]).zip(facts).for_each(|(var, &fact)| self.known[var] = fact);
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
                _ => builder
                    .add(&inst.op, &inst.args.iter().map(|arg| values[arg.index()]).collect::<SmallVec<[_; 8]>>()),
            });
        }
        match block.exit {
            Exit::Branch { condition: operand, .. } | Exit::Switch { value: operand, .. } => {
                Some(values[operand.index()])
            }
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
        self.begin(variant);
        let mut labels = vec![self.variants[variant].labels[0]];
        let mut exit = loop {
            let label = labels[labels.len() - 1];
            let operand = self.replay(label);
            match self.with_operand(self.graph.blocks[label].exit.clone(), operand) {
                // Paths that met here could not be patched in place.
                Exit::Jump(next) if self.builder.holds_emits() && labels.len() < MAX_DEPARSER_BLOCKS => {
                    labels.push(next)
                }
                exit => break exit,
            }
        };
        self.variants[variant].labels = labels;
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
        let signature = self.signature(label, &facts);
        let siblings = &mut self.siblings[label];
        let Some(&(_, variant)) = siblings.iter().find(|(other, _)| *other == signature) else {
            siblings.push((signature, self.variants.len()));
            self.pending.insert((self.ranks[label], self.variants.len()));
            self.variants.push(Variant { labels: vec![label], facts, exit: Exit::Next });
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

    /// The most exact signature for these facts that the block has, or has room for.
    fn signature(&self, label: Label, facts: &[FactId]) -> Signature {
        if self.limit == 1 {
            return Signature::default();
        }
        let of_layout = self.live.on_entry(label).zip(facts).filter(|&(var, _)| self.graph.vars[var].is_layout);
        let layout: Option<Vec<_>> = Some(of_layout.map(|(_, &fact)| fact).collect());
        let in_packet = facts.iter().map(|&fact| matches!(self.facts[fact as usize], Fact::Field { .. }));
        let exact = Signature { layout: layout.clone(), in_packet: Some(in_packet.collect()) };
        let siblings = || self.siblings[label].iter().map(|(signature, _)| signature);
        let alike = siblings().filter(|other| other.layout == layout).count();
        // Half the room is kept for new layouts, which gain more.
        let room = if alike == 0 { self.limit } else { self.limit / 2 };
        if siblings().any(|other| *other == exact) || (siblings().count() < room && alike < MAX_VARIANTS_OF_A_LAYOUT) {
            exact
        } else if alike > 0 {
            Signature { layout, in_packet: None }
        } else {
            Signature::default()
        }
    }
}
