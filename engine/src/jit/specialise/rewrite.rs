//! Writes the variants out as a new graph.

use super::{Fact, Specialiser, UNKNOWN};
use crate::jit::builder::Builder;
use crate::jit::graph::{Base, Binary, Block, Exit, Graph, Inst, Label, Op, Val, Var};

impl Specialiser<'_> {
    /// A variant keeps its number. One that a single jump leads to becomes part of the block that jumps.
    pub(super) fn rewrite(mut self, roots: Vec<Label>) -> Graph {
        let skeleton = self.variants.iter().map(|variant| Block { exit: variant.exit.clone(), ..Block::default() });
        let mut graph = Graph { vars: self.graph.vars.clone(), blocks: skeleton.collect(), roots };
        let mut ways_in = vec![0; graph.blocks.len()];
        let targets = graph.order(&graph.roots).into_iter().flat_map(|variant| graph.blocks[variant].exit.targets());
        targets.chain(graph.roots.iter().copied()).for_each(|target| ways_in[target] += 1);
        let (mut pending, mut written) = (graph.roots.clone(), vec![false; graph.blocks.len()]);
        while let Some(head) = pending.pop() {
            if std::mem::replace(&mut written[head], true) {
                continue;
            }
            let (mut exit, cold) = self.write_chain(head, &ways_in);
            self.compare_in_network_order(&mut exit);
            pending.extend(exit.targets());
            if self.limit > 1 {
                exit.retarget(|target| self.load_on_the_way(target, &mut graph.blocks));
            }
            graph.blocks[head] = Block { insts: self.builder.finish(), exit, cold };
        }
        spread_cold(&mut graph);
        graph
    }

    /// Leaves the instructions in the builder, and returns the exit and whether the block is cold.
    fn write_chain(&mut self, head: usize, ways_in: &[usize]) -> (Exit, bool) {
        self.begin(head);
        let (mut variant, mut cold) = (head, false);
        loop {
            let mut operand = None;
            for label in self.variants[variant].labels.clone() {
                cold |= self.graph.blocks[label].cold;
                operand = self.replay(label);
            }
            match self.with_operand(self.variants[variant].exit.clone(), operand) {
                Exit::Jump(next) if ways_in[next] == 1 => variant = next,
                exit => return (exit, cold),
            }
        }
    }

    /// Swaps the bytes of the constants that a field is compared with, such as EtherTypes, instead of the field's.
    fn compare_in_network_order(&mut self, exit: &mut Exit) {
        let swapped = |known: u64| u16::try_from(known).map_or(known, |known| known.swap_bytes().into());
        match exit {
            Exit::Switch { value, cases, .. } => {
                let Some(field) = self.unswapped(*value) else { return };
                *value = field;
                cases.iter_mut().for_each(|case| case.0 = swapped(case.0));
            }
            Exit::Branch { condition, .. } => {
                if let Inst { op: Op::Binary(op @ (Binary::Eq | Binary::Ne)), args } =
                    self.builder.inst(*condition).clone()
                    && let Some(known) = self.builder.as_const(args[1])
                    && let Some(field) = self.unswapped(args[0])
                {
                    *condition = self.builder.with_constant(op, field, swapped(known));
                }
            }
            Exit::Jump(_) | Exit::Next => {}
        }
    }

    /// Two whole bytes of the packet, in the processor's order.
    fn unswapped(&mut self, value: Val) -> Option<Val> {
        let (None, bit, 16) = self.builder.as_field(value)? else { return None };
        bit.is_multiple_of(8).then(|| self.builder.load_from(Base::Data, bit as usize / 8, 2))
    }

    /// Where the packet has a variable's value, at the end of the block in the builder.
    fn place_in_packet(&self, var: Var) -> Option<(u32, u32)> {
        match (self.builder.current.get(&var), self.facts[self.known[var] as usize]) {
            (Some(&value), _) => {
                self.builder.as_field(value).and_then(|(at, bit, bits)| at.is_none().then_some((bit, bits)))
            }
            (None, Fact::Field { bit, bits }) if !self.builder.has_committed() => Some((bit, bits)),
            _ => None,
        }
    }

    /// The way to `target`, through a block that loads the fields which other ways in have changed. Without it they
    /// would be loaded when their header is extracted, on every path.
    fn load_on_the_way(&self, target: usize, blocks: &mut Vec<Block>) -> Label {
        let (variant, mut builder) = (&self.variants[target], Builder::default());
        for (var, _) in self.live.on_entry(variant.labels[0]).zip(&variant.facts).filter(|&(_, &fact)| fact == UNKNOWN)
        {
            if let Some((bit, bits)) = self.place_in_packet(var) {
                let value = builder.field(None, bit, bits);
                builder.set(var, value);
            }
        }
        let insts = builder.finish();
        if insts.is_empty() {
            return target;
        }
        blocks.push(Block { insts, exit: Exit::Jump(target), cold: false });
        blocks.len() - 1
    }
}

/// What only cold blocks lead to is cold.
fn spread_cold(graph: &mut Graph) {
    let mut hot = vec![false; graph.blocks.len()];
    let mut pending = graph.roots.clone();
    while let Some(label) = pending.pop() {
        if !graph.blocks[label].cold && !std::mem::replace(&mut hot[label], true) {
            pending.extend(graph.blocks[label].exit.targets());
        }
    }
    graph.blocks.iter_mut().zip(hot).for_each(|(block, hot)| block.cold = !hot);
}
