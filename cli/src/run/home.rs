//! Claiming a socket name that no other switch has. The kernel gives a claim up when its process ends.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use millrace_protocol::{Config, is_live};
use nix::unistd::{AccessFlags, access};

use super::launch::MAX_SWITCHES;
use crate::sockets;

/// A switch's socket name, and a private directory beside it for what `run` hands to its processes.
pub struct Home {
    pub socket: PathBuf,
    directory: PathBuf,
    dataplane_socket: PathBuf,
    offloads_file: PathBuf,
    _lock: File,
}

impl Home {
    /// Claims the socket that `config` names.
    pub fn at(config: &Config) -> Result<Self> {
        let socket = config.socket.display();
        Self::claim(config)?.with_context(|| format!("another switch is using {socket}; choose another --socket"))
    }

    /// Claims `NAME.sock`, or else `NAME-2.sock` and so on, where `ctl` looks for sockets.
    pub fn anywhere(name: &str, config: &Config) -> Result<Self> {
        let [system, user] = sockets::directories();
        let _ = fs::create_dir_all(&system);
        let directory = if access(&system, AccessFlags::W_OK).is_ok() {
            system
        } else {
            private_directory(&user).with_context(|| format!("cannot use {}", user.display()))?;
            user
        };
        for number in 1..=MAX_SWITCHES {
            let file = if number == 1 { format!("{name}.sock") } else { format!("{name}-{number}.sock") };
            if let Some(home) = Self::claim(&Config { socket: directory.join(file), ..config.clone() })? {
                return Ok(home);
            }
        }
        bail!("every socket name in {} is in use; choose one with --socket", directory.display())
    }

    fn claim(config: &Config) -> Result<Option<Self>> {
        let (socket, dataplane_socket) = (config.socket.clone(), config.dataplane_socket());
        // A switch under systemd holds no lock.
        if [&socket, &dataplane_socket].into_iter().any(|path| path.exists() && is_live(path)) {
            return Ok(None);
        }
        let directory = socket.with_added_extension("run");
        let lock = lock(&directory).with_context(|| format!("cannot make {}", directory.display()))?;
        Ok(lock.map(|lock| Self {
            socket,
            directory,
            dataplane_socket,
            offloads_file: config.offloads_file(),
            _lock: lock,
        }))
    }

    pub fn config_file(&self) -> PathBuf {
        self.directory.join("config.toml")
    }

    /// Where the process with this role reports that it has started. Short, as a socket's path must be.
    pub fn notify_socket(&self, role: &str) -> PathBuf {
        self.directory.join(&role[..1])
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        let inside = fs::read_dir(&self.directory).into_iter().flatten().flatten().map(|file| file.path());
        let is_socket = |path: &PathBuf| fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
        let outside = [self.socket.clone(), self.dataplane_socket.clone()].into_iter().filter(|path| !is_live(path));
        for path in inside.chain(outside).filter(is_socket).chain([self.config_file()]) {
            let _ = fs::remove_file(path);
        }
        // The dataplane empties it once all is put back, but has given up the right to remove it from another user's
        // directory. One that is not empty is for the next dataplane.
        let is_spent = fs::symlink_metadata(&self.offloads_file).is_ok_and(|file| file.is_file() && file.len() == 0);
        if is_spent && !is_live(&self.dataplane_socket) {
            let _ = fs::remove_file(&self.offloads_file);
        }
        let _ = fs::remove_dir(&self.directory);
    }
}

/// Makes a directory, or accepts one that only this user can have written to.
fn private_directory(path: &Path) -> io::Result<fs::Metadata> {
    match DirBuilder::new().mode(0o700).create(path) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    let found = fs::symlink_metadata(path)?;
    let in_the_way = || io::Error::other("something that is not this user's alone is in the way");
    sockets::is_private(&found).then_some(found).ok_or_else(in_the_way)
}

/// Locks a private directory. `None` if another process has it.
fn lock(directory: &Path) -> io::Result<Option<File>> {
    fs::create_dir_all(directory.parent().unwrap_or(directory))?;
    private_directory(directory)?;
    let file = File::open(directory)?;
    match file.try_lock() {
        Err(fs::TryLockError::WouldBlock) => return Ok(None),
        locked => locked?,
    }
    // The last holder may have removed the directory just before it let go.
    Ok((private_directory(directory)?.ino() == file.metadata()?.ino()).then_some(file))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_socket_has_one_holder_and_nothing_stays_behind() {
        let directory = tempfile::tempdir().unwrap();
        let config = Config { socket: directory.path().join("s.sock"), ..Config::default() };
        let first = Home::at(&config).unwrap();
        fs::write(first.config_file(), "").unwrap();
        assert!(Home::at(&config).err().unwrap().to_string().contains("another switch"));
        drop(first);
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 0);
    }

    #[test]
    fn offloads_that_are_still_to_be_put_back_are_kept() {
        let directory = tempfile::tempdir().unwrap();
        let config = Config { socket: directory.path().join("s.sock"), ..Config::default() };
        fs::write(config.offloads_file(), "p1 7 rx-gro\n").unwrap();
        drop(Home::at(&config).unwrap());
        assert!(config.offloads_file().exists());
    }
}
