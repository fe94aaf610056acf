//! AF_XDP, one module for each kernel concept.
//!
//! Each worker owns one [`umem::Region`] of frames, and every socket of that worker registers the whole region as
//! its UMEM. An address therefore means the same frame on all of them, so a packet moves between ports without a
//! copy. Unlike sockets bound with `XDP_SHARED_UMEM`, they owe each other nothing: each is zero-copy if its own
//! driver can be, and any of them can close, or lose its device, while the rest go on.

pub mod link;
pub mod pool;
pub mod program;
mod ring;
pub mod socket;
pub mod umem;
