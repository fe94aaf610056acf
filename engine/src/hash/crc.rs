//! Cyclic redundancy checks of 8 to 64 bits, with any parameters.

use millrace_ir::control::Crc;

const fn crc(polynomial: u64, initial: u64, final_xor: u64, reflected: bool) -> Crc {
    Crc { polynomial, initial, final_xor, reflect_input: reflected, reflect_output: reflected }
}

/// What a custom CRC is until it is set.
pub(crate) const fn standard_crc(width: u32) -> Crc {
    match width {
        8 => crc(0x07, 0, 0, false),
        16 => crc(0x8005, 0, 0, true),
        32 => crc(0x04c1_1db7, 0xffff_ffff, 0xffff_ffff, true),
        _ => crc(0x1b, 0, 0, true),
    }
}

pub(crate) static CRC16: CrcTable = CrcTable::new(16, standard_crc(16));
pub(crate) static CRC32: CrcTable = CrcTable::new(32, standard_crc(32));
pub(crate) static CRC_CCITT: CrcTable = CrcTable::new(16, crc(0x1021, 0xffff, 0, false));

/// A CRC that is ready to run. It is all words, so that a custom one can be published as a record.
pub(crate) struct CrcTable(pub [u64; CrcTable::WORDS]);

const WIDTH: usize = 256;
const INITIAL: usize = 257;
const FINAL_XOR: usize = 258;
const REFLECT_INPUT: usize = 259;
const REFLECT_OUTPUT: usize = 260;

impl CrcTable {
    pub const WORDS: usize = 261;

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

    pub fn hash_with(words: &[u64; Self::WORDS], bytes: &[u8]) -> u64 {
        let rest = if words[REFLECT_INPUT] == 1 {
            let step = |rest: u64, &byte| rest >> 8 ^ words[usize::from(rest as u8 ^ byte)];
            bytes.iter().fold(words[INITIAL], step).reverse_bits()
        } else {
            bytes.iter().fold(words[INITIAL], |rest, &byte| rest << 8 ^ words[usize::from((rest >> 56) as u8 ^ byte)])
        };
        let rest = if words[REFLECT_OUTPUT] == 1 { rest.reverse_bits() } else { rest >> (64 - words[WIDTH]) };
        rest ^ words[FINAL_XOR]
    }
}
