//! The limits of the front ends, beside those of the IR. `docs/limits.md` explains each to users.

/// Bytes of source in one program, counting a file each time it is included.
pub const MAX_SOURCE_BYTES: usize = 32 << 20;
/// Files that include one another.
pub const MAX_INCLUDE_DEPTH: usize = 64;
/// `#include` directives obeyed in one program.
pub const MAX_INCLUDES: usize = 10_000;
/// Bytes in the file name of a `#line` directive.
pub const MAX_PATH_BYTES: usize = 4096;
/// Tokens read from files or produced by macros.
pub const MAX_TOKENS: usize = 2_000_000;
/// Bytes in one name, number or string.
pub const MAX_TOKEN_BYTES: usize = 20_000;
/// Nested expressions, statements, types, macro arguments and calls.
pub const MAX_NESTING: usize = 1000;
/// Errors reported in one run, and likewise warnings.
pub const MAX_DIAGNOSTICS: usize = 50;
/// Fields and elements in one P4_16 type, counting those of nested types.
pub const MAX_TYPE_PARTS: u64 = 100_000;
/// Expressions, declarations and parts of types that checking one P4_16 program may visit.
pub const MAX_CHECK_STEPS: u64 = 50_000_000;
/// Nesting of statements and expressions once every P4_16 call is inlined.
pub const MAX_INLINED_NESTING: usize = 4_000;
/// Entries that the ranges and wildcards in one table's `entries` may stand for.
pub const MAX_EXPANDED_ENTRIES: usize = 1 << 16;

/// Bytes in a JSON file.
pub const MAX_JSON_BYTES: usize = 128 << 20;
/// Objects, arrays, strings and numbers in one JSON file.
pub const MAX_JSON_VALUES: usize = 4_000_000;
/// JSON objects and arrays inside one another. Each operator of an expression takes two levels.
pub const MAX_JSON_DEPTH: usize = 1000;
/// Bytes in a name in JSON or P4_14. Names are copied into every place where code is inlined.
pub const MAX_NAME_BYTES: usize = 1024;
