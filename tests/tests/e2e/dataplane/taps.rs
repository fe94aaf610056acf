//! The CPU port and taps, spoken to as the agent does, but with no agent.

use millrace_ir::DropReason;
use millrace_ir::control::Notice;
use millrace_protocol::{Event, MAX_TAPS, Point, Tap};
use millrace_tests::packet::{self, BROADCAST};
use millrace_tests::{Lab, freeze, wait_until};

use super::rig::*;

const EVERYTHING: Tap = Tap { port: None, received: true, sent: true, dropped: true, explain: false, per_second: 1000 };

#[test]
fn the_cpu_port_works_both_ways_and_a_stalled_reader_loses_only_its_own_packets() {
    let Some(lab) = Lab::new() else { return };
    let hosts = [lab.host(1), lab.host(2)];
    let commands =
        "table_add bridge forward 00:00:00:00:00:02 => 2\ntable_add acl punt 0&&&0 0x88cc&&&0xffff 0->2000 => 3 1";
    let switch = start(&lab, "entities.json", 2, commands, &["--cpu-port", "255"]);
    wait_until("the agent has subscribed", || switch.is_ready());
    freeze(switch.child("agent"));
    let mut events = dataplane(&lab).subscribe().unwrap();
    let (one, two) = (hosts[0].wire(), hosts[1].wire());
    assert!(matches!(events.receive().unwrap(), Event::Ports(ports) if ports.len() == 2));

    let punted = packet::ethernet(BROADCAST, hosts[0].mac(), 0x88cc, &[1; 1400]);
    dataplane(&lab).packet_out([&(2_u16 << 7).to_be_bytes(), &punted[..]].concat()).unwrap();
    assert_eq!(two.receive(), punted);
    one.send(&punted);
    let both = [events.receive().unwrap(), events.receive().unwrap()];
    assert!(both.contains(&Event::PacketIn([&[0, 1 << 7 | 3], &punted[..]].concat())));
    assert!(both.iter().any(|event| matches!(event, Event::Notice(Notice::Digest { .. }))));

    let forwarded = packet::ethernet(hosts[1].mac(), hosts[0].mac(), 0x88b5, &[2; 50]);
    for _ in 0..30 {
        (0..100).for_each(|_| one.send(&punted));
        one.send(&forwarded);
        assert_eq!(two.receive(), forwarded);
    }
    let all = balanced(&lab);
    assert!(drops(&all, DropReason::CpuFull) > 0);
    assert_eq!((all.from_cpu.packets, all.to_cpu.packets + drops(&all, DropReason::CpuFull)), (1, 3001));
}

#[test]
fn taps_capture_what_they_ask_for_at_their_rate() {
    let Some(router) = Router::new(2) else { return };
    let open = |tap| dataplane(&router.lab).tap(tap);
    let mut all = open(EVERYTHING).unwrap();
    let mut traced = open(Tap { port: Some(2), sent: false, explain: true, ..EVERYTHING }).unwrap();
    let (good, lost, back) = (datagram(1, 2, b"good"), datagram(1, 9, b"no route"), datagram(2, 1, b"back"));
    let mut next = || all.receive().map(|captured| (captured.point, captured.port, captured.bytes)).unwrap();

    let source = router.host(1).wire();
    source.send(&good);
    assert_eq!([next(), next()], [(Point::Received, Some(1), good.clone()), (Point::Sent, Some(2), routed(&good))]);
    source.send(&lost);
    assert_eq!([next().0, next().0], [Point::Received, Point::Dropped(DropReason::Ingress)]);
    router.host(2).wire().send(&back);
    let last_step = traced.receive().unwrap().steps.pop().unwrap();
    assert_eq!(last_step.event, millrace_ir::control::Event::Sent { port: 1, bytes: routed(&back) });

    let mut slow = open(Tap { per_second: 1, ..EVERYTHING }).unwrap();
    beside_load(
        &source,
        || good.clone(),
        || {
            let (first, second) = (slow.receive().unwrap(), slow.receive().unwrap());
            assert!(second.time_ns - first.time_ns >= 1_000_000_000 && second.missed > 0);
        },
    );

    let _rest = Vec::from_iter((3..MAX_TAPS).map(|_| open(EVERYTHING).unwrap()));
    assert!(open(EVERYTHING).is_err());
    drop(slow);
    wait_until("closing a tap turns it off", || open(EVERYTHING).is_ok());
}
