//! A running switch, as its operator sees it.

use std::io::{Read, Seek, Write};
use std::net::TcpStream;
use std::process::{Command, Output};

use nix::unistd::Pid;

use crate::{Metrics, Namespace, PATIENCE, Process, millrace, proc, wait_until};

/// `millrace run` (or `millrace agent`), with its listeners at their default addresses.
pub struct Switch {
    pub process: Process,
    namespace: Namespace,
    socket: String,
}

impl Switch {
    /// Wraps a process that serves `ctl` on `socket`.
    pub fn new(process: Process, namespace: Namespace, socket: String) -> Self {
        Self { process, namespace, socket }
    }

    /// Gives `millrace ctl` a script of one or more commands on standard input.
    pub fn try_ctl(&self, script: &str) -> Output {
        let mut input = tempfile::tempfile().expect("make a temporary file");
        writeln!(input, "{script}").and_then(|()| input.rewind()).expect("write the script");
        Command::new(millrace()).args(["ctl", "--socket", &self.socket]).stdin(input).output().expect("run ctl")
    }

    /// Runs a script that must succeed, and returns what it printed.
    #[track_caller]
    pub fn ctl(&self, script: &str) -> String {
        let output = self.try_ctl(script);
        let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
        assert!(output.status.success(), "ctl refused {script:?}: {stdout}{}", String::from_utf8_lossy(&output.stderr));
        stdout
    }

    /// The status and body of a GET from the metrics listener.
    pub fn get(&self, path: &str) -> std::io::Result<(u16, String)> {
        let mut stream = self.namespace.enter(|| TcpStream::connect("127.0.0.1:9560"))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").as_bytes())?;
        let mut response = String::new();
        stream.read_to_string(&mut response)?;
        let parse = || Some((response.split(' ').nth(1)?.parse().ok()?, response.split_once("\r\n\r\n")?.1.to_owned()));
        parse().ok_or_else(|| std::io::Error::other(format!("not an HTTP response: {response:?}")))
    }

    pub fn is_ready(&self) -> bool {
        self.get("/readyz").is_ok_and(|(status, _)| status == 200)
    }

    #[track_caller]
    pub fn metrics(&self) -> Metrics {
        let (status, body) = self.get("/metrics").expect("scrape /metrics");
        assert_eq!(status, 200, "{body}");
        Metrics(body)
    }

    /// The process that `run` started for `role`, `"dataplane"` or `"agent"`. Waits for it if it is being restarted.
    #[track_caller]
    pub fn child(&self, role: &str) -> Pid {
        let mut pid = None;
        wait_until(&format!("the {role} runs"), || {
            pid = proc::child(self.process.pid(), role);
            pid.is_some()
        });
        pid.expect("the wait ended")
    }

    /// A field of `/proc/PID/status` of the child with this role.
    #[track_caller]
    pub fn status_of(&self, role: &str, field: &str) -> String {
        proc::status(self.child(role), field).unwrap_or_else(|| panic!("no {field} in the status"))
    }

    /// The resident memory of the dataplane and the agent, without their executable, whose size depends on the build.
    pub fn private_bytes(&self) -> u64 {
        ["dataplane", "agent"].map(|role| proc::bytes(self.child(role), "RssAnon").expect("a size")).iter().sum()
    }
}
