//! What the dataplane's tests share: a router with hosts around it, traffic, and the accounts.

mod accounts;
mod load;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use millrace_tests::packet::{self, Endpoint, UDP_HEADERS};
use millrace_tests::{Host, Lab, Switch, example, pin};

pub use self::accounts::*;
use self::load::beside;
pub use self::load::beside_load;

/// `examples/router.json`, with host N at 10.0.N.1 behind port N.
pub struct Router {
    pub switch: Switch,
    hosts: Vec<Host>,
    pub lab: Lab,
}

impl Router {
    pub fn new(hosts: u8) -> Option<Self> {
        Self::with(hosts, "", &[])
    }

    /// With options for the veth pairs, and more arguments for `run`.
    pub fn with(hosts: u8, veth: &str, arguments: &[&str]) -> Option<Self> {
        let lab = Lab::new()?;
        let hosts: Vec<Host> = (1..=hosts).map(|number| lab.host_with(number, veth)).collect();
        let switch = start(&lab, "router.json", hosts.len(), &routes(), arguments);
        Some(Self { switch, hosts, lab })
    }

    pub fn host(&self, number: u8) -> &Host {
        &self.hosts[usize::from(number) - 1]
    }

    /// Checks that a frame with this many bytes of payload goes from one host to the other.
    #[track_caller]
    pub fn check(&self, from: u8, to: u8, payload: usize) {
        let (wire, payload) = (self.host(to).wire(), Vec::from_iter((0..payload).map(|byte| (byte % 251) as u8)));
        self.host(from).wire().send(&datagram(from, to, &payload));
        assert_eq!(wire.receive(), routed(&datagram(from, to, &payload)));
    }

    /// Runs `work` beside a paced flow of numbered frames, none of which may be lost or overtaken.
    pub fn beside_flow(&self, from: u8, to: u8, work: impl FnOnce()) {
        const BURST: u64 = 8;
        /// Less than a queue can hold, so that a worker that is kept from its core loses nothing.
        const WINDOW: u64 = 256;
        let (source, sink) = (self.host(from).wire(), self.host(to).wire());
        let flow = |stop: &AtomicBool| {
            let (mut sent, mut received) = (0_u64, 0_u64);
            while sent == 0 || received < sent || !stop.load(Ordering::Relaxed) {
                let sending = sent == 0 || (!stop.load(Ordering::Relaxed) && sent - received < WINDOW);
                if sending {
                    (sent..sent + BURST).for_each(|number| source.send(&datagram(from, to, &number.to_be_bytes())));
                    sent += BURST;
                    std::thread::sleep(Duration::from_millis(1));
                }
                for frame in if sending { sink.drain() } else { vec![sink.receive()] } {
                    assert_eq!(frame[UDP_HEADERS..], received.to_be_bytes(), "a frame was lost or overtaken");
                    received += 1;
                }
            }
        };
        beside(flow, work);
    }
}

/// Runs a program of `examples/` with ports 1 to `ports`.
#[track_caller]
pub fn start(lab: &Lab, program: &str, ports: usize, commands: &str, more: &[&str]) -> Switch {
    let mut arguments = vec![example(program), "--commands".to_owned(), lab.write("commands.txt", commands)];
    arguments.extend((1..=ports).map(|port| format!("-i{port}@p{port}")));
    lab.run(&arguments.iter().map(String::as_str).chain(more.iter().copied()).collect::<Vec<_>>())
}

/// The router's routes to hosts 1 to 5.
pub fn routes() -> String {
    let route = |n| {
        format!(
            "table_add ipv4_routes route 10.0.{n}.0/24 => {n}\n\
             table_add next_hops forward {n} => {n} 00:aa:00:00:00:0{n} 00:00:00:00:00:0{n}\n"
        )
    };
    (1..=5).map(route).collect()
}

/// A frame from one host to another, as it enters the router.
pub fn datagram(from: u8, to: u8, payload: &[u8]) -> Vec<u8> {
    let source = Endpoint { mac: [0, 0, 0, 0, 0, from], ip: [10, 0, from, 1], port: 4000 };
    packet::udp(source, Endpoint { mac: [0, 0xaa, 0, 0, 0, from], ip: [10, 0, to, 1], port: 4000 }, payload)
}

/// A [`datagram`] as it leaves the router.
pub fn routed(frame: &[u8]) -> Vec<u8> {
    let to = frame[32];
    let mut frame = [&[0, 0, 0, 0, 0, to, 0, 0xaa, 0, 0, 0, to], &frame[12..]].concat();
    frame[22] -= 1;
    frame[24..26].fill(0);
    let checksum = packet::checksum(&frame[14..34]);
    frame[24..26].copy_from_slice(&checksum.to_be_bytes());
    frame
}

/// `--cores` for two workers, if this process may use two cores.
pub fn two_cores() -> Option<String> {
    let pair = pin::cores().first_chunk().copied();
    if pair.is_none() {
        millrace_tests::skip("two cores");
    }
    pair.map(|[first, second]| format!("{first},{second}"))
}
