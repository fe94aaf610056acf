//! The cores that this process may use, and which of them the workers get.

use std::hash::{BuildHasher, RandomState};

use core_affinity::CoreId;
use nix::sched::{sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::Error;

/// The cores that this thread may use.
pub fn allowed() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect()
}

/// The `wanted` cores, if they may all be used. If none is wanted, one at random.
pub(crate) fn choose(wanted: &[usize]) -> Result<Vec<usize>, Error> {
    let allowed = allowed();
    if let Some(core) = wanted.iter().find(|core| !allowed.contains(core)) {
        return Err(Error(format!("there is no core {core} that this process may use: choose from {allowed:?}")));
    }
    if !wanted.is_empty() {
        return Ok(wanted.to_vec());
    }
    // Switches that share a host should not all take the same core.
    let random = RandomState::new().hash_one(()) as usize;
    Ok(vec![allowed.get(random % allowed.len().max(1)).copied().unwrap_or(0)])
}

/// Keeps this thread on `core`, and returns whether it could.
pub(crate) fn pin_to(core: usize) -> bool {
    core_affinity::set_for_current(CoreId { id: core })
}

/// Keeps this thread, and those that it starts, off `cores`.
pub(crate) fn keep_off(cores: &[usize]) -> nix::Result<()> {
    let this_thread = Pid::from_raw(0);
    let mut others = sched_getaffinity(this_thread)?;
    cores.iter().try_for_each(|&core| others.unset(core))?;
    sched_setaffinity(this_thread, &others)
}
