//! Packets and addresses as hexadecimal text.

use anyhow::{Result, anyhow, ensure};
use millrace_ir::limits::MAX_PACKET_BYTES;

pub fn digit(c: char) -> Result<u8> {
    c.to_digit(16).map(|digit| digit as u8).ok_or_else(|| anyhow!("`{}` is not a hex digit", c.escape_debug()))
}

/// Reads hex digits, with any white space between them.
pub fn packet(text: &str) -> Result<Vec<u8>> {
    let digits: Vec<u8> = text.chars().filter(|c| !c.is_whitespace()).map(digit).collect::<Result<_>>()?;
    let (pairs, odd) = digits.as_chunks::<2>();
    ensure!(odd.is_empty(), "the packet has an odd number of hex digits ({})", digits.len());
    ensure!(pairs.len() <= MAX_PACKET_BYTES as usize, "a packet has at most {MAX_PACKET_BYTES} bytes");
    Ok(pairs.iter().map(|[high, low]| high << 4 | low).collect())
}

pub fn nibbles(bytes: &[u8]) -> Vec<Option<u8>> {
    bytes.iter().flat_map(|byte| [Some(byte >> 4), Some(byte & 15)]).collect()
}

/// Writes `*` for a nibble that can be anything.
pub fn digits(nibbles: &[Option<u8>]) -> String {
    nibbles.iter().map(|nibble| nibble.and_then(|nibble| char::from_digit(nibble.into(), 16)).unwrap_or('*')).collect()
}

/// Sets a space after every four bytes' worth of `characters`.
pub fn grouped(characters: &str) -> String {
    characters.as_bytes().chunks(8).map(String::from_utf8_lossy).collect::<Vec<_>>().join(" ")
}

/// Lines of 32 bytes, each after `indent`.
pub fn dump(bytes: &[u8], indent: &str) -> Vec<String> {
    bytes.chunks(32).map(|row| format!("{indent}{}", grouped(&digits(&nibbles(row))))).collect()
}

/// `02:00:00:00:00:01`.
pub fn mac(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":")
}
