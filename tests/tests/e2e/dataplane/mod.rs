//! Forwarding, ports and accounting.
