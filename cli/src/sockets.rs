//! Where switches keep their control sockets, and how `ctl` and `top` find one.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Result, bail};
use millrace_protocol::config::{DEFAULT_SOCKET, dataplane_socket_beside};
use millrace_protocol::is_live;
use nix::unistd::geteuid;

#[derive(clap::Args)]
pub struct SocketArgs {
    /// The switch's control socket [default: $MILLRACE_SOCKET, /run/millrace/ctl.sock, or the only switch's]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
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

/// A switch whose agent is down is still there, and no other must be taken for it.
fn has_switch(socket: &Path) -> bool {
    is_live(socket) || is_live(&dataplane_socket_beside(socket))
}

impl SocketArgs {
    pub fn find(&self) -> Result<PathBuf> {
        if let Some(path) = self.socket.clone().or_else(|| env::var_os("MILLRACE_SOCKET").map(PathBuf::from)) {
            return Ok(path);
        }
        if has_switch(Path::new(DEFAULT_SOCKET)) {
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
    let is_switch = |path: &PathBuf| path.extension().is_some_and(|end| end == "sock") && has_switch(path);
    let agents =
        |path: PathBuf| Some(path.with_extension("")).filter(|it| dataplane_socket_beside(it) == path).unwrap_or(path);
    let mut live: Vec<_> = files.flatten().map(|file| agents(file.path())).filter(is_switch).collect();
    live.sort();
    live.dedup();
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

    #[test]
    fn a_switch_is_found_once_with_or_without_its_agent() {
        let system = tempfile::tempdir().unwrap();
        let path = |name| system.path().join(name);
        let _listeners =
            ["a.sock", "a.sock.dataplane", "b.sock.dataplane"].map(|it| UnixListener::bind(path(it)).unwrap());
        assert_eq!(live_sockets([path(""), path("user")]), ["a.sock", "b.sock"].map(path));
    }
}
