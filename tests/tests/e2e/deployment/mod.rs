//! What ships beside the binary: the package, the units, the monitoring files, the Mininet example and the manual.

mod manual;
mod monitoring;
mod package;

use std::path::Path;
use std::process::Command;

use millrace_tests::{Lab, example, have_tool, millrace, succeed};

use crate::python::finsy;

/// Runs a script in the lab as if on a machine of its own, with an empty `/run` and with `millrace` on the PATH.
/// Whatever it starts ends with it.
fn on_own_machine(lab: &Lab, script: &str) -> Command {
    let binaries = lab.path("bin");
    std::fs::create_dir(&binaries).unwrap();
    for name in ["millrace", "simple_switch_grpc"] {
        std::os::unix::fs::symlink(millrace(), Path::new(&binaries).join(name)).unwrap();
    }
    let script = format!("mount -t tmpfs tmpfs /run\nmount -t sysfs sysfs /sys\nPATH={binaries}:$PATH\n{script}");
    let mut command = lab.namespace.command("timeout");
    command.args(["--signal=KILL", "300", "unshare", "--mount", "--pid", "--mount-proc", "--kill-child"]);
    command.args(["bash", "-eo", "pipefail", "-c", &script]).current_dir(lab.path(""));
    command.env("no_proxy", "127.0.0.1").env_remove("MILLRACE_SOCKET");
    command
}

#[test]
fn every_host_of_the_mininet_fabric_pings_and_runs_tcp() {
    let (Some(lab), Some(python), true) = (Lab::new(), finsy(), have_tool("mnexec")) else { return };
    // Mininet would raise limits of the whole kernel. Its module is Debian's, and finsy is the environment's.
    let script = format!(
        "mount --bind -o ro /proc/sys /proc/sys
         ln -s /usr/lib/python3/dist-packages/mininet bin
         PYTHONPATH=bin {python} {} 2>&1",
        example("mininet/fabric.py")
    );
    let output = succeed(&mut on_own_machine(&lab, &script));
    assert!(output.contains("0% dropped (12/12 received)"), "{output}");
    assert_eq!(output.matches(": 1000000 bytes").count(), 12, "{output}");
}
