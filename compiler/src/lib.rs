//! BMv2 JSON, P4_16 and P4_14 to IR. [`compile`] is the one way in.

#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod bmv2;
mod detect;
mod diagnostics;
pub mod graph;
mod lexer;
mod limits;
mod lower;
mod p4_14;
mod p4_16;
pub mod p4info;
mod preprocess;
#[cfg(test)]
mod rig;
mod source;
pub mod text;

use std::path::PathBuf;

use millrace_ir::Program;

use crate::diagnostics::Reporter;
pub use crate::diagnostics::{Diagnostics, closest};
use crate::limits::MAX_SOURCE_BYTES;
use crate::source::SourceMap;

/// The front ends recurse as deep as the nesting limits allow. Only the pages that they touch take memory.
const STACK_BYTES: usize = 256 << 20;

/// A program as the user gave it.
#[derive(Clone, Copy, Debug)]
pub struct Input<'a> {
    /// Shown in messages. With `host_includes` it is the path that `#include "..."` is relative to.
    pub name: &'a str,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standard {
    P4_14,
    P4_16,
}

/// How to read source; JSON ignores all of it. The default is right for a device config.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Detected when `None`.
    pub standard: Option<Standard>,
    pub include_dirs: Vec<PathBuf>,
    /// Each is `NAME` or `NAME=VALUE`.
    pub defines: Vec<String>,
    /// Whether `#include` may read this machine's files. Never set it for source that came over the network.
    pub host_includes: bool,
    /// Drop a packet on a P4_14 parser exception that has no handler, even if the program declares no handler at all.
    pub parser_error_drop: bool,
}

#[derive(Debug)]
pub struct Compiled {
    pub program: Program,
    pub warnings: Diagnostics,
    /// One self-contained file that compiles to the same program under the default [`Options`].
    pub device_config: Vec<u8>,
}

/// Compiles BMv2 JSON or P4 source, bare or in the legacy `P4DeviceConfig` wrapper, to verified IR.
pub fn compile(input: Input<'_>, options: &Options) -> Result<Compiled, Diagnostics> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name("compiler".into()).stack_size(STACK_BYTES);
        let running = thread.spawn_scoped(scope, || compile_here(input, options));
        let running = running.map_err(|error| Diagnostics::error(format!("cannot start the compiler: {error}")))?;
        running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn compile_here(input: Input<'_>, options: &Options) -> Result<Compiled, Diagnostics> {
    let text = text::decode(detect::legacy_device_data(input.bytes).unwrap_or(input.bytes));
    if detect::is_json(&text) {
        let program = bmv2::load(&text).map_err(|fault| Diagnostics::error(format!("{}:{fault}", input.name)))?;
        return Ok(Compiled {
            program: verified(program)?,
            warnings: Diagnostics::default(),
            device_config: text.into(),
        });
    }
    if text.len() > MAX_SOURCE_BYTES {
        return Err(Diagnostics::error(format!("{} is larger than the limit of {MAX_SOURCE_BYTES} bytes", input.name)));
    }
    let mut sources = SourceMap::default();
    let mut reporter = Reporter::default();
    let source = match preprocess::preprocess(input.name, &text, options, &mut sources, &mut reporter) {
        Ok(source) => source,
        Err(error) => {
            reporter.push(error);
            return Err(reporter.finish(&sources));
        }
    };
    let standard = options.standard.or(source.standard).unwrap_or_else(|| detect::standard(&source.tokens));
    let parser_error_drop = options.parser_error_drop || source.parser_error_drop;
    let program: Option<Program> = match standard {
        Standard::P4_14 => p4_14::compile(&source.tokens, &sources, parser_error_drop, &mut reporter),
        Standard::P4_16 => p4_16::compile(&source.tokens, &sources, &mut reporter),
    };
    let Some(program) = program.filter(|_| !reporter.has_errors()) else { return Err(reporter.finish(&sources)) };
    let settled = source.standard == Some(standard) && source.parser_error_drop == parser_error_drop;
    let device_config = if settled && !options.host_includes && options.defines.is_empty() {
        text
    } else {
        format!("{}{}", pragmas(standard, parser_error_drop), source.flattened)
    };
    Ok(Compiled {
        program: verified(program)?,
        warnings: reporter.finish(&sources),
        device_config: device_config.into_bytes(),
    })
}

fn verified(program: Program) -> Result<Program, Diagnostics> {
    millrace_ir::verify(&program).map_err(Diagnostics::error)?;
    Ok(program)
}

/// The lines that make a device config keep the options that it was compiled with.
fn pragmas(standard: Standard, parser_error_drop: bool) -> &'static str {
    match standard {
        Standard::P4_16 => "#pragma millrace p4_16\n",
        Standard::P4_14 if parser_error_drop => "#pragma millrace p4_14\n#pragma millrace parser_error_drop\n",
        Standard::P4_14 => "#pragma millrace p4_14\n",
    }
}
