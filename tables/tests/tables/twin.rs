//! The obviously right table, a list that is scanned, and random rules and keys for it.

use std::cmp::Reverse;

use fastrand::Rng;
use millrace_tables::{Field, Kind, Match, Rule, Shape};

/// A field of up to 128 bits matches if `value & mask` lies from `low` to `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Test {
    pub mask: u128,
    pub low: u128,
    pub high: u128,
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub tests: Vec<Test>,
    pub priority: u32,
    pub tie: u32,
    pub value: u32,
}

pub fn ones(bits: u32) -> u128 {
    u128::MAX.unbounded_shr(128 - bits)
}

fn limbs(value: u128) -> [u64; 2] {
    [value as u64, (value >> 64) as u64]
}

pub fn shape(fields: &[(u32, Kind)]) -> Shape {
    Shape::new(&fields.iter().map(|&(bits, kind)| Field { bits, kind }).collect::<Vec<_>>())
}

pub fn pack(shape: &Shape, values: &[u128]) -> Vec<u64> {
    let mut key = vec![0; shape.words()];
    shape.pack(&values.iter().map(|&value| limbs(value)).collect::<Vec<_>>(), &mut key);
    key
}

impl Entry {
    pub fn with_rule<T>(&self, shape: &Shape, action: impl FnOnce(&Rule) -> T) -> T {
        let words: Vec<_> = self.tests.iter().map(|test| [test.mask, test.low, test.high].map(limbs)).collect();
        let fields: Vec<_> = (shape.fields().iter().zip(&words))
            .map(|(field, [mask, low, high])| match field.kind {
                Kind::Exact => Match::Exact(low),
                Kind::Lpm => Match::Prefix(low, mask[0].count_ones() + mask[1].count_ones()),
                Kind::Ternary => Match::Masked(low, mask),
                Kind::Range => Match::Range(low, high),
            })
            .collect();
        action(&Rule { fields: &fields, priority: self.priority, tie: self.tie })
    }
}

#[derive(Clone)]
pub struct Twin {
    pub shape: Shape,
    pub entries: Vec<Entry>,
}

impl Twin {
    fn has_priorities(&self) -> bool {
        let inexact: Vec<_> = self.shape.fields().iter().filter(|field| field.kind != Kind::Exact).collect();
        !matches!(inexact[..], [] | [Field { kind: Kind::Lpm, .. }])
    }

    pub fn remove(&mut self, entry: &Entry) -> Option<u32> {
        let by_priority = self.has_priorities();
        let same = |other: &Entry| other.tests == entry.tests && (!by_priority || other.priority == entry.priority);
        Some(self.entries.swap_remove(self.entries.iter().position(same)?).value)
    }

    pub fn insert(&mut self, entry: &Entry) -> Option<u32> {
        let old = self.remove(entry);
        self.entries.push(entry.clone());
        old
    }

    pub fn lookup(&self, key: &[u128]) -> u32 {
        let by_priority = self.has_priorities();
        let passes = |(test, value): (&Test, &u128)| test.low <= value & test.mask && value & test.mask <= test.high;
        let length = |entry: &Entry| entry.tests.iter().map(|test| test.mask.count_ones()).sum();
        (self.entries.iter().filter(|entry| entry.tests.iter().zip(key).all(passes)))
            .max_by_key(|entry| (if by_priority { entry.priority } else { length(entry) }, Reverse(entry.tie)))
            .map_or(0, |entry| entry.value)
    }

    /// A key in, at the edge of, or just beside one of the rules.
    pub fn random_key(&self, rng: &mut Rng) -> Vec<u128> {
        let fields = self.shape.fields();
        let mut key: Vec<u128> = match rng.choice(&self.entries) {
            Some(entry) => (entry.tests.iter())
                .map(|test| {
                    let inside = rng.u128(test.low..=test.high.max(test.low));
                    [test.low, test.high, inside][rng.usize(..3)] | (rng.u128(..) & !test.mask)
                })
                .collect(),
            None => fields.iter().map(|_| rng.u128(..)).collect(),
        };
        if !key.is_empty() && rng.bool() {
            let index = rng.usize(..key.len());
            let step = 1 << (rng.u32(..=fields[index].bits) % 128);
            key[index] = key[index].wrapping_add([1, u128::MAX, step][rng.usize(..3)]);
        }
        key.iter().zip(fields).map(|(value, field)| value & ones(field.bits)).collect()
    }

    /// A rule near the others, so that they nest and overlap. Its value and tie are `serial`.
    pub fn random_entry(&self, rng: &mut Rng, serial: u32) -> Entry {
        let near = self.random_key(rng);
        let tests = self.shape.fields().iter().zip(near).map(|(field, near)| {
            let all = ones(field.bits);
            let value = near ^ (rng.u128(..) & ones([0, rng.u32(..=field.bits), field.bits][rng.usize(..3)]));
            let short = rng.u32(..=field.bits);
            let open = [0, short / 4, short, short / 8 * 8, field.bits][rng.usize(..5)];
            let mask = match field.kind {
                Kind::Exact | Kind::Range => all,
                Kind::Ternary if rng.u8(..4) == 0 => all & (rng.u128(..) | rng.u128(..)),
                _ => all & !ones(open),
            };
            match field.kind {
                Kind::Range if rng.u8(..50) == 0 => Test { mask, low: value, high: rng.u128(..=all) },
                Kind::Range if open == field.bits => Test { mask, low: 0, high: all },
                Kind::Range => Test { mask, low: value, high: value.saturating_add(rng.u128(..=ones(open))).min(all) },
                _ => Test { mask, low: value & mask, high: value & mask },
            }
        });
        let tests = tests.collect();
        Entry { tests, priority: [0, rng.u32(..4), rng.u32(..)][rng.usize(..3)], tie: serial, value: serial }
    }
}
