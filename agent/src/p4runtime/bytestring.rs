//! Integers as P4Runtime spells them: big-endian, of any length when received and the shortest when sent.

use bytes::Bytes;
use millrace_ir::Bits;

/// Without leading zeros.
pub fn trim(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..]
}

/// `None` if the string is empty or its value is not a `bit<width>`.
pub fn unsigned(bytes: &[u8], width: u32) -> Option<Bits> {
    Bits::from_be_bytes(width, bytes).filter(|_| !bytes.is_empty())
}

/// `None` if the string is empty or its value is not an `int<width>`.
pub fn signed(bytes: &[u8], width: u32) -> Option<Bits> {
    let magnitude = |bytes: &[u8]| Some(Bits::from_be_bytes(width.checked_sub(1)?, bytes)?.resize(width));
    match bytes.first()? {
        0x80.. => Some(magnitude(&bytes.iter().map(|byte| !byte).collect::<Vec<_>>())?.not()),
        _ => magnitude(bytes),
    }
}

pub fn from_unsigned(value: &Bits) -> Bytes {
    value.resize(value.significant_bits().max(1)).to_be_bytes().into()
}

pub fn from_signed(value: &Bits) -> Bytes {
    let magnitude = if value.is_negative() { value.not() } else { value.clone() };
    value.resize_signed((magnitude.significant_bits() + 1).next_multiple_of(8)).to_be_bytes().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unsigned_strings_may_be_padded_and_come_back_shortest() {
        for (width, given, canonical) in [
            (8, &[0x63][..], &[0x63][..]),
            (12, &[0, 0, 0x63], &[0x63]),
            (16, &[0, 0x30, 0x64], &[0x30, 0x64]),
            (70, &[0; 20], &[0]),
        ] {
            assert_eq!(from_unsigned(&unsigned(given, width).unwrap()), canonical);
        }
        for (width, given) in [(8, &[1, 0x63][..]), (8, &[]), (12, &[0x10, 0x63]), (12, &[0, 0x40, 0x63])] {
            assert_eq!(unsigned(given, width), None);
        }
    }

    #[test]
    fn every_signed_value_is_accepted_exactly_when_it_fits() {
        for value in -3000i16..3000 {
            let parsed = signed(&i32::from(value).to_be_bytes(), 12);
            assert_eq!(parsed, (-2048..2048).contains(&value).then(|| Bits::new(12, value as u64)));
            let shortest = &value.to_be_bytes()[usize::from(i8::try_from(value).is_ok())..];
            assert!(parsed.is_none_or(|parsed| from_signed(&parsed) == shortest), "{value}");
        }
        assert_eq!((signed(&[], 8), signed(&[0, 0x9d], 8)), (None, None));
    }
}
