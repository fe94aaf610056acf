//! The commands that start a switch: `demo`, `run` and `simple-switch-grpc`.

use std::fs;
use std::path::Path;
use std::process::Command;

use millrace_tests::{Lab, Process, Switch, example, have_tool, millrace, proc, wait_until};
use nix::sys::signal::{Signal, kill, killpg};

use super::{Bridge, TO_SECOND, captured, frame};

fn is_gone(pid: nix::unistd::Pid) -> bool {
    proc::status(pid, "State").is_none_or(|state| state.contains("(zombie)"))
}

#[test]
fn the_demo_needs_no_file_or_tool_and_leaves_nothing() {
    let Some(lab) = Lab::new() else { return };
    let demo = || Process::spawn(lab.millrace(&["demo"]).env("PATH", "").env("TMPDIR", lab.path("")));
    let left = || (fs::read_dir(lab.path("")).unwrap().count(), lab.namespace.sh("ip -o link").lines().count());
    let before = left();

    let mut whole = demo();
    assert!(whole.wait().success(), "{}", whole.output());
    assert!(whole.output().contains("ttl=63") && whole.output().contains("arrived intact"), "{}", whole.output());
    assert_eq!(left(), before);

    let mut interrupted = demo();
    interrupted.wait_for_output("Start the switch");
    killpg(interrupted.pid(), Signal::SIGINT).unwrap();
    assert_eq!(interrupted.wait().code(), Some(1));
    assert!(interrupted.output().contains("interrupted"), "{}", interrupted.output());
    assert_eq!(left(), before);
}

#[test]
fn run_restarts_both_processes_and_leaves_nothing() {
    let Some(mut bridge) = Bridge::new(&["--log-format", "json"]) else { return };
    let net_admin = 1 << 12;
    assert_eq!(u64::from_str_radix(&bridge.switch.status_of("agent", "CapPrm"), 16).unwrap() & net_admin, 0);
    for role in ["dataplane", "agent"] {
        kill(bridge.switch.child(role), Signal::SIGKILL).unwrap();
        bridge.switch.process.wait_for_output(&format!("the {role} is back"));
        wait_until("the switch is ready", || bridge.switch.is_ready());
        bridge.forward_one();
    }
    let children = ["dataplane", "agent"].map(|role| bridge.switch.child(role));
    assert!(bridge.switch.process.stop().success());
    assert!(children.into_iter().all(is_gone));
    let files: Vec<_> = fs::read_dir(bridge.lab.path("")).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(files, ["commands.txt"]);
    assert!(!bridge.lab.namespace.sh("ip -details link").contains("xdp"));
    let log = bridge.switch.process.output();
    assert!(log.lines().all(|line| line.starts_with("ready: ") || line.starts_with("{\"timestamp\"")), "{log}");
}

#[test]
fn the_ready_line_counts_stored_ports_and_those_of_the_commands() {
    let Some(lab) = Lab::new() else { return };
    let _hosts = [lab.host(1), lab.host(2)];
    let commands = lab.write("commands.txt", "port_add p2 2");
    for more in [&["--commands", &commands][..], &[]] {
        let mut switch = lab.run(&[&["-i", "1@p1", "--state-dir", "state"], more].concat());
        assert!(switch.process.output().contains("ready: 2 ports"), "{}", switch.process.output());
        switch.process.stop();
    }
}

#[test]
fn run_leaves_nothing_in_another_users_directory() {
    let Some(lab) = Lab::new() else { return };
    let _host = lab.host(1);
    fs::create_dir(lab.path("theirs")).unwrap();
    std::os::unix::fs::chown(lab.path("theirs"), Some(65534), Some(65534)).unwrap();
    let mut run = Process::spawn(&mut lab.millrace(&["run", "-i", "1@p1", "--socket", "theirs/s.sock"]));
    run.wait_for_output("ready: 1 port");
    assert!(run.stop().success());
    assert_eq!(fs::read_dir(lab.path("theirs")).unwrap().count(), 0);
}

#[test]
fn a_cpu_port_that_the_program_cannot_name_draws_a_warning() {
    let Some(lab) = Lab::new() else { return };
    for (program, port, warnings) in
        [("router.json", "600", 1), ("router.json", "510", 0), ("psa_monitor.p4", "600", 0)]
    {
        let mut switch = lab.run(&[&example(program), "--cpu-port", port]);
        let log = switch.process.output();
        assert_eq!(log.matches("cannot send to the CPU port").count(), warnings, "{program}: {log}");
        switch.process.stop();
    }
}

#[test]
fn a_failure_to_start_is_json_if_the_log_is() {
    let Some(lab) = Lab::new() else { return };
    lab.write("bad.p4", "not \"P4\"\n");
    for (arguments, cause) in
        [("--config none.toml", "none.toml"), ("none.p4", "none.p4"), ("bad.p4", "bad.p4"), ("-i 1@gone", "gone")]
    {
        let log = lab.refused(&format!("--log-format json {arguments}").split(' ').collect::<Vec<_>>());
        let lines: Vec<serde_json::Value> = log.lines().map(|line| serde_json::from_str(line).expect(line)).collect();
        let error = lines.iter().find(|line| line["level"] == "ERROR").expect(&log);
        assert!(error["message"].as_str().unwrap().contains(cause) && error["timestamp"].is_string(), "{log}");
    }
}

#[test]
fn a_killed_run_takes_its_processes_along_and_can_start_again() {
    let Some(lab) = Lab::new() else { return };
    let switch = lab.run(&[]);
    assert!(lab.refused(&[]).contains("another switch is using"));
    let children = ["dataplane", "agent"].map(|role| switch.child(role));
    switch.process.signal(Signal::SIGKILL);
    wait_until("both processes end", || children.into_iter().all(is_gone));
    assert!(lab.run(&[]).is_ready());
}

#[test]
fn under_nohup_a_hangup_does_not_stop_the_dataplane() {
    let Some(lab) = Lab::new().filter(|_| have_tool("nohup")) else { return };
    let mut command = lab.namespace.command("nohup");
    let process = Process::spawn(command.arg(millrace()).args(["run", "--socket", &lab.socket()]));
    process.wait_for_output("ready");
    let switch = Switch::new(process, lab.namespace.clone(), lab.socket());
    let dataplane = switch.child("dataplane");
    killpg(switch.process.pid(), Signal::SIGHUP).unwrap();
    let pending = u64::from_str_radix(&switch.status_of("dataplane", "ShdPnd"), 16).unwrap();
    switch.ctl("show_ports");
    assert_eq!((pending, switch.child("dataplane")), (0, dataplane));
}

/// A command for which `/run` is the lab's directory, so that default sockets are the test's own.
fn with_own_run(lab: &Lab, binary: impl AsRef<Path>, arguments: &str) -> Command {
    let mut command = lab.namespace.command("unshare");
    command.args(["--mount", "sh", "-c", "mount --bind \"$0\" /run && exec \"$@\"", &lab.path("")]);
    command.arg(binary.as_ref()).args(arguments.split(' ')).current_dir(lab.path(""));
    command.env_remove("MILLRACE_SOCKET").env("XDG_RUNTIME_DIR", lab.path(""));
    command
}

#[test]
fn switches_share_a_host_without_being_told_how() {
    let Some(lab) = Lab::new().filter(|_| have_tool("unshare")) else { return };
    let start = || {
        let process = Process::spawn(&mut with_own_run(&lab, millrace(), "run"));
        process.wait_for_output("ready");
        process
    };
    let (mut first, second, mut third) = (start(), start(), start());
    assert!(
        first.output().contains("127.0.0.1:9559, http://127.0.0.1:9560/metrics, ctl --socket /run/millrace/ctl.sock")
    );
    assert!(
        second
            .output()
            .contains("127.0.0.1:29559, http://127.0.0.1:19560/metrics, ctl --socket /run/millrace/ctl-2.sock")
    );

    let ctl = || with_own_run(&lab, millrace(), "ctl show_ports").output().unwrap();
    assert!(ctl().status.success());
    first.stop();
    assert!(String::from_utf8_lossy(&ctl().stderr).contains("--socket /run/millrace/ctl-3.sock"));
    third.stop();
    assert!(ctl().status.success());
}

#[test]
fn the_drop_in_takes_the_command_line_of_the_tutorials() {
    let Some(lab) = Lab::new().filter(|_| have_tool("unshare")) else { return };
    let hosts = [lab.host(1), lab.host(2)];
    let binary = lab.path("simple_switch_grpc");
    std::os::unix::fs::symlink(millrace(), &binary).unwrap();
    fs::copy(example("entities.json"), lab.path("program.json")).unwrap();
    lab.write("commands.txt", TO_SECOND);
    let mut switches = [
        "-i 1@p1 -i 2@p2 --pcap pcaps --nanolog ipc:///tmp/bm-0-log.ipc --device-id 0 program.json --log-file s1 \
         --commands commands.txt --thrift-port 9090 -- --grpc-server-addr 0.0.0.0:9559 --cpu-port 255",
        "--device-id 1 --no-p4 --log-console -- --grpc-server-addr localhost:9560",
    ]
    .map(|line| Process::spawn(&mut with_own_run(&lab, &binary, line)));
    switches.iter().for_each(|switch| switch.wait_for_output("ready"));
    let said = switches[0].output();
    assert_eq!(
        ["--nanolog", "--thrift-port", "whoever can reach"].map(|text| said.matches(text).count()),
        [1, 1, 1],
        "{said}"
    );
    assert!(switches[1].output().contains("/run/millrace/device-1.sock"));

    hosts[0].wire().send(&frame(2));
    let has_it = |name: &str| captured(&lab.path(name)).contains(&frame(2));
    wait_until("the packet is recorded", || has_it("pcaps/p2_out.pcap") && has_it("pcaps/p1_in.pcap"));
    assert!(switches.iter_mut().all(|switch| switch.stop().success()));
    assert!(!has_it("pcaps/p1_out.pcap") && fs::metadata(lab.path("s1.txt")).unwrap().len() > 0);
}
