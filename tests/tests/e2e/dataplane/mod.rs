//! Forwarding, ports and accounting, over real AF_XDP sockets.

mod accounting;
mod endurance;
mod forwarding;
mod host_sharing;
mod ports;
mod refusals;
mod rig;
mod supervision;
mod taps;
