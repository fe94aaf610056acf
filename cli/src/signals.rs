//! Ctrl-C and its kin, for the commands that have something to put back before they end.

use std::os::fd::{AsFd, BorrowedFd};

use anyhow::Result;
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// While it lives, SIGINT, SIGTERM and SIGHUP wait to be asked for, and make it readable.
pub struct Signals {
    pending: SignalFd,
    caught: SigSet,
}

impl Signals {
    /// Must be called while there is only one thread.
    pub fn catch() -> Result<Self> {
        Self::catch_with(SigSet::empty())
    }

    /// Like [`Signals::catch`], but it also becomes readable when a child ends.
    pub fn catch_with_children() -> Result<Self> {
        // SAFETY: the default is no handler. Were the signal left ignored, children could not be waited for.
        unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
        Self::catch_with(Signal::SIGCHLD.into())
    }

    fn catch_with(mut caught: SigSet) -> Result<Self> {
        caught.extend([Signal::SIGINT, Signal::SIGTERM]);
        // SAFETY: no handler is installed that was not there before.
        let hangup = unsafe {
            let before = signal(Signal::SIGHUP, SigHandler::SigIgn)?;
            signal(Signal::SIGHUP, before).map(|_| before)?
        };
        // Under `nohup` it stays ignored.
        if !matches!(hangup, SigHandler::SigIgn) {
            caught.add(Signal::SIGHUP);
        }
        caught.thread_block()?;
        Ok(Self { pending: SignalFd::with_flags(&caught, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?, caught })
    }

    /// Whether one has come since the last call.
    pub fn stop_requested(&self) -> bool {
        let arrived = std::iter::from_fn(|| self.pending.read_signal().ok()?);
        arrived.filter(|info| info.ssi_signo != Signal::SIGCHLD as u32).count() > 0
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.pending.as_fd()
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        // A second Ctrl-C during the clean-up has been obeyed by now.
        self.stop_requested();
        let _ = self.caught.thread_unblock();
    }
}
