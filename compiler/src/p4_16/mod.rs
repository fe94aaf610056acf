//! The P4_16 front end.
//!
//! [`parse`] makes the syntax tree of [`ast`]. [`check`] resolves its names and types into the typed [`tree`].
//! [`elaborate`] instantiates `main` and inlines every call into the IR of its architecture.

mod ast;
mod check;
mod elaborate;
mod fold;
mod parse;
#[cfg(test)]
mod tests;
mod tree;
mod types;

use millrace_ir::Program;

use crate::diagnostics::Reporter;
use crate::lexer::Token;
use crate::source::SourceMap;

/// Each phase runs only if those before it found no error.
pub fn compile(tokens: &[Token], sources: &SourceMap, reporter: &mut Reporter) -> Option<Program> {
    let declarations = parse::parse(tokens, reporter);
    if reporter.has_errors() {
        return None;
    }
    let program = check::check(&declarations, reporter);
    if reporter.has_errors() {
        return None;
    }
    let elaborated = elaborate::elaborate(&program, tokens.last()?.span, sources, reporter);
    elaborated.map_err(|error| reporter.push(error)).ok()
}
