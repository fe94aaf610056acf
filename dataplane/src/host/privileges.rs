//! The capabilities that the dataplane needs, and the shedding of all others.

use std::io;

use caps::{CapSet, Capability, CapsHashSet};

/// To configure NICs, to open AF_XDP sockets, and to load the XDP program. Ports come and go, so they are kept.
const REQUIRED: [Capability; 3] = [Capability::CAP_NET_ADMIN, Capability::CAP_NET_RAW, Capability::CAP_BPF];
/// Without it, frame memory counts against `ulimit -l` once for each socket.
const USEFUL: Capability = Capability::CAP_IPC_LOCK;

fn has(capability: Capability) -> bool {
    caps::has_cap(None, CapSet::Effective, capability).unwrap_or(false)
}

/// Fails, saying what to do, unless this process may attach ports.
pub(crate) fn require() -> Result<(), crate::Error> {
    match missing().join(", ") {
        lacking if lacking.is_empty() => Ok(()),
        lacking => Err(crate::Error(format!(
            "attaching ports needs {lacking}: run as root (with sudo), or grant cap_net_admin, cap_net_raw, cap_bpf \
             and cap_ipc_lock"
        ))),
    }
}

/// The names of the required capabilities that this process lacks.
pub fn missing() -> Vec<String> {
    REQUIRED.iter().filter(|&&capability| !has(capability)).map(Capability::to_string).collect()
}

/// The most bytes of frame memory that this process may register, if there is a limit.
pub fn locked_memory_limit() -> Option<u64> {
    let (limit, _) = nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_MEMLOCK).ok()?;
    (!has(USEFUL) && limit != libc::RLIM_INFINITY).then_some(limit)
}

/// Gives up every other capability for good. Capabilities belong to a thread, so call this before starting any.
pub(crate) fn shed() -> io::Result<()> {
    let keep: CapsHashSet = REQUIRED.into_iter().chain([USEFUL]).filter(|&capability| has(capability)).collect();
    let restrict = || {
        if has(Capability::CAP_SETPCAP) {
            for &capability in caps::read(None, CapSet::Bounding)?.difference(&keep) {
                caps::drop(None, CapSet::Bounding, capability)?;
            }
        }
        caps::clear(None, CapSet::Inheritable)?;
        caps::set(None, CapSet::Effective, &keep)?;
        caps::set(None, CapSet::Permitted, &keep)
    };
    restrict().map_err(io::Error::other)?;
    Ok(nix::sys::prctl::set_no_new_privs()?)
}
