//! Ports come and go, and so do their interfaces.

use millrace_protocol::{Mode, PortConfig};
use millrace_tests::{Lab, Namespace, freeze, have_tool, succeed};
use nix::sys::signal::{Signal, kill};

use super::rig::*;

#[test]
fn removal_flaps_and_deletion_under_load_harm_no_other_port_and_leak_no_frame() {
    // Port 1 has the first socket, which under `XDP_SHARED_UMEM` the others would depend on.
    let Some(router) = Router::new(4) else { return };
    let (lab, switch) = (&router.lab, &router.switch);
    let trouble = || {
        for _ in 0..3 {
            beside_load(
                &router.host(1).wire(),
                || datagram(1, 4, &[0; 600]),
                || {
                    switch.ctl("port_remove 1");
                    switch.ctl("port_add p1 1");
                    lab.namespace.sh("ip link set p1 down; ip link set p1 up");
                    wait_for_link(lab, 1, true);
                    lab.namespace.sh("ip link delete p1");
                },
            );
            statistics_when(lab, "the port is detached", |all| port(all, 1).status.attachment.is_err());
            lab.plug(router.host(1), "");
            wait_for_link(lab, 1, true);
        }
    };
    let source = router.host(4).wire();
    router.beside_flow(2, 3, || beside_load(&source, || datagram(4, 1, &[0; 600]), trouble));
    balanced(lab);
    router.check(1, 2, 100);

    switch.ctl("port_remove 1\nport_remove 2\nport_remove 3\nport_remove 4");
    balanced_when(lab, |all| all.workers[0].frames.free == all.workers[0].frames.total);
}

#[test]
fn an_interface_that_leaves_and_returns_unseen_is_attached_again() {
    let Some(router) = Router::new(2) else { return };
    let (lab, elsewhere, dataplane) = (&router.lab, Namespace::new().unwrap(), router.switch.child("dataplane"));
    let before = port(&balanced(lab), 1).status.link_changes;
    freeze(dataplane);
    lab.namespace.sh(&format!("ip link set p1 netns {}", elsewhere.path()));
    elsewhere.sh(&format!("ip link set p1 netns {}", lab.namespace.path()));
    lab.namespace.sh("ip link set p1 up");
    router.host(1).namespace.wait_until_up("eth0");
    kill(dataplane, Signal::SIGCONT).unwrap();
    statistics_when(lab, "the port is back", |all| port(all, 1).status.link_changes == before + 2);
    router.check(1, 2, 18);
}

#[test]
fn a_port_may_be_down_when_added_and_its_queues_may_grow() {
    let Some(router) = Router::new(1).filter(|_| have_tool("ethtool")) else { return };
    let (lab, host) = (&router.lab, router.lab.host_with(2, "numrxqueues 3 numtxqueues 3"));
    host.sh("ethtool -L eth0 rx 1 tx 1");
    lab.namespace.sh("ethtool -L p2 rx 1 tx 1; ip link set p2 down");
    router.switch.ctl("port_add p2 2");
    wait_for_link(lab, 2, false);
    lab.namespace.sh("ip link set p2 up; ethtool -L p2 rx 3");
    statistics_when(lab, "every queue has a socket", |all| port(all, 2).status.queue_workers.len() == 3);
    wait_for_link(lab, 2, true);
    let (sink, frame) = (router.host(1).wire(), datagram(2, 1, b"at last"));
    host.wire().send(&frame);
    assert_eq!(sink.receive(), routed(&frame));
}

#[test]
fn a_driver_without_xdp_falls_back_to_generic_mode() {
    let Some(router) = Router::new(1) else { return };
    let (lab, host) = (&router.lab, router.lab.host(2));
    lab.namespace.sh("ip link add bridge up type bridge mcast_snooping 0; ip link set p2 master bridge");
    dataplane(lab).add_port(PortConfig::new(2, "bridge"), false).unwrap();
    assert_eq!(port(&wait_for_link(lab, 2, true), 2).status.attachment, Ok(Mode::Generic));
    let (wire, frame) = (host.wire(), datagram(1, 2, b"through a bridge"));
    router.host(1).wire().send(&frame);
    assert_eq!(wire.receive(), routed(&frame));
    let (sink, frame) = (router.host(1).wire(), datagram(2, 1, b"and back"));
    wire.send(&frame);
    assert_eq!(sink.receive(), routed(&frame));
}

#[test]
fn settings_are_restored_on_exit_even_after_a_crash() {
    let Some(lab) = Lab::new().filter(|_| have_tool("ethtool")) else { return };
    let _hosts = [lab.host(1), lab.host(2)];
    let settings = || lab.namespace.sh("ethtool -K p1 tso on; ethtool -k p1; ip -details link show p1");
    lab.namespace.sh("ethtool -K p1 gro on");
    let before = settings();

    let mut switch = start(&lab, "router.json", 2, "", &[]);
    let during = settings();
    for changed in ["generic-receive-offload: off", "rx-vlan-offload: off", "promiscuity 1", "prog/xdp"] {
        assert!(during.contains(changed) && !before.contains(changed), "{changed}: {during}");
    }

    // The dataplane also comes back without an interface that went while it was dead.
    let first = switch.child("dataplane");
    freeze(first);
    lab.namespace.sh("ip link delete p2");
    kill(first, Signal::SIGKILL).unwrap();
    switch.process.wait_for_output("port 2 waits for the interface p2");
    assert!(switch.process.stop().success());
    assert_eq!(settings(), before);
}

#[test]
fn an_interface_may_go_by_an_alternative_name() {
    let Some(lab) = Lab::new().filter(|_| have_tool("ethtool")) else { return };
    let _host = lab.host(1);
    lab.namespace.sh("ip link property add dev p1 altname uplink; ethtool -K p1 gro on");
    assert!(succeed(&mut lab.millrace(&["doctor", "uplink"])).contains("veth"));
    let has_gro = || lab.namespace.sh("ethtool -k p1").contains("generic-receive-offload: on");
    let mut switch = lab.run(&["-i1@uplink"]);
    assert!(!has_gro());
    assert!(switch.process.stop().success() && has_gro());
}
