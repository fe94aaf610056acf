//! The limits that compiler, agent and engine share. `docs/limits.md` lists them for users.

/// Bits in one variable or expression.
pub const MAX_WIDTH: u32 = 1 << 15;
/// Bits in the operands of one multiplication or division.
pub const MAX_PRODUCT_WIDTH: u32 = 1 << 13;
/// Bits in all the variables of a program together.
pub const MAX_STATE_BITS: u64 = 1 << 24;
/// Nesting of one expression. [`Builder::temporary`](crate::Builder::temporary) flattens a long chain.
pub const MAX_EXPRESSION_DEPTH: u32 = 512;
pub const MAX_VARIABLES: usize = 200_000;
pub const MAX_BLOCKS: usize = 200_000;
/// Statements and expression nodes in a program, each counted once for every 64 bits of its width.
pub const MAX_OPERATIONS: u64 = 2_000_000;
/// Objects of one kind: tables, actions, counters and so on.
pub const MAX_OBJECTS: usize = 1 << 14;
/// Entries in one table, action profile or value set.
pub const MAX_TABLE_SIZE: u32 = 1 << 24;
/// Bits in the key of one table or value set.
pub const MAX_KEY_BITS: u64 = 1 << 13;
/// Bits in the parameters of one action, or in the values of one digest or log message.
pub const MAX_RECORD_BITS: u64 = 1 << 15;
/// Cells in one counter, meter or register array.
pub const MAX_ARRAY_SIZE: u32 = 1 << 26;
/// Bytes in one register array, with each cell rounded up to eight.
pub const MAX_REGISTER_BYTES: u64 = 1 << 30;
/// Bytes in a packet, before and after the program has changed it.
pub const MAX_PACKET_BYTES: u32 = 1 << 14;
/// Replicas in one multicast group or clone session, and members in one group of an action selector.
pub const MAX_GROUP_SIZE: usize = 4096;
/// Ports below this number can have a shaper.
pub const SHAPED_PORTS: u32 = 512;
/// Priority queues on one port.
pub const MAX_PRIORITIES: u32 = 8;
/// The depth of a queue until it is set, as in BMv2.
pub const DEFAULT_QUEUE_DEPTH: u32 = 64;
/// Words of 32 bits in the key of a Toeplitz hash.
pub const MAX_TOEPLITZ_WORDS: usize = 64;
/// Turns of all the loops that a packet meets in one pass. Past it, the packet is dropped.
pub const MAX_LOOP_TURNS: usize = 1 << 14;
