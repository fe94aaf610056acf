//! The dataplane's side of its contract with systemd, played here by the test, and its privileges.

use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::time::Duration;

use millrace_tests::{Lab, PATIENCE, Process, Wire, millrace, proc};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};

use super::rig::*;

struct Systemd {
    socket: UnixDatagram,
    /// The file descriptor store: a name, and a descriptor.
    store: Option<(String, OwnedFd)>,
}

impl Systemd {
    fn new(lab: &Lab) -> Self {
        lab.write("millrace.toml", "socket = 'ctl.sock'\nports = [{ number = 1, interface = 'p1' }]");
        let socket = UnixDatagram::bind(lab.path("notify")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, store: None }
    }

    fn start(&mut self, lab: &Lab) -> Process {
        let mut command = lab.namespace.command("sh");
        command.args(["-c", "SYSTEMD_EXEC_PID=$$ LISTEN_PID=$$ WATCHDOG_PID=$$ exec \"$0\" dataplane --config \"$1\""]);
        command.arg(millrace()).arg(lab.path("millrace.toml"));
        command.env("NOTIFY_SOCKET", lab.path("notify")).env("WATCHDOG_USEC", "200000");
        if let Some((name, fd)) = &self.store {
            let fd = fd.as_raw_fd();
            command.env("LISTEN_FDS", "1").env("LISTEN_FDNAMES", name);
            // SAFETY: `dup2` and `fcntl` are safe between fork and exec, and the child has no further use for its 3.
            unsafe {
                command.pre_exec(move || {
                    libc::dup2(fd, 3);
                    libc::fcntl(3, libc::F_SETFD, 0);
                    Ok(())
                })
            };
        }
        let process = Process::spawn(&mut command);
        self.expect("READY=1");
        process
    }

    /// The next notification, if one comes before the socket's timeout.
    fn next(&mut self) -> Option<String> {
        let (mut text, mut space) = ([0; 256], nix::cmsg_space!([RawFd; 1]));
        let mut parts = [IoSliceMut::new(&mut text)];
        let message =
            recvmsg::<()>(self.socket.as_raw_fd(), &mut parts, Some(&mut space), MsgFlags::MSG_CMSG_CLOEXEC).ok()?;
        let (len, rights) = (message.bytes, message.cmsgs().unwrap().next());
        let text = String::from_utf8_lossy(&text[..len]).into_owned();
        if let Some(ControlMessageOwned::ScmRights(fds)) = rights {
            let name = text.lines().find_map(|line| line.strip_prefix("FDNAME=")).unwrap();
            // SAFETY: the kernel has just given this descriptor to this process.
            self.store = Some((name.to_owned(), unsafe { OwnedFd::from_raw_fd(fds[0]) }));
        }
        Some(text)
    }

    #[track_caller]
    fn expect(&mut self, state: &str) {
        while !self.next().expect("a notification").contains(state) {}
    }
}

#[test]
fn under_systemd_a_dead_dataplanes_frames_do_not_reach_the_host() {
    let Some(lab) = Lab::new() else { return };
    let (host, mut systemd) = (lab.host(1), Systemd::new(&lab));
    let (source, stack) = (host.wire(), Wire::open(&lab.namespace, "p1"));
    systemd.start(&lab).kill();
    source.send(&datagram(1, 2, b"while it is dead"));

    let mut second = systemd.start(&lab);
    source.send(&datagram(1, 2, b"when it is back"));
    statistics_when(&lab, "the new dataplane receives", |all| all.received >= 1);
    second.signal(nix::sys::signal::Signal::SIGTERM);
    systemd.expect("STOPPING=1");
    assert!(second.wait().success());
    source.send(&datagram(1, 2, b"during a restart"));

    drop(systemd);
    millrace_tests::wait_until("the program is gone", || !lab.namespace.sh("ip link show p1").contains("xdp"));
    source.send(&datagram(1, 2, b"once the service has stopped"));
    assert_eq!(stack.receive(), datagram(1, 2, b"once the service has stopped"));
}

#[test]
fn the_watchdog_goes_hungry_while_a_worker_is_stuck() {
    let Some(lab) = Lab::new() else { return };
    let (_host, mut systemd) = (lab.host(1), Systemd::new(&lab));
    let process = systemd.start(&lab);
    (0..3).for_each(|_| systemd.expect("WATCHDOG=1"));

    let worker = proc::thread_named(process.pid(), "worker-0").unwrap().as_raw();
    // SAFETY: these requests stop and release one thread of our own child, and touch no memory.
    let trace = |request| assert_eq!(unsafe { libc::ptrace(request, worker, 0_usize, 0_usize) }, 0);
    // The tracer is a thread, and its end releases the worker however the test goes.
    std::thread::scope(|scope| {
        scope.spawn(|| {
            trace(libc::PTRACE_SEIZE);
            trace(libc::PTRACE_INTERRUPT);
            systemd.socket.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
            assert!((0..100).any(|_| systemd.next().is_none()), "the watchdog is still fed");
            process.wait_for_output("is stuck");
            assert_eq!(dataplane(&lab).statistics().unwrap().workers.len(), 1);
        });
    });
    systemd.socket.set_read_timeout(Some(PATIENCE)).unwrap();
    systemd.expect("WATCHDOG=1");
}

#[test]
fn the_dataplane_keeps_four_capabilities_and_little_memory() {
    let Some(router) = Router::new(2) else { return };
    let (net_admin, net_raw, ipc_lock, bpf) = (1 << 12, 1 << 13, 1 << 14, 1_u64 << 39);
    for set in ["CapPrm", "CapEff", "CapBnd"] {
        let held = u64::from_str_radix(&router.switch.status_of("dataplane", set), 16).unwrap();
        assert_eq!(held, net_admin | net_raw | ipc_lock | bpf, "{set}");
    }
    let socket = std::fs::metadata(router.lab.socket() + ".dataplane").unwrap();
    assert_eq!(socket.permissions().mode() & 0o777, 0o660);
    let private = router.switch.private_bytes();
    assert!(private < 70_000_000, "{private}");
}
