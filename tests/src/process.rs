//! Background processes that end with their test.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use crate::wait_until;

/// A process in a group of its own, with its output kept. Dropping it kills the group, and shows the output if the
/// test is failing.
pub struct Process {
    child: Child,
    output: NamedTempFile,
    status: Option<ExitStatus>,
}

impl Process {
    /// The process also dies with the calling thread, so that a killed test leaves nothing running.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let output = tempfile::Builder::new().append(true).tempfile().expect("make a temporary file");
        let stream = || output.as_file().try_clone().expect("duplicate a descriptor");
        command.stdin(Stdio::null()).stdout(stream()).stderr(stream()).process_group(0);
        // SAFETY: `prctl` is a bare system call, which is safe between fork and exec.
        unsafe { command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)) };
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self { child, output, status: None }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Standard output and standard error so far, interleaved.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.output.path()).unwrap_or_default()).into_owned()
    }

    /// Waits for `text` in the output, as whole words: `ready` is not found in `already`.
    #[track_caller]
    pub fn wait_for_output(&self, text: &str) {
        wait_until(&format!("the process prints {text:?}"), || {
            let ended = self.has_ended();
            let output = self.output();
            let found = output.match_indices(text).any(|(at, _)| !output[..at].ends_with(char::is_alphabetic));
            assert!(found || !ended, "the process ended without printing {text:?}");
            found
        });
    }

    /// Leaves the process unreaped, so that its id cannot be reused before its group is killed.
    pub fn has_ended(&self) -> bool {
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        self.status.is_some() || waitid(Id::Pid(self.pid()), flags) != Ok(WaitStatus::StillAlive)
    }

    pub fn signal(&self, signal: Signal) {
        assert!(self.status.is_none(), "the process has ended");
        kill(self.pid(), signal).expect("signal the process");
    }

    /// Waits for the process to end by itself.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_until("the process ends", || self.has_ended());
        self.kill()
    }

    /// Asks the process to end, with SIGTERM, and waits for it.
    #[track_caller]
    pub fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.wait()
    }

    /// Kills the process and its group with SIGKILL.
    pub fn kill(&mut self) -> ExitStatus {
        let group = self.pid();
        *self.status.get_or_insert_with(|| {
            let _ = killpg(group, Signal::SIGKILL);
            self.child.wait().expect("wait for the process")
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("---- output of process {} ----\n{}", self.pid(), self.output());
        }
    }
}
