//! The commands that look at a running switch: `ctl`, `top` and `doctor`.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use millrace_tests::{Lab, example, have_tool, millrace, succeed, wait_until};
use nix::sys::signal::Signal;

use super::{Bridge, captured, frame};

#[test]
fn ctl_captures_a_port_or_the_drops() {
    let Some(bridge) = Bridge::new(&[]) else { return };
    let (mut sent, mut dropped) =
        (bridge.ctl("capture sent.pcap port 2 sent count 2"), bridge.ctl("capture drops.pcap dropped"));
    [&sent, &dropped].iter().for_each(|capture| capture.wait_for_output("capturing"));
    bridge.wires[0].send(&frame(3));
    (0..2).for_each(|_| bridge.forward_one());
    assert!(sent.wait().success());
    assert_eq!(captured(&bridge.lab.path("sent.pcap")), [frame(2), frame(2)]);
    wait_until("the drop is captured", || captured(&bridge.lab.path("drops.pcap")).contains(&frame(3)));
    dropped.signal(Signal::SIGINT);
    assert!(dropped.wait().success());
    assert!(!captured(&bridge.lab.path("drops.pcap")).contains(&frame(2)));

    let mut refused = bridge.ctl("capture none.pcap port 7");
    assert_eq!(refused.wait().code(), Some(1));
    assert!(refused.output().contains("no port 7") && !Path::new(&bridge.lab.path("none.pcap")).exists());
}

#[test]
fn ctl_takes_a_file_name_with_spaces() {
    let Some(lab) = Lab::new() else { return };
    let switch = lab.run(&[]);
    let program = lab.write("my router.json", fs::read(example("router.json")).unwrap());
    succeed(&mut lab.millrace(&["ctl", "--socket", &lab.socket(), "load_program", &program]));
    assert!(switch.ctl("show_tables").contains("ipv4_routes"));
}

#[test]
fn ctl_leaves_a_command_its_options_and_finds_the_home_directory() {
    let Some(lab) = Lab::new() else { return };
    let switch = lab.run(&[]);
    fs::create_dir(lab.path("home")).unwrap();
    lab.write("home/main.p4", "#ifdef WANTED\n#include \"router.p4\"\n#endif\n");
    let ctl = |words: &str| {
        let mut command = lab.millrace(&["ctl"]);
        command.args(words.split(' ')).env("HOME", lab.path("home"));
        command
    };
    let options = format!("-D WANTED -I {} --std p4-16 --p4info {}", example(""), example("router.p4info.txtpb"));
    succeed(&mut ctl(&format!("load_program ~/main.p4 {options} --socket ctl.sock")));
    assert!(switch.ctl("show_tables").contains("ipv4_routes"));
    succeed(&mut ctl(&format!("load_program --socket=ctl.sock ~/main.p4 -- {options}")));
    succeed(&mut ctl("--socket ctl.sock serialize_state ~/state.txt"));
    succeed(&mut ctl("--socket ctl.sock capture ~/none.pcap seconds 1"));
    assert!(["home/state.txt", "home/none.pcap"].iter().all(|name| Path::new(&lab.path(name)).exists()));
    let negative = ctl("--socket ctl.sock port_remove -1").output().unwrap();
    assert!(negative.status.code() == Some(1) && String::from_utf8_lossy(&negative.stderr).contains("-1"));
}

#[test]
fn a_live_trace_explains_packets_and_counts_nothing() {
    let Some(bridge) = Bridge::new(&[]) else { return };
    let trace = bridge.ctl("trace port 1 rate 1000");
    trace.wait_for_output("tracing");
    bridge.forward_one();
    trace.wait_for_output("sent on port 2");
    assert!(trace.output().contains("EntitiesIn.bridge: hit"), "{}", trace.output());
    assert_eq!(bridge.switch.metrics().sum("millrace_table_hits_total", &[("table", "EntitiesIn.bridge")]), 1);
}

#[test]
fn the_shell_completes_names_keeps_its_history_and_loses_no_line() {
    let Some(bridge) = Bridge::new(&[]).filter(|_| have_tool("script")) else { return };
    let screen = bridge.lab.write("screen", "");
    let mut terminal = Command::new("script");
    terminal
        .args(["-qefc", "\"$MILLRACE\" ctl", &screen])
        .env("MILLRACE", millrace())
        .env("MILLRACE_SOCKET", bridge.lab.socket());
    terminal
        .env("TERM", "xterm")
        .env("XDG_STATE_HOME", bridge.lab.path(""))
        .stdin(Stdio::piped())
        .stdout(Stdio::null());
    let mut shell = terminal.spawn().unwrap();
    let mut keyboard = shell.stdin.take().unwrap();
    let shown = || String::from_utf8_lossy(&fs::read(&screen).unwrap()).into_owned();
    let mut after = |text: &str, keys: &str| {
        wait_until(&format!("a prompt follows {text:?}"), || {
            shown().split_once(text).is_some_and(|(_, rest)| rest.contains("millrace> "))
        });
        keyboard.write_all(keys.as_bytes()).unwrap();
    };
    after("Connected", "table_dmup\r");
    after("did you mean", "table_num_e\tEntitiesIn.bri\t\r");
    wait_until("the line is in the history", || {
        fs::read_to_string(bridge.lab.path("millrace/history"))
            .is_ok_and(|lines| lines.contains("table_num_entries EntitiesIn.bridge"))
    });
    // Two lines that are typed ahead, and two that are pasted.
    let add = |host| format!("table_add bridge forward {host} => 2\r");
    after("\n1\r\n", &format!("{}{}\x1b[200~{}{}\x1b[201~\rexit\r", add(3), add(4), add(5), add(6)));
    wait_until("the shell has left", || shell.try_wait().unwrap().is_some());
    assert!(shell.wait().unwrap().success());
    assert_eq!(bridge.switch.ctl("table_num_entries bridge"), "5\n");
}

#[test]
fn top_and_doctor_describe_what_is_there() {
    let Some(bridge) = Bridge::new(&[]) else { return };
    bridge.forward_one();
    bridge.wires[0].send(&frame(3));
    let top = succeed(&mut bridge.lab.millrace(&["top", "--socket", &bridge.lab.socket(), "-d", "0.2"]));
    let row = |first: &str| {
        top.lines().find(|line| line.starts_with(first)).map(|line| line.split_whitespace().collect::<Vec<_>>())
    };
    assert_eq!(row("1 ").unwrap()[..4], ["1", "p1", "up", "copy"], "{top}");
    assert_eq!(row("EntitiesIn.bridge").unwrap()[1..3], ["1", "8"], "{top}");

    let _spare = bridge.lab.host(3);
    bridge.lab.namespace.sh("ip link set p3 down");
    let spare = succeed(&mut bridge.lab.millrace(&["doctor", "p3"]));
    assert!(spare.contains("fix: sudo ip link set dev p3 up") && spare.contains("veth"), "{spare}");
    let taken = succeed(&mut bridge.lab.millrace(&["doctor", "p1"]));
    assert!(taken.contains("it is a port of a Millrace switch"), "{taken}");
}
