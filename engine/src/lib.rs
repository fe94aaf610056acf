//! Runs programs on packets.
