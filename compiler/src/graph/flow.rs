//! The blocks of one stage in the order in which they can run, and where their branches meet again.

use millrace_ir::{Block, BlockId, Program, Terminator};
use rustc_hash::{FxHashMap, FxHashSet};

/// Blocks are known by their place in the order. An edge that closes a loop is left out.
pub struct Flow<'a> {
    pub blocks: Vec<&'a Block>,
    pub places: FxHashMap<BlockId, usize>,
    pub predecessors: Vec<Vec<usize>>,
    /// The first block that follows on every path to the end of the stage, which is `blocks.len()`. `None` for a
    /// block from which packets are only dropped.
    pub joins: Vec<Option<usize>>,
}

impl<'a> Flow<'a> {
    pub fn of(program: &'a Program, entry: BlockId) -> Self {
        let order = reverse_postorder(program, entry);
        let places: FxHashMap<_, _> = order.iter().copied().zip(0..).collect();
        let blocks: Vec<_> = order.iter().map(|block| &program.blocks[block.index()]).collect();
        let (mut predecessors, mut joins) = (vec![Vec::new(); blocks.len()], vec![None; blocks.len()]);
        for (place, block) in blocks.iter().enumerate().rev() {
            let targets = block.terminator.targets().into_iter().map(|target| places[&target]);
            let later: Vec<_> = targets.filter(|&target| target > place).collect();
            later.iter().for_each(|&target| predecessors[target].push(place));
            let meet = |mut a: usize, mut b: usize| {
                while a != b {
                    (a, b) = (joins[a.min(b)].unwrap_or(blocks.len()), a.max(b));
                }
                a
            };
            let join = later.into_iter().filter(|&target| joins[target].is_some()).reduce(meet);
            joins[place] = join.or(matches!(block.terminator, Terminator::Return).then_some(blocks.len()));
        }
        Self { blocks, places, predecessors, joins }
    }
}

fn reverse_postorder(program: &Program, entry: BlockId) -> Vec<BlockId> {
    let targets = |block: BlockId| program.blocks[block.index()].terminator.targets();
    let mut order = Vec::new();
    let mut seen = FxHashSet::from_iter([entry]);
    let mut path = vec![(entry, targets(entry))];
    while let Some((block, pending)) = path.last_mut() {
        match pending.pop() {
            Some(next) if seen.insert(next) => path.push((next, targets(next))),
            Some(_) => {}
            None => {
                order.push(*block);
                path.pop();
            }
        }
    }
    order.reverse();
    order
}
