//! Cyclic redundancy checks of 8 to 64 bits, with any parameters.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use millrace_ir::Algorithm;
use millrace_ir::control::Crc;

pub(crate) static CRC16: CrcTable = CrcTable::new(16, Crc::standard(16));
pub(crate) static CRC32: CrcTable = CrcTable::new(32, Crc::standard(32));
pub(crate) static CRC_CCITT: CrcTable = CrcTable::new(16, Crc::new(0x1021, 0xffff, 0, false));

/// A CRC that is ready to run. It is all words, so that a custom one can be published as a record.
pub(crate) struct CrcTable(pub [u64; CrcTable::WORDS]);

const WIDTH: usize = 256;
const INITIAL: usize = 257;
const FINAL_XOR: usize = 258;
const REFLECT_INPUT: usize = 259;
const REFLECT_OUTPUT: usize = 260;
/// Both without their leading one: the polynomial, raised to degree 64, and x^128 divided by it.
const POLYNOMIAL: usize = 261;
const QUOTIENT: usize = 262;

impl CrcTable {
    pub const WORDS: usize = 263;

    /// The remainder is kept at the top of a word or, for reflected input, mirrored at its bottom.
    pub const fn new(width: u32, crc: Crc) -> Self {
        let (polynomial, initial) = (crc.polynomial << (64 - width), crc.initial << (64 - width));
        let mut words = [0; Self::WORDS];
        let mut byte = 0;
        while byte < 256 {
            let mut rest = if crc.reflect_input { (byte as u64).reverse_bits() } else { (byte as u64) << 56 };
            let mut bit = 0;
            while bit < 8 {
                rest = rest << 1 ^ if rest >> 63 == 1 { polynomial } else { 0 };
                bit += 1;
            }
            words[byte] = if crc.reflect_input { rest.reverse_bits() } else { rest };
            byte += 1;
        }
        let (mut rest, mut quotient, mut bit) = (polynomial, 0_u64, 0);
        while bit < 64 {
            quotient = quotient << 1 | rest >> 63;
            rest = rest << 1 ^ if rest >> 63 == 1 { polynomial } else { 0 };
            bit += 1;
        }
        words[POLYNOMIAL] = if crc.reflect_input { polynomial.reverse_bits() } else { polynomial };
        words[QUOTIENT] = if crc.reflect_input { quotient.reverse_bits() } else { quotient };
        words[WIDTH] = width as u64;
        words[INITIAL] = if crc.reflect_input { initial.reverse_bits() } else { initial };
        words[FINAL_XOR] = crc.final_xor & u64::MAX >> (64 - width);
        words[REFLECT_INPUT] = crc.reflect_input as u64;
        words[REFLECT_OUTPUT] = crc.reflect_output as u64;
        Self(words)
    }

    pub fn hash(&self, bytes: &[u8]) -> u64 {
        Self::hash_with(&self.0, bytes)
    }

    pub fn hash_with(words: &Words, bytes: &[u8]) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("pclmulqdq") {
            let (whole, tail) = bytes.as_chunks();
            // SAFETY: the processor has the instruction.
            return by_table(words, unsafe { by_multiplication(words, whole) }, tail);
        }
        by_table(words, words[INITIAL], bytes)
    }
}

type Words = [u64; CrcTable::WORDS];

/// Goes on from a remainder, a byte at a time, to the result.
fn by_table(words: &Words, rest: u64, bytes: &[u8]) -> u64 {
    let rest = if words[REFLECT_INPUT] == 1 {
        bytes.iter().fold(rest, |rest, &byte| rest >> 8 ^ words[usize::from(rest as u8 ^ byte)]).reverse_bits()
    } else {
        bytes.iter().fold(rest, |rest, &byte| rest << 8 ^ words[usize::from((rest >> 56) as u8 ^ byte)])
    };
    let rest = if words[REFLECT_OUTPUT] == 1 { rest.reverse_bits() } else { rest >> (64 - words[WIDTH]) };
    rest ^ words[FINAL_XOR]
}

/// The remainder after one more word, by Barrett's reduction. The word is in the remainder's order of bytes.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "pclmulqdq")]
#[inline]
fn reduce(words: &Words, reflected: bool, rest: __m128i, word: u64) -> __m128i {
    let dividend = _mm_xor_si128(rest, _mm_cvtsi64_si128(word as i64));
    let constants = _mm_set_epi64x(words[QUOTIENT] as i64, words[POLYNOMIAL] as i64);
    let product = _mm_clmulepi64_si128::<0x10>(dividend, constants);
    if reflected {
        // A product of mirrored factors is the mirrored product, one place too low.
        let product = _mm_clmulepi64_si128::<0>(_mm_xor_si128(dividend, _mm_slli_epi64::<1>(product)), constants);
        _mm_or_si128(_mm_slli_epi64::<1>(_mm_srli_si128::<8>(product)), _mm_srli_epi64::<63>(product))
    } else {
        _mm_clmulepi64_si128::<0>(_mm_xor_si128(dividend, _mm_srli_si128::<8>(product)), constants)
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "pclmulqdq")]
fn by_multiplication(words: &Words, input: &[[u8; 8]]) -> u64 {
    let reflected = words[REFLECT_INPUT] == 1;
    let read = |word| if reflected { u64::from_le_bytes(word) } else { u64::from_be_bytes(word) };
    let start = _mm_cvtsi64_si128(words[INITIAL] as i64);
    _mm_cvtsi128_si64(input.iter().fold(start, |rest, &word| reduce(words, reflected, rest, read(word)))) as u64
}

/// A CRC is linear: that of up to 16 bytes is that of as many zeros, XORed with this of the bytes as a big-endian
/// number. The input and the output must be reflected alike.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "pclmulqdq")]
pub(crate) extern "C" fn of_two_words(words: &Words, high: u64, low: u64) -> u64 {
    let both = |reflected, high, low| {
        _mm_cvtsi128_si64(reduce(words, reflected, reduce(words, reflected, _mm_setzero_si128(), high), low)) as u64
    };
    if words[REFLECT_INPUT] == 1 {
        both(true, high.swap_bytes(), low.swap_bytes())
    } else {
        both(false, high, low) >> (64 - words[WIDTH])
    }
}

#[cfg(not(target_arch = "x86_64"))]
pub(crate) extern "C" fn of_two_words(words: &Words, high: u64, low: u64) -> u64 {
    by_table(words, 0, &(u128::from(high) << 64 | u128::from(low)).to_be_bytes()) ^ words[FINAL_XOR]
}

/// The fixed CRC of an algorithm, if this processor can run `of_two_words`.
pub(crate) fn for_two_words(algorithm: Algorithm) -> Option<&'static CrcTable> {
    #[cfg(target_arch = "x86_64")]
    if !is_x86_feature_detected!("pclmulqdq") {
        return None;
    }
    match algorithm {
        Algorithm::Crc16 => Some(&CRC16),
        Algorithm::Crc32 => Some(&CRC32),
        Algorithm::CrcCcitt => Some(&CRC_CCITT),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The definition, a bit at a time.
    fn by_definition(width: u32, crc: Crc, bytes: &[u8]) -> u64 {
        let (mask, mut rest) = (u64::MAX >> (64 - width), crc.initial);
        for (byte, bit) in bytes.iter().flat_map(|byte| (0..8).map(move |bit| (byte, bit))) {
            let incoming = u64::from(byte >> if crc.reflect_input { bit } else { 7 - bit });
            rest = rest << 1 ^ if (rest >> (width - 1) ^ incoming) & 1 == 1 { crc.polynomial } else { 0 };
        }
        ((if crc.reflect_output { rest.reverse_bits() >> (64 - width) } else { rest }) ^ crc.final_xor) & mask
    }

    #[test]
    fn the_table_and_the_hardware_follow_the_definition_for_any_parameters() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let width = 8 << rng.u32(..4);
            let crc = Crc { reflect_output: rng.bool(), ..Crc::new(rng.u64(..), rng.u64(..), rng.u64(..), rng.bool()) };
            let (table, bytes) = (CrcTable::new(width, crc), (0..rng.u8(..40)).map(|_| rng.u8(..)).collect::<Vec<_>>());
            let expected = by_definition(width, crc, &bytes);
            assert_eq!([table.hash(&bytes), by_table(&table.0, table.0[INITIAL], &bytes)], [expected; 2], "{crc:?}");
        }
    }
}
