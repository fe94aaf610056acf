//! What the XDP program and the dataplane agree on. Both compile this file.

/// The key of a pass rule: its kind, then the value in network order, padded with zeros.
pub type RuleKey = [u8; 17];

/// The kinds of pass rule. Each is one bit, so that one byte tells which kinds a port has.
pub const ETHER_TYPE: u8 = 1;
pub const MAC: u8 = 2;
pub const IPV4: u8 = 4;
pub const IPV6: u8 = 8;

/// Index of the count of frames that a rule gave to the host.
pub const PASSED: u32 = 0;
/// Index of the count of frames dropped because their queue had no socket.
pub const NO_SOCKET: u32 = 1;
