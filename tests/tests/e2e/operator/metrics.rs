//! The metrics and their listener.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

use millrace_ir::DropReason;
use millrace_tests::{Lab, example, have_tool, packet, repository, succeed, wait_until};
use nix::sys::signal::{Signal, kill};

use super::Bridge;

#[test]
fn metrics_account_for_traffic_and_match_their_reference() {
    let Some(bridge) = Bridge::new(&[]) else { return };
    bridge.switch.ctl("set_queue_rate 100000 2\ntable_add acl drop 1&&&511 0x88b5&&&0xffff 0->1500 => 1");
    (0..3).for_each(|_| bridge.forward_one());
    bridge.wires[0].send(&packet::ethernet([0, 0, 0, 0, 0, 2], [0, 0, 0, 0, 0, 1], 0x88b5, &[0; 86]));
    bridge.wait_for("millrace_program_bytes_total", &[("counter", "EntitiesIn.acl_hits"), ("index", "0")], 100.0);
    bridge.wait_for("millrace_port_sent_bytes_total", &[("port", "2"), ("interface", "p2")], 3.0 * 64.0);

    let metrics = bridge.switch.metrics();
    let table = [("table", "EntitiesIn.bridge")];
    assert_eq!(
        ["entries", "capacity_entries", "hits_total"]
            .map(|name| metrics.sum(&format!("millrace_table_{name}"), &table)),
        [1, 8, 4]
    );
    wait_until("the accounts balance", || {
        let metrics = bridge.switch.metrics();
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
        let scrape = fs::File::open(bridge.lab.write("scrape", &metrics.0)).unwrap();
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
    let Some(bridge) = Bridge::new(&[]) else { return };
    let connect = || bridge.lab.namespace.enter(|| TcpStream::connect("127.0.0.1:9560")).unwrap();
    let _silent = connect();
    connect().write_all(b"\x16\x03\x01 not HTTP\r\n\r\n").unwrap();
    assert_eq!(["/healthz", "/readyz", "/other"].map(|path| bridge.switch.get(path).unwrap().0), [200, 200, 404]);

    let dataplane = bridge.switch.child("dataplane");
    kill(dataplane, Signal::SIGSTOP).unwrap();
    bridge.wait_for("millrace_dataplane_up", &[], 0.0);
    kill(dataplane, Signal::SIGCONT).unwrap();
    bridge.wait_for("millrace_dataplane_up", &[], 1.0);
}
