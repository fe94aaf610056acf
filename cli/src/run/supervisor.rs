//! Starts the dataplane and the agent, restarts one that dies, and stops both. They report to it as to systemd.

use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Context, Result, bail};
use caps::Capability::{self, CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, CAP_NET_BIND_SERVICE};
use millrace_protocol::Config;
use nix::errno::Errno;
use nix::libc;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{Pid, getpid, getppid};
use tracing::{info, warn};

use super::claims::Home;
use crate::files;
use crate::output::Exit;
use crate::signals::Signals;

/// The pause before a restart doubles from the first to the longest, while the process keeps failing to start.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long a process has to stop by itself before it is killed.
const STOP_PATIENCE: Duration = Duration::from_secs(15);
/// What an agent started by root keeps: the user's files stay readable, and a low port can be bound.
const AGENT_CAPABILITIES: [Capability; 4] = [CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, CAP_NET_BIND_SERVICE];

struct Process {
    role: &'static str,
    notify: UnixDatagram,
    command: Command,
    child: Option<Child>,
    restart_at: Option<Instant>,
    pause: Duration,
    /// Whether the child has reported that it has started.
    is_up: bool,
}

/// Dropping it stops the agent, then the dataplane.
pub struct Supervisor<'a> {
    processes: [Process; 2],
    signals: &'a Signals,
    keeps_state: bool,
}

impl<'a> Supervisor<'a> {
    pub fn new(home: &Home, config: &Config, signals: &'a Signals) -> Result<Self> {
        files::write(&home.config_file(), config.to_toml()?.as_bytes())?;
        let processes = [Process::new("dataplane", home)?, Process::new("agent", home)?];
        Ok(Self { processes, signals, keeps_state: config.state_dir.is_some() })
    }

    /// Starts one process after the other. `false` if a signal asked to stop first.
    pub fn start(&mut self) -> Result<bool> {
        for index in 0..self.processes.len() {
            self.processes[index].spawn()?;
            while !self.processes[index].is_up {
                if !self.wait()? {
                    return Ok(false);
                }
                for process in &mut self.processes {
                    process.has_started();
                    match process.ended() {
                        // It has said why.
                        Some(status) if status.code() == Some(1) => return Err(Exit(1).into()),
                        Some(status) => bail!("the {} ended while the switch was starting ({status})", process.role),
                        None => {}
                    }
                }
            }
        }
        Ok(true)
    }

    /// Keeps both processes running until a signal asks to stop.
    pub fn watch(&mut self) -> Result<()> {
        while self.wait()? {
            for process in &mut self.processes {
                let role = process.role;
                if process.has_started() {
                    info!("the {role} is back");
                    if role == "agent" && !self.keeps_state {
                        warn!("without --state-dir, what was written since the switch started is forgotten");
                    }
                }
                if let Some(status) = process.ended() {
                    warn!("the {role} ended ({status}); restarting it");
                    process.postpone();
                }
                let due = process.restart_at.take_if(|time| *time <= Instant::now()).is_some();
                if due && let Err(error) = process.spawn() {
                    warn!("{error:#}");
                    process.postpone();
                }
            }
        }
        Ok(())
    }

    /// Sleeps until something may have happened. `false` if it is a request to stop.
    fn wait(&self) -> Result<bool> {
        let next = self.processes.iter().filter_map(|process| process.restart_at).min();
        let timeout = next.map(|time| time.saturating_duration_since(Instant::now()).as_millis() as u16 + 1);
        let sources = self.processes.iter().map(|process| process.notify.as_fd()).chain([self.signals.as_fd()]);
        let mut sources: Vec<_> = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        match poll(&mut sources, PollTimeout::from(timeout)) {
            Ok(_) | Err(Errno::EINTR) => Ok(!self.signals.stop_requested()),
            Err(error) => Err(error).context("cannot wait for the switch's processes"),
        }
    }
}

impl Drop for Supervisor<'_> {
    fn drop(&mut self) {
        self.processes.iter_mut().rev().filter_map(|process| process.child.as_mut()).for_each(stop);
    }
}

impl Process {
    fn new(role: &'static str, home: &Home) -> Result<Self> {
        let path = home.notify_socket(role);
        let _ = fs::remove_file(&path);
        let notify = UnixDatagram::bind(&path).with_context(|| format!("cannot listen at {}", path.display()))?;
        notify.set_nonblocking(true)?;
        let mut command = own_command();
        command
            .arg(role)
            .arg("--config")
            .arg(home.config_file())
            .env("NOTIFY_SOCKET", path)
            .env_remove("WATCHDOG_USEC");
        if role == "agent" {
            drop_privileges(&mut command);
        }
        Ok(Self { role, notify, command, child: None, restart_at: None, pause: FIRST_PAUSE, is_up: false })
    }

    fn spawn(&mut self) -> Result<()> {
        self.child = Some(self.command.spawn().with_context(|| format!("cannot start the {}", self.role))?);
        self.is_up = false;
        Ok(())
    }

    /// Reads what the process has reported. `true` once for each start.
    fn has_started(&mut self) -> bool {
        let (mut message, was_up) = ([0; 1024], self.is_up);
        while let Ok(length) = self.notify.recv(&mut message) {
            if message[..length].split(|&byte| byte == b'\n').any(|line| line == b"READY=1") {
                (self.is_up, self.pause) = (true, FIRST_PAUSE);
            }
        }
        self.is_up && !was_up
    }

    fn ended(&mut self) -> Option<ExitStatus> {
        let status = self.child.as_mut()?.try_wait().ok()??;
        self.child = None;
        Some(status)
    }

    fn postpone(&mut self) {
        self.restart_at = Some(Instant::now() + self.pause);
        self.pause = (self.pause * 2).min(LONGEST_PAUSE);
    }
}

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
pub fn own_command() -> Command {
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
fn drop_privileges(command: &mut Command) {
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
