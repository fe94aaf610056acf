//! Network namespaces that live only as long as something uses them.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use nix::sched::{CloneFlags, setns, unshare};

use crate::{succeed, wait_until};

/// A network namespace with its loopback up. IPv6 is off on other interfaces, so that they send nothing unasked.
#[derive(Clone)]
pub struct Namespace(Arc<File>);

impl Namespace {
    /// Fails without the privilege to make one.
    pub fn new() -> std::io::Result<Self> {
        let create = || {
            unshare(CloneFlags::CLONE_NEWNET)?;
            // The file is absent from a kernel without IPv6, which is just as quiet.
            let _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
            File::open("/proc/thread-self/ns/net")
        };
        let namespace = Self(Arc::new(std::thread::spawn(create).join().expect("the thread does not panic")?));
        namespace.sh("ip link set lo up");
        Ok(namespace)
    }

    /// A path that `ip link set DEVICE netns PATH` and `nsenter --net=PATH` accept.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }

    /// Runs `work` on a thread inside the namespace. Sockets that it opens stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        std::thread::scope(|scope| {
            let thread = scope.spawn(|| {
                setns(&self.0, CloneFlags::CLONE_NEWNET).expect("enter the namespace");
                work()
            });
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// A command that will run inside the namespace.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let namespace = Arc::clone(&self.0);
        let mut command = Command::new(program);
        // SAFETY: `setns` is a bare system call, which is safe between fork and exec.
        unsafe { command.pre_exec(move || Ok(setns(&namespace, CloneFlags::CLONE_NEWNET)?)) };
        command
    }

    /// Runs a shell script, every line of which must succeed, and returns its standard output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        succeed(self.command("sh").args(["-ec", script]))
    }

    /// Waits until frames can pass through `interface`.
    #[track_caller]
    pub fn wait_until_up(&self, interface: &str) {
        wait_until(&format!("{interface} is up"), || {
            self.sh(&format!("ip link show {interface}")).contains("state UP")
        });
    }
}
