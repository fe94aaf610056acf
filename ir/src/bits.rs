//! Bit strings of any width, with the wrapping arithmetic that defines every IR operator.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use crate::limits::MAX_WIDTH;

type Limbs = SmallVec<[u64; 2]>;

/// A string of `width` bits. Binary operations expect operands of one width and return that width.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Bits {
    width: u32,
    /// Least significant first. There are just enough for `width`, and the bits above it are zero.
    limbs: Limbs,
}

#[derive(Deserialize)]
struct Unchecked {
    width: u32,
    limbs: Limbs,
}

impl TryFrom<Unchecked> for Bits {
    type Error = &'static str;

    fn try_from(Unchecked { width, limbs }: Unchecked) -> Result<Self, Self::Error> {
        if width > MAX_WIDTH || limbs.len() != Self::limbs_for(width) {
            return Err("a bit string's length disagrees with its width");
        }
        Ok(Self { width, limbs }.trimmed())
    }
}

impl Bits {
    /// How many 64-bit limbs hold `width` bits.
    pub const fn limbs_for(width: u32) -> usize {
        width.div_ceil(64) as usize
    }

    pub fn zero(width: u32) -> Self {
        Self { width, limbs: smallvec![0; Self::limbs_for(width)] }
    }

    pub fn ones(width: u32) -> Self {
        Self::zero(width).not()
    }

    /// The low `width` bits of `value`.
    pub fn new(width: u32, value: u64) -> Self {
        Self::from_limbs(width, &[value])
    }

    pub fn from_bool(value: bool) -> Self {
        Self::new(1, value.into())
    }

    /// The low `width` bits of a number given least significant limb first.
    pub fn from_limbs(width: u32, limbs: &[u64]) -> Self {
        Self::from_fn(width, |i| limbs.get(i).copied().unwrap_or(0))
    }

    /// A big-endian number of any length, or `None` if it needs more than `width` bits.
    pub fn from_be_bytes(width: u32, bytes: &[u8]) -> Option<Self> {
        let bytes = &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..];
        let needed = bytes.first().map_or(0, |first| bytes.len() as u64 * 8 - u64::from(first.leading_zeros()));
        if needed > width.into() {
            return None;
        }
        let mut bits = Self::zero(width);
        for (i, &byte) in bytes.iter().rev().enumerate() {
            bits.limbs[i / 8] |= u64::from(byte) << (i % 8 * 8);
        }
        Some(bits)
    }

    /// The mask of a prefix of `length` bits.
    pub fn prefix_mask(width: u32, length: u32) -> Self {
        Self::ones(width).shl(width.saturating_sub(length))
    }

    fn from_fn(width: u32, limb: impl FnMut(usize) -> u64) -> Self {
        Self { width, limbs: (0..Self::limbs_for(width)).map(limb).collect() }.trimmed()
    }

    fn trimmed(mut self) -> Self {
        if let Some(top) = self.limbs.last_mut() {
            *top &= u64::MAX >> (self.width.wrapping_neg() % 64);
        }
        self
    }

    pub fn width(&self) -> u32 {
        self.width
    }

    /// Least significant first.
    pub fn limbs(&self) -> &[u64] {
        &self.limbs
    }

    /// Limb `index`, which is zero past the end.
    pub fn limb(&self, index: usize) -> u64 {
        self.limbs.get(index).copied().unwrap_or(0)
    }

    pub fn bit(&self, index: u32) -> bool {
        self.limb(index as usize / 64) >> (index % 64) & 1 == 1
    }

    pub fn is_zero(&self) -> bool {
        self.limbs.iter().all(|&limb| limb == 0)
    }

    pub fn is_ones(&self) -> bool {
        self.count_ones() == self.width
    }

    pub fn count_ones(&self) -> u32 {
        self.limbs.iter().map(|limb| limb.count_ones()).sum()
    }

    /// Whether the top bit is set.
    pub fn is_negative(&self) -> bool {
        self.width > 0 && self.bit(self.width - 1)
    }

    /// The width without leading zeros.
    pub fn significant_bits(&self) -> u32 {
        let top = self.limbs.iter().rposition(|&limb| limb != 0);
        top.map_or(0, |i| i as u32 * 64 + 64 - self.limbs[i].leading_zeros())
    }

    pub fn to_u64(&self) -> Option<u64> {
        (self.significant_bits() <= 64).then(|| self.limb(0))
    }

    /// Big-endian, in just enough bytes for the width.
    pub fn to_be_bytes(&self) -> Vec<u8> {
        (0..self.width.div_ceil(8) as usize).rev().map(|i| (self.limbs[i / 8] >> (i % 8 * 8)) as u8).collect()
    }

    /// Truncates, or extends with zeros.
    pub fn resize(&self, width: u32) -> Self {
        Self::from_limbs(width, &self.limbs)
    }

    /// Truncates, or extends with the top bit.
    pub fn resize_signed(&self, width: u32) -> Self {
        if self.is_negative() { self.not().resize(width).not() } else { self.resize(width) }
    }

    /// `width` bits from bit `low` upwards; those past the top are zero.
    pub fn slice(&self, low: u32, width: u32) -> Self {
        let (skip, shift) = (low as usize / 64, low % 64);
        Self::from_fn(width, |i| {
            ((u128::from(self.limb(i + skip + 1)) << 64 | u128::from(self.limb(i + skip))) >> shift) as u64
        })
    }

    /// `self` in the high bits and `low` in the low ones.
    pub fn concat(&self, low: &Self) -> Self {
        self.resize(self.width + low.width).shl(low.width).or(low)
    }

    pub fn not(&self) -> Self {
        Self::from_fn(self.width, |i| !self.limbs[i])
    }

    pub fn and(&self, other: &Self) -> Self {
        Self::from_fn(self.width, |i| self.limbs[i] & other.limb(i))
    }

    pub fn or(&self, other: &Self) -> Self {
        Self::from_fn(self.width, |i| self.limbs[i] | other.limb(i))
    }

    pub fn xor(&self, other: &Self) -> Self {
        Self::from_fn(self.width, |i| self.limbs[i] ^ other.limb(i))
    }

    pub fn add(&self, other: &Self) -> Self {
        let mut carry = 0;
        Self::from_fn(self.width, |i| {
            let sum = u128::from(self.limbs[i]) + u128::from(other.limb(i)) + carry;
            carry = sum >> 64;
            sum as u64
        })
    }

    pub fn sub(&self, other: &Self) -> Self {
        self.not().add(other).not()
    }

    pub fn neg(&self) -> Self {
        Self::zero(self.width).sub(self)
    }

    pub(crate) fn mul(&self, other: &Self) -> Self {
        let mut product = Self::zero(self.width);
        for (i, &factor) in self.limbs.iter().enumerate() {
            let mut carry = 0;
            for (j, limb) in product.limbs[i..].iter_mut().enumerate() {
                let sum = u128::from(factor) * u128::from(other.limb(j)) + u128::from(*limb) + carry;
                (*limb, carry) = (sum as u64, sum >> 64);
            }
        }
        product.trimmed()
    }

    /// Unsigned quotient and remainder. Dividing by zero gives zero, and leaves `self` as the remainder.
    pub(crate) fn div_rem(&self, divisor: &Self) -> (Self, Self) {
        let (mut quotient, mut rest) = (Self::zero(self.width), self.clone());
        if !divisor.is_zero() {
            for shift in (0..(self.significant_bits() + 1).saturating_sub(divisor.significant_bits())).rev() {
                let step = divisor.shl(shift);
                if rest >= step {
                    rest = rest.sub(&step);
                    quotient.limbs[shift as usize / 64] |= 1 << (shift % 64);
                }
            }
        }
        (quotient, rest)
    }

    pub fn shl(&self, amount: u32) -> Self {
        let (skip, shift) = (amount as usize / 64, amount % 64);
        let limb = |i: usize, back: usize| u128::from(i.checked_sub(back).map_or(0, |i| self.limbs[i]));
        Self::from_fn(self.width, |i| ((limb(i, skip) << 64 | limb(i, skip + 1)) << shift >> 64) as u64)
    }

    pub fn shr(&self, amount: u32) -> Self {
        self.slice(amount, self.width)
    }

    pub fn shr_signed(&self, amount: u32) -> Self {
        if self.is_negative() { self.not().shr(amount).not() } else { self.shr(amount) }
    }

    pub fn cmp_signed(&self, other: &Self) -> Ordering {
        other.is_negative().cmp(&self.is_negative()).then_with(|| self.cmp(other))
    }
}

/// Unsigned order, among strings of one width.
impl Ord for Bits {
    fn cmp(&self, other: &Self) -> Ordering {
        self.width.cmp(&other.width).then_with(|| self.limbs.iter().rev().cmp(other.limbs.iter().rev()))
    }
}

impl PartialOrd for Bits {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Hexadecimal, with `0x` and as many digits as the width needs.
impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("0x")?;
        (0..self.width.div_ceil(4).max(1) as usize)
            .rev()
            .try_for_each(|i| write!(f, "{:x}", self.limb(i / 16) >> (i % 16 * 4) & 0xf))
    }
}

impl fmt::Debug for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}w{self}", self.width)
    }
}
