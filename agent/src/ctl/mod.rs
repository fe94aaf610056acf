//! The control socket, on which `millrace ctl` and `top` reach the agent.
//!
//! It is a [`millrace_protocol::Connection`] with a greeting of its own, on which the client sends [`Request`]s and
//! gets a [`Response`] to each. The agent never opens a file for a client: the client reads and writes them, with its
//! own rights.

mod client;
mod local;
mod server;

use serde::{Deserialize, Serialize};

pub use self::client::{Client, Error};
pub(crate) use self::server::serve;
use crate::commands::Completion;
use crate::live;

/// It must never change, so that any two releases can tell each other their versions.
const GREETING: &str = "millrace ctl protocol ";

#[derive(Serialize, Deserialize)]
enum Request {
    Script {
        name: String,
        text: String,
        first_line: usize,
    },
    Complete(String),
    /// Runs a device config at once, keeping all state that fits, or else saves it for `Commit`.
    Load {
        config: Vec<u8>,
        p4info: Option<Vec<u8>>,
        at_once: bool,
    },
    Commit,
    Reload,
    DeviceConfig,
    /// After the answer, the connection is `live`'s.
    Live(live::Request),
}

#[derive(Serialize, Deserialize)]
enum Response {
    Output(String),
    Completion(Completion),
    Bytes(Vec<u8>),
    Refused(String),
}
