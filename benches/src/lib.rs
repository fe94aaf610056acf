//! Benchmarks, and the peers that they compare with.
//!
//! A suite is a module of [`suites`]. It measures its contenders in turns with [`Context::interleave`], and hands each
//! [`Case`] to the [`Report`].

mod capture;
mod chart;
mod context;
pub mod data;
mod figures;
mod ours;
mod peers;
pub mod pin;
mod report;
pub mod rig;
pub mod suites;

pub use context::{Contender, Context};
pub use figures::{Case, Series, Target};
pub use report::Report;
