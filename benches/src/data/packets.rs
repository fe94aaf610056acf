//! Packets of 64 bytes.

use millrace_tests::packet::checksum;

use super::rules::Flow;
use crate::rig::PACKET_BYTES;

type Bytes = [u8; PACKET_BYTES];

const ROUTER: u64 = 0x02_00_00_00_00_01;
const HOST: u64 = 0x02_00_00_00_00_02;

fn padded(parts: &[&[u8]]) -> Bytes {
    let mut packet = [0x5a; PACKET_BYTES];
    packet.iter_mut().zip(parts.iter().copied().flatten()).for_each(|(to, from)| *to = *from);
    packet
}

pub fn ethernet(destination: u64, source: u64, ether_type: u16) -> Bytes {
    padded(&[&destination.to_be_bytes()[2..], &source.to_be_bytes()[2..], &ether_type.to_be_bytes()])
}

/// The flow's ports are followed by the rest of a UDP header, and then by `payload`.
pub fn ipv4(flow: &Flow, payload: &[u8]) -> Bytes {
    let mut packet = padded(&[
        &ethernet(ROUTER, HOST, 0x0800)[..14],
        &[0x45, 0, 0, 50, 0, 0, 0x40, 0, 64, flow.protocol, 0, 0],
        &flow.source.to_be_bytes(),
        &flow.destination.to_be_bytes(),
        flow.ports.map(u16::to_be_bytes).as_flattened(),
        &[0, 30, 0, 0],
        payload,
    ]);
    let checksum = checksum(&packet[14..34]);
    packet[24..26].copy_from_slice(&checksum.to_be_bytes());
    packet
}

pub fn udp(destination: u32, port: u16, payload: &[u8]) -> Bytes {
    ipv4(&Flow { source: 0xc000_0201, destination, protocol: 17, ports: [49152, port] }, payload)
}

pub fn ipv6(destination: u128) -> Bytes {
    let source = 0x2001_0db8_u128 << 96 | 1;
    let header = [0x60, 0, 0, 0, 0, 10, 59, 64];
    padded(&[&ethernet(ROUTER, HOST, 0x86dd)[..14], &header, &source.to_be_bytes(), &destination.to_be_bytes()])
}

/// Of the inner frame, only the header fits.
pub fn vxlan(vni: u32, inner: &Bytes) -> Bytes {
    udp(0xc000_0202, 4789, &[&[0x08, 0, 0, 0], &(vni << 8).to_be_bytes()[..], inner].concat())
}
