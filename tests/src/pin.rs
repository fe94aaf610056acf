//! Keeping a thread on one core.

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

const THIS_THREAD: Pid = Pid::from_raw(0);

/// The cores that this thread may use.
pub fn cores() -> Vec<usize> {
    let allowed = sched_getaffinity(THIS_THREAD).unwrap_or_default();
    (0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)).collect()
}

/// Holds this thread on a core. Dropping it frees the thread again, and so the processes that it starts later.
pub struct Pinned(CpuSet);

impl Pinned {
    pub fn to(core: usize) -> nix::Result<Self> {
        let (before, mut only) = (sched_getaffinity(THIS_THREAD)?, CpuSet::new());
        only.set(core)?;
        sched_setaffinity(THIS_THREAD, &only).map(|()| Self(before))
    }

    pub fn here() -> nix::Result<Self> {
        Self::to(nix::sched::sched_getcpu()?)
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        let _ = sched_setaffinity(THIS_THREAD, &self.0);
    }
}
