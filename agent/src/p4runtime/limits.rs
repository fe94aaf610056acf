//! What one client, or all of them together, can make the server hold.

use std::time::Duration;

/// Bytes in one request.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// TCP connections.
pub const MAX_CONNECTIONS: usize = 128;
/// Calls in progress on one connection.
pub const MAX_CALLS_PER_CONNECTION: u32 = 64;
/// Open `StreamChannel` calls.
pub const MAX_STREAMS: usize = 64;
/// Controllers of one role.
pub const MAX_CONTROLLERS_PER_ROLE: usize = 16;
/// Roles that have a controller or have ever had a primary.
pub const MAX_ROLES: usize = 256;
pub const MAX_ROLE_NAME_BYTES: usize = 256;
pub const MAX_ROLE_CONFIG_BYTES: usize = 64 << 10;
/// Bytes of answers that all open reads together hold.
pub const MAX_READ_BYTES: usize = 512 << 20;
/// Reads and notifications are sent in pieces of about this size, well below the 4 MiB that clients accept by default.
pub const PIECE_BYTES: usize = 128 << 10;
/// Messages waiting for one controller.
pub const MAX_QUEUED_MESSAGES: usize = 4096;
pub const MAX_QUEUED_BYTES: usize = 8 << 20;
/// A list of digests is sent before it grows past this, whatever `max_list_size` says.
pub const MAX_DIGEST_LIST_BYTES: usize = 1 << 20;
/// Unacknowledged digests remembered for each digest extern.
pub const MAX_DIGEST_CACHE: usize = 1 << 17;
/// How long a TLS handshake may take.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Failed handshakes that are logged in one period, each with another host or reason.
pub const MAX_LOGGED_HANDSHAKES: usize = 10;
pub const HANDSHAKE_LOG_PERIOD: Duration = Duration::from_secs(60);
/// A silent client is pinged after this long, and dropped after as long again.
pub const KEEPALIVE: Duration = Duration::from_secs(30);
/// Nesting of the type of a register or digest in P4Info, and the fields and structs in it.
pub const MAX_TYPE_DEPTH: usize = 32;
pub const MAX_TYPE_NODES: usize = 1 << 14;
/// Cells asked of the dataplane at a time.
pub const CELLS_PER_QUERY: usize = 4096;
/// Digests and acknowledgements waiting to be batched.
pub const MAX_PENDING_DIGESTS: usize = 1 << 14;
