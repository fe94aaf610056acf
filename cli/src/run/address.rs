//! Claiming a TCP port that no other switch has. The kernel gives a claim up when its process ends.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixDatagram};

use anyhow::{Context, Result};

use super::launch::MAX_SWITCHES;

/// A listening address for the agent, the same across its restarts.
pub struct Address {
    pub address: SocketAddr,
    /// An abstract socket named after the port. Like the port, it belongs to the network namespace.
    _claim: Option<UnixDatagram>,
}

impl Address {
    /// Takes `wanted` or, given `spares`, the first free port from there on if `wanted` is in use. Port 0 is any.
    pub fn claim(wanted: SocketAddr, spares: Option<u16>) -> Result<Self> {
        match (wanted.port(), spares) {
            (0, _) => Self::first_free(wanted, (0..MAX_SWITCHES).map(|_| 0)).context("no TCP port is free"),
            (port, Some(spares)) => Self::first_free(wanted, [port].into_iter().chain(spares..spares + MAX_SWITCHES))
                .with_context(|| format!("{wanted} is in use, and so are the {MAX_SWITCHES} ports from {spares}")),
            // The agent says what is wrong if it cannot listen there.
            (port, None) => Ok(Self { address: wanted, _claim: reserve(port) }),
        }
    }

    fn first_free(wanted: SocketAddr, mut ports: impl Iterator<Item = u16>) -> Option<Self> {
        ports.find_map(|port| {
            let address = match TcpListener::bind((wanted.ip(), port)).and_then(|listener| listener.local_addr()) {
                Err(error) if error.kind() == ErrorKind::AddrInUse => return None,
                bound => bound.unwrap_or(wanted),
            };
            Some(Self { address, _claim: Some(reserve(address.port())?) })
        })
    }
}

fn reserve(port: u16) -> Option<UnixDatagram> {
    UnixDatagram::bind_addr(&net::SocketAddr::from_abstract_name(format!("millrace/tcp/{port}")).ok()?).ok()
}
