//! Turning off the offloads that a port cannot have, and putting them back afterwards.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use crate::host::ethtool;

/// The offloads that were turned off on each port. They are also noted in a file, a line for each port, from which
/// the next dataplane restores them if this one is killed.
pub struct Offloads {
    path: PathBuf,
    /// Opened once, while the process may still have the privilege to.
    file: File,
    /// By interface name.
    changed: BTreeMap<String, Change>,
    /// The interfaces of a dataplane that did not exit in order.
    pub orphans: Vec<String>,
}

#[derive(Default)]
struct Change {
    /// Of the interface, or zero while it is away.
    index: u32,
    /// The features that were on.
    features: Vec<String>,
}

impl Offloads {
    pub fn open(path: PathBuf) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let mut file =
            options.read(true).write(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW).open(&path)?;
        if file.metadata()?.uid() != nix::unistd::geteuid().as_raw() {
            return Err(io::Error::other("it belongs to another user"));
        }
        let mut notes = Vec::new();
        file.read_to_end(&mut notes)?;
        let mut orphans = Vec::new();
        for line in String::from_utf8_lossy(&notes).lines() {
            let mut words = line.split(' ').map(str::to_owned);
            let (Some(name), Some(Ok(index))) = (words.next(), words.next().map(|index| index.parse())) else {
                continue;
            };
            if nix::net::if_::if_nametoindex(name.as_str()) == Ok(index) {
                Change { index, features: words.collect() }.undo();
            }
            orphans.push(name);
        }
        Ok(Self { path, file, changed: BTreeMap::new(), orphans })
    }

    /// Turns off what would come between the wire and the pipeline. What cannot be turned off is only warned of.
    /// `name` is the port's name for the interface, which may be one of its alternative names.
    pub fn turn_off(&mut self, name: &str, index: u32) {
        let features = ethtool::features(name).unwrap_or_default();
        let interfering = features.into_iter().filter(|feature| feature.interferes() && feature.changeable);
        let names: Vec<String> = interfering.map(|feature| feature.name).collect();
        self.changed.insert(name.to_owned(), Change { index, features: names.clone() });
        self.note();
        if !names.is_empty()
            && let Err(error) = ethtool::set_features(name, &names, false)
        {
            tracing::warn!("cannot turn off {} on {name}: {error}", names.join(", "));
        }
    }

    /// Puts the interface's offloads back. It stays in the notes, as a port whose interface is away.
    pub fn restore(&mut self, name: &str) {
        if let Some(change) = self.changed.insert(name.to_owned(), Change::default()) {
            change.undo();
        }
        self.note();
    }

    pub fn forget(&mut self, name: &str) {
        self.changed.remove(name);
        self.note();
    }

    /// Removes the file, once everything has been restored.
    pub fn close(&self) {
        let _ = self.file.set_len(0);
        let _ = std::fs::remove_file(&self.path);
    }

    fn note(&self) {
        let line =
            |(name, Change { index, features }): (_, &Change)| format!("{name} {index} {}\n", features.join(" "));
        let notes: String = self.changed.iter().map(line).collect();
        if let Err(error) =
            self.file.write_all_at(notes.as_bytes(), 0).and_then(|()| self.file.set_len(notes.len() as u64))
        {
            tracing::warn!("cannot write {}, so a crash would leave offloads off: {error}", self.path.display());
        }
    }
}

impl Drop for Offloads {
    fn drop(&mut self) {
        self.close();
    }
}

impl Change {
    /// Goes by index, because the interface may have been renamed. If it is gone there is nothing to restore.
    fn undo(&self) {
        let Ok(name) = nix::net::if_::if_indextoname(self.index) else { return };
        let name = name.to_string_lossy();
        if !name.is_empty()
            && !self.features.is_empty()
            && let Err(error) = ethtool::set_features(&name, &self.features, true)
        {
            tracing::warn!("cannot turn {} back on for {name}: {error}", self.features.join(", "));
        }
    }
}
