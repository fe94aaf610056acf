//! The limits of a JSON file, beside those of the IR. `docs/limits.md` explains each to users.

pub const MAX_JSON_BYTES: usize = 128 << 20;
/// Objects, arrays, strings and numbers in one file.
pub const MAX_JSON_VALUES: usize = 4_000_000;
/// Objects and arrays inside one another. Each operator of an expression takes two levels.
pub const MAX_JSON_DEPTH: usize = 1000;
/// Bytes in the name of a header, field, action, table or other object.
pub const MAX_NAME_BYTES: usize = 1024;
