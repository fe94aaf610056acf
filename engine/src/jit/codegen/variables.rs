//! Decides where each variable lives.
//!
//! In a small program all are left to the register allocator. A large one has hundreds that live from parser to
//! deparser; the allocator would take long to spill them, and copy them about wherever paths meet. Those get a fixed
//! place in the frame instead.

use std::ops::Range;

use cranelift_codegen::ir::types;
use cranelift_frontend::{FunctionBuilder, Variable};

use crate::jit::frame::Frame;
use crate::jit::graph::{Access, Graph, Label};
use crate::jit::liveness::Liveness;

/// With more than this live in a block that is not cold, the program counts as large.
const MAX_LIVE: usize = 32;
/// In a large program, a variable that is live in more blocks than this goes to the frame.
const SHORT_LIFE: usize = 12;
/// Variables times blocks, for which Cranelift keeps a table while it builds SSA form.
const MAX_SSA_CELLS: usize = 1 << 24;

#[derive(Clone, Copy)]
pub(super) enum Home {
    Register(Variable),
    Frame(Access),
    /// Nothing in this function reads it.
    None,
}

pub(super) struct Variables {
    pub homes: Vec<Home>,
    /// The part of the frame that they take.
    pub memory: Range<usize>,
}

impl Variables {
    pub fn new(
        builder: &mut FunctionBuilder,
        graph: &Graph,
        live: &Liveness,
        order: &[Label],
        frame: &mut Frame,
    ) -> Self {
        let mut lives = vec![0; graph.vars.len()];
        order.iter().flat_map(|&label| live.on_entry(label)).for_each(|var| lives[var] += 1);
        let is_large = order.iter().any(|&label| !graph.blocks[label].cold && live.count(label) > MAX_LIVE);
        let longest = match lives.iter().filter(|&&life| life > 0).count() * order.len() {
            cells if cells > MAX_SSA_CELLS => 0,
            _ if is_large => SHORT_LIFE,
            _ => usize::MAX,
        };
        let mut homes = vec![Home::None; graph.vars.len()];
        let mut end = frame.variables;
        // The widest first, so that each is aligned.
        for bytes in [8, 4, 2, 1] {
            for (var, _) in
                graph.vars.iter().enumerate().filter(|(_, info)| info.bits.div_ceil(8).next_power_of_two() == bytes)
            {
                if lives[var] > longest {
                    homes[var] = Home::Frame(Access::native(end, bytes));
                    end += bytes as usize;
                } else if lives[var] > 0 {
                    homes[var] = Home::Register(builder.declare_var(types::I64));
                }
            }
        }
        frame.bytes = frame.bytes.max(end);
        Self { homes, memory: frame.variables..end }
    }
}
