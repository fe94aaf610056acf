//! What the services, with their own user and their sandbox, could not do with their configuration.

use std::ffi::CString;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path};

use millrace_protocol::Config;
use nix::unistd::{Gid, Uid, User, getgrouplist};

use super::finding::{Finding, warning};
use crate::logging;

const DIRECTORY: &str = "/etc/millrace";
const USER: &str = "millrace";
/// By `ProtectHome` and `PrivateTmp` in the units.
const HIDDEN: [&str; 5] = ["/home", "/root", "/run/user", "/tmp", "/var/tmp"];
/// Permission bits, as they stand for others.
const READ: u32 = 0o4;
const ENTER: u32 = 0o1;

/// Nothing, unless `file` is the services' configuration.
pub fn check(file: &Path, config: &Config) -> Vec<Finding> {
    if !is_under(file, DIRECTORY) {
        return Vec::new();
    }
    let Config { program, p4info, commands, include_dirs, grpc, log, .. } = config;
    let named = [program, p4info, commands, &grpc.certificate, &grpc.key, &grpc.client_ca].into_iter().flatten();
    let read = [file].into_iter().chain(named.chain(include_dirs).map(AsRef::as_ref));
    let account = Account::find();
    let unread = read.filter_map(|path| hidden(path).or_else(|| account.as_ref()?.refusal(path)));
    let unwritten = log.file.iter().filter(|path| !is_under(path, logging::SERVICE_DIRECTORY)).map(|path| {
        let fix = format!("put `log.file` in {}", logging::SERVICE_DIRECTORY);
        warning("service", format!("the services cannot write {}", path.display()), fix)
    });
    unread.chain(unwritten).collect()
}

/// By its name, or by where its links lead.
fn is_under(path: &Path, directory: &str) -> bool {
    [path::absolute(path), path.canonicalize()].into_iter().flatten().any(|path| path.starts_with(directory))
}

fn hidden(path: &Path) -> Option<Finding> {
    let place = HIDDEN.into_iter().find(|place| is_under(path, place))?;
    let text = format!("the services cannot see {}, which is under {place}", path.display());
    Some(warning("service", text, format!("move it to {DIRECTORY}")))
}

struct Account {
    user: Uid,
    groups: Vec<Gid>,
}

impl Account {
    fn find() -> Option<Self> {
        let user = User::from_name(USER).ok()??;
        Some(Self { user: user.uid, groups: getgrouplist(&CString::new(USER).ok()?, user.gid).ok()? })
    }

    /// Goes by the modes of the file and of the directories above it.
    fn refusal(&self, path: &Path) -> Option<Finding> {
        let path = path.canonicalize().ok()?;
        let is_closed = |step: &&Path| !self.may(step, if step.is_dir() { ENTER } else { READ });
        let closed = path.ancestors().filter(is_closed).last()?;
        let mode = if closed.is_dir() { "g+rx" } else { "640" };
        let quoted = format!("'{}'", closed.to_string_lossy().replace('\'', r"'\''"));
        let fix = format!("sudo chgrp {USER} {quoted} && sudo chmod {mode} {quoted}");
        Some(warning("service", format!("the user {USER} cannot read {}", path.display()), fix))
    }

    fn may(&self, path: &Path, permission: u32) -> bool {
        let Ok(file) = path.metadata() else { return true };
        let shift = match (file.uid() == self.user.as_raw(), self.groups.contains(&file.gid().into())) {
            (true, _) => 6,
            (false, true) => 3,
            (false, false) => 0,
        };
        (file.mode() >> shift) & permission != 0
    }
}
