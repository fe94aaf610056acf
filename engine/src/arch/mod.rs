//! Architectures. Each says, as IR, what the switch does before, between and after a program's stages.

mod linker;
mod psa;
mod v1model;

use millrace_ir::control::Error;
use millrace_ir::{Architecture, Program};

use crate::Options;
use crate::flow::Flow;
use linker::Linker;

pub(crate) fn link(program: &Program, options: &Options) -> Result<Flow, Error> {
    let mut linker = Linker::new(program, options.workers > 1);
    match &program.architecture {
        Architecture::V1Model(v1) => v1model::link(&mut linker, v1, options)?,
        Architecture::Psa(psa) => psa::link(&mut linker, psa),
    }
    Ok(linker.flow)
}
