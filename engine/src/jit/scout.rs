//! Lets the cache misses of a batch overlap.
//!
//! The scout is the program with its effects removed, cut off after its last large table. It runs first, on the whole
//! batch, and only collects keys; those are looked up together; and the real pass uses such a result if its own key is
//! the same. So the scout may guess wrong, about a register say, and nothing is lost but time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use millrace_ir::TableId;
use millrace_ir::control::Error;
use millrace_tables::Access;

use super::graph::{Base, Block, Exit, Graph, Inst, Op};
use super::liveness::{self, Liveness};
use super::{Target, frame, specialise};
use crate::packet::SCOUTED_SITES;

/// How many instructions may be run twice to reach a table.
const REACH: usize = 700;

pub(super) struct Scout {
    pub graph: Graph,
    pub live: Liveness,
}

/// The tables to scout, nearest first, and the graph that does it if there are any.
pub(super) fn plan(target: &Target, graph: &Graph) -> Result<(Vec<TableId>, Option<Scout>), Error> {
    let near = within_reach(graph);
    let mut sites = Vec::new();
    for table in near.iter().flat_map(|&label| lookups(&graph.blocks[label])) {
        if sites.len() < SCOUTED_SITES && !sites.contains(&table) && can_grow_slow(target, table) {
            sites.push(table);
        }
    }
    if sites.is_empty() {
        return Ok((sites, None));
    }
    let mut scout = Graph {
        vars: graph.vars.clone(),
        blocks: vec![Block::default(); graph.blocks.len()],
        roots: vec![graph.roots[0]],
    };
    near.iter().for_each(|&label| scout.blocks[label] = without_effects(&graph.blocks[label]));
    let order = scout.order(&scout.roots);
    let mut leads_to_site = vec![false; scout.blocks.len()];
    // The second sweep sees round loops.
    for &label in order.iter().rev().chain(order.iter().rev()) {
        let block = &scout.blocks[label];
        leads_to_site[label] =
            lookups(block).any(|table| sites.contains(&table)) || block.exit.targets().any(|next| leads_to_site[next]);
    }
    for (label, block) in scout.blocks.iter_mut().enumerate() {
        if !block.exit.targets().any(|next| leads_to_site[next]) {
            block.exit = Exit::Next;
        }
        if !leads_to_site[label] {
            *block = Block::default();
        }
        for inst in &mut block.insts {
            inst.op = match inst.op {
                Op::Lookup(table) if sites.contains(&table) => Op::Scout(table),
                _ => continue,
            };
        }
    }
    let live = liveness::remove_dead_code(&mut scout)?;
    let mut scout = specialise::specialise(&scout, &live, specialise::variants_for(&scout).min(8));
    let live = liveness::remove_dead_code(&mut scout)?;
    Ok((sites, Some(Scout { graph: scout, live })))
}

fn lookups(block: &Block) -> impl Iterator<Item = TableId> {
    block.insts.iter().filter_map(|inst| if let Op::Lookup(table) = inst.op { Some(table) } else { None })
}

/// Whether a table may ever prefer batches. Whether it does is asked for each batch.
fn can_grow_slow(target: &Target, id: TableId) -> bool {
    let (table, shape) = (&target.program.schema.tables[id.index()], &target.state.layout.shapes[id.index()]);
    let large = if table.has_priorities() { 32 } else { 4096 };
    shape.access() != Access::Direct && shape.words() <= frame::SCOUTED_KEY_WORDS && table.capacity() >= large
}

/// The blocks that a received packet can get to soon, nearest first. The packet must not have been rewritten.
fn within_reach(graph: &Graph) -> Vec<usize> {
    let mut seen = vec![false; graph.blocks.len()];
    let mut frontier = BinaryHeap::from([Reverse((0, graph.roots[0]))]);
    let mut near = Vec::new();
    while let Some(Reverse((distance, label))) = frontier.pop().filter(|next| next.0.0 <= REACH) {
        let block = &graph.blocks[label];
        if std::mem::replace(&mut seen[label], true)
            || block.insts.iter().any(|inst| matches!(inst.op, Op::Commit | Op::SetData))
        {
            continue;
        }
        near.push(label);
        // Most assignments and the loads for them will be gone.
        let cost = block
            .insts
            .iter()
            .filter(|inst| !matches!(inst.op, Op::Const(_) | Op::Get { .. } | Op::Set(_) | Op::Field { .. }));
        let next = distance + cost.count() + 1;
        frontier.extend(block.exit.targets().map(|target| Reverse((next, target))));
    }
    near
}

fn without_effects(block: &Block) -> Block {
    let insts = block.insts.iter().map(|inst| {
        let harmless = match inst.op {
            Op::Store(_) => block.insts[inst.args[0].index()].op == Op::Base(Base::Frame),
            Op::Call(helper) => helper.is_harmless(),
            Op::Save(_) | Op::Emitted => false,
            _ => !inst.op.has_effect(),
        };
        if harmless { inst.clone() } else { Inst { op: Op::Const(0), args: Default::default() } }
    });
    Block { insts: insts.collect(), exit: block.exit.clone(), cold: block.cold }
}
