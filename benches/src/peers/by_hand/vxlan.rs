//! `examples/vxlan.p4`. A remote host's value is its tunnel, and a local one's is one more than its port.

use std::collections::HashMap;

use anyhow::Result;

use super::{Packet, Pass, Program, SCOUT, Site, args, checksum, intern, key};
use crate::data::tables;
use crate::data::workloads::Workload;
use crate::rig::DROP;

const UPLINK: u32 = 1;
const OUTER_BYTES: usize = 50;

/// The outer headers with zero for all that varies, and the sum of their IPv4 header.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Tunnel([u8; OUTER_BYTES], u64);

impl Tunnel {
    fn new([vni, source_mac, destination_mac, source, destination]: [u64; 5]) -> Result<Self> {
        let headers = [
            &destination_mac.to_be_bytes()[2..],
            &source_mac.to_be_bytes()[2..],
            &[0x08, 0, 0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, 17, 0, 0],
            &(source << 32 | destination).to_be_bytes(),
            &(4789_u64 << 32).to_be_bytes(),
            &(0x08 << 56 | vni << 8).to_be_bytes(),
        ];
        Ok(Self(headers.concat()[..].try_into()?, 0x4500 + 0x4000 + 0x4011 + source + destination))
    }
}

pub struct Gateway {
    remote: Site<1>,
    local: Site<2>,
    tunnels: Vec<Tunnel>,
    /// What each byte of the two addresses adds to their CRC-32.
    crc: Box<[[u16; 256]; 12]>,
    crc_of_zeros: u16,
}

fn crc32(bytes: [u8; 12]) -> u32 {
    let step = |crc: u32, _| crc >> 1 ^ if crc & 1 == 0 { 0 } else { 0xedb8_8320 };
    !bytes.iter().fold(u32::MAX, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step))
}

impl Gateway {
    pub fn new(workload: &Workload) -> Result<Self> {
        let mut numbers = HashMap::new();
        let remote = workload.entries_of("remote").map(|entry| (key(entry), intern(&mut numbers, args(entry))));
        let remote = Site::new(tables::exact(57, remote)?);
        let mut tunnels = vec![Tunnel([0; _], 0); numbers.len() + 1];
        for (args, number) in numbers {
            tunnels[number as usize] = Tunnel::new(args)?;
        }
        let local = workload.entries_of("local").map(|entry| (key(entry), args::<1>(entry)[0] as u32 + 1));
        let crc_of_zeros = crc32([0; 12]) as u16;
        let crc = Box::new(std::array::from_fn(|at| {
            std::array::from_fn(|byte| {
                let mut bytes = [0; 12];
                // The hash takes the source first.
                bytes[(at + 6) % 12] = byte as u8;
                crc32(bytes) as u16 ^ crc_of_zeros
            })
        }));
        Ok(Self { remote, local: Site::new(tables::exact(72, local)?), tunnels, crc, crc_of_zeros })
    }

    #[inline(always)]
    fn encapsulate(&self, mut packet: Packet, Tunnel(headers, sum): &Tunnel) {
        let crc = (0..12).fold(self.crc_of_zeros, |crc, at| crc ^ self.crc[at][usize::from(packet.get::<1>(at)[0])]);
        let length = packet.0.len as u16;
        packet.0.data = packet.0.data.wrapping_sub(OUTER_BYTES);
        (packet.0.len, packet.0.port) = (packet.0.len + OUTER_BYTES as u32, UPLINK);
        packet.set(0, *headers);
        packet.set(16, (length + 36).to_be_bytes());
        packet.set(24, checksum(sum + u64::from(length + 36)).to_be_bytes());
        packet.set(34, (crc | 0xc000).to_be_bytes());
        packet.set(38, (length + 16).to_be_bytes());
    }
}

impl Program for Gateway {
    #[inline(always)]
    fn process<const PASS: Pass>(&mut self, packet: Packet) {
        if packet.0.port != UPLINK {
            match self.remote.lookup::<PASS>([u64::from(packet.0.port) << 48 | packet.mac(0)]) {
                None => {}
                Some(0) => packet.0.port = DROP,
                Some(tunnel) => self.encapsulate(packet, &self.tunnels[tunnel]),
            }
        } else if packet.0.len >= 64
            && packet.u32(12) >> 8 & 0xff_ff0f == 0x08_0005
            && packet.get(23) == [17]
            && packet.u16(36) == 4789
        {
            let vni = packet.u32(46) >> 8;
            if let Some(port) = self.local.lookup::<PASS>([vni >> 16, vni << 48 | packet.mac(50)]) {
                packet.0.data = packet.0.data.wrapping_add(OUTER_BYTES);
                (packet.0.len, packet.0.port) = (packet.0.len - OUTER_BYTES as u32, (port as u32).wrapping_sub(1));
            }
        } else if PASS != SCOUT {
            packet.0.port = DROP;
        }
    }

    fn resolve(&mut self) {
        self.remote.resolve();
        self.local.resolve();
    }
}
