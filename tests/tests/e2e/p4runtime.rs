//! P4Runtime, through real clients. They are Python's, and `tests/python` has what they do.

use millrace_tests::{Lab, Process, Switch, example, have_tool, repository, wait_until};

use crate::python::{finsy, pytest, python};

/// The switch that `conftest.py` describes.
fn wired_switch(lab: &Lab) -> Switch {
    for port in 1..=3 {
        lab.namespace.sh(&format!("ip link add p{port} up type veth peer name h{port}\nip link set h{port} up"));
    }
    lab.run(&["-i", "1@p1", "-i", "2@p2", "-i", "3@p3", "--device-id", "1", "--cpu-port", "255"])
}

#[test]
fn finsy_checks_every_entity_by_its_packets() {
    let (Some(lab), Some(python)) = (Lab::new(), finsy()) else { return };
    let _switch = wired_switch(&lab);
    pytest(&lab, &python, "test_entities.py");
}

#[test]
fn p4runtime_shell_connects_writes_and_reads() {
    let (Some(lab), Some(python)) = (Lab::new(), python(".venv-shell", "requirements-shell.txt")) else { return };
    let _switch = wired_switch(&lab);
    pytest(&lab, &python, "test_shell.py");
}

#[test]
fn our_descriptors_are_the_published_ones() {
    let (Some(lab), Some(python)) = (Lab::new(), finsy()) else { return };
    lab.write("descriptors.bin", millrace_proto::DESCRIPTORS);
    pytest(&lab, &python, "test_descriptors.py");
}

#[test]
fn tls_admits_only_the_clients_that_it_should() {
    let (Some(lab), Some(python), true) = (Lab::new(), finsy(), have_tool("openssl")) else { return };
    let page = std::fs::read_to_string(repository("docs/p4runtime.md")).unwrap();
    let recipe = page.split("```sh\n").filter_map(|block| block.split("```").next()).find(|it| it.starts_with("new()"));
    lab.namespace.sh(&format!(
        "cd {}\n{}
         new stranger -addext basicConstraints=CA:FALSE
         openssl req -nodes -newkey rsa:2048 -subj /CN=old -keyout old.key -out old.csr
         openssl x509 -req -in old.csr -CA ca.pem -CAkey ca.key -out old.pem",
        lab.path(""),
        recipe.expect("the manual has a recipe")
    ));
    let start = |port: u16, extra: &str| {
        let config = format!(
            "socket = '{port}.sock'\n[metrics]\naddress = '127.0.0.1:1{port}'\n\
             [grpc]\naddress = '127.0.0.1:{port}'\ncertificate = 'switch.pem'\nkey = 'switch.key'\n{extra}"
        );
        let switch =
            Process::spawn(&mut lab.millrace(&["run", "--config", &lab.write(&format!("{port}.toml"), config)]));
        switch.wait_for_output("ready");
        switch
    };
    let [_open, mutual] = [start(9001, ""), start(9002, "client_ca = 'ca.pem'")];
    pytest(&lab, &python, "test_tls.py");
    for reason in ["does not speak TLS", "showed no certificate", "did not sign it", "X.509 version 1"] {
        mutual.wait_for_output(reason);
        assert!(mutual.output().lines().any(|line| line.contains(reason) && line.contains("peer=127.0.0.1:")));
    }
    for (certificate, key, cause) in [
        ("old.pem", "old.key", "X.509 version 1"),
        ("switch.pem", "old.key", "not this certificate's"),
        ("switch.pem", "switch.pem", "no unencrypted PRIVATE KEY"),
    ] {
        let config = lab.write("bad.toml", format!("grpc.certificate = '{certificate}'\ngrpc.key = '{key}'"));
        let said = lab.refused(&["--config", &config]);
        assert!(said.contains(cause), "{said}");
    }
}

#[test]
fn the_learning_bridge_connects_three_hosts_and_forgets_them() {
    let (Some(lab), Some(python), true) = (Lab::new(), finsy(), have_tool("ping")) else { return };
    let hosts = [1, 2, 3].map(|number| {
        let host = lab.host(number);
        host.sh(&format!("ip address add 10.0.0.{number}/24 dev eth0"));
        host
    });
    let switch = lab.run(&["-i", "1@p1", "-i", "2@p2", "-i", "3@p3"]);
    let mut command = lab.namespace.command(python);
    let controller = Process::spawn(command.args([&example("learning_bridge.py"), "--age", "1", "1", "2", "3"]));
    controller.wait_for_output("bridging");

    for (host, peer) in hosts.iter().zip([2, 3, 1]) {
        assert!(host.ping(&format!("10.0.0.{peer}"), 60).status.success());
    }
    for number in 1..=3 {
        controller.wait_for_output(&format!("learnt 00:00:00:00:00:0{number} on port {number}"));
        controller.wait_for_output(&format!("forgot 00:00:00:00:00:0{number}"));
    }
    wait_until("the bridge is empty", || switch.ctl("table_num_entries destinations").trim() == "0");
    assert!(hosts[0].ping("10.0.0.3", 60).status.success());
}
