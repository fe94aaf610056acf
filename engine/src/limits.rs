//! The bounds on the work that one packet can cause, past which a drop is counted, and on what can be compiled.

/// Generations of copies: each resubmission, recirculation, replication or clone is one more than its parent's.
pub const MAX_PASSES: u16 = 512;
/// Copies that descend from one received packet.
pub const MAX_COPIES: u16 = 8192;
/// Packets that one worker holds in all its shaped queues, and so the greatest useful depth of one.
pub const MAX_QUEUED: usize = 8192;
/// Bytes that one hash may read, with a payload counted as the longest packet. A program with more is refused.
pub const MAX_HASH_BYTES: usize = 1 << 16;
/// Steps in the trace of one packet and its copies, after which it shows only their fates.
pub const MAX_TRACE_STEPS: usize = 20_000;
/// Blocks of code times the variables that are live in them, which bounds the compiler's memory.
pub const MAX_COMPILE_CELLS: usize = 1 << 26;
/// The stack that compiled code may take, which leaves half of a thread's default to the rest.
pub const MAX_STACK_BYTES: u32 = 1 << 20;
