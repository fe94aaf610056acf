//! `millrace bench`.

use std::fs::File;
use std::time::Duration;

use crate::{ARRIVING, Desk, bytes};

fn desk(packets: &[Vec<u8>]) -> Desk {
    let desk = Desk::new();
    let mut writer = millrace::pcap::Writer::new(File::create(desk.path("in.pcap")).unwrap()).unwrap();
    packets.iter().for_each(|packet| writer.write(Duration::ZERO, packet).unwrap());
    desk
}

#[test]
fn every_replay_starts_from_the_captured_bytes() {
    // A packet that kept its rewritten header would run out of TTL.
    let desk = desk(&[bytes(ARRIVING), bytes(ARRIVING), bytes(&ARRIVING.replace("0a000201", "0a000301"))]);
    for engine in ["jit", "interpreter"] {
        let ran = desk
            .run(&format!("bench router.json --port 1 --pcap in.pcap --commands routes.txt --json --engine {engine}"));
        ran.says(0, &[]);
        let result: serde_json::Value = serde_json::from_str(&ran.out).unwrap();
        let [mpps, ns, received, forwarded, dropped] =
            ["mpps", "ns_per_packet", "received", "forwarded", "dropped"].map(|key| result[key].as_f64().unwrap());
        assert!(dropped > 0.0 && forwarded == 2.0 * dropped && received == forwarded + dropped, "{result}");
        assert!((mpps * ns - 1e3).abs() < 1e-6, "{result}");
    }
}

#[test]
fn measuring_only_drops_gets_a_warning() {
    let ran = desk(&[bytes(ARRIVING), Vec::new()]).run("bench router.json --port 1 --pcap in.pcap");
    ran.says(0, &["Mpps", "forwarded 0 packets", "dropped", "warning: no packet was forwarded"]);
}

#[test]
fn an_unusable_capture_is_refused() {
    let command = "bench router.json --port 1 --pcap in.pcap";
    desk(&[]).run(command).says(1, &["in.pcap has no packets"]);
    desk(&[bytes(ARRIVING), vec![0; 20_000]]).run(command).says(1, &["packet 2 has 20000 bytes"]);
}
