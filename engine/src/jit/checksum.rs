//! Ones' complement sums.
//!
//! Such a sum is taken modulo 65535, in which a shift by 16 changes nothing and a shift by 8 swaps bytes. So each field
//! can be added by itself, shifted to its place in a word, and bytes of the packet can be loaded in the processor's order.

use super::builder::Builder;
use super::graph::{Base, Binary, Op, Part, Val, total_bits};

/// Whole bytes of the packet, from `first` on, that start `place` bytes into the input.
struct Run {
    first: u32,
    bytes: u32,
    place: u32,
}

/// What has been added so far, by how far it has yet to be shifted. Each term has at most 32 bits.
type Terms = [Option<Val>; 16];

impl Builder {
    pub fn sum(&mut self, parts: &[Part]) -> Val {
        let (mut terms, mut runs) = (Terms::default(), Vec::<Run>::new());
        let (mut place, mut rest) = (0, parts);
        while let [part, ..] = *rest {
            let (count, run) = self.run_at(rest, place).unzip();
            let (taken, later) = rest.split_at(count.unwrap_or(1));
            (place, rest) = (place + total_bits(taken), later);
            match (run, runs.last_mut()) {
                (Some(run), Some(last))
                    if (last.first + last.bytes, last.place + last.bytes) == (run.first, run.place) =>
                {
                    last.bytes += run.bytes;
                }
                (Some(run), _) => runs.push(run),
                (None, _) => [0, 32].into_iter().for_each(|low| {
                    let half = self.slice(part.value, low, 32);
                    self.add_term(&mut terms, half, place.wrapping_neg());
                }),
            }
        }
        for Run { mut first, mut bytes, mut place } in runs {
            while bytes > 0 {
                let size = 1 << bytes.min(4).ilog2();
                let word = self.load_from(Base::Data, first as usize, size);
                // Its first byte is its lowest.
                self.add_term(&mut terms, word, (place + 1) * 8);
                (first, bytes, place) = (first + size, bytes - size, place + size);
            }
        }
        let zero = self.constant(0);
        (0..).zip(terms).filter_map(|(shift, term)| Some((shift, term?))).fold(zero, |sum, (shift, term)| {
            let placed = self.with_constant(Binary::Shl, term, shift);
            self.binary(Binary::Add, sum, placed)
        })
    }

    fn add_term(&mut self, terms: &mut Terms, value: Val, shift: u32) {
        let term = &mut terms[shift as usize % 16];
        *term = Some(term.map_or(value, |sum| self.binary(Binary::Add, sum, value)));
    }

    /// The fewest leading parts that are whole bytes of the packet, if the input is at a whole byte too.
    fn run_at(&self, parts: &[Part], place: u32) -> Option<(usize, Run)> {
        let (_, start, _) = self.as_field(parts[0].value).filter(|field| (field.1 | place).is_multiple_of(8))?;
        let mut end = start;
        for (count, part) in (1..).zip(parts) {
            self.as_field(part.value).filter(|&field| field == (None, end, part.bits))?;
            end += part.bits;
            if end.is_multiple_of(8) {
                return Some((count, Run { first: start / 8, bytes: (end - start) / 8, place: place / 8 }));
            }
        }
        None
    }

    pub fn fold_sum(&mut self, sum: Val) -> Val {
        match self.as_const(sum) {
            Some(0) => sum,
            Some(known) => self.constant((known - 1) % 0xffff + 1),
            None if self.bits(sum) <= 16 => sum,
            None => self.push(Op::FoldSum, &[sum], 16),
        }
    }
}
