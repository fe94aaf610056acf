//! Match keys of tables and value sets.

use millrace_ir::Bits;
use millrace_ir::control::Match;
use millrace_ir::schema::{Key, MatchKind};
use millrace_proto::config::MatchField;
use millrace_proto::config::match_field::{self, MatchType};
use millrace_proto::v1::FieldMatch;
use millrace_proto::v1::field_match::{Exact, FieldMatchType, Lpm, Optional, Range, Ternary};

use super::scalar::Scalar;
use super::{Context, pair_up};
use crate::p4runtime::bytestring::from_unsigned;
use crate::p4runtime::fault::{Fault, invalid, unimplemented};

pub struct KeyField {
    pub id: u32,
    pub kind: MatchKind,
    pub scalar: Scalar,
    slice: Option<Slice>,
}

/// For a key such as `f[7:4]`, P4Info has the slice, but BMv2 JSON has all of `f` and a mask.
#[derive(Clone, Copy)]
struct Slice {
    low: u32,
    width: u32,
    whole: u32,
}

impl Slice {
    fn of(key: &Key, width: i32) -> Option<Self> {
        let (mask, width, whole) = (key.mask.as_ref()?, u32::try_from(width).ok()?, key.field.width);
        let low = mask.significant_bits().checked_sub(width)?;
        (width < whole && *mask == Bits::ones(width).resize(whole).shl(low)).then_some(Self { low, width, whole })
    }

    fn above(self) -> u32 {
        self.whole - self.low - self.width
    }

    fn widen(self, matched: &Match) -> Match {
        map(
            matched,
            |bits| bits.resize(self.whole).shl(self.low),
            |length| if length == 0 { 0 } else { length + self.above() },
        )
    }

    fn narrow(self, matched: &Match) -> Match {
        map(
            matched,
            |bits| bits.slice(self.low, self.width),
            |length| length.saturating_sub(self.above()).min(self.width),
        )
    }
}

fn map(matched: &Match, bits: impl Fn(&Bits) -> Bits, prefix: impl Fn(u32) -> u32) -> Match {
    match matched {
        Match::Exact(value) => Match::Exact(bits(value)),
        Match::Lpm { value, length } => Match::Lpm { value: bits(value), length: prefix(*length) },
        Match::Ternary { value, mask } => Match::Ternary { value: bits(value), mask: bits(mask) },
        Match::Range { low, high } => Match::Range { low: bits(low), high: bits(high) },
    }
}

/// The fields of a key, in the program's order.
pub struct KeyFormat(pub Vec<KeyField>);

impl KeyFormat {
    pub fn bind(context: &Context<'_>, fields: &[MatchField], keys: &[Key]) -> Result<Self, String> {
        let names = keys.iter().map(|key| key.field.info.name.as_str());
        let paired = pair_up("match field", fields, |field| (field.id, &field.name), names)?;
        let bound = paired.into_iter().zip(keys).map(|(field, key)| {
            let slice = Slice::of(key, field.bitwidth);
            let bound =
                KeyField { slice, ..KeyField::bind(context, field, slice.map_or(key.field.width, |it| it.width))? };
            // BMv2 JSON spells `optional` as `ternary`.
            if bound.kind != key.kind && (bound.kind, key.kind) != (MatchKind::Optional, MatchKind::Ternary) {
                let (name, described, declared) = (&field.name, bound.kind.name(), key.kind.name());
                return Err(format!("{name} is {described} in P4Info and {declared} in the program"));
            }
            Ok(bound)
        });
        bound.collect::<Result<_, _>>().map(Self)
    }

    pub fn decode(&self, given: &[FieldMatch]) -> Result<Vec<Match>, Fault> {
        for (position, FieldMatch { field_id, .. }) in given.iter().enumerate() {
            if !self.0.iter().any(|field| field.id == *field_id) {
                return Err(invalid(format!("there is no match field with id {field_id}")));
            }
            if given[..position].iter().any(|earlier| earlier.field_id == *field_id) {
                return Err(invalid(format!("match field {field_id} is given twice")));
            }
        }
        let mut key = Vec::with_capacity(self.0.len());
        for field in &self.0 {
            let matched = match given.iter().find(|given| given.field_id == field.id) {
                Some(given) => field.decode(given)?,
                None => field.anything().ok_or_else(|| field.fault("is an exact match and cannot be left out"))?,
            };
            key.push(field.slice.map(|slice| slice.widen(&matched)).unwrap_or(matched));
        }
        Ok(key)
    }

    pub fn encode(&self, key: &[Match]) -> Vec<FieldMatch> {
        let encode = |(field, matched): (&KeyField, &Match)| match field.slice {
            Some(slice) => field.encode(&slice.narrow(matched)),
            None => field.encode(matched),
        };
        self.0.iter().zip(key).filter_map(encode).collect()
    }
}

impl KeyField {
    pub fn bind(context: &Context<'_>, field: &MatchField, width: u32) -> Result<Self, String> {
        let kind = match field.r#match {
            Some(match_field::Match::MatchType(kind)) => MatchType::try_from(kind).unwrap_or_default(),
            _ => MatchType::Unspecified,
        };
        let name = if field.name.is_empty() { "the value" } else { &field.name };
        let kind = match kind {
            MatchType::Exact => MatchKind::Exact,
            MatchType::Lpm => MatchKind::Lpm,
            MatchType::Ternary => MatchKind::Ternary,
            MatchType::Range => MatchKind::Range,
            MatchType::Optional => MatchKind::Optional,
            MatchType::Unspecified => return Err(format!("{name} has a match type that this switch lacks")),
        };
        let scalar = Scalar::bind(context, name, (field.bitwidth, &field.type_name), width)?;
        Ok(Self { id: field.id, kind, scalar, slice: None })
    }

    fn fault(&self, what: &str) -> Fault {
        invalid(format!("{} {what}", self.scalar.name))
    }

    /// What leaving the field out means.
    fn anything(&self) -> Option<Match> {
        let zero = Bits::zero(self.scalar.width);
        match self.kind {
            MatchKind::Exact => None,
            MatchKind::Lpm => Some(Match::Lpm { value: zero, length: 0 }),
            MatchKind::Ternary | MatchKind::Optional => Some(Match::Ternary { value: zero.clone(), mask: zero }),
            MatchKind::Range => Some(Match::Range { high: zero.not(), low: zero }),
        }
    }

    fn decode(&self, given: &FieldMatch) -> Result<Match, Fault> {
        let scalar = &self.scalar;
        match (self.kind, &given.field_match_type) {
            (MatchKind::Exact, Some(FieldMatchType::Exact(exact))) => Ok(Match::Exact(scalar.decode(&exact.value)?)),
            (MatchKind::Optional, Some(FieldMatchType::Optional(optional))) => {
                Ok(Match::Ternary { value: scalar.decode(&optional.value)?, mask: Bits::ones(scalar.width) })
            }
            (MatchKind::Lpm, Some(FieldMatchType::Lpm(lpm))) => self.lpm(lpm),
            (MatchKind::Ternary, Some(FieldMatchType::Ternary(ternary))) => self.ternary(ternary),
            (MatchKind::Range, Some(FieldMatchType::Range(range))) => self.range(range),
            (kind, _) => Err(self.fault(&format!("needs a match of type {}", kind.name()))),
        }
    }

    fn lpm(&self, Lpm { value, prefix_len }: &Lpm) -> Result<Match, Fault> {
        let (value, outer) = (self.scalar.decode(value)?, self.scalar.outer_width());
        let length = match u32::try_from(*prefix_len) {
            Ok(0) => return Err(self.fault("has a prefix of length 0: leave the field out to match anything")),
            Ok(length) if length == outer => value.width(),
            Ok(length) if length < outer => self.partial(length)?,
            _ => return Err(self.fault(&format!("has {outer} bits, and cannot have a prefix of {prefix_len}"))),
        };
        if !value.shl(length).is_zero() {
            return Err(self.fault("has bits set beyond its prefix"));
        }
        Ok(Match::Lpm { value, length })
    }

    fn ternary(&self, Ternary { value, mask }: &Ternary) -> Result<Match, Fault> {
        let (value, mask) = (self.scalar.decode(value)?, self.scalar.outer_bits(mask)?);
        if mask.is_zero() {
            return Err(self.fault("has a mask of 0: leave the field out to match anything"));
        }
        let mask = if mask.is_ones() { Bits::ones(value.width()) } else { self.partial(mask)? };
        if value.and(&mask) != value {
            return Err(self.fault("has bits set outside its mask"));
        }
        Ok(Match::Ternary { value, mask })
    }

    fn range(&self, Range { low, high }: &Range) -> Result<Match, Fault> {
        let (low, high) = (self.scalar.decode(low)?, self.scalar.decode(high)?);
        if low > high {
            return Err(self.fault("has a range whose low end is above its high end"));
        }
        if low.is_zero() && high.is_ones() {
            return Err(self.fault("has a range of all values: leave the field out to match anything"));
        }
        if low == high { Ok(Match::Range { low, high }) } else { self.partial(Match::Range { low, high }) }
    }

    /// Passes on what describes a match of several values, if the field's type allows one.
    fn partial<T>(&self, description: T) -> Result<T, Fault> {
        let name = &self.scalar.name;
        let refusal = || unimplemented(format!("{name} has a translated type, and matches one value or all of them"));
        self.scalar.is_transparent().then_some(description).ok_or_else(refusal)
    }

    fn encode(&self, matched: &Match) -> Option<FieldMatch> {
        let (scalar, outer) = (&self.scalar, self.scalar.outer_width());
        let kind = match matched {
            Match::Exact(value) => FieldMatchType::Exact(Exact { value: scalar.encode(value) }),
            Match::Lpm { length: 0, .. } => return None,
            Match::Lpm { value, length } => {
                let prefix_len = (length + outer).saturating_sub(value.width()) as i32;
                FieldMatchType::Lpm(Lpm { value: scalar.encode(value), prefix_len })
            }
            Match::Ternary { mask, .. } if mask.is_zero() => return None,
            Match::Ternary { value, .. } if self.kind == MatchKind::Optional => {
                FieldMatchType::Optional(Optional { value: scalar.encode(value) })
            }
            Match::Ternary { value, mask } => {
                let mask = from_unsigned(&mask.not().resize(outer).not());
                FieldMatchType::Ternary(Ternary { value: scalar.encode(value), mask })
            }
            Match::Range { low, high } if low.is_zero() && high.is_ones() => return None,
            Match::Range { low, high } => {
                FieldMatchType::Range(Range { low: scalar.encode(low), high: scalar.encode(high) })
            }
        };
        Some(FieldMatch { field_id: self.id, field_match_type: Some(kind) })
    }
}
