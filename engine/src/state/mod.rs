//! What outlives a packet, in the memory that workers and the control thread share.

mod counters;
mod lanes;
mod layout;
mod lock;
mod meters;
mod packing;
pub(crate) mod records;
mod registers;
mod rules;

pub(crate) use counters::Counters;
pub(crate) use lanes::Lanes;
pub(crate) use layout::{Layout, Store, TableLayout};
pub(crate) use lock::SpinLock;
pub(crate) use meters::Meters;
pub(crate) use packing::Packing;
pub(crate) use registers::Registers;
pub(crate) use rules::{CloneSession, Rules, Views};
