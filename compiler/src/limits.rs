//! The limits of the source front ends. `docs/limits.md` explains each to users.

/// Bytes of source in one program, counting a file each time it is included.
pub const MAX_SOURCE_BYTES: usize = 32 << 20;
/// Files that include one another.
pub const MAX_INCLUDE_DEPTH: usize = 64;
/// `#include` directives obeyed in one program.
pub const MAX_INCLUDES: usize = 10_000;
/// Tokens read from files or produced by macros.
pub const MAX_TOKENS: usize = 2_000_000;
/// Bytes in one name, number or string.
pub const MAX_TOKEN_BYTES: usize = 20_000;
/// Nested expressions, statements, types, macro arguments and calls.
pub const MAX_NESTING: usize = 500;
/// Errors reported in one run, and likewise warnings.
pub const MAX_DIAGNOSTICS: usize = 50;
