//! Finds the variables that each block needs, and removes the instructions, saved words and branches that nothing does.

use millrace_ir::control::Error;
use rustc_hash::FxHashSet;

use super::graph::{Block, Exit, Graph, Label, Op, Slot, Val, Var};
use crate::limits::MAX_COMPILE_CELLS;

/// For each block, the variables whose values on entry may be read.
pub(super) struct Liveness {
    /// A bit for each variable.
    sets: Vec<u64>,
    words: usize,
}

impl Liveness {
    fn set(&self, label: Label) -> &[u64] {
        &self.sets[label * self.words..][..self.words]
    }

    /// In ascending order.
    pub fn on_entry(&self, label: Label) -> impl Iterator<Item = Var> {
        self.set(label).iter().enumerate().flat_map(|(index, &word)| {
            let rest = std::iter::successors(Some(word).filter(|&word| word != 0), |&word| {
                Some(word & (word - 1)).filter(|&word| word != 0)
            });
            rest.map(move |word| index * 64 + word.trailing_zeros() as usize)
        })
    }

    pub fn count(&self, label: Label) -> usize {
        self.set(label).iter().map(|word| word.count_ones() as usize).sum()
    }
}

struct Analysis {
    live: Liveness,
    restored: FxHashSet<Slot>,
    /// For the block last visited: the live variables, and whether each instruction is needed.
    set: Vec<u64>,
    needed: Vec<bool>,
}

pub(super) fn remove_dead_code(graph: &mut Graph) -> Result<Liveness, Error> {
    loop {
        renumber_vars(graph);
        let order = graph.order(&graph.roots);
        let words = graph.vars.len().div_ceil(64);
        check_size(graph.blocks.len() * words * 2)?;
        let live = Liveness { sets: vec![0; graph.blocks.len() * words], words };
        let mut analysis = Analysis { live, restored: FxHashSet::default(), set: vec![0; words], needed: Vec::new() };
        while order
            .iter()
            .rev()
            .fold(false, |changed, &label| analysis.visit(&mut graph.blocks[label], label) | changed)
        {}
        let mut blocks = vec![Block::default(); graph.blocks.len()];
        for &label in &order {
            analysis.visit(&mut graph.blocks[label], label);
            blocks[label] = keep_needed(std::mem::take(&mut graph.blocks[label]), &analysis.needed);
        }
        graph.blocks = blocks;
        if !remove_idle_branches(graph, &order) {
            check_size(order.iter().map(|&label| analysis.live.count(label)).sum())?;
            return Ok(analysis.live);
        }
    }
}

fn check_size(cells: usize) -> Result<(), Error> {
    if cells > MAX_COMPILE_CELLS {
        return Err(Error::Exhausted(format!(
            "the program is too large to compile: its blocks of code times its live variables exceed {MAX_COMPILE_CELLS}"
        )));
    }
    Ok(())
}

/// Most variables never leave the block that sets them, where the builder has passed their values on already. They all
/// become variable 0, which nothing reads.
fn renumber_vars(graph: &mut Graph) {
    let mut numbers = vec![0; graph.vars.len()];
    let mut vars = vec![graph.vars[0]];
    for inst in graph.blocks.iter_mut().flat_map(|block| &mut block.insts) {
        if let Op::Get { var, .. } = &mut inst.op {
            if numbers[*var] == 0 {
                numbers[*var] = vars.len();
                vars.push(graph.vars[*var]);
            }
            *var = numbers[*var];
        }
    }
    for inst in graph.blocks.iter_mut().flat_map(|block| &mut block.insts) {
        if let Op::Set(var) = &mut inst.op {
            *var = numbers[*var];
        }
    }
    graph.vars = vars;
}

impl Analysis {
    /// Walks a block backwards, and says whether anything has become live.
    fn visit(&mut self, block: &mut Block, label: Label) -> bool {
        self.set.fill(0);
        for target in block.exit.targets() {
            self.set.iter_mut().zip(self.live.set(target)).for_each(|(word, more)| *word |= more);
        }
        self.needed.clear();
        self.needed.resize(block.insts.len(), false);
        if let Some(operand) = block.exit.operand() {
            self.needed[operand.index()] = true;
        }
        let mut changed = false;
        for (index, inst) in block.insts.iter().enumerate().rev() {
            let needed = match inst.op {
                Op::Set(var) => {
                    let was_live = self.set[var / 64] >> (var % 64) & 1 == 1;
                    self.set[var / 64] &= !(1 << (var % 64));
                    was_live
                }
                Op::Save(slot) => self.restored.contains(&slot),
                _ => self.needed[index] || inst.op.has_effect(),
            };
            self.needed[index] = needed;
            if needed {
                inst.args.iter().for_each(|arg| self.needed[arg.index()] = true);
                match inst.op {
                    Op::Get { var, .. } => self.set[var / 64] |= 1 << (var % 64),
                    Op::Restore(slot) => changed |= self.restored.insert(slot),
                    _ => {}
                }
            }
        }
        let words = self.live.words;
        let before = &mut self.live.sets[label * words..][..words];
        changed |= *before != *self.set;
        before.copy_from_slice(&self.set);
        changed
    }
}

fn keep_needed(mut block: Block, needed: &[bool]) -> Block {
    let mut places = Vec::with_capacity(needed.len());
    let mut kept = 0;
    block.insts.retain_mut(|inst| {
        let keep = needed[places.len()];
        inst.args.iter_mut().for_each(|arg| *arg = places[arg.index()]);
        places.push(Val(kept));
        kept += u32::from(keep);
        keep
    });
    if let Some(operand) = block.exit.operand() {
        *operand = places[operand.index()];
    }
    block
}

/// Skips empty blocks, and says whether that left a branch with nothing to decide.
fn remove_idle_branches(graph: &mut Graph, order: &[Label]) -> bool {
    let mut removed = false;
    let mut skips_to: Vec<_> = (0..graph.blocks.len()).collect();
    for &label in order.iter().rev() {
        let block = &mut graph.blocks[label];
        block.exit.retarget(|target| skips_to[target]);
        let Some(first) = block.exit.targets().next() else { continue };
        if block.exit.targets().all(|target| target == first) {
            removed |= block.exit.operand().is_some();
            block.exit = Exit::Jump(first);
            // What only fed the branch goes in the next round, but need not hold up the branches before it.
            let idle = |op: &Op| !op.has_effect() && !matches!(op, Op::Set(_) | Op::Save(_));
            if !block.cold && block.insts.iter().all(|inst| idle(&inst.op)) {
                skips_to[label] = first;
            }
        }
    }
    removed
}
