//! From the JIT's graph to machine code, through Cranelift.

mod function;
mod instruction;
mod locals;
mod lookup;
mod search;
mod trampoline;
mod variables;

use std::mem::ManuallyDrop;
use std::ops::Range;

use cranelift_codegen::ir::{AbiParam, Signature, types};
use cranelift_codegen::isa::CallConv;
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
use crate::limits::MAX_STACK_BYTES;
use crate::run::Context;
use variables::Variables;

/// Runs packets from this one up to the context's `end`, and at least this one. Returns the first that it did not run.
type Function = unsafe extern "C" fn(&mut Context, *mut Packet<'static>) -> *mut Packet<'static>;

pub(super) struct Functions {
    /// For any entry.
    pub general: Function,
    /// For received packets while no port is shaped. It knows nothing of queues.
    pub unshaped: Function,
    /// The same, for a batch that was not scouted. It knows nothing of the scout either.
    pub unscouted: Function,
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
    memory: Memory,
    trampoline: FuncId,
}

fn word_signature(params: usize, returns: usize, call_conv: CallConv) -> Signature {
    let word = AbiParam::new(types::I64);
    Signature { params: vec![word; params], returns: vec![word; returns], call_conv }
}

/// Compiles the function that `body` writes.
fn define(
    module: &mut JITModule,
    signature: Signature,
    body: impl FnOnce(&mut JITModule, &mut FunctionBuilder),
) -> Result<FuncId, Error> {
    let id = module.declare_anonymous_function(&signature).map_err(failed)?;
    let (mut context, mut scratch) = (module.make_context(), FunctionBuilderContext::new());
    context.func.signature = signature;
    let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
    body(module, &mut builder);
    builder.seal_all_blocks();
    builder.finalize(module.target_config());
    module.define_function(id, &mut context).map_err(|error| failed(format_args!("{error:?}")))?;
    let layout = context.compiled_code().and_then(|code| code.buffer.frame_layout());
    if layout.is_some_and(|layout| layout.frame_to_fp_offset > MAX_STACK_BYTES) {
        return Err(failed(format_args!("it needs more than the limit of {MAX_STACK_BYTES} bytes of stack")));
    }
    if let Ok(p) = std::env::var("DUMP") {
        std::fs::write(format!("{p}{}", id.as_u32()), context.compiled_code().unwrap().code_buffer()).unwrap();
    }
    Ok(id)
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Exhausted(format!("the program could not be compiled to machine code: {error}"))
}

impl<'a> Assembler<'a> {
    pub fn new(target: &'a Target<'a>) -> Result<Self, Error> {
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
        let mut memory = Memory(ManuallyDrop::new(module));
        let trampoline = define(&mut memory.0, word_signature(1, 0, CallConv::PreserveAll), trampoline::write)?;
        Ok(Self { target, memory, trampoline })
    }

    /// Compiles what some of a graph's entries lead to. It takes the scout's results for `sites`.
    pub fn function(
        &mut self,
        graph: &Graph,
        live: &Liveness,
        entries: Range<usize>,
        sites: &[TableId],
        frame: &mut Frame,
    ) -> Result<FuncId, Error> {
        let signature = word_signature(2, 1, self.memory.0.isa().default_call_conv());
        define(&mut self.memory.0, signature, |module, builder| {
            let order = graph.order(&graph.roots[entries.clone()]);
            let variables = Variables::new(builder, graph, live, &order, frame);
            let trampoline = module.declare_func_in_func(self.trampoline, builder.func);
            let plan =
                function::Plan { target: self.target, sites, graph, order, entries, frame, variables, trampoline };
            function::translate(builder, &plan);
        })
    }

    pub fn finish(
        mut self,
        [general, unshaped, unscouted]: [FuncId; 3],
        scout: Option<FuncId>,
    ) -> Result<Functions, Error> {
        self.memory.0.finalize_definitions().map_err(failed)?;
        // SAFETY: every function here has that signature, in the platform's calling convention.
        let entry =
            |id| unsafe { std::mem::transmute::<*const u8, Function>(self.memory.0.get_finalized_function(id)) };
        Ok(Functions {
            general: entry(general),
            unshaped: entry(unshaped),
            unscouted: entry(unscouted),
            scout: scout.map(entry),
            _memory: self.memory,
        })
    }
}
