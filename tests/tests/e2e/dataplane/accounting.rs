//! On a bad day, every frame and every packet is still accounted for.

use millrace_ir::DropReason;
use millrace_protocol::Statistics;
use millrace_tests::freeze;
use nix::sys::signal::{Signal, kill};

use super::rig::*;

const FLOOD: u64 = 4000;

fn offered(statistics: &Statistics) -> u64 {
    let port = port(statistics, 1);
    port.received.packets + port.kernel.dropped + port.kernel.ring_full
}

/// Floods port 1 while the dataplane is frozen, and returns how many frames the kernel had room for.
fn overload(router: &Router) -> u64 {
    let (before, dataplane) = (balanced(&router.lab), router.switch.child("dataplane"));
    let (source, sink) = (router.host(1).wire(), router.host(2).wire());
    freeze(dataplane);
    (0..FLOOD).for_each(|_| source.send(&datagram(1, 2, &[0; 18])));
    kill(dataplane, Signal::SIGCONT).unwrap();

    let after = balanced_when(&router.lab, |now| offered(now) - offered(&before) == FLOOD);
    let sent = after.sent - before.sent;
    assert_eq!(after.received - before.received, sent);
    (0..sent).for_each(|_| drop(sink.receive()));
    sent
}

#[test]
fn an_overload_and_link_flaps_lose_no_frame() {
    let Some(router) = Router::new(2) else { return };
    let room = overload(&router);
    assert!((1000..FLOOD).contains(&room), "{room}");

    let flap = || {
        for (namespace, link) in [(&router.lab.namespace, "p2"), (&router.host(2).namespace, "eth0")] {
            let dropped = drops(&wait_for_link(&router.lab, 2, true), DropReason::LinkDown);
            namespace.sh(&format!("ip link set {link} down"));
            statistics_when(&router.lab, "drops are counted", |all| drops(all, DropReason::LinkDown) > dropped);
            namespace.sh(&format!("ip link set {link} up"));
        }
        router.lab.namespace.sh("for flap in 1 2 3; do ip link set p1 down; ip link set p1 up; done");
    };
    beside_load(&router.host(1).wire(), || datagram(1, 2, &[0; 18]), flap);
    wait_for_link(&router.lab, 1, true);
    assert!(port(&wait_for_link(&router.lab, 2, true), 2).status.link_changes >= 4);

    // The kernel really holds as many frames as before, and not just by our own count.
    let (source, sink, last) = (router.host(1).wire(), router.host(2).wire(), datagram(1, 2, b"last"));
    source.send(&last);
    while sink.receive() != routed(&last) {}
    assert_eq!(overload(&router), room);
}

#[test]
fn a_frame_that_the_device_refuses_is_a_drop_and_not_sent() {
    let Some(router) = Router::with(2, "mtu 9000", &[]) else { return };
    router.host(2).sh("ip link set eth0 mtu 500");
    let source = router.host(1).wire();
    [1000, 100, 8000, 1000, 100].iter().for_each(|&payload| source.send(&datagram(1, 2, &vec![0; payload])));
    let all = balanced_when(&router.lab, |all| all.received == 5);
    assert_eq!((port(&all, 2).sent.packets, drops(&all, DropReason::TxFull)), (2, 3));
    assert_eq!(port(&all, 2).sent.bytes, 2 * datagram(1, 2, &[0; 100]).len() as u64);
}

#[test]
fn a_packet_for_a_missing_port_is_counted_with_a_hint() {
    let Some(router) = Router::new(2) else { return };
    router.host(1).wire().send(&datagram(1, 4, b"nobody there"));
    router.switch.process.wait_for_output("port 4, which does not exist");
    assert_eq!(router.switch.metrics().sum("millrace_dropped_packets_total", &[("reason", "no_port")]), 1);
}
