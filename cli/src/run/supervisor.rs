//! Starts the dataplane and the agent, restarts one that dies, and stops both. They report to it as to systemd.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use millrace_protocol::Config;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tracing::{info, warn};

use super::home::Home;
use crate::output::Exit;
use crate::signals::Signals;
use crate::{child, files};

/// The pause before a restart doubles from the first to the longest, while the process keeps failing to start.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// The two roles, each by the name of its subcommand.
const DATAPLANE: &str = "dataplane";
const AGENT: &str = "agent";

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
        let processes = [Process::new(DATAPLANE, home)?, Process::new(AGENT, home)?];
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
                    if role == AGENT && !self.keeps_state {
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
        self.processes.iter_mut().rev().filter_map(|process| process.child.as_mut()).for_each(child::stop);
    }
}

impl Process {
    fn new(role: &'static str, home: &Home) -> Result<Self> {
        let path = home.notify_socket(role);
        let _ = fs::remove_file(&path);
        let notify = UnixDatagram::bind(&path).with_context(|| format!("cannot listen at {}", path.display()))?;
        notify.set_nonblocking(true)?;
        let mut command = child::command();
        command.args([role, "--config"]).arg(home.config_file());
        command.env("NOTIFY_SOCKET", path).env_remove("WATCHDOG_USEC");
        if role == AGENT {
            child::drop_privileges(&mut command);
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
