//! `millrace trace` and `millrace replay`.

use std::fs;

use crate::{ARRIVING, Desk, LEAVING, bytes};

/// A big-endian pcap file with microsecond timestamps, which is not what `replay` writes.
fn pcap(link_type: u32, packets: &[(u32, &[u8])]) -> Vec<u8> {
    let mut file: Vec<u8> = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, link_type].map(u32::to_be_bytes).concat();
    for (second, packet) in packets {
        file.extend([*second, 0, packet.len() as u32, packet.len() as u32].map(u32::to_be_bytes).concat());
        file.extend(*packet);
    }
    file
}

fn pcapng(second: u32, packet: &[u8]) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], data: &[u8]| {
        let mut body: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).chain(data.iter().copied()).collect();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = (body.len() as u32 + 12).to_le_bytes();
        [&kind.to_le_bytes()[..], &length, &body, &length].concat()
    };
    let (section, interface) = (block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, !0, !0], &[]), block(1, &[1, 0], &[]));
    [section, interface, block(6, &[0, 0, second * 1_000_000, packet.len() as u32, packet.len() as u32], packet)]
        .concat()
}

/// The timestamps in milliseconds, and the packets.
fn read(desk: &Desk, name: &str) -> Vec<(u128, Vec<u8>)> {
    let frames = millrace::pcap::Reader::open(&desk.path(name)).unwrap().map(Result::unwrap);
    frames.map(|frame| (frame.time.as_millis(), frame.bytes)).collect()
}

fn marked(hex: &str, mark: u8) -> Vec<u8> {
    [bytes(hex), vec![mark]].concat()
}

#[test]
fn a_trace_shows_states_keys_changes_and_fate_with_source_lines() {
    let (desk, hex) = (Desk::new(), ARRIVING.replace(' ', ""));
    let ran = desk.run(&format!("trace router.json --port 1 --hex {hex} --commands routes.txt"));
    ran.says(0, &["state ipv4", "ipv4_routes: hit", "dst=10.0.2.1", "route(next_hop=7)", "sent on port 2, 38 bytes"]);
    let ttl = ran.out.lines().find(|line| line.contains("ttl: 64 -> 63")).unwrap();
    assert!(ttl.contains("router.p4:"), "{ttl}");

    desk.write("in.pcap", pcap(1, &[(1, &bytes(ARRIVING)), (2, &[0; 3])]));
    let ran = desk.run("trace router.json --port 1 --pcap in.pcap");
    ran.says(
        0,
        &["ipv4_routes: miss", "dropped: the program dropped it in ingress", "packet 2: 3 bytes", "PacketTooShort"],
    );
}

#[test]
fn a_replay_merges_pcap_and_pcapng_by_time() {
    let desk = Desk::new();
    desk.write("a.pcap", pcap(1, &[(10, &marked(ARRIVING, 1)), (30, &marked(ARRIVING, 3)), (31, &[0; 20])]));
    desk.write("b.pcapng", pcapng(20, &marked(ARRIVING, 2)));
    let ran = desk.run("replay router.json -i 1@a.pcap -i 3@b.pcapng --out out --commands routes.txt");
    ran.says(0, &["received 4 packets", "sent 3 packets on port 2", "dropped 1 packet"]);
    assert_eq!(read(&desk, "out/port-2.pcap"), [1, 2, 3].map(|n| (10_000 * u128::from(n), marked(LEAVING, n))));
    assert_eq!(fs::read_dir(desk.path("out")).unwrap().count(), 1);
}

#[test]
fn a_replay_stamps_shaped_packets_with_the_time_that_they_leave() {
    let desk = Desk::new();
    desk.write("shaped.txt", format!("{}set_queue_rate 2 2\n", crate::ROUTES));
    desk.write("a.pcap", pcap(1, &[(10, &bytes(ARRIVING)[..]); 3]));
    desk.run("replay router.json -i 1@a.pcap --out . --commands shaped.txt").says(0, &[]);
    let times: Vec<_> = read(&desk, "port-2.pcap").into_iter().map(|frame| frame.0).collect();
    assert_eq!((times.len(), times[2] - times[1]), (3, 500));
}

#[test]
fn a_bad_capture_is_named_and_spoils_no_earlier_result() {
    let (desk, good) = (Desk::new(), pcap(1, &[(1, &bytes(ARRIVING)[..]); 3]));
    desk.write("port-2.pcap", &good);
    for (contents, expected) in [
        (&good[..good.len() - 1], "in.pcap: packet 3: the file is cut short"),
        (&pcap(113, &[(1, &[0; 20])]), "no Ethernet header"),
        (b"packet 1 00", "neither a pcap nor a pcapng"),
        (b"", "it is empty"),
    ] {
        desk.write("in.pcap", contents);
        desk.run("replay router.json -i 1@in.pcap --out . --commands routes.txt").says(1, &[expected]);
    }
    desk.run("replay router.json -i 1@port-2.pcap --out . --commands routes.txt")
        .says(1, &["would overwrite the input"]);
    assert_eq!(fs::read(desk.path("port-2.pcap")).unwrap(), good);
}

#[test]
fn a_trace_shows_only_the_bytes_that_a_variable_length_field_has() {
    let (desk, edge) = (Desk::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/mtag"));
    for name in ["edge.p4", "common.p4"] {
        desk.write(name, std::fs::read(format!("{edge}/{name}")).unwrap());
    }
    for (ihl, shown) in [(5, "options=(empty)"), (6, "options=0x94040000\n")] {
        let ipv4 = format!("4{ihl}00001c00000000400100000a0001010a00020194040000");
        desk.run(&format!("trace edge.p4 --port 1 --hex 0000000000020000000000010800{ipv4}")).says(0, &[shown]);
    }
}
