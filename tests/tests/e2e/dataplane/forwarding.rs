//! The example programs carry real traffic.

use millrace_ir::DropReason;
use millrace_protocol::Mode;
use millrace_tests::packet::{self, BROADCAST, Endpoint, UDP_HEADERS};
use millrace_tests::pin::Pinned;
use millrace_tests::{Host, Lab, Process, example, have_tool, proc};

use super::rig::*;

/// Sends a few megabytes over TCP to `address`, which is `server`'s.
fn transfer(client: &Host, server: &Host, address: &str) {
    let mut listening =
        Process::spawn(server.namespace.command("iperf3").args(["--server", "--one-off", "--forceflush"]));
    listening.wait_for_output("Server listening");
    let mut sending = Process::spawn(client.namespace.command("iperf3").args(["--client", address, "--bytes", "4M"]));
    assert!(sending.wait().success() && listening.wait().success());
}

#[test]
fn the_router_carries_ping_and_tcp_with_offloads_as_linux_sets_them() {
    let Some(router) = Router::new(2).filter(|_| have_tool("iperf3") && have_tool("ping")) else { return };
    router.check(1, 2, 18);
    let metrics = router.switch.metrics();
    assert_eq!(metrics.sum("millrace_port_received_packets_total", &[("port", "1")]), 1);
    assert_eq!(port(&balanced(&router.lab), 2).status.attachment, Ok(Mode::Copy));

    let (one, two) = (router.host(1), router.host(2));
    for (host, n) in [(one, 1), (two, 2)] {
        host.route_through_switch();
        host.sh(&format!(
            "echo 0 > /proc/sys/net/ipv6/conf/eth0/disable_ipv6
             ip address add fd00:{n}::1/64 dev eth0 nodad
             ip neighbour add fd00:{n}::fe lladdr 00:aa:00:00:00:0{n} dev eth0
             ip -6 route add default via fd00:{n}::fe"
        ));
        router.switch.ctl(&format!("table_add ipv6_routes route fd00:{n}::/64 => {n}"));
    }
    assert!(one.ping("10.0.2.1", 30).status.success());
    transfer(one, two, "10.0.2.1");
    transfer(two, one, "fd00:1::1");
    balanced(&router.lab);
}

#[test]
fn a_wrong_checksum_stays_wrong() {
    let Some(router) = Router::new(2) else { return };
    let (source, sink) = (router.host(1).wire(), router.host(2).wire());
    let mut frame = datagram(1, 2, b"damaged on the way");
    frame[UDP_HEADERS] ^= 1;
    source.send(&frame);
    assert_eq!(sink.receive(), routed(&frame));
}

#[test]
fn routes_change_under_traffic_and_other_flows_lose_nothing() {
    let Some(router) = Router::new(3) else { return };
    let (source, sink) = (router.host(2).wire(), router.host(3).wire());
    let frame = datagram(2, 3, b"comes and goes");
    router.beside_flow(1, 2, || {
        for round in 1..=5 {
            let added = router.switch.ctl("table_add ipv4_routes drop 10.0.3.1/32 =>");
            source.send(&frame);
            statistics_when(&router.lab, "the new route drops", |all| drops(all, DropReason::Ingress) == round);
            let handle = added.split_whitespace().last().unwrap();
            router.switch.ctl(&format!("table_delete ipv4_routes {handle}"));
            source.send(&frame);
            assert_eq!(sink.receive(), routed(&frame));
        }
    });
    assert_eq!(balanced(&router.lab).drops.iter().sum::<u64>(), 5);
}

#[test]
fn the_bridge_floods_to_every_port_but_the_one_a_frame_came_from() {
    let Some(lab) = Lab::new() else { return };
    let hosts = [1, 2, 3].map(|number| lab.host(number));
    let commands = "mc_mgrp_create 1\nmc_node_create 0 1 2 3\nmc_node_associate 1 0\n\
                    table_add destinations forward 00:00:00:00:00:03 => 3";
    let _switch = start(&lab, "bridge.json", 3, commands, &[]);
    let wires = hosts.each_ref().map(Host::wire);
    let flooded =
        Vec::from_iter((0..200).map(|number| packet::ethernet(BROADCAST, hosts[0].mac(), 0x88b5, &[number; 50])));
    let known = packet::ethernet(hosts[2].mac(), hosts[0].mac(), 0x88b5, &[0; 50]);
    flooded.iter().flat_map(|frame| [frame, &known]).for_each(|frame| wires[0].send(frame));
    for frame in &flooded {
        assert_eq!([wires[1].receive(), wires[2].receive(), wires[2].receive()], [&frame[..], frame, &known]);
    }
    let all = balanced(&lab);
    assert_eq!((all.received, all.sent, drops(&all, DropReason::Egress)), (400, 600, 200));
    assert!(wires.iter().all(|wire| wire.drain().is_empty()));
}

#[test]
fn the_vxlan_gateway_tunnels_both_ways_with_a_linux_peer() {
    let Some(lab) = Lab::new().filter(|_| have_tool("iperf3")) else { return };
    let (peer, tenant) = (lab.host_with(1, "mtu 1600"), lab.host(2));
    let commands = "table_add remote encapsulate 2 00:00:00:00:00:77 => 7 00:aa:00:00:00:01 00:00:00:00:00:01 10.0.1.254 10.0.1.1\n\
                    table_add local decapsulate 7 00:00:00:00:00:02 => 2";
    let _switch = start(&lab, "vxlan.json", 2, commands, &[]);
    let (uplink, access, remote_mac) = (peer.wire(), tenant.wire(), [0, 0, 0, 0, 0, 0x77]);
    let header = [8, 0, 0, 0, 0, 0, 7, 0];

    let outbound = packet::ethernet(remote_mac, tenant.mac(), 0x88b5, &[1; 1500]);
    access.send(&outbound);
    let tunnelled = uplink.receive();
    assert_eq!(tunnelled[UDP_HEADERS..], [&header, &outbound[..]].concat());
    assert_eq!((packet::checksum(&tunnelled[14..34]), &tunnelled[26..34]), (0, &[10, 0, 1, 254, 10, 0, 1, 1][..]));

    let inbound = packet::ethernet(tenant.mac(), remote_mac, 0x88b5, &[2; 1500]);
    let end = |last| Endpoint { mac: [last; 6], ip: [10, 0, 1, last], port: 4789 };
    uplink.send(&packet::udp(end(2), end(254), &[&header, &inbound[..]].concat()));
    assert_eq!(access.receive(), inbound);

    peer.route_through_switch();
    peer.sh("ip link add tunnel address 00:00:00:00:00:77 mtu 1500 up type vxlan id 7 remote 10.0.1.254 dstport 4789
             ip address add 192.168.7.1/24 dev tunnel
             ip neighbour add 192.168.7.2 lladdr 00:00:00:00:00:02 dev tunnel");
    tenant.sh("ip address add 192.168.7.2/24 dev eth0; ip neighbour add 192.168.7.1 lladdr 00:00:00:00:00:77 dev eth0");
    transfer(&peer, &tenant, "192.168.7.2");
    balanced(&lab);
}

#[test]
fn a_clone_session_mirrors_frames() {
    let Some(lab) = Lab::new() else { return };
    let hosts = [1, 2, 3].map(|number| lab.host(number));
    let commands = "mirroring_add 5 3\ntable_add bridge forward 00:00:00:00:00:02 => 2\n\
                    table_add acl mirror 1&&&511 0x88b5&&&0xffff 0->2000 => 5 0 1";
    let _switch = start(&lab, "entities.json", 3, commands, &[]);
    let wires = hosts.each_ref().map(Host::wire);
    let [plain, mirrored] =
        [0x88b6, 0x88b5].map(|kind| packet::ethernet(hosts[1].mac(), hosts[0].mac(), kind, &[7; 80]));
    wires[0].send(&plain);
    wires[0].send(&mirrored);
    assert_eq!([wires[1].receive(), wires[1].receive(), wires[2].receive()], [plain, mirrored.clone(), mirrored]);
    assert_eq!(balanced(&lab).sent, 3);
}

#[test]
fn several_queues_spread_over_two_workers_and_each_keeps_its_order() {
    const FRAMES: u16 = 200;
    let Some((lab, cores)) = Lab::new().zip(two_cores()) else { return };
    // Port 2 has one queue, so one of the workers reaches it only through the other.
    let hosts = [lab.host_with(1, "numrxqueues 2 numtxqueues 2"), lab.host(2)];
    let switch = start(&lab, "router.json", 2, &routes(), &["--cores", &cores]);
    let sink = hosts[1].wire();
    std::thread::scope(|scope| {
        for core in cores.split(',') {
            let source = hosts[0].wire_per_core();
            scope.spawn(move || {
                let core = core.parse().unwrap();
                let _pinned = Pinned::to(core).unwrap();
                (0..FRAMES).for_each(|number| source.send(&datagram(1, 2, &[core as u8, number as u8])));
            });
        }
    });
    let mut next = [0_u8; 256];
    for frame in (0..2 * FRAMES).map(|_| sink.receive()) {
        let expected = &mut next[usize::from(frame[UDP_HEADERS])];
        assert_eq!(frame[UDP_HEADERS + 1], *expected);
        *expected += 1;
    }
    let all = balanced(&lab);
    assert_eq!(port(&all, 1).status.queue_workers, [0, 1]);
    assert!(all.workers.iter().all(|worker| worker.packets > 0), "{all:?}");

    for (index, core) in cores.split(',').enumerate() {
        let worker = proc::thread_named(switch.child("dataplane"), &format!("worker-{index}")).unwrap();
        assert_eq!(proc::status(worker, "Cpus_allowed_list").unwrap(), core);
    }
}

#[test]
fn jumbo_frames_pass_whole_and_one_past_the_mtu_is_dropped_with_a_hint() {
    let Some(router) = Router::with(2, "mtu 9000", &[]) else { return };
    for payload in [8972, 1750, 1751, 18, 3542, 3543] {
        router.check(1, 2, payload);
    }
    // The sockets are bound again, without multi-buffer and then with it.
    for (mtu, dropped) in [(1500, 1), (4000, 2)] {
        router.lab.namespace.sh(&format!("ip link set p2 mtu {mtu}"));
        statistics_when(&router.lab, "the port follows its MTU", |all| port(all, 2).status.mtu == mtu);
        router.host(1).wire().send(&datagram(1, 2, &vec![0; mtu as usize - 27]));
        router.check(1, 2, mtu as usize - 28);
        router.check(2, 1, mtu as usize - 28);
        assert_eq!(drops(&balanced(&router.lab), DropReason::Mtu), dropped);
        router.switch.process.wait_for_output("ip link set p2 mtu 1501");
    }
}

#[test]
fn a_programs_log_messages_reach_the_log() {
    let Some(lab) = Lab::new() else { return };
    let (host, bridge) = (lab.host(1), std::fs::read_to_string(example("bridge.p4")).unwrap());
    let program =
        lab.write("talks.p4", bridge.replace("sources.apply();", "log_msg(\"port {}\", {std.ingress_port});"));
    let switch = lab.run(&[&program, "-I", &example(""), "-i1@p1"]);
    host.wire().send(&datagram(1, 2, b"say so"));
    switch.process.wait_for_output("INFO port 1\n");
}

#[test]
fn an_adaptive_worker_sleeps_and_a_busy_one_does_not() {
    for polling in ["adaptive", "busy"] {
        let config = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&config, format!("dataplane.polling = '{polling}'")).unwrap();
        let Some(router) = Router::with(2, "", &["--config", config.path().to_str().unwrap()]) else { return };
        router.check(1, 2, 18);
        let (busy, sleeps) =
            (statistics_when(&router.lab, "it has worked", |all| all.workers[0].busy_ns > 0), polling == "adaptive");
        let later = statistics_when(&router.lab, "it has been idle", |all| {
            !sleeps || all.workers[0].sleeps > busy.workers[0].sleeps
        });
        assert_eq!(later.workers[0].sleeps > 0, sleeps);
    }
}
