//! Rules as callers write them, and the packed form that the structures take.

use smallvec::{SmallVec, smallvec};

use crate::shape::ones;
use crate::{Error, Kind, Result, Shape};

/// What one field must be, in little-endian limbs. Missing limbs are zero, and bits beyond the field's width or
/// outside the mask are ignored.
#[derive(Clone, Copy, Debug)]
pub enum Match<'a> {
    /// Suits every kind of field.
    Exact(&'a [u64]),
    /// A value and how many of its top bits count. Suits prefix and ternary fields.
    Prefix(&'a [u64], u32),
    /// A value and a mask.
    Masked(&'a [u64], &'a [u64]),
    /// The lowest and the highest value. If they are the wrong way round, nothing matches.
    Range(&'a [u64], &'a [u64]),
}

/// A rule is identified by its fields and its priority.
///
/// Of the rules that match, the highest priority wins, then the lowest tie, then any. If all fields are exact, but
/// for at most one prefix, both numbers are ignored and the longest prefix wins.
#[derive(Clone, Copy, Debug)]
pub struct Rule<'a> {
    pub fields: &'a [Match<'a>],
    pub priority: u32,
    pub tie: u32,
}

pub(crate) type Words = SmallVec<[u64; 4]>;

/// A rule in the layout of a key: each field of `key & mask` must lie from `low` to `high`.
pub(crate) struct Pattern {
    pub mask: Words,
    pub low: Words,
    pub high: Words,
    /// The prefix length, where the longest prefix wins.
    pub priority: u32,
    pub tie: u32,
}

impl Pattern {
    pub fn new(shape: &Shape, rule: &Rule) -> Result<Self> {
        if rule.fields.len() != shape.fields().len() {
            return Err(Error::FieldCount { expected: shape.fields().len(), found: rule.fields.len() });
        }
        let zero = || -> Words { smallvec![0; shape.words()] };
        let mut pattern = Self { mask: zero(), low: zero(), high: zero(), priority: rule.priority, tie: rule.tie };
        for (index, (field, wanted)) in shape.fields().iter().zip(rule.fields).enumerate() {
            let (low, high, length) = match (*wanted, field.kind) {
                (Match::Exact(value), _) | (Match::Masked(value, _), Kind::Ternary) => (value, value, field.bits),
                (Match::Prefix(value, length), Kind::Lpm | Kind::Ternary) if length <= field.bits => {
                    (value, value, length)
                }
                (Match::Range(low, high), Kind::Range) => (low, high, field.bits),
                _ => return Err(Error::Mismatch(index)),
            };
            for piece in shape.pieces(index) {
                let mask = if let Match::Masked(_, mask) = wanted {
                    piece.place(mask)
                } else {
                    let ignored = (field.bits - length).saturating_sub(piece.offset).min(piece.bits);
                    (ones(piece.bits) & !ones(ignored)) << piece.shift
                };
                pattern.mask[piece.word] |= mask;
                pattern.low[piece.word] |= piece.place(low) & mask;
                pattern.high[piece.word] |= piece.place(high) & mask;
            }
            if shape.longest_wins == Some(index) {
                pattern.priority = length;
            }
        }
        Ok(pattern)
    }
}
