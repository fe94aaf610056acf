//! What Millrace is compared with.

pub mod dpdk;
pub mod dpdk_lookups;
