//! Building frames, with correct lengths and checksums.

pub const BROADCAST: [u8; 6] = [0xff; 6];
/// The length of the Ethernet, IPv4 and UDP headers that [`udp`] puts before its payload.
pub const UDP_HEADERS: usize = 42;

/// One end of a UDP flow.
#[derive(Clone, Copy)]
pub struct Endpoint {
    pub mac: [u8; 6],
    pub ip: [u8; 4],
    pub port: u16,
}

pub fn ethernet(destination: [u8; 6], source: [u8; 6], ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&destination[..], &source, &ether_type.to_be_bytes(), payload].concat()
}

/// An IPv4 packet with a TTL of 64.
pub fn ipv4(source: [u8; 4], destination: [u8; 4], protocol: u8, payload: &[u8]) -> Vec<u8> {
    let length = (20 + payload.len() as u16).to_be_bytes();
    let mut packet = [&[0x45, 0][..], &length, &[0, 0, 0, 0, 64, protocol, 0, 0], &source, &destination].concat();
    let sum = checksum(&packet);
    packet[10..12].copy_from_slice(&sum.to_be_bytes());
    packet.extend(payload);
    packet
}

/// A whole frame: Ethernet, IPv4 and UDP.
pub fn udp(from: Endpoint, to: Endpoint, payload: &[u8]) -> Vec<u8> {
    let length = (8 + payload.len() as u16).to_be_bytes();
    let mut datagram = [&from.port.to_be_bytes()[..], &to.port.to_be_bytes(), &length, &[0, 0], payload].concat();
    let sum = checksum(&[&from.ip[..], &to.ip, &[0, 17], &length, &datagram].concat());
    datagram[6..8].copy_from_slice(&if sum == 0 { 0xffff } else { sum }.to_be_bytes());
    ethernet(to.mac, from.mac, 0x0800, &ipv4(from.ip, to.ip, 17, &datagram))
}

/// The Internet checksum, which is zero over bytes that include a correct one.
pub fn checksum(bytes: &[u8]) -> u16 {
    let words = bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
    !words.fold(0, |sum: u16, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u16::from(carry)
    })
}
