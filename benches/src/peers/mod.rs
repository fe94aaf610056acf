//! What Millrace is compared with.

pub mod bmv2;
pub mod by_hand;
pub mod dpdk;
pub mod dpdk_lookups;
pub mod swx;
