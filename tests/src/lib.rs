//! A laboratory for end-to-end tests: hosts in network namespaces, wired by veth pairs to a real `millrace`.
//!
//! ```no_run
//! use millrace_tests::{Lab, example, packet};
//!
//! let Some(lab) = Lab::new() else { return };
//! let (one, two) = (lab.host(1), lab.host(2));
//! let switch = lab.run(&[&example("bridge.json"), "-i", "1@p1", "-i", "2@p2"]);
//! switch.ctl("show_ports");
//! one.wire().send(&packet::ethernet(two.mac(), one.mac(), 0x88b5, &[0; 50]));
//! ```
//!
//! The namespaces have no names and vanish with the test, however it ends. The switch has a loopback of its own,
//! so tests run side by side with the default listener addresses.

mod lab;
mod metrics;
mod namespace;
pub mod packet;
pub mod pin;
pub mod proc;
mod process;
mod switch;
mod wire;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub use lab::{Host, Lab};
pub use metrics::Metrics;
pub use namespace::Namespace;
pub use proc::freeze;
pub use process::Process;
pub use switch::Switch;
pub use wire::Wire;

/// How long a test waits for what should happen at once: long enough for a heavily loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `condition` holds, and fails the test, naming `what`, if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "timed out waiting until {what}");
        std::thread::sleep((start.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(200)));
    }
}

/// Says that the running test is skipped for lack of `need`. Under CI that is a failure.
#[track_caller]
pub fn skip(need: &str) {
    use std::io::Write;
    assert!(std::env::var_os("CI").is_none(), "this test needs {need}, and tests are never skipped under CI");
    // Straight to the stream, because the test runner hides what `eprintln!` prints in a test that passes.
    let _ = writeln!(std::io::stderr(), "SKIPPED {}: needs {need}", std::thread::current().name().unwrap_or("test"));
}

pub fn is_on_path(tool: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path).any(|directory| directory.join(tool).is_file())
}

/// Whether `tool` is on the PATH. If it is not, the test is skipped as by [`skip`].
#[track_caller]
pub fn have_tool(tool: &str) -> bool {
    let found = is_on_path(tool);
    if !found {
        skip(&format!("`{tool}`"));
    }
    found
}

/// The `millrace` binary of this build, which `cargo test --workspace` and `cargo build` put beside the tests.
pub fn millrace() -> PathBuf {
    let test = std::env::current_exe().expect("the test knows its own path");
    let mut candidates = test.ancestors().skip(1).take(2).map(|directory| directory.join("millrace"));
    candidates.find(|path| path.is_file()).expect("no millrace binary beside the tests: run `cargo build` first")
}

/// The path of a file in the repository.
pub fn repository(path: &str) -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the tests are in a folder of the repository");
    root.join(path).display().to_string()
}

/// The path of a file in `examples/`.
pub fn example(name: &str) -> String {
    repository(&format!("examples/{name}"))
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{command:?} ended with {}:\n{stdout}{stderr}", output.status);
    stdout.into_owned()
}
