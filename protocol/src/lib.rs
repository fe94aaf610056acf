//! What the agent and the dataplane share: their configuration file, and the messages on the socket between them.
//!
//! A connection starts with a greeting that names each side's version. Then the client sends [`Request`]s and gets
//! one [`Response`] to each, until it turns the connection into a stream of [`Event`]s or [`Captured`] packets.
#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod client;
pub mod config;
mod connection;
mod listener;
mod message;
mod port;
mod statistics;

pub use client::{Client, Stream};
pub use config::{Config, ConfigError};
pub use connection::{Connection, Error, VERSION};
pub use listener::{is_live, listen};
pub use message::*;
pub use port::*;
pub use statistics::*;
