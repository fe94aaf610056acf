//! The dataplane process: ports, AF_XDP, the pinned workers, and the control side that the agent talks to.
//!
//! | Module | Job |
//! |---|---|
//! | `xdp` | Frames, rings, sockets and the XDP program |
//! | `worker` | The packet loop |
//! | `ports` | Attaching interfaces, and following them |
//! | `control` | The control socket, events, taps and the watchdog |
//! | [`host`] | netlink, ethtool, TAP devices, cores and capabilities |

mod bell;
mod checksum;
mod control;
mod counters;
pub mod host;
mod lane;
mod ports;
mod worker;
mod xdp;

use std::fmt::Display;
use std::os::fd::BorrowedFd;

use millrace_protocol::{Config, ConfigError};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use self::control::Control;
use self::host::privileges;
pub use self::ports::MAX_SINGLE_BUFFER_MTU;
use self::ports::Offloads;
pub use self::worker::umem_bytes;
pub use self::xdp::program::is_switch_program;

/// What went wrong and what to do about it, in words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self(error.to_string())
    }
}

trait Context<T> {
    fn context(self, attempt: impl Display) -> Result<T, Error>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn context(self, attempt: impl Display) -> Result<T, Error> {
        self.map_err(|cause| Error(format!("{attempt}: {cause}")))
    }
}

/// Runs the dataplane until `stop` becomes readable, and restores the interfaces. The process should then exit.
///
/// Call it before starting any thread: capabilities are inherited from the calling one.
pub fn run(config: Config, stop: BorrowedFd) -> Result<(), Error> {
    config.check()?;
    if !config.ports.is_empty() {
        privileges::require()?;
    }
    // Each port takes eight descriptors, and one more for each queue.
    let _ = getrlimit(Resource::RLIMIT_NOFILE).and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));

    let path = config.dataplane_socket();
    let listener =
        millrace_protocol::listen(&path, config.socket_group.as_deref()).map_err(|error| Error(error.to_string()))?;
    let serve = || {
        let notes = config.offloads_file();
        let offloads = Offloads::open(notes.clone()).context(format_args!("cannot use {}", notes.display()))?;
        privileges::shed().context("cannot give up capabilities")?;
        let control = Control::start(config, offloads)?;
        let result = control.run(listener, stop);
        control.stop();
        result
    };
    let result = serve();
    let _ = std::fs::remove_file(&path);
    result
}
