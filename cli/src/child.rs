//! This binary as a child process: starting it so that it cannot be left behind, and stopping it.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use caps::Capability::{self, CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, CAP_NET_BIND_SERVICE};
use nix::errno::Errno;
use nix::libc;
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{Pid, getpid, getppid};

/// How long a process has to stop by itself before it is killed.
const STOP_PATIENCE: Duration = Duration::from_secs(15);
/// What an agent started by root keeps: the user's files stay readable, and a low port can be bound.
const AGENT_CAPABILITIES: [Capability; 4] = [CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, CAP_NET_BIND_SERVICE];

/// Asks a child to end, and kills it if it does not.
pub fn stop(child: &mut Child) {
    let deadline = Instant::now() + STOP_PATIENCE;
    if matches!(child.try_wait(), Ok(None)) {
        let _ = kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM);
    }
    while matches!(child.try_wait(), Ok(None)) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(5));
    }
    let _ = child.kill();
    let _ = child.wait();
}

/// This binary, as a child that is asked to end when the thread that starts it does, however that comes about.
pub fn command() -> Command {
    // By its name if it is still there, so that `ps` shows that name.
    let binary = std::env::current_exe().ok().filter(|path| path.exists());
    let mut command = Command::new(binary.unwrap_or_else(|| PathBuf::from("/proc/self/exe")));
    let parent = getpid();
    let prepare = move || {
        SigSet::empty().thread_set_mask()?;
        prctl::set_pdeathsig(Signal::SIGTERM)?;
        if getppid() == parent { Ok(()) } else { Err(io::Error::from(Errno::ESRCH)) }
    };
    // SAFETY: the closure makes only system calls, and allocates nothing.
    unsafe { command.arg0("millrace").pre_exec(prepare) };
    command
}

/// The agent parses what comes from the network, and needs none of the dataplane's privileges.
pub fn drop_privileges(command: &mut Command) {
    let kept: u64 = AGENT_CAPABILITIES.iter().map(Capability::bitmask).sum();
    let prepare = move || {
        let none: libc::c_ulong = 0;
        // SAFETY: these requests take numbers only. Each fails harmlessly where there is nothing to give up.
        unsafe {
            libc::prctl(libc::PR_CAP_AMBIENT, libc::PR_CAP_AMBIENT_CLEAR_ALL as libc::c_ulong, none, none, none);
            for capability in (0..64).filter(|capability| kept >> capability & 1 == 0) {
                libc::prctl(libc::PR_CAPBSET_DROP, capability as libc::c_ulong, none, none, none);
            }
        }
        Ok(prctl::set_no_new_privs()?)
    };
    // SAFETY: the closure makes only system calls, and allocates nothing.
    unsafe { command.pre_exec(prepare) };
}
