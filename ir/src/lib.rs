//! The program as the switch runs it, and what the control plane may touch.
//!
//! A [`Program`] is a graph of [`Block`]s over variables of explicit width. Front ends remove all sugar: header
//! stacks, unions, structs, calls and action bodies are gone by the time a program gets here. The [`Architecture`]
//! names the entry block of each stage and the variables through which stages and switch talk to each other.
//!
//! The IR crosses the socket between agent and dataplane, but is never stored, so it may change freely.
#![forbid(unsafe_code)]

mod arch;
mod bits;
mod builder;
pub mod control;
mod drop_reason;
mod expr;
mod id;
pub mod limits;
mod nesting;
mod program;
pub mod schema;
mod verify;

pub use arch::*;
pub use bits::Bits;
pub use builder::Builder;
pub use drop_reason::DropReason;
pub use expr::{BinaryOp, Expr, ExprKind};
pub use id::*;
pub use program::*;
pub use schema::Schema;
pub use verify::{VerifyError, verify};
