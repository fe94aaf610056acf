//! Finishing the TCP and UDP checksums that a veth peer leaves to hardware that is not there.
//!
//! A sender that offloads its checksum stores the sum of the pseudo-header in the checksum field. XDP is not told
//! that it did, but the value gives it away: only a field that holds exactly that sum is finished. Any other value,
//! right or wrong, is left as it is.

const HOP_BY_HOP: u8 = 0;
const IPV4_IN_IP: u8 = 4;
const TCP: u8 = 6;
const UDP: u8 = 17;
const IPV6_IN_IP: u8 = 41;
const ROUTING: u8 = 43;
const GRE: u8 = 47;
const DESTINATION_OPTIONS: u8 = 60;
/// A type of routing header.
const SEGMENT_ROUTING: u8 = 4;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const ETHERNET: u16 = 0x6558;

const VXLAN_PORTS: [u16; 2] = [4789, 8472];
const GENEVE_PORT: u16 = 6081;
/// The most VLAN tags, tunnels and IP headers that are followed.
const MAX_DEPTH: u8 = 8;

/// Finishes the checksum of an Ethernet frame, if it was left unfinished.
#[inline]
pub fn finish(frame: &mut [u8]) {
    network(ETHERNET, frame, MAX_DEPTH);
}

#[inline]
fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The sum of the bytes as big-endian words, with the carries not yet folded in.
#[inline]
fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let tail = rest.iter().zip([24, 16, 8]).map(|(&byte, shift)| u64::from(byte) << shift);
    words.iter().map(|&word| u64::from(u32::from_be_bytes(word))).chain(tail).sum()
}

#[inline]
fn fold(sum: u64) -> u16 {
    let sum = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}

/// Follows what `ether_type` announces. Like those below, it returns `None` when there is nothing to finish.
fn network(mut ether_type: u16, mut bytes: &mut [u8], mut depth: u8) -> Option<()> {
    loop {
        depth = depth.checked_sub(1)?;
        let header = match ether_type {
            IPV4 => return ipv4(bytes, depth),
            IPV6 => return ipv6(bytes, depth),
            ETHERNET => 14,
            0x8100 | 0x88a8 => 4,
            _ => return None,
        };
        ether_type = word(bytes, header - 2)?;
        bytes = &mut bytes[header..];
    }
}

#[inline]
fn ipv4(packet: &mut [u8], depth: u8) -> Option<()> {
    let header: &[u8; 20] = packet.first_chunk()?;
    // The kernel finishes the checksum before it fragments.
    if word(header, 6)? & 0x3fff != 0 {
        return None;
    }
    let (protocol, addresses) = (header[9], sum(&header[12..]));
    let payload = usize::from(header[0] & 15) * 4..usize::from(word(header, 2)?);
    transport(protocol, addresses, packet.get_mut(payload)?, depth)
}

fn ipv6(packet: &mut [u8], depth: u8) -> Option<()> {
    let header: &[u8; 40] = packet.first_chunk()?;
    let (mut protocol, source, mut destination) = (header[6], sum(&header[8..24]), sum(&header[24..]));
    let end = 40 + usize::from(word(header, 4)?);
    let mut payload = packet.get_mut(40..end)?;
    while matches!(protocol, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS) {
        let &[next, length, routing_type] = payload.first_chunk()?;
        // The pseudo-header has the final destination, which a segment routing header lists first.
        if protocol == ROUTING && routing_type == SEGMENT_ROUTING {
            destination = sum(payload.get(8..24)?);
        }
        protocol = next;
        payload = payload.get_mut(8 + usize::from(length) * 8..)?;
    }
    transport(protocol, source + destination, payload, depth)
}

#[inline]
fn transport(protocol: u8, addresses: u64, segment: &mut [u8], depth: u8) -> Option<()> {
    let field = match protocol {
        TCP => 16,
        UDP => 6,
        _ => return tunnel(protocol, segment, depth),
    };
    if word(segment, field)? != fold(addresses + u64::from(protocol) + segment.len() as u64) {
        return tunnel(protocol, segment, depth);
    }
    let checksum = match !fold(sum(segment)) {
        // To UDP, zero means that there is no checksum.
        0 if protocol == UDP => 0xffff,
        checksum => checksum,
    };
    segment[field..field + 2].copy_from_slice(&checksum.to_be_bytes());
    Some(())
}

/// In a tunnel it is the inner checksum that is unfinished. The outer one already allows for its final value.
#[inline]
fn tunnel(protocol: u8, bytes: &mut [u8], depth: u8) -> Option<()> {
    let (ether_type, header) = match protocol {
        IPV4_IN_IP => (IPV4, 0),
        IPV6_IN_IP => (IPV6, 0),
        // Its checksum, key and sequence number are optional.
        GRE => (word(bytes, 2)?, 4 + 4 * (bytes[0] & 0xb0).count_ones() as usize),
        UDP if VXLAN_PORTS.contains(&word(bytes, 2)?) => (ETHERNET, 16),
        UDP if word(bytes, 2)? == GENEVE_PORT => (word(bytes, 10)?, 16 + 4 * usize::from(bytes[8] & 0x3f)),
        _ => return None,
    };
    network(ether_type, bytes.get_mut(header..)?, depth)
}

#[cfg(test)]
mod tests {
    use millrace_tests::packet::{self, Endpoint};

    use super::*;

    fn datagram(port: u16, payload: &[u8]) -> Vec<u8> {
        let end = |host| Endpoint { mac: [host; 6], ip: [10, 0, 0, host], port };
        packet::udp(end(1), end(2), payload)
    }

    /// The frame as a sender that offloads its checksum hands it over.
    fn unfinished(frame: &[u8]) -> Vec<u8> {
        let pseudo_header = [&frame[26..34], &[0, UDP], &frame[38..40]].concat();
        [&frame[..40], &(!packet::checksum(&pseudo_header)).to_be_bytes(), &frame[42..]].concat()
    }

    fn finished(frame: &[u8]) -> Vec<u8> {
        let mut frame = frame.to_vec();
        finish(&mut frame);
        frame
    }

    #[test]
    fn an_unfinished_checksum_is_finished_at_every_length_and_padding_is_ignored() {
        let mut random = fastrand::Rng::with_seed(3);
        for len in 0..300 {
            let frame = datagram(7, &Vec::from_iter((0..len).map(|_| random.u8(..))));
            let padded = |frame: &[u8]| [frame, &[0xaa; 5]].concat();
            assert_eq!(finished(&padded(&unfinished(&frame))), padded(&frame));
        }
    }

    #[test]
    fn every_other_value_of_the_field_is_left_alone() {
        let mut frame = datagram(7, b"payload");
        let changed = (0..=u16::MAX).filter(|value| {
            frame[40..42].copy_from_slice(&value.to_be_bytes());
            finished(&frame) != frame
        });
        assert_eq!(changed.count(), 1);
    }

    #[test]
    fn tags_and_tunnels_are_followed() {
        let over_ip = |protocol, payload: &[u8]| {
            packet::ethernet([1; 6], [2; 6], IPV4, &packet::ipv4([1; 4], [2; 4], protocol, payload))
        };
        let wrappers = |frame: &[u8]| {
            let without_checksum = |mut outer: Vec<u8>| {
                outer[40..42].fill(0);
                outer
            };
            [
                [&frame[..12], &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2], &frame[12..]].concat(),
                without_checksum(datagram(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], frame].concat())),
                without_checksum(datagram(6081, &[&[1, 0, 0x65, 0x58, 0, 0, 1, 0, 9, 9, 9, 9], frame].concat())),
                over_ip(IPV4_IN_IP, &frame[14..]),
                over_ip(GRE, &[&[0x20, 0, 8, 0, 1, 2, 3, 4], &frame[14..]].concat()),
            ]
        };
        let frame = datagram(7, b"inside");
        assert_eq!(wrappers(&unfinished(&frame)).map(|frame| finished(&frame)), wrappers(&frame));
    }

    #[test]
    fn damaged_frames_have_at_most_one_field_changed() {
        let mut random = fastrand::Rng::with_seed(4);
        let sample = datagram(4789, &[&[0; 8], &unfinished(&datagram(7, &[0; 40]))[..]].concat());
        for _ in 0..50_000 {
            let mut frame = sample.clone();
            if random.bool() {
                frame[12..21].copy_from_slice(&[0x86, 0xdd, 0x60, 0, 0, 0, 0, random.u8(..90), ROUTING]);
            }
            for _ in 0..random.u8(0..4) {
                frame[random.usize(..sample.len())] = random.u8(..);
            }
            frame.truncate(random.usize(..2 * sample.len()));
            assert!(finished(&frame).iter().zip(&frame).filter(|(new, old)| new != old).count() <= 2);
        }
    }
}
