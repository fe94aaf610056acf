//! The files in `deploy/`.

use std::fs;
use std::process::Command;

use millrace_tests::{Lab, Process, example, have_tool, millrace, repository, succeed, wait_until};

use super::on_own_machine;
use crate::python::{finsy, pytest};

#[test]
fn promtool_accepts_the_configuration_and_the_alerts_pass_their_tests() {
    if !have_tool("promtool") {
        return;
    }
    let promtool =
        |arguments| succeed(Command::new("promtool").args(arguments).current_dir(repository("deploy/prometheus")));
    assert!(promtool(["check", "config", "prometheus.yml"]).contains("rules found"));
    assert!(promtool(["test", "rules", "alerts.test.yml"]).contains("SUCCESS"));
}

#[test]
fn prometheus_answers_every_query_of_the_dashboard_and_the_alerts() {
    let (Some(lab), Some(python), true) = (Lab::new(), finsy(), have_tool("prometheus") && have_tool("ping")) else {
        return;
    };
    let hosts = [1, 2].map(|n| lab.host(n));
    for (n, host) in (1..).zip(&hosts) {
        host.sh(&format!("ip address add 10.0.0.{n}/24 dev eth0"));
    }
    let commands = "table_add bridge forward 1 => 1\ntable_add bridge forward 2 => 2\n\
                    mc_mgrp_create 1 1 2\ntable_add bridge multicast 0xffffffffffff => 1\nset_queue_rate 10000 2";
    let commands = lab.write("commands.txt", commands);
    let _switch = lab.run(&[&example("entities.p4"), "-i", "1@p1", "-i", "2@p2", "--commands", &commands]);
    let _traffic =
        Process::spawn(hosts[0].namespace.command("ping").args(["-nq", "-i", "0.05", "-w", "300", "10.0.0.2"]));

    let shipped = |name: &str| fs::read_to_string(repository(&format!("deploy/prometheus/{name}"))).unwrap();
    lab.write("alerts.yml", shipped("alerts.yml"));
    lab.write("prometheus.yml", shipped("prometheus.yml").replace("15s", "1s"));
    let arguments = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:9090"];
    let prometheus = Process::spawn(lab.namespace.command("prometheus").args(arguments).current_dir(lab.path("")));
    prometheus.wait_for_output("ready to receive web requests");
    pytest(&lab, &python, "test_monitoring.py");
}

/// The users and capabilities are those of the DaemonSet's two containers.
#[test]
fn the_schemas_hold_and_the_daemon_set_s_configuration_runs() {
    let (Some(lab), Some(python), true) = (Lab::new(), finsy(), have_tool("setpriv")) else { return };
    pytest(&lab, &python, "test_schemas.py");
    let script = format!(
        "mkdir -m 777 /run/millrace
         install -d -o 9559 /run/state
         cp -r {} {} /run/state
         sed 's|/var/lib/millrace|/run/state|; s|/usr/share/millrace|/run/state|' millrace.toml > /run/millrace.toml
         chmod -R a+rX /run/state /run/millrace.toml
         ip link add eth1 up type veth peer name eth2
         container() {{ setpriv --regid 9559 --clear-groups --no-new-privs $2 /run/state/millrace $1 --config /run/millrace.toml; }}
         container dataplane --bounding-set=-all,+net_admin,+net_raw,+bpf,+ipc_lock &
         container agent '--reuid 9559 --bounding-set=-all'",
        example(""),
        millrace().display()
    );
    let pod = Process::spawn(&mut on_own_machine(&lab, &script));
    let switch = millrace_tests::Switch::new(pod, lab.namespace.clone(), String::new());
    wait_until("the pod is ready", || {
        assert!(!switch.process.has_ended());
        switch.is_ready()
    });
    assert_eq!(switch.metrics().sum("millrace_port_info", &[("mode", "copy")]), 2);
}
