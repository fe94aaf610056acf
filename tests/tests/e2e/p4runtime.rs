//! P4Runtime, through real clients.
