//! Reads and writes the files that the user names, with errors that name them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Error, Result, ensure};

pub fn read(path: &Path) -> Result<Vec<u8>> {
    millrace_agent::files::read(path).map_err(Error::msg)
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}

/// Refuses an output path that leads to a file that the command reads.
pub fn protect(input: &Path, output: &Path) -> Result<()> {
    let identity = |path| fs::metadata(path).ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    let same = identity(input).is_some_and(|input| identity(output) == Some(input));
    ensure!(!same, "writing {} would overwrite the input {}; choose another name", output.display(), input.display());
    Ok(())
}
