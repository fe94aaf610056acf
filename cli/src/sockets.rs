//! Where switches keep their control sockets, and how `ctl` and `top` find one.

use std::io::ErrorKind;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Result, bail};
use millrace_protocol::config::DEFAULT_SOCKET;
use nix::unistd::geteuid;

#[derive(clap::Args)]
pub struct SocketArgs {
    /// The switch's control socket [default: $MILLRACE_SOCKET, /run/millrace/ctl.sock, or the only switch's]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

/// The system's directory, then one for a user who cannot write there.
pub fn directories() -> [PathBuf; 2] {
    let system = Path::new(DEFAULT_SOCKET).with_file_name("");
    let runtime = env::var_os("XDG_RUNTIME_DIR").map_or_else(env::temp_dir, PathBuf::from);
    [system, runtime.join(format!("millrace-{}", geteuid()))]
}

/// Whether a switch listens at `path`, or may do so out of this user's reach.
pub fn is_live(path: &Path) -> bool {
    UnixStream::connect(path).map_or_else(|error| error.kind() == ErrorKind::PermissionDenied, |_| true)
}

impl SocketArgs {
    pub fn find(&self) -> Result<PathBuf> {
        if let Some(path) = self.socket.clone().or_else(|| env::var_os("MILLRACE_SOCKET").map(PathBuf::from)) {
            return Ok(path);
        }
        if is_live(Path::new(DEFAULT_SOCKET)) {
            return Ok(DEFAULT_SOCKET.into());
        }
        let files = directories().into_iter().filter_map(|directory| fs::read_dir(directory).ok()).flatten().flatten();
        let is_switch = |path: &PathBuf| path.extension().is_some_and(|end| end == "sock") && is_live(path);
        let mut live: Vec<_> = files.map(|file| file.path()).filter(is_switch).collect();
        live.sort();
        match live.as_slice() {
            [only] => Ok(only.clone()),
            [] => bail!("no switch listens at {DEFAULT_SOCKET}; start one with `millrace run`, or give its --socket"),
            _ => {
                let choices: String = live.iter().map(|path| format!("\n  --socket {}", path.display())).collect();
                bail!("several switches are running; choose one:{choices}")
            }
        }
    }
}
