//! The sizes past which a write is refused. `docs/limits.md` lists them for users.

use millrace_ir::limits::MAX_GROUP_SIZE;

/// Multicast groups, multicast nodes, link aggregation groups or clone sessions.
pub const MAX_REPLICATION_OBJECTS: u32 = 1 << 16;
/// One-shot action sets in one selector. Each has `MAX_GROUP_SIZE` of the dataplane's 32-bit member ids to itself.
pub const MAX_ACTION_SETS: u32 = u32::MAX / MAX_GROUP_SIZE as u32 - 1;
/// Bytes of a controller's metadata on one entry or multicast group.
pub const MAX_METADATA_BYTES: usize = 1 << 16;
/// The highest priority of an entry, which is P4Runtime's.
pub const MAX_PRIORITY: u32 = i32::MAX as u32;
/// Strings that stand for numbers, over all translated types, and the bytes in one.
pub const MAX_TRANSLATIONS: u32 = 1 << 24;
pub const MAX_STRING_BYTES: usize = 1024;
