//! From the JIT's graph to machine code, through Cranelift.

mod function;
mod instruction;
mod lookup;
mod variables;

use std::mem::ManuallyDrop;
use std::ops::Range;

use cranelift_codegen::ir::{AbiParam, types};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module};
use millrace_ir::TableId;
use millrace_ir::control::Error;

use super::Target;
use super::frame::Frame;
use super::graph::Graph;
use super::liveness::Liveness;
use crate::Packet;
use crate::run::Context;
use variables::Variables;

/// Runs packets from this one up to the context's `end`, and at least this one. Returns the first that it did not run.
type Function = unsafe extern "C" fn(&mut Context, *mut Packet<'static>) -> *mut Packet<'static>;

pub(super) struct Functions {
    pub receive: Function,
    /// For every other entry.
    pub resume: Function,
    pub scout: Option<Function>,
    _memory: Memory,
}

/// Frees the machine code when it is dropped.
struct Memory(ManuallyDrop<JITModule>);

// SAFETY: once the code is finished, nothing touches the module until it is dropped.
unsafe impl Sync for Memory {}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: the module is taken once. Its functions are reached only through the `Functions` that is going too.
        unsafe { ManuallyDrop::take(&mut self.0).free_memory() }
    }
}

pub(super) struct Assembler<'a> {
    target: &'a Target<'a>,
    sites: &'a [TableId],
    memory: Memory,
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Exhausted(format!("the program could not be compiled to machine code: {error}"))
}

impl<'a> Assembler<'a> {
    pub fn new(target: &'a Target<'a>, sites: &'a [TableId]) -> Result<Self, Error> {
        let mut flags = settings::builder();
        for (name, value) in [
            ("opt_level", "speed"),
            ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
            ("unwind_info", "false"),
            ("is_pic", "false"),
        ] {
            flags.set(name, value).map_err(failed)?;
        }
        let isa = cranelift_native::builder().map_err(failed)?.finish(settings::Flags::new(flags)).map_err(failed)?;
        let module = JITModule::new(JITBuilder::with_isa(isa, cranelift_module::default_libcall_names()));
        Ok(Self { target, sites, memory: Memory(ManuallyDrop::new(module)) })
    }

    /// Compiles what some of a graph's entries lead to.
    pub fn function(&mut self, graph: &Graph, live: &Liveness, entries: Range<usize>, frame: &mut Frame) -> Result<FuncId, Error> {
        let module = &mut *self.memory.0;
        let mut context = module.make_context();
        context.func.signature.params = vec![AbiParam::new(types::I64); 2];
        context.func.signature.returns = vec![AbiParam::new(types::I64)];
        let mut scratch = FunctionBuilderContext::new();
        let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
        let order = graph.order(&graph.roots[entries.clone()]);
        let variables = Variables::new(&mut builder, graph, live, &order, frame);
        let plan = function::Plan { target: self.target, sites: self.sites, graph, order, entries, frame, variables };
        function::translate(&mut builder, &plan);
        builder.seal_all_blocks();
        builder.finalize(module.target_config());
        let id = module.declare_anonymous_function(&context.func.signature).map_err(failed)?;
        module.define_function(id, &mut context).map_err(|error| failed(format_args!("{error:?}")))?;
        Ok(id)
    }

    pub fn finish(mut self, receive: FuncId, resume: FuncId, scout: Option<FuncId>) -> Result<Functions, Error> {
        self.memory.0.finalize_definitions().map_err(failed)?;
        // SAFETY: every function here has that signature, in the platform's calling convention.
        let entry = |id| unsafe { std::mem::transmute::<*const u8, Function>(self.memory.0.get_finalized_function(id)) };
        Ok(Functions { receive: entry(receive), resume: entry(resume), scout: scout.map(entry), _memory: self.memory })
    }
}
