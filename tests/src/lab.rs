//! The topology of a test: a namespace for the switch, and hosts around it.

use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;

use crate::{Namespace, Process, Switch, Wire, have_tool, millrace, skip};

/// The switch's namespace, and a directory for its sockets and files.
pub struct Lab {
    pub namespace: Namespace,
    directory: TempDir,
    /// In place of this build's `millrace`.
    binary: Option<PathBuf>,
}

/// A host whose `eth0` is wired to the interface `pN` in the switch's namespace. Its offloads are as Linux sets them.
pub struct Host {
    pub namespace: Namespace,
    number: u8,
}

impl Lab {
    /// Without root, skips the test loudly and returns `None`.
    pub fn new() -> Option<Self> {
        if !have_tool("ip") {
            return None;
        }
        match Namespace::new() {
            Ok(namespace) => {
                Some(Self { namespace, directory: TempDir::new().expect("make a temporary directory"), binary: None })
            }
            Err(error) => {
                skip(&format!("root, to make network namespaces ({error})"));
                None
            }
        }
    }

    /// Makes the switch another build of `millrace`, given by its absolute path.
    pub fn with_binary(self, binary: PathBuf) -> Self {
        Self { binary: Some(binary), ..self }
    }

    /// Adds host `number`, with no IP address.
    pub fn host(&self, number: u8) -> Host {
        self.host_with(number, "")
    }

    /// Adds a host, giving `ip link add` these options for both ends, such as `mtu 9000`.
    pub fn host_with(&self, number: u8, options: &str) -> Host {
        let host = Host { namespace: Namespace::new().expect("make a namespace"), number };
        self.plug(&host, options);
        host
    }

    /// Creates the host's veth pair: at first, or again after it was deleted.
    pub fn plug(&self, host: &Host, options: &str) {
        let (n, netns) = (host.number, host.namespace.path());
        self.namespace.sh(&format!(
            "ip link add p{n} {options} type veth peer name eth0 address 00:00:00:00:00:{n:02x} {options} netns {netns}
             ip link set p{n} up"
        ));
        host.namespace.sh("ip link set eth0 up");
        host.namespace.wait_until_up("eth0");
        self.namespace.wait_until_up(&format!("p{n}"));
    }

    /// The path of `name` in the lab's directory.
    pub fn path(&self, name: &str) -> String {
        self.directory.path().join(name).display().to_string()
    }

    /// Writes a file in the lab's directory, and returns its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::write(&path, contents).expect("write a file in the lab");
        path
    }

    /// The `millrace` binary with these arguments, to be run in the switch's namespace.
    pub fn millrace(&self, arguments: &[&str]) -> Command {
        let mut command = self.namespace.command(self.binary.clone().unwrap_or_else(millrace));
        command.args(arguments).current_dir(self.directory.path());
        command
    }

    /// The control socket that [`Lab::run`] gives the switch.
    pub fn socket(&self) -> String {
        self.path("ctl.sock")
    }

    /// Starts `millrace run` with these arguments, and waits until it is ready.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> Switch {
        let process = self.spawn_run(arguments);
        process.wait_for_output("ready");
        Switch::new(process, self.namespace.clone(), self.socket())
    }

    /// Runs `millrace run` with arguments that it must refuse with status 1, and returns what it printed.
    #[track_caller]
    pub fn refused(&self, arguments: &[&str]) -> String {
        let mut process = self.spawn_run(arguments);
        assert_eq!(process.wait().code(), Some(1), "{}", process.output());
        process.output()
    }

    #[track_caller]
    fn spawn_run(&self, arguments: &[&str]) -> Process {
        Process::spawn(self.millrace(&["run", "--socket", &self.socket()]).args(arguments))
    }
}

impl Host {
    /// `00:00:00:00:00:NN`.
    pub fn mac(&self) -> [u8; 6] {
        [0, 0, 0, 0, 0, self.number]
    }

    /// Opens a raw socket on `eth0`. It sees the frames that arrive from now on.
    pub fn wire(&self) -> Wire {
        Wire::open(&self.namespace, "eth0")
    }

    /// Like [`Host::wire`], but frames leave on the TX queue that the sending core's number picks.
    pub fn wire_per_core(&self) -> Wire {
        self.wire().bypassing_qdisc()
    }

    /// Runs a shell script on the host, as [`Namespace::sh`] does.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.namespace.sh(script)
    }

    /// Gives host N the address 10.0.N.1/24, and a default route through 10.0.N.254 at `00:aa:00:00:00:NN`.
    pub fn route_through_switch(&self) {
        let n = self.number;
        self.sh(&format!(
            "ip address add 10.0.{n}.1/24 dev eth0
             ip neighbour add 10.0.{n}.254 lladdr 00:aa:00:00:00:{n:02x} dev eth0
             ip route add default via 10.0.{n}.254"
        ));
    }

    /// Pings `address` until one reply comes, for `seconds` at most.
    pub fn ping(&self, address: &str, seconds: u32) -> Output {
        let mut ping = self.namespace.command("ping");
        ping.args(["-n", "-c", "1", "-i", "0.2", "-w", &seconds.to_string(), address]).output().expect("run ping")
    }
}
