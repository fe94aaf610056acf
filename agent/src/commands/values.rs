//! How values, matches and meter rates are spelled.

use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use millrace_ir::Bits;
use millrace_ir::control::{Match, MeterConfig};
use millrace_ir::schema::{Key, MatchKind};
use smallvec::{SmallVec, smallvec};

use super::quoted;
use crate::store::{Error, Result, ensure, error};

const MICROSECONDS: f64 = 1e6;

fn too_wide(text: &str, width: u32) -> Error {
    error!(OutOfRange, "{} does not fit in {width} bits", quoted(text))
}

/// A number in Python's spellings, an IPv4, MAC or IPv6 address, `true` or `false`. A negative number is in two's
/// complement.
pub fn parse(text: &str, width: u32) -> Result<Bits> {
    let address = |bytes: Option<&[u8]>, what| {
        let bytes = bytes.ok_or_else(|| error!(InvalidArgument, "{} is not {what}", quoted(text)))?;
        let bits = bytes.len() as u32 * 8;
        ensure!(width >= bits, OutOfRange, "{} is an address of {bits} bits, and {width} are wanted", quoted(text));
        Bits::from_be_bytes(width, bytes).ok_or_else(|| too_wide(text, width))
    };
    if text.contains(':') {
        let hex = |part: &str| u8::from_str_radix(part, 16).ok().filter(|_| !part.starts_with('+'));
        let mac = text.split(':').map(hex).collect::<Option<SmallVec<[u8; 16]>>>().filter(|bytes| bytes.len() == 6);
        let ipv6 = || text.parse::<Ipv6Addr>().ok().map(|address| address.octets().into());
        address(mac.or_else(ipv6).as_deref(), "a MAC or IPv6 address")
    } else if text.contains('.') {
        let bytes: Option<SmallVec<[u8; 4]>> = text.split('.').map(|part| part.parse().ok()).collect();
        address(bytes.as_deref().filter(|bytes| bytes.len() == 4), "an IPv4 address")
    } else if let Some(magnitude) = text.strip_prefix('-') {
        let value = unsigned(magnitude, width)?.neg();
        if value.is_negative() || value.is_zero() { Ok(value) } else { Err(too_wide(text, width)) }
    } else {
        match text {
            "true" | "True" => unsigned("1", width),
            "false" | "False" => unsigned("0", width),
            _ => unsigned(text, width),
        }
    }
}

fn unsigned(text: &str, width: u32) -> Result<Bits> {
    let malformed = || error!(InvalidArgument, "{} is not a number or an address; hexadecimal needs 0x", quoted(text));
    let (radix, digits) = match text.as_bytes() {
        [b'0', b'x' | b'X', digits @ ..] => (16, digits),
        [b'0', b'b' | b'B', digits @ ..] => (2, digits),
        [b'0', b'o' | b'O', digits @ ..] => (8, digits),
        // Some tools read this as octal, and whoever writes 0800 means hexadecimal.
        [b'0', digits @ ..] if digits.iter().any(|&digit| digit != b'0') => return Err(malformed()),
        digits => (10, digits),
    };
    if !digits.last().is_some_and(u8::is_ascii_alphanumeric) {
        return Err(malformed());
    }
    let mut limbs: SmallVec<[u64; 3]> = smallvec![0];
    for &digit in digits.iter().filter(|&&digit| digit != b'_') {
        let mut carry = u128::from(char::from(digit).to_digit(radix).ok_or_else(malformed)?);
        for limb in &mut limbs {
            carry += u128::from(*limb) * u128::from(radix);
            (*limb, carry) = (carry as u64, carry >> 64);
        }
        limbs.extend((carry > 0).then_some(carry as u64));
        if limbs.len() as u32 * 64 - limbs[limbs.len() - 1].leading_zeros() > width {
            return Err(too_wide(text, width));
        }
    }
    Ok(Bits::from_limbs(width, &limbs))
}

/// A handle, an index, a port or the like.
pub fn number<T: TryFrom<u64>>(text: &str, what: &str) -> Result<T> {
    let value = text.parse().ok().or_else(|| unsigned(text, 64).ok()?.to_u64());
    let value = value.ok_or_else(|| error!(InvalidArgument, "the {what} must be a number, not {}", quoted(text)))?;
    value.try_into().map_err(|_| error!(OutOfRange, "the {what} {value} is too large"))
}

pub(super) fn boolean(text: &str) -> Result<bool> {
    let value = parse(text, 64).map_err(|_| error!(InvalidArgument, "{} is neither true nor false", quoted(text)))?;
    Ok(!value.is_zero())
}

/// Pairs of hexadecimal digits.
pub(super) fn bytes(text: &str) -> Result<Vec<u8>> {
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
    let bytes: Option<Vec<u8>> = text.strip_prefix("0x").unwrap_or(text).as_bytes().chunks(2).map(byte).collect();
    bytes.ok_or_else(|| error!(InvalidArgument, "{} is not pairs of hexadecimal digits", quoted(text)))
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        _ = write!(text, "{byte:02x}");
        text
    })
}

pub(super) fn decimal(value: &Bits) -> String {
    const DIGITS: u32 = 19;
    match value.to_u64() {
        Some(small) => small.to_string(),
        None => {
            let (mut groups, mut rest) = (Vec::new(), value.limbs().to_vec());
            while rest.iter().any(|&limb| limb != 0) {
                let (mut remainder, divisor) = (0, 10u128.pow(DIGITS));
                for limb in rest.iter_mut().rev() {
                    let both = remainder << 64 | u128::from(*limb);
                    (*limb, remainder) = ((both / divisor) as u64, both % divisor);
                }
                groups.push(format!("{remainder:019}"));
            }
            groups.into_iter().rev().collect::<String>().trim_start_matches('0').to_owned()
        }
    }
}

/// A value as people like to read it, and as [`parse`] reads it back.
pub(super) fn spell(value: &Bits) -> String {
    match value.width() {
        32 if value.limb(0) >= 1 << 24 => Ipv4Addr::from(value.limb(0) as u32).to_string(),
        48 => super::joined(value.to_be_bytes().iter().map(|byte| format!("{byte:02x}")), ":"),
        128 => Ipv6Addr::from(u128::from(value.limb(1)) << 64 | u128::from(value.limb(0))).to_string(),
        _ if value.significant_bits() <= 10 => value.limb(0).to_string(),
        _ => value.to_string(),
    }
}

/// `VALUE`, `VALUE/LENGTH`, `VALUE&&&MASK` or `LOW->HIGH`, as the key's kind allows, or `_` for anything.
pub(super) fn parse_match(text: &str, key: &Key) -> Result<Match> {
    let width = key.field.width;
    let value = |text| parse(text, width);
    // BMv2 counts in bytes, so commands written for it give masks and upper ends with more bits than the key has.
    let padded = |text| parse(text, width.next_multiple_of(8));
    let (prefix, masked, range) = (text.split_once('/'), text.split_once("&&&"), text.split_once("->"));
    Ok(match (key.kind, prefix, masked, range) {
        (MatchKind::Exact, None, None, None) => Match::Exact(value(text)?),
        (_, None, None, None) if text == "_" => Match::wildcard(key),
        (_, None, None, None) => only(value(text)?, key),
        (MatchKind::Lpm, Some((prefix, length)), ..) => {
            let length = number(length, "prefix length")?;
            ensure!(length <= width, OutOfRange, "a prefix of {length} bits is longer than the key's {width}");
            Match::Lpm { value: value(prefix)?, length }
        }
        (MatchKind::Ternary | MatchKind::Optional, _, Some((bits, mask)), _) => {
            Match::Ternary { value: value(bits)?, mask: padded(mask)?.resize(width) }
        }
        (MatchKind::Range, .., Some((low, high))) => {
            let high = padded(high)?;
            let high = if high.significant_bits() > width { Bits::ones(width) } else { high.resize(width) };
            Match::Range { low: value(low)?, high }
        }
        (kind, ..) => {
            let form = match kind {
                MatchKind::Exact => "one value",
                MatchKind::Lpm => "VALUE/LENGTH",
                MatchKind::Ternary | MatchKind::Optional => "VALUE&&&MASK",
                MatchKind::Range => "LOW->HIGH",
            };
            let kind = kind.name();
            return Err(error!(InvalidArgument, "the key is {kind}, so write {form} in place of {}", quoted(text)));
        }
    })
}

/// The match for one value alone.
pub(super) fn only(value: Bits, key: &Key) -> Match {
    match key.kind {
        MatchKind::Exact => Match::Exact(value),
        MatchKind::Lpm => Match::Lpm { length: value.width(), value },
        MatchKind::Ternary | MatchKind::Optional => Match::Ternary { mask: Bits::ones(value.width()), value },
        MatchKind::Range => Match::Range { low: value.clone(), high: value },
    }
}

/// With `gap` around `&&&` and `->`.
pub(super) fn spell_match(field: &Match, spell: impl Fn(&Bits) -> String, gap: &str) -> String {
    match field {
        Match::Exact(value) => spell(value),
        Match::Lpm { value, length } => format!("{}/{length}", spell(value)),
        Match::Ternary { value, mask } => format!("{}{gap}&&&{gap}{}", spell(value), spell(mask)),
        Match::Range { low, high } => format!("{}{gap}->{gap}{}", spell(low), spell(high)),
    }
}

/// Each is `RATE:BURST`. A rate is per microsecond, as in BMv2, or per second if it ends in `/s`.
pub(super) fn meter_config(committed: &str, peak: &str) -> Result<MeterConfig> {
    let bucket = |text: &str| {
        let parts = text.split_once(':').and_then(|(rate, burst)| {
            let (rate, scale) = rate.strip_suffix("/s").map_or((rate, MICROSECONDS), |rate| (rate, 1.0));
            Some((rate.parse::<f64>().ok()? * scale, number(burst, "burst").ok()?))
        });
        parts
            .ok_or_else(|| error!(InvalidArgument, "{} is not RATE:BURST, such as 0.001:10 or 1000/s:10", quoted(text)))
    };
    let ((committed_per_second, committed_burst), (peak_per_second, peak_burst)) = (bucket(committed)?, bucket(peak)?);
    Ok(MeterConfig { committed_per_second, committed_burst, peak_per_second, peak_burst })
}

/// The rate per microsecond and the burst of each bucket.
pub(super) fn buckets(config: &MeterConfig) -> [(f64, u64); 2] {
    [(config.committed_per_second, config.committed_burst), (config.peak_per_second, config.peak_burst)]
        .map(|(rate, burst)| (rate / MICROSECONDS, burst))
}

#[cfg(test)]
mod tests {
    use millrace_ir::schema::Field;

    use super::*;

    #[test]
    fn values_have_bmv2s_spellings() {
        let cases = [
            ("10.0.1.2", 32, "0x0a000102"),
            ("0:1b:21:0:0:FF", 48, "0x001b210000ff"),
            ("2001:db8::1", 128, "0x20010db8000000000000000000000001"),
            ("0b101", 3, "0x5"),
            ("0o17", 8, "0x0f"),
            ("1_000", 12, "0x3e8"),
            ("-1", 9, "0x1ff"),
            ("-128", 8, "0x80"),
            ("true", 1, "0x1"),
            ("000", 4, "0x0"),
            ("18446744073709551616", 65, "0x10000000000000000"),
        ];
        for (text, width, expected) in cases {
            assert_eq!(parse(text, width).unwrap().to_string(), expected, "{text}");
        }
        for text in
            ["", "0x", "ff", "0800", "1.2.3", "1.2.3.256", "1:2:3", "65536", "-32769", "--1", "1_", "٣", "0.0.0.1"]
        {
            assert!(parse(text, 16).is_err(), "{text}");
        }
    }

    #[test]
    fn what_is_printed_reads_back() {
        let mut random = fastrand::Rng::with_seed(2);
        for width in (1..200).chain([32, 48, 128].repeat(20)) {
            let value = Bits::from_limbs(width, &[(); 4].map(|()| random.u64(..))).shr(random.u32(0..width));
            assert_eq!(parse(&spell(&value), width).unwrap(), value);
            assert_eq!(parse(&decimal(&value), width).unwrap(), value);
        }
    }

    #[test]
    fn a_match_has_the_form_of_its_key() {
        let read = |text, kind| {
            let field = parse_match(text, &Key { field: Field::new("port", 9), kind, mask: None });
            field.map_or_else(|error| error.message, |field| spell_match(&field, spell, ""))
        };
        assert_eq!(read("1&&&0xffff", MatchKind::Ternary), "1&&&511");
        assert_eq!(read("3->0xffff", MatchKind::Range), "3->511");
        assert_eq!(read("7", MatchKind::Lpm), "7/9");
        assert_eq!(read("_", MatchKind::Optional), "0&&&0");
        assert!(read("1/10", MatchKind::Lpm).contains("longer than the key"));
        assert!(read("1/8", MatchKind::Ternary).contains("VALUE&&&MASK"));
    }
}
