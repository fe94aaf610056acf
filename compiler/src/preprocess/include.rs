//! Finds the file that an `#include` names, on the host or among the built-in files.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::Options;
use crate::diagnostics::Diagnostic;
use crate::limits::MAX_SOURCE_BYTES;
use crate::source::Span;

const PSA: &str = include_str!("../../include/psa.p4");
const BUILTIN: [(&str, &str); 4] = [
    ("core.p4", include_str!("../../include/core.p4")),
    ("v1model.p4", include_str!("../../include/v1model.p4")),
    ("psa.p4", PSA),
    ("bmv2/psa.p4", PSA),
];

pub enum Found {
    Builtin(&'static str),
    Host { path: PathBuf, text: String },
}

/// Looks for `name`, first in `beside` (the including file's folder, for the quoted form) and then in the `-I` folders.
///
/// The built-in files always win: they declare what the switch implements, which a copy from another compiler may not.
pub fn find(name: &str, beside: Option<&Path>, options: &Options, at: Span) -> Result<Found, Diagnostic> {
    if let Some((_, text)) = BUILTIN.iter().find(|(builtin, _)| *builtin == name) {
        return Ok(Found::Builtin(text));
    }
    if name.ends_with("_model.p4") || ["pna.p4", "tna.p4", "t2na.p4", "dpdk/pna.p4"].contains(&name) {
        let known = |dir: &Path| options.host_includes && dir.join(name).exists();
        if !beside.is_some_and(known) && !options.include_dirs.iter().any(|dir| known(dir)) {
            let error = Diagnostic::unsupported(at, format!("the architecture of `{name}`"));
            return Err(error.help("the architectures are `v1model.p4` and `psa.p4`"));
        }
    }
    if !options.host_includes {
        let message =
            format!("cannot include `{name}`: a program sent to the switch can include only the built-in files");
        return Err(Diagnostic::error(at, message).help("send the file that `millrace compile PROGRAM -o FILE` writes"));
    }
    let folders = beside.into_iter().chain(options.include_dirs.iter().map(PathBuf::as_path));
    let absolute = Path::new(name).is_absolute().then(|| PathBuf::from(name));
    let Some(path) = absolute.into_iter().chain(folders.map(|dir| dir.join(name))).find(|path| path.exists()) else {
        let error = Diagnostic::error(at, format!("cannot find the include file `{name}`"));
        return Err(error.help("name its folder with `-I DIR`").suggest(name, BUILTIN.map(|(builtin, _)| builtin)));
    };
    match read(&path) {
        Ok(bytes) => Ok(Found::Host { text: crate::text::decode(&bytes), path }),
        Err(error) => Err(Diagnostic::error(at, format!("cannot read `{}`: {error}", path.display()))),
    }
}

fn read(path: &Path) -> std::io::Result<Vec<u8>> {
    // Opening a pipe or a device could wait for ever.
    if !path.is_file() {
        return Err(std::io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_SOURCE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_SOURCE_BYTES {
        return Err(std::io::Error::other(format!("it is larger than the limit of {MAX_SOURCE_BYTES} bytes")));
    }
    Ok(bytes)
}
