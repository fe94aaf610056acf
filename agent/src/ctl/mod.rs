//! The control socket, on which `millrace ctl` and `top` reach the agent.
//!
//! Each side first sends a greeting with its version. Then the client sends [`Request`]s and gets a [`Response`] to
//! each. A message is its length in four bytes, and then its postcard encoding. The agent never opens a file for a
//! client: the client reads and writes them, with its own rights.

mod client;
mod server;

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use millrace_protocol::VERSION;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::client::{Client, Error};
pub(crate) use self::server::serve;
use crate::commands::{Completion, MAX_OUTPUT_BYTES, MAX_SCRIPT_BYTES};
use crate::live;

/// Connections at one time.
pub const MAX_CLIENTS: usize = 128;
const MAX_MESSAGE_BYTES: usize = MAX_SCRIPT_BYTES + MAX_OUTPUT_BYTES;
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

fn send(mut stream: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    let mut bytes = postcard::to_extend(message, vec![0; 4]).map_err(io::Error::other)?;
    let len = bytes.len() - 4;
    bytes[..4].copy_from_slice(&check_len(len)?.to_le_bytes());
    stream.write_all(&bytes)
}

fn receive<T: DeserializeOwned>(mut stream: &UnixStream) -> io::Result<T> {
    let (mut len, mut bytes) = ([0; 4], Vec::new());
    stream.read_exact(&mut len)?;
    stream.take(check_len(u32::from_le_bytes(len) as usize)?.into()).read_to_end(&mut bytes)?;
    postcard::from_bytes(&bytes).map_err(io::Error::other)
}

fn check_len(len: usize) -> io::Result<u32> {
    let too_long = || io::Error::other(format!("a message has at most {MAX_MESSAGE_BYTES} bytes"));
    u32::try_from(len).ok().filter(|_| len <= MAX_MESSAGE_BYTES).ok_or_else(too_long)
}

/// Exchanges greetings, and checks the other side's.
fn greet(mut stream: &UnixStream) -> io::Result<()> {
    const LONGEST: usize = 100;
    stream.write_all(format!("{GREETING}{VERSION}\n").as_bytes())?;
    let mut line = Vec::new();
    while line.last() != Some(&b'\n') && line.len() < LONGEST {
        let mut byte = [0];
        stream.read_exact(&mut byte)?;
        line.extend(byte);
    }
    match String::from_utf8_lossy(&line).trim_end().strip_prefix(GREETING) {
        Some(VERSION) => Ok(()),
        Some(other) => Err(io::Error::other(format!(
            "it is version {} of Millrace and this is {VERSION}; restart it, or use its own `millrace`",
            other.escape_debug()
        ))),
        None => Err(io::Error::other("it is not the control socket of a Millrace agent")),
    }
}
