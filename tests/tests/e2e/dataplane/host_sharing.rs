//! Sharing a port with the host: pass rules, and TAP ports.

use std::net::UdpSocket;

use millrace_protocol::Mode;
use millrace_tests::packet::{self, BROADCAST};
use millrace_tests::{Lab, PATIENCE, Wire, have_tool};

use super::rig::*;

#[test]
fn pass_rules_give_chosen_frames_to_the_host_and_no_others() {
    let Some(lab) = Lab::new() else { return };
    let host = lab.host(1);
    let config = "[[ports]]\nnumber = 1\ninterface = 'p1'\n\
                  pass = ['0x88cc', '01:80:c2:00:00:02', '10.0.9.77/25', '2001:db8::/32']";
    let _switch = lab.run(&["--config", &lab.write("millrace.toml", config)]);
    let (source, stack) = (host.wire(), Wire::open(&lab.namespace, "p1"));

    let frame = |destination, kind, payload: &[u8]| packet::ethernet(destination, host.mac(), kind, payload);
    let ipv4 = |last| frame(BROADCAST, 0x0800, &packet::ipv4([10, 0, 1, 1], [10, 0, 9, last], 253, &[0; 30]));
    let ipv6 = |last| frame(BROADCAST, 0x86dd, &[&[0x60; 24][..], &[0x20, 1, 0xd, last], &[0; 30]].concat());
    let slow_protocols = |last| frame([1, 0x80, 0xc2, 0, 0, last], 0x8809, &[0; 50]);
    let pairs = [
        (frame(BROADCAST, 0x88cd, &[0; 50]), frame(BROADCAST, 0x88cc, &[0; 50])),
        (slow_protocols(3), slow_protocols(2)),
        (ipv4(128), ipv4(127)),
        (ipv4(1)[..32].to_vec(), ipv4(1)),
        (ipv6(0xb9), ipv6(0xb8)),
    ];
    for (for_pipeline, for_host) in &pairs {
        for tag in [&[][..], &[0x81, 0, 0, 5]] {
            [for_pipeline, for_host].iter().for_each(|frame| source.send(&[&frame[..12], tag, &frame[12..]].concat()));
            assert_eq!(&stack.receive(), for_host);
        }
    }
    statistics_when(&lab, "both kinds are counted", |all| (all.received, port(all, 1).kernel.passed) == (10, 10));

    dataplane(&lab).set_pass_rules(1, vec!["0x88cd".parse().unwrap(), "10.0.0.0/8".parse().unwrap()]).unwrap();
    [&pairs[0].1, &pairs[1].1, &pairs[0].0, &pairs[2].0].iter().for_each(|frame| source.send(frame));
    assert_eq!([&stack.receive(), &stack.receive()], [&pairs[0].0, &pairs[2].0]);
}

#[test]
fn the_hosts_stack_sits_behind_the_pipeline_on_a_tap_port() {
    let Some(mut router) = Router::with(1, "", &["-i", "2@tap:host0"]).filter(|_| have_tool("ping")) else { return };
    let lab = &router.lab;
    router.host(1).route_through_switch();
    lab.namespace.sh("ip link set host0 address 00:00:00:00:00:02
                      ip address add 10.0.2.1/24 dev host0
                      ip neighbour add 10.0.2.254 lladdr 00:aa:00:00:00:02 dev host0
                      ip route add 10.0.1.0/24 via 10.0.2.254");
    assert!(router.host(1).ping("10.0.2.1", 30).status.success());

    let daemon = lab.namespace.enter(|| UdpSocket::bind("10.0.2.1:520")).unwrap();
    let client = router.host(1).namespace.enter(|| UdpSocket::bind("10.0.1.1:520")).unwrap();
    daemon.set_read_timeout(Some(PATIENCE)).unwrap();
    client.send_to(&[7; 1400], "10.0.2.1:520").unwrap();
    assert_eq!(daemon.recv(&mut [0; 2000]).unwrap(), 1400);
    assert_eq!(port(&balanced(lab), 2).status.attachment, Ok(Mode::Tap));

    assert!(router.switch.process.stop().success());
    assert!(!lab.namespace.sh("ip link").contains("host0"));
}
