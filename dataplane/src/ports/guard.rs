//! Keeping the XDP program on a port from one dataplane to the next.
//!
//! Under systemd, each link is also put in the service's file descriptor store. When the dataplane dies the program
//! stays attached and, having no sockets, drops. The next dataplane inherits the link, and systemd closes it when
//! the service is stopped. Elsewhere nothing holds the link, so a dead switch leaves nothing on the interface.

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::time::{Duration, Instant};

use millrace_protocol::Mode;
use sd_notify::NotifyState;

use crate::host::netlink;
use crate::xdp::link::{BpfLink, Hook};
use crate::xdp::program::Program;
use crate::{Context, Error};

/// How long to wait for a program that is already on the interface to go: it may be that of a dying dataplane.
const OCCUPIED_PATIENCE: Duration = Duration::from_millis(500);

/// The XDP program's place on an interface. Dropping it leaves the link to systemd.
pub struct Guard {
    link: BpfLink,
    name: String,
    pub hook: Hook,
}

impl Guard {
    /// Gives the interface back to the host.
    pub fn release(self) {
        forget(&self.name, self.link);
    }
}

fn forget(name: &str, link: BpfLink) {
    link.detach();
    tell_store(&[NotifyState::FdStoreRemove, NotifyState::FdName(name)], &[]);
}

/// `millrace run` listens for notifications too, but has no store, and a link that it was sent would linger.
fn tell_store(state: &[NotifyState], fds: &[BorrowedFd]) {
    if std::env::var("SYSTEMD_EXEC_PID").is_ok_and(|pid| pid == std::process::id().to_string()) {
        let _ = sd_notify::notify_with_fds(state, fds);
    }
}

fn store_name(interface: &netlink::Link, hook: Hook) -> String {
    format!("xdp-{}-{}", interface.index, if hook == Hook::Generic { "generic" } else { "driver" })
}

/// The links of an earlier dataplane that no port has claimed yet.
pub struct Inherited(HashMap<String, BpfLink>);

impl Inherited {
    pub fn from_systemd() -> Self {
        let stored =
            sd_notify::listen_fds_with_names().into_iter().flatten().filter(|(_, name)| name.starts_with("xdp-"));
        // SAFETY: systemd passed these descriptors to this process, and nothing else takes them.
        Self(stored.map(|(fd, name)| (name, BpfLink(unsafe { OwnedFd::from_raw_fd(fd) }))).collect())
    }

    pub fn release(&mut self) {
        self.0.drain().for_each(|(name, link)| forget(&name, link));
    }

    /// Puts `program` on the interface, through an inherited link if there is one that suits `mode`.
    pub fn attach(&mut self, program: &Program, interface: &netlink::Link, mode: Mode) -> Result<Guard, Error> {
        let choices: &[Hook] = match mode {
            Mode::Auto => &[Hook::Driver, Hook::Generic],
            Mode::Generic => &[Hook::Generic],
            _ => &[Hook::Driver],
        };
        for hook in [Hook::Driver, Hook::Generic] {
            let Some((name, link)) = self.0.remove_entry(&store_name(interface, hook)) else { continue };
            if choices.contains(&hook) && link.update(program).is_ok() {
                return Ok(Guard { link, name, hook });
            }
            forget(&name, link);
        }
        wait_until_vacant(&interface.name)?;

        let mut failure = io::Error::from(io::ErrorKind::Unsupported);
        for &hook in choices {
            match BpfLink::create(program, interface.index, hook) {
                Ok(link) => {
                    let name = store_name(interface, hook);
                    let state = [NotifyState::FdStore, NotifyState::FdName(&name), NotifyState::Custom("FDPOLL=0")];
                    tell_store(&state, &[link.0.as_fd()]);
                    return Ok(Guard { link, name, hook });
                }
                Err(error) => failure = error,
            }
        }
        let name = &interface.name;
        let advice = if choices.contains(&Hook::Generic) {
            ""
        } else {
            "; if its driver has no XDP, set the port's mode to auto"
        };
        Err(Error(format!("cannot attach the XDP program to {name}: {failure}{advice}")))
    }
}

fn wait_until_vacant(name: &str) -> Result<(), Error> {
    let start = Instant::now();
    while let Some(id) = netlink::link(name).context(name)?.and_then(|link| link.xdp_program) {
        if start.elapsed() > OCCUPIED_PATIENCE {
            return Err(Error(format!(
                "{name} already has an XDP program (id {id}): stop the process that attached it or, \
                 if that has ended, remove it with `ip link set dev {name} xdp off`"
            )));
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
