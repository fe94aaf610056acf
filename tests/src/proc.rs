//! What `/proc` says of a process. A thread's id will do for a process's.

use std::fs;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::wait_until;

/// A field of its status. `None` if it is gone.
pub fn status(process: Pid, field: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.lines().find_map(|line| Some(line.strip_prefix(field)?.strip_prefix(':')?.trim().to_owned()))
}

/// A size in its status, such as `VmRSS`.
pub fn bytes(process: Pid, field: &str) -> Option<u64> {
    Some(1024 * status(process, field)?.strip_suffix(" kB")?.parse::<u64>().ok()?)
}

fn threads(process: Pid) -> impl Iterator<Item = Pid> {
    let tasks = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    tasks.filter_map(|task| Some(Pid::from_raw(task.file_name().to_str()?.parse().ok()?)))
}

pub fn thread_named(process: Pid, name: &str) -> Option<Pid> {
    threads(process).find(|&thread| status(thread, "Name").is_some_and(|found| found == name))
}

/// The child whose first argument is `subcommand`.
pub(crate) fn child(process: Pid, subcommand: &str) -> Option<Pid> {
    let of_thread = |thread| fs::read_to_string(format!("/proc/{process}/task/{thread}/children")).ok();
    let children: String = threads(process).filter_map(of_thread).collect();
    let runs_it = |child: &&str| {
        let arguments = fs::read_to_string(format!("/proc/{child}/cmdline")).unwrap_or_default();
        arguments.split('\0').nth(1) == Some(subcommand)
    };
    children.split_whitespace().find(runs_it)?.parse().ok().map(Pid::from_raw)
}

/// Stops a process with SIGSTOP, and waits until all its threads have stopped.
pub fn freeze(process: Pid) {
    kill(process, Signal::SIGSTOP).expect("signal the process");
    wait_until("every thread has stopped", || {
        threads(process).filter_map(|thread| status(thread, "State")).all(|state| state.contains("(stopped)"))
    });
}
