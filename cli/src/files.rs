//! Reads and writes the files that the user names, with errors that name them.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};

/// The most that is read of a program, a commands file or a test, so that a wrong path cannot exhaust memory.
const MAX_FILE_BYTES: u64 = 512 << 20;

pub fn read(path: &Path) -> Result<Vec<u8>> {
    let context = || format!("cannot read {}", path.display());
    let file = File::open(path).with_context(context)?;
    check_size(file.metadata().map_or(0, |metadata| metadata.len())).with_context(context)?;
    read_all(file).with_context(context)
}

pub fn read_all(source: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    check_size(bytes.len() as u64)?;
    Ok(bytes)
}

fn check_size(bytes: u64) -> Result<()> {
    ensure!(bytes <= MAX_FILE_BYTES, "it is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20);
    Ok(())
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
