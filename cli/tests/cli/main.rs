//! The commands that need no privileges, run as a user runs them.

mod bench;
mod captures;
mod stf;
mod usage;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

const ROUTES: &str = "table_add ipv4_routes route 10.0.2.0/24 => 7\n\
                      table_add next_hops forward 7 => 2 00:aa:00:00:00:02 00:00:00:00:00:02\n";
/// From 10.0.1.1 to 10.0.2.1, as it enters the router and as it leaves.
const ARRIVING: &str = "00aa00000001 000000000001 0800 45000018 00000000 401163d4 0a000101 0a000201 cafef00d";
const LEAVING: &str = "000000000002 00aa00000002 0800 45000018 00000000 3f1164d4 0a000101 0a000201 cafef00d";

/// An empty directory to work in, but for the router and its routes.
struct Desk(TempDir);

#[derive(Debug, PartialEq)]
struct Ran {
    status: i32,
    out: String,
    err: String,
}

impl Desk {
    fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        for name in ["router.json", "router.p4", "headers.p4", "entities.json", "psa_monitor.p4", "psa_monitor.stf"] {
            fs::copy(format!("{}/../examples/{name}", env!("CARGO_MANIFEST_DIR")), desk.path(name)).unwrap();
        }
        desk.write("routes.txt", ROUTES);
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_millrace"));
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    fn run(&self, line: &str) -> Ran {
        let output = self.command(line).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { status: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl Ran {
    /// Checks the exit status, and that each text was printed on one stream or the other.
    #[track_caller]
    fn says(&self, status: i32, texts: &[&str]) {
        let Self { out, err, .. } = self;
        assert_eq!(self.status, status, "{out}{err}");
        for text in texts {
            assert!(out.contains(text) || err.contains(text), "no {text:?} in:\n{out}{err}");
        }
    }
}

fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}
