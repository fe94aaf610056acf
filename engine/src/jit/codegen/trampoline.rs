//! Makes a call that changes no register of its caller.

use cranelift_codegen::ir::{InstBuilder, types};
use cranelift_frontend::FunctionBuilder;
use cranelift_jit::JITModule;
use cranelift_module::Module;

use super::instruction::FLAGS;
use super::word_signature;
use crate::jit::frame::CALL_WORDS;

/// The trampoline takes the address of `frame::CALL`. It passes six arguments, all in registers, and a function that has
/// fewer ignores the rest.
pub(super) fn write(module: &mut JITModule, builder: &mut FunctionBuilder) {
    let block = builder.create_block();
    builder.append_block_params_for_function_params(block);
    builder.switch_to_block(block);
    let place = builder.block_params(block)[0];
    let words: Vec<_> =
        (0..CALL_WORDS as i32).map(|index| builder.ins().load(types::I64, FLAGS, place, index * 8)).collect();
    let signature = builder.import_signature(word_signature(words.len() - 1, 1, module.isa().default_call_conv()));
    let call = builder.ins().call_indirect(signature, words[0], &words[1..]);
    let result = builder.inst_results(call)[0];
    builder.ins().store(FLAGS, result, place, 0);
    builder.ins().return_(&[]);
}
