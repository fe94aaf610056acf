//! The operator's commands and metrics.

mod ctl;
mod metrics;
mod run;

use std::fs;

use millrace_tests::packet::{self, Endpoint};
use millrace_tests::{Host, Lab, Process, Switch, Wire, example, wait_until};

/// `entities.json` with two hosts, bridging from the first to the second.
struct Bridge {
    switch: Switch,
    wires: [Wire; 2],
    _hosts: [Host; 2],
    lab: Lab,
}

const TO_SECOND: &str = "table_add bridge forward 00:00:00:00:00:02 => 2";

fn frame(to: u8) -> Vec<u8> {
    let end = |n| Endpoint { mac: [0, 0, 0, 0, 0, n], ip: [10, 0, 0, n], port: 9 };
    packet::udp(end(1), end(to), b"twenty-two bytes here.")
}

impl Bridge {
    fn new(options: &[&str]) -> Option<Self> {
        let lab = Lab::new()?;
        let hosts = [lab.host(1), lab.host(2)];
        let (program, commands) = (example("entities.json"), lab.write("commands.txt", TO_SECOND));
        let switch = lab.run(&[&[&program, "-i", "1@p1", "-i", "2@p2", "--commands", &commands], options].concat());
        Some(Self { switch, wires: [hosts[0].wire(), hosts[1].wire()], _hosts: hosts, lab })
    }

    fn forward_one(&self) {
        self.wires[0].send(&frame(2));
        while self.wires[1].receive() != frame(2) {}
    }

    fn ctl(&self, words: &str) -> Process {
        Process::spawn(self.lab.millrace(&["ctl", "--socket", &self.lab.socket()]).args(words.split(' ')))
    }

    fn wait_for(&self, metric: &str, labels: &[(&str, &str)], value: f64) {
        wait_until(&format!("{metric} {labels:?} is {value}"), || {
            self.switch.metrics().values(metric, labels) == [value]
        });
    }
}

/// The frames of a capture that Millrace wrote.
fn captured(path: &str) -> Vec<Vec<u8>> {
    let (file, mut frames) = (fs::read(path).unwrap(), Vec::new());
    let mut rest = &file[24..];
    while let Some((header, body)) = rest.split_first_chunk::<16>() {
        let length = u32::from_ne_bytes(header[8..12].try_into().unwrap()) as usize;
        frames.push(body[..length].to_vec());
        rest = &body[length..];
    }
    frames
}
