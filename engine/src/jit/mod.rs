//! Compiles a flow to machine code.
//!
//! 1. `lower` splits every value into 64-bit words and makes a `graph` of simple instructions.
//! 2. `specialise` copies each block for each layout of headers that reaches it, within a budget, and propagates
//!    constants and unchanged packet fields. A field is then loaded where it is read, and `deparse` turns a
//!    deparser into stores of the bytes that changed.
//! 3. `liveness` removes what nobody reads, which is most of any program's metadata.
//! 4. `scout` cuts a second, pure function from the graph, which gathers a batch's keys for large tables.
//! 5. `codegen` hands the result to Cranelift. `helpers` are the Rust functions that the code calls.

mod builder;
mod checksum;
mod code;
mod codegen;
mod deparse;
mod fold;
mod frame;
mod graph;
mod helpers;
mod liveness;
mod lower;
mod scout;
mod specialise;
mod wide;

use millrace_ir::Program;
use millrace_ir::control::Error;

use crate::flow::Flow;
use crate::instance::State;
use crate::run::Shared;
pub(crate) use code::Code;
use codegen::Assembler;
use frame::Frame;
use graph::Op;

/// What is compiled, and the memory whose addresses the code will hold.
pub(crate) struct Target<'a> {
    pub program: &'a Program,
    pub flow: &'a Flow,
    pub state: &'a State,
    pub shared: &'a Shared,
    /// For each table, the secret of its hash function.
    pub seeds: &'a [[u64; 2]],
    pub generation: u64,
    pub workers: usize,
}

pub(crate) fn compile(target: &Target) -> Result<Code, Error> {
    let (mut plain, operands) = lower::lower(target);
    let live = liveness::remove_dead_code(&mut plain)?;
    let (sites, scouting) = scout::plan(target, &plain)?;
    let variants = specialise::variants_for(&plain);
    let entries = target.flow.entries.len();
    if variants == 1 {
        // A program this large gains too little from a second copy.
        plain.roots.truncate(entries);
    }
    let mut graph = specialise::specialise(&plain, &live, variants);
    let live = liveness::remove_dead_code(&mut graph)?;

    let mut frame = Frame::new(&graph, entries, operands.scratch_bytes);
    let mut assembler = Assembler::new(target)?;
    let mut function = |entries, sites: &[_]| assembler.function(&graph, &live, entries, sites, &mut frame);
    let general = function(0..entries, &sites)?;
    let unshaped = if variants > 1 { function(entries..entries + 1, &sites)? } else { general };
    let unscouted = if variants > 1 && !sites.is_empty() { function(entries..entries + 1, &[])? } else { unshaped };
    let scout = scouting.map(|scout| assembler.function(&scout.graph, &scout.live, 0..1, &sites, &mut frame));
    let scout = scout.transpose()?;
    let needs_clock = graph.blocks.iter().flat_map(|block| &block.insts).any(|inst| match inst.op {
        Op::Now => true,
        Op::Call(helper) => helper.reads_clock(),
        _ => false,
    });
    let functions = assembler.finish([general, unshaped, unscouted], scout)?;
    Code::new(functions, operands, sites, &frame, target.workers, needs_clock)
}
