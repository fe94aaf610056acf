//! Where switches keep their control sockets, and how `ctl` and `top` find one.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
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

/// Whether this is a directory that only this user can have written to.
pub fn is_private(found: &fs::Metadata) -> bool {
    found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o077 == 0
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
        let live = live_sockets(directories());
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

/// The user's directory may be in `/tmp`, where anyone could have made it and be listening in it.
fn live_sockets([system, user]: [PathBuf; 2]) -> Vec<PathBuf> {
    let user = fs::symlink_metadata(&user).is_ok_and(|found| is_private(&found)).then_some(user);
    let files = [system].into_iter().chain(user).filter_map(|directory| fs::read_dir(directory).ok()).flatten();
    let is_switch = |path: &PathBuf| path.extension().is_some_and(|end| end == "sock") && is_live(path);
    let mut live: Vec<_> = files.flatten().map(|file| file.path()).filter(is_switch).collect();
    live.sort();
    live
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::net::UnixListener;

    use super::*;

    #[test]
    fn a_directory_that_others_can_write_to_is_not_searched() {
        let user = tempfile::tempdir().unwrap();
        let socket = user.path().join("ctl.sock");
        let _switch = UnixListener::bind(&socket).unwrap();
        let found = |mode| {
            fs::set_permissions(&user, fs::Permissions::from_mode(mode)).unwrap();
            live_sockets([user.path().join("system"), user.path().to_owned()])
        };
        assert_eq!([found(0o700), found(0o777)], [vec![socket], vec![]]);
    }
}
