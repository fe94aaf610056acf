//! The engine's tests, on a fake clock and without any I/O.

mod allocations;
mod equivalence;
mod generate;
mod limits;
mod psa;
mod queues;
mod state;
mod support;
mod v1model;
mod writes;
