//! Control sockets, which admit only their owner and group.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::unistd::Group;

/// Listens at `path`, creating its directory. A socket that a dead process left there is replaced, and nothing else.
pub fn listen(path: &Path, group: Option<&str>) -> io::Result<UnixListener> {
    bind(path, group)
        .map_err(|error| io::Error::new(error.kind(), format!("cannot listen at {}: {error}", path.display())))
}

/// Whether a process listens at `path`, or may do so out of this user's reach.
pub fn is_live(path: &Path) -> bool {
    UnixStream::connect(path).map_or_else(|error| error.kind() == ErrorKind::PermissionDenied, |_| true)
}

fn bind(path: &Path, group: Option<&str>) -> io::Result<UnixListener> {
    let address = UnixAddr::new(path).map_err(|_| io::Error::other("a socket's path has at most 107 bytes"))?;
    let find = |name| Group::from_name(name)?.ok_or_else(|| io::Error::other(format!("there is no group {name:?}")));
    let group = group.map(find).transpose()?;
    if let Some(directory) = path.parent() {
        fs::create_dir_all(directory)?;
    }
    if let Ok(existing) = fs::symlink_metadata(path) {
        if !existing.file_type().is_socket() {
            return Err(io::Error::new(ErrorKind::AlreadyExists, "a file that is not a socket is in the way"));
        }
        match UnixStream::connect(path) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            Err(error) => return Err(error),
            Ok(_) => {
                return Err(io::Error::new(
                    ErrorKind::AddrInUse,
                    "another switch is using it; choose another --socket",
                ));
            }
        }
    }
    let fd = socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    socket::bind(fd.as_raw_fd(), &address)?;
    // Nobody can connect before `listen`, so there is no moment at which the socket is open to all.
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    if let Some(group) = group {
        chown(path, None, Some(group.gid.as_raw()))?;
    }
    socket::listen(&fd, Backlog::MAXCONN)?;
    Ok(fd.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_dead_socket_is_replaced() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("new/control.sock");
        let first = listen(&path, None).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o660);
        assert_eq!(listen(&path, None).unwrap_err().kind(), ErrorKind::AddrInUse);
        drop(first);
        listen(&path, None).unwrap();

        let file = directory.path().join("notes");
        fs::write(&file, "precious").unwrap();
        assert_eq!(listen(&file, None).unwrap_err().kind(), ErrorKind::AlreadyExists);
        assert_eq!(fs::read(&file).unwrap(), b"precious");
    }
}
