//! The operator's commands and metrics.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};

use millrace_ir::DropReason;
use millrace_tests::packet::{self, Endpoint};
use millrace_tests::{Host, Lab, Process, Switch, Wire, example, have_tool, millrace, repository, succeed, wait_until};
use nix::sys::signal::{Signal, kill, killpg};

/// A host that sends nothing of its own accord, so that every packet is the test's.
fn quiet_host(lab: &Lab, number: u8) -> Host {
    let host = lab.host(number);
    host.sh("echo 1 > /proc/sys/net/ipv6/conf/eth0/disable_ipv6 || true");
    host
}

/// `entities.json` with two hosts, bridging from the first to the second.
struct Bench {
    switch: Switch,
    wires: [Wire; 2],
    _hosts: [Host; 2],
    lab: Lab,
}

const TO_SECOND: &str = "table_add bridge forward 00:00:00:00:00:02 => 2";

fn frame(to: u8) -> Vec<u8> {
    let end = |n| Endpoint { mac: [0, 0, 0, 0, 0, n], ip: [10, 0, 0, n], port: 9 };
    packet::udp(end(1), end(to), b"twenty-two bytes here.")
}

impl Bench {
    fn new(options: &[&str]) -> Option<Self> {
        let lab = Lab::new()?;
        let hosts = [quiet_host(&lab, 1), quiet_host(&lab, 2)];
        let (program, commands) = (example("entities.json"), lab.write("commands.txt", TO_SECOND));
        let switch = lab.run(&[&[&program, "-i", "1@p1", "-i", "2@p2", "--commands", &commands], options].concat());
        Some(Self { switch, wires: [hosts[0].wire(), hosts[1].wire()], _hosts: hosts, lab })
    }

    fn forward_one(&self) {
        self.wires[0].send(&frame(2));
        while self.wires[1].receive() != frame(2) {}
    }

    fn ctl(&self, words: &str) -> Process {
        Process::spawn(self.lab.millrace(&["ctl", "--socket", &self.lab.socket()]).args(words.split(' ')))
    }

    fn wait_for(&self, metric: &str, labels: &[(&str, &str)], value: f64) {
        wait_until(&format!("{metric} {labels:?} is {value}"), || {
            self.switch.metrics().values(metric, labels) == [value]
        });
    }
}

/// The frames of a capture that Millrace wrote.
fn captured(path: &str) -> Vec<Vec<u8>> {
    let (file, mut frames) = (fs::read(path).unwrap(), Vec::new());
    let mut rest = &file[24..];
    while let Some((header, body)) = rest.split_first_chunk::<16>() {
        let length = u32::from_ne_bytes(header[8..12].try_into().unwrap()) as usize;
        frames.push(body[..length].to_vec());
        rest = &body[length..];
    }
    frames
}

fn is_gone(pid: nix::unistd::Pid) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |stat| stat.contains(") Z "))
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
fn metrics_account_for_traffic_and_match_their_reference() {
    let Some(bench) = Bench::new(&[]) else { return };
    bench.switch.ctl("set_queue_rate 100000 2\ntable_add acl drop 1&&&511 0x88b5&&&0xffff 0->1500 => 1");
    (0..3).for_each(|_| bench.forward_one());
    bench.wires[0].send(&packet::ethernet([0, 0, 0, 0, 0, 2], [0, 0, 0, 0, 0, 1], 0x88b5, &[0; 86]));
    bench.wait_for("millrace_program_bytes_total", &[("counter", "EntitiesIn.acl_hits"), ("index", "0")], 100.0);
    bench.wait_for("millrace_port_sent_bytes_total", &[("port", "2"), ("interface", "p2")], 3.0 * 64.0);

    let metrics = bench.switch.metrics();
    let bridge = [("table", "EntitiesIn.bridge")];
    assert_eq!(
        ["entries", "capacity_entries", "hits_total"]
            .map(|name| metrics.sum(&format!("millrace_table_{name}"), &bridge)),
        [1, 8, 4]
    );
    wait_until("the accounts balance", || {
        let metrics = bench.switch.metrics();
        let total = |name| metrics.sum(&format!("millrace_{name}_packets_total"), &[]);
        total("received") + total("copied") == total("sent") + total("dropped")
    });

    let reference = fs::read_to_string(repository("docs/metrics.md")).unwrap();
    let rows = reference.lines().filter_map(|line| line.strip_prefix("| ")?.split(" |").next());
    let documented: BTreeSet<_> =
        rows.flat_map(|cell| cell.split('`')).filter(|word| word.starts_with("millrace_")).collect();
    let served: BTreeSet<_> =
        metrics.0.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    assert_eq!(served, documented);
    for reason in DropReason::ALL {
        assert!(reference.contains(&format!("| `{}` | {} |", reason.label(), reason.meaning())), "{reason:?}");
    }

    if have_tool("promtool") {
        let scrape = fs::File::open(bench.lab.write("scrape", &metrics.0)).unwrap();
        succeed(Command::new("promtool").args(["check", "metrics"]).stdin(scrape));
    }
}

#[test]
fn counter_series_are_capped() {
    let Some(lab) = Lab::new() else { return };
    let switch =
        lab.run(&[&example("entities.json"), "--config", &lab.write("c.toml", "metrics.max_counter_series = 5")]);
    switch.ctl(&(100..120).map(|cell| format!("counter_write port_packets {cell} 1 64\n")).collect::<String>());
    let metrics = switch.metrics();
    assert_eq!(metrics.values("millrace_program_packets_total", &[]).len(), 5);
    assert_eq!(metrics.sum("millrace_program_omitted_cells", &[("counter", "EntitiesIn.port_packets")]), 17);
}

#[test]
fn the_listener_answers_despite_bad_clients_and_a_frozen_dataplane() {
    let Some(bench) = Bench::new(&[]) else { return };
    let connect = || bench.lab.namespace.enter(|| TcpStream::connect("127.0.0.1:9560")).unwrap();
    let _silent = connect();
    connect().write_all(b"\x16\x03\x01 not HTTP\r\n\r\n").unwrap();
    assert_eq!(["/healthz", "/readyz", "/other"].map(|path| bench.switch.get(path).unwrap().0), [200, 200, 404]);

    let dataplane = bench.switch.child("dataplane");
    kill(dataplane, Signal::SIGSTOP).unwrap();
    bench.wait_for("millrace_dataplane_up", &[], 0.0);
    kill(dataplane, Signal::SIGCONT).unwrap();
    bench.wait_for("millrace_dataplane_up", &[], 1.0);
}

#[test]
fn run_restarts_both_processes_and_leaves_nothing() {
    let Some(mut bench) = Bench::new(&["--log-format", "json"]) else { return };
    let net_admin = 1 << 12;
    assert_eq!(u64::from_str_radix(&bench.switch.status_of("agent", "CapPrm"), 16).unwrap() & net_admin, 0);
    for role in ["dataplane", "agent"] {
        kill(bench.switch.child(role), Signal::SIGKILL).unwrap();
        bench.switch.process.wait_for_output(&format!("the {role} is back"));
        wait_until("the switch is ready", || bench.switch.get("/readyz").is_ok_and(|answer| answer.0 == 200));
        bench.forward_one();
    }
    let children = ["dataplane", "agent"].map(|role| bench.switch.child(role));
    assert!(bench.switch.process.stop().success());
    assert!(children.into_iter().all(is_gone));
    let files: Vec<_> = fs::read_dir(bench.lab.path("")).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(files, ["commands.txt"]);
    assert!(!bench.lab.namespace.sh("ip -details link").contains("xdp"));
    let log = bench.switch.process.output();
    assert!(log.lines().all(|line| line.starts_with("ready: ") || line.starts_with("{\"timestamp\"")), "{log}");
}

#[test]
fn a_killed_run_takes_its_processes_along_and_can_start_again() {
    let Some(lab) = Lab::new() else { return };
    let switch = lab.run(&[]);
    assert!(lab.refused(&[]).contains("another switch is using"));
    let children = ["dataplane", "agent"].map(|role| switch.child(role));
    switch.process.signal(Signal::SIGKILL);
    wait_until("both processes end", || children.into_iter().all(is_gone));
    assert_eq!(lab.run(&[]).get("/readyz").unwrap().0, 200);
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
    let hosts = [quiet_host(&lab, 1), quiet_host(&lab, 2)];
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

#[test]
fn ctl_captures_a_port_or_the_drops() {
    let Some(bench) = Bench::new(&[]) else { return };
    let (mut sent, mut dropped) =
        (bench.ctl("capture sent.pcap port 2 sent count 2"), bench.ctl("capture drops.pcap dropped"));
    [&sent, &dropped].iter().for_each(|capture| capture.wait_for_output("capturing"));
    bench.wires[0].send(&frame(3));
    (0..2).for_each(|_| bench.forward_one());
    assert!(sent.wait().success());
    assert_eq!(captured(&bench.lab.path("sent.pcap")), [frame(2), frame(2)]);
    wait_until("the drop is captured", || captured(&bench.lab.path("drops.pcap")).contains(&frame(3)));
    dropped.signal(Signal::SIGINT);
    assert!(dropped.wait().success());
    assert!(!captured(&bench.lab.path("drops.pcap")).contains(&frame(2)));

    let mut refused = bench.ctl("capture none.pcap port 7");
    assert_eq!(refused.wait().code(), Some(1));
    assert!(refused.output().contains("no port 7") && !Path::new(&bench.lab.path("none.pcap")).exists());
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
fn a_live_trace_explains_packets_and_counts_nothing() {
    let Some(bench) = Bench::new(&[]) else { return };
    let trace = bench.ctl("trace port 1 rate 1000");
    trace.wait_for_output("tracing");
    bench.forward_one();
    trace.wait_for_output("sent on port 2");
    assert!(trace.output().contains("EntitiesIn.bridge: hit"), "{}", trace.output());
    assert_eq!(bench.switch.metrics().sum("millrace_table_hits_total", &[("table", "EntitiesIn.bridge")]), 1);
}

#[test]
fn top_and_doctor_describe_what_is_there() {
    let Some(bench) = Bench::new(&[]) else { return };
    bench.forward_one();
    bench.wires[0].send(&frame(3));
    let top = succeed(&mut bench.lab.millrace(&["top", "--socket", &bench.lab.socket(), "-d", "0.2"]));
    let row = |first: &str| {
        top.lines().find(|line| line.starts_with(first)).map(|line| line.split_whitespace().collect::<Vec<_>>())
    };
    assert_eq!(row("1 ").unwrap()[..4], ["1", "p1", "up", "copy"], "{top}");
    assert_eq!(row("EntitiesIn.bridge").unwrap()[1..3], ["1", "8"], "{top}");

    let _spare = bench.lab.host(3);
    bench.lab.namespace.sh("ip link set p3 down");
    let spare = succeed(&mut bench.lab.millrace(&["doctor", "p3"]));
    assert!(spare.contains("fix: sudo ip link set dev p3 up") && spare.contains("veth"), "{spare}");
    let taken = bench.lab.millrace(&["doctor", "p1"]).output().unwrap();
    assert_eq!(taken.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&taken.stdout).contains("XDP program"));
}

#[test]
fn the_shell_completes_names_and_keeps_its_history() {
    let Some(bench) = Bench::new(&[]).filter(|_| have_tool("script")) else { return };
    let screen = bench.lab.write("screen", "");
    let mut terminal = Command::new("script");
    terminal
        .args(["-qefc", "\"$MILLRACE\" ctl", &screen])
        .env("MILLRACE", millrace())
        .env("MILLRACE_SOCKET", bench.lab.socket());
    terminal.env("TERM", "xterm").env("XDG_STATE_HOME", bench.lab.path("")).stdin(Stdio::piped()).stdout(Stdio::null());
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
        fs::read_to_string(bench.lab.path("millrace/history"))
            .is_ok_and(|lines| lines.contains("table_num_entries EntitiesIn.bridge"))
    });
    after("\n1\r\n", "exit\r");
    assert!(shell.wait().unwrap().success());
}
