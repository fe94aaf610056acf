//! Several switches as one network: the mTag fabric of `examples/mtag`, compiled from P4_14.

use std::collections::BTreeSet;

use millrace_tests::packet::{self, Endpoint};
use millrace_tests::{Host, Lab, Switch, example, have_tool, wait_until};

/// Each switch has a namespace of its own.
struct Fabric {
    edges: [Switch; 2],
    aggregations: [Switch; 2],
    hosts: [Host; 4],
    _labs: [Lab; 4],
}

impl Fabric {
    fn new() -> Option<Self> {
        let labs = [Lab::new()?, Lab::new()?, Lab::new()?, Lab::new()?];
        let (edges, aggregations) = labs.split_at(2);
        let hosts = [1, 2, 3, 4].map(|number| edges[usize::from(number > 2)].host(number));
        for (e, edge) in (1..).zip(edges) {
            for (a, aggregation) in (1..).zip(aggregations) {
                let far = aggregation.namespace.path();
                edge.namespace.sh(&format!(
                    "ip link add up{a} mtu 1506 type veth peer name down{e} mtu 1506 netns {far}
                     ip link set up{a} up"
                ));
                aggregation.namespace.sh(&format!("ip link set down{e} up"));
                edge.namespace.wait_until_up(&format!("up{a}"));
                aggregation.namespace.wait_until_up(&format!("down{e}"));
            }
        }
        let run = |lab: &Lab, program: &str, commands: &str, interfaces: &[&str]| {
            let ports = (1..).zip(interfaces).map(|(port, name)| format!("-i{port}@{name}"));
            let files =
                [example(&format!("mtag/{program}")), "--commands".into(), example(&format!("mtag/{commands}"))];
            let arguments: Vec<_> = files.into_iter().chain(ports).collect();
            lab.run(&arguments.iter().map(String::as_str).collect::<Vec<_>>())
        };
        let aggregations =
            [0, 1].map(|a| run(&aggregations[a], "aggregation.p4", "aggregation.txt", &["down1", "down2"]));
        let edges = [
            run(&edges[0], "edge.p4", "edge1.txt", &["p1", "p2", "up1", "up2"]),
            run(&edges[1], "edge.p4", "edge2.txt", &["p3", "p4", "up1", "up2"]),
        ];
        Some(Self { edges, aggregations, hosts, _labs: labs })
    }

    /// The packets that each aggregation switch has had from edge switch 1.
    fn sent_by_first_edge(&self) -> [u64; 2] {
        self.aggregations.each_ref().map(|switch| packets(&switch.ctl("counter_read port_traffic 0")))
    }
}

/// The number before `packets` in what `counter_read` prints.
fn packets(printed: &str) -> u64 {
    let before = printed.rsplit_once(" packets").expect("a count of packets").0;
    before.rsplit(|c: char| !c.is_ascii_digit()).next().and_then(|count| count.parse().ok()).expect("a number")
}

fn datagram(from: u8, to: u8, source_port: u16) -> Vec<u8> {
    let endpoint = |host, port| Endpoint { mac: [0, 0, 0, 0, 0, host], ip: [10, 0, 0, host], port };
    packet::udp(endpoint(from, source_port), endpoint(to, 9), &[0x5a; 32])
}

#[test]
fn the_mtag_fabric_spreads_flows_polices_with_hysteresis_and_carries_ping() {
    let Some(fabric) = Fabric::new().filter(|_| have_tool("ping")) else { return };
    flows_take_both_paths_and_each_keeps_to_one(&fabric);
    a_host_cannot_bring_its_own_tag(&fabric);
    yellow_passes_only_until_red_and_again_after_green(&fabric);
    every_host_pings_every_other(&fabric);
}

fn flows_take_both_paths_and_each_keeps_to_one(fabric: &Fabric) {
    let (sender, receiver) = (fabric.hosts[0].wire(), fabric.hosts[2].wire());
    let sent: BTreeSet<_> = (1000..1032).map(|port| datagram(1, 3, port)).collect();
    sent.iter().for_each(|frame| sender.send(frame));
    assert_eq!(sent.iter().map(|_| receiver.receive()).collect::<BTreeSet<_>>(), sent);
    let spread = fabric.sent_by_first_edge();
    assert!(spread[0] + spread[1] == 32 && spread.iter().all(|&count| count >= 8), "{spread:?}");

    for _ in 0..10 {
        sender.send(&datagram(1, 3, 2000));
        assert_eq!(receiver.receive(), datagram(1, 3, 2000));
    }
    let after = fabric.sent_by_first_edge();
    assert!(matches!([after[0] - spread[0], after[1] - spread[1]], [10, 0] | [0, 10]), "{spread:?}, then {after:?}");
}

fn a_host_cannot_bring_its_own_tag(fabric: &Fabric) {
    let (sender, neighbour) = (fabric.hosts[0].wire(), fabric.hosts[1].wire());
    let tag = [&[3, 0, 0, 2, 0x88, 0xb5][..], &[0; 46]].concat();
    sender.send(&packet::ethernet(fabric.hosts[1].mac(), fabric.hosts[0].mac(), 0xaaaa, &tag));
    sender.send(&datagram(1, 2, 1));
    assert_eq!(neighbour.receive(), datagram(1, 2, 1));
}

/// The rates are so low that the buckets do not refill: their sizes alone decide the colours.
fn yellow_passes_only_until_red_and_again_after_green(fabric: &Fabric) {
    let (edge, sender, receiver) = (&fabric.edges[0], fabric.hosts[0].wire(), fabric.hosts[2].wire());
    let buckets = |committed: u32, peak: u32| {
        edge.ctl(&format!("meter_set_rates uplink_meter 1 0.0000000001:{committed} 0.0000000001:{peak}"))
    };
    let expect = |passed: u16, dropped: u16, policed: u64| {
        (0..passed + dropped).for_each(|_| sender.send(&datagram(1, 3, 3000)));
        (0..passed).for_each(|_| assert_eq!(receiver.receive(), datagram(1, 3, 3000)));
        wait_until("the rest are policed", || packets(&edge.ctl("counter_read policed 1")) == policed);
    };
    buckets(2, 5);
    expect(2 + 3, 4, 4);
    // The next packet is green, which ends the hysteresis, and the two after it are yellow.
    buckets(1, 100);
    expect(3, 0, 4);
    // Had the last packet been red, the same yellow would drop them.
    edge.ctl("register_write blocked 1 1");
    expect(0, 3, 7);
    buckets(1_000_000, 1_000_000);
    expect(1, 0, 7);
    assert_eq!(receiver.drain(), Vec::<Vec<u8>>::new());
}

fn every_host_pings_every_other(fabric: &Fabric) {
    let others = |number| (1..=4).filter(move |&other| other != number);
    for (number, host) in (1..).zip(&fabric.hosts) {
        let neighbours =
            others(number).map(|n| format!("ip neighbour add 10.0.0.{n} lladdr 00:00:00:00:00:0{n} dev eth0\n"));
        host.sh(&format!("ip address add 10.0.0.{number}/24 dev eth0\n{}", neighbours.collect::<String>()));
    }
    for (number, host) in (1..).zip(&fabric.hosts) {
        for other in others(number) {
            assert!(host.ping(&format!("10.0.0.{other}"), 30).status.success(), "host {number} cannot reach {other}");
        }
    }
    fabric.hosts[0].sh("ping -n -c 1 -w 30 -M do -s 1472 10.0.0.4");
}
