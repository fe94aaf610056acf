//! The hash functions of v1model and PSA.

mod crc;
mod input;
mod xxh64;

use millrace_ir::Algorithm;

use crc::{CRC_CCITT, CRC16, CRC32};
pub(crate) use crc::{CrcTable, for_two_words, of_two_words};
pub(crate) use input::BitWriter;

/// The hash of `bytes`, or `None` if the algorithm has state or parameters, which only its caller knows.
pub(crate) fn fixed(algorithm: Algorithm, bytes: &[u8]) -> Option<u64> {
    Some(match algorithm {
        Algorithm::Crc16 => CRC16.hash(bytes),
        Algorithm::Crc32 => CRC32.hash(bytes),
        Algorithm::CrcCcitt => CRC_CCITT.hash(bytes),
        Algorithm::Csum16 => internet_checksum(bytes).into(),
        Algorithm::Xor16 => {
            let both = words(bytes).fold(0, |sum, word| sum ^ word);
            ((both ^ both >> 16) & 0xffff).into()
        }
        Algorithm::Xor32 => words(bytes).fold(0, |sum, word| sum ^ word).into(),
        Algorithm::Identity => bytes.iter().take(8).fold(0, |value, &byte| value << 8 | u64::from(byte)),
        Algorithm::Xxh64 => xxh64::hash(bytes),
        Algorithm::HashEx => hash_ex(bytes).into(),
        Algorithm::Custom(_) | Algorithm::RoundRobin | Algorithm::Random => return None,
    })
}

/// Big-endian words, the last one padded with zeros.
fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    let (whole, rest) = bytes.as_chunks();
    let last = (!rest.is_empty()).then(|| std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0)));
    whole.iter().copied().chain(last).map(u32::from_be_bytes)
}

fn internet_checksum(bytes: &[u8]) -> u16 {
    let mut sum: u64 = words(bytes).map(u64::from).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

/// FNV-1a with a final mix. BMv2 reads the bytes as signed.
fn hash_ex(bytes: &[u8]) -> u32 {
    let mut hash =
        bytes.iter().fold(0x811c_9dc5_u32, |hash, &byte| (hash ^ byte as i8 as u32).wrapping_mul(0x0100_0193));
    hash = hash.wrapping_add(hash << 13);
    hash ^= hash >> 7;
    hash = hash.wrapping_add(hash << 3);
    hash ^= hash >> 17;
    hash.wrapping_add(hash << 5)
}

/// Each set bit of the input picks the 32 bits of the key that start at its place. The key repeats.
pub(crate) fn toeplitz(key: &[u64], bytes: &[u8]) -> u64 {
    let mut hash = 0;
    for (i, word) in words(bytes).enumerate() {
        let window = key[i % key.len()] << 32 | key[(i + 1) % key.len()];
        hash = (0..32).filter(|bit| word >> bit & 1 == 1).fold(hash, |hash, bit| hash ^ (window >> (bit + 1)) as u32);
    }
    hash.into()
}

#[cfg(test)]
mod tests {
    use millrace_ir::control::Crc;

    use super::*;

    #[test]
    fn published_check_values() {
        let check = |algorithm| fixed(algorithm, b"123456789").unwrap();
        assert_eq!(check(Algorithm::Crc16), 0xbb3d);
        assert_eq!(check(Algorithm::Crc32), 0xcbf4_3926);
        assert_eq!(check(Algorithm::CrcCcitt), 0x29b1);
        assert_eq!(check(Algorithm::Identity), 0x3132_3334_3536_3738);
        assert_eq!(check(Algorithm::Xor16), 0x3132 ^ 0x3334 ^ 0x3536 ^ 0x3738 ^ 0x3900);
        assert_eq!(check(Algorithm::Xor32), 0x3132_3334 ^ 0x3536_3738 ^ 0x3900_0000);
        assert_eq!(CrcTable::new(8, Crc::standard(8)).hash(b"123456789"), 0xf4);
        assert_eq!(CrcTable::new(64, Crc::standard(64)).hash(b"123456789"), 0x46a5_a938_8a5b_effe);
        // The example of RFC 1071.
        assert_eq!(internet_checksum(&[0, 1, 0xf2, 3, 0xf4, 0xf5, 0xf6, 0xf7]), !0xddf2);
        assert_eq!(xxh64::hash(b""), 0xef46_db37_51d8_e999);
        assert_eq!(xxh64::hash(b"Nobody inspects the spammish repetition"), 0xfbce_a83c_8a37_8bf1);
    }

    #[test]
    fn toeplitz_gives_the_first_vector_of_the_rss_verification_suite() {
        let key = [0x6d5a_56da, 0x255b_0ec2, 0x4167_253d, 0x43a3_8fb0];
        assert_eq!(toeplitz(&key, &[66, 9, 149, 187, 161, 142, 100, 80]), 0x323e_8fc2);
    }
}
