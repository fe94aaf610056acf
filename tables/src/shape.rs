//! The fields of a key, and where their bits go in its words.

use std::sync::Arc;

use crate::{Access, classifier, direct, trie};

/// How a field is matched. An optional match is a ternary one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Exact,
    Lpm,
    Ternary,
    Range,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    pub bits: u32,
    pub kind: Kind,
}

/// `key[word] |= (field >> offset & ones(bits)) << shift`. A piece never crosses a 64-bit limb of its field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    pub offset: u32,
    pub bits: u32,
    pub word: usize,
    pub shift: u32,
}

impl Piece {
    /// Moves this piece of a field, given as little-endian limbs, to its place in its word.
    #[inline]
    pub(crate) fn place(&self, limbs: &[u64]) -> u64 {
        let limb = limbs.get(self.offset as usize / 64).copied().unwrap_or(0);
        ((limb >> (self.offset % 64)) & ones(self.bits)) << self.shift
    }
}

/// A word whose low `bits` bits are set.
#[inline]
pub fn ones(bits: u32) -> u64 {
    !u64::MAX.unbounded_shl(bits)
}

/// The structure that serves a shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Direct,
    Hash,
    /// A trie over the low half of one word.
    Trie32,
    Trie,
    Classifier,
}

/// The layout of a key: one string of bits that starts at the top of word 0. Bits of no field must be zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    fields: Arc<[Field]>,
    pieces: Arc<[Vec<Piece>]>,
    words: usize,
    pub(crate) family: Family,
    /// The field whose prefix length decides between rules, if the others are all exact.
    pub(crate) longest_wins: Option<usize>,
}

impl Shape {
    pub fn new(fields: &[Field]) -> Self {
        let inexact: Vec<usize> = (0..fields.len()).filter(|&i| fields[i].kind != Kind::Exact).collect();
        let longest_wins = inexact.first().copied().filter(|&i| inexact.len() == 1 && fields[i].kind == Kind::Lpm);
        let total: usize = fields.iter().map(|field| field.bits as usize).sum();
        // A trie takes a byte a step, and the usual prefix lengths are whole bytes.
        let padding = longest_wins.map_or(0, |i| (total - fields[i].bits as usize).wrapping_neg() % 8);
        let (family, start) = match longest_wins {
            None if inexact.is_empty() => {
                let family = if total <= direct::MAX_BITS { Family::Direct } else { Family::Hash };
                (family, total.max(1).next_multiple_of(64) - total)
            }
            Some(_) if padding + total <= 32 => (Family::Trie32, 32 + padding),
            Some(_) if padding + total <= trie::MAX_BITS => (Family::Trie, padding),
            _ => (Family::Classifier, 0),
        };

        let mut order: Vec<usize> = (0..fields.len()).collect();
        order.sort_by_key(|&i| (fields[i].kind != Kind::Range, Some(i) == longest_wins));
        let mut pieces = vec![Vec::new(); fields.len()];
        let mut end = start;
        for i in order {
            // The classifier compares lane by lane, so a range shares its lanes with nothing.
            let unit = if fields[i].kind == Kind::Range { classifier::LANE_BITS } else { 1 };
            end += (fields[i].bits as usize).next_multiple_of(unit);
            pieces[i] = split(fields[i].bits, end);
        }
        let words = end.max(1).div_ceil(64).next_multiple_of(if family == Family::Classifier { 2 } else { 1 });
        Self { fields: fields.into(), pieces: pieces.into(), words, family, longest_wins }
    }

    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The length of a key. It is at least 1, even without fields.
    pub fn words(&self) -> usize {
        self.words
    }

    /// Where the bits of a field go, from its low end up.
    pub fn pieces(&self, field: usize) -> &[Piece] {
        &self.pieces[field]
    }

    /// How compiled code looks a key up.
    pub fn access(&self) -> Access {
        match self.family {
            Family::Direct => Access::Direct,
            Family::Trie32 => Access::Trie32,
            Family::Hash if self.words <= 2 => Access::Hash,
            _ => Access::Call,
        }
    }

    /// Builds a key from each field's little-endian limbs. Missing limbs are zero, and excess bits are ignored.
    pub fn pack(&self, fields: &[impl AsRef<[u64]>], key: &mut [u64]) {
        key[..self.words].fill(0);
        for (pieces, limbs) in self.pieces.iter().zip(fields) {
            for piece in pieces {
                key[piece.word] |= piece.place(limbs.as_ref());
            }
        }
    }

    /// Where a field ends in the string of bits, unless it has none.
    pub(crate) fn end(&self, field: usize) -> Option<usize> {
        self.pieces[field].first().map(|piece| piece.word * 64 + 64 - piece.shift as usize)
    }
}

/// Cuts a field that ends at bit `end` of the string wherever it crosses a limb or a word.
fn split(width: u32, end: usize) -> Vec<Piece> {
    let mut pieces = Vec::new();
    let mut offset = 0;
    while offset < width {
        let position = end - 1 - offset as usize;
        let shift = 63 - (position % 64) as u32;
        let bits = (width - offset).min(64 - shift).min(64 - offset % 64);
        pieces.push(Piece { offset, bits, word: position / 64, shift });
        offset += bits;
    }
    pieces
}
