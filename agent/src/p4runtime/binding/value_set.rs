//! The members of a parser value set.

use millrace_ir::Bits;
use millrace_ir::control::Match;
use millrace_ir::schema::{self, Key, MatchKind};
use millrace_proto::config as p4;
use millrace_proto::v1::ValueSetMember;

use super::key::{KeyField, KeyFormat};
use super::{Context, check_ids, concatenate, split};
use crate::p4runtime::fault::{Fault, unimplemented};

pub struct ValueSet {
    format: KeyFormat,
    /// BMv2 JSON says nothing of a value set's fields or match kinds. These are then the program's keys, and members
    /// travel between the two layouts as a value and a mask.
    regrouped: Option<Vec<Key>>,
}

impl ValueSet {
    pub fn bind(context: &Context<'_>, described: &p4::ValueSet, set: &schema::ValueSet) -> Result<Self, String> {
        let mismatch = match KeyFormat::bind(context, &described.r#match, &set.keys) {
            Ok(format) => return Ok(Self { format, regrouped: None }),
            Err(mismatch) => mismatch,
        };
        let widths = || described.r#match.iter().map(|field| u64::try_from(field.bitwidth).unwrap_or(u32::MAX.into()));
        if widths().sum::<u64>() != set.keys.iter().map(|key| u64::from(key.field.width)).sum::<u64>() {
            return Err(mismatch);
        }
        check_ids("match field", described.r#match.iter().map(|field| field.id))?;
        let fields = described.r#match.iter().map(|field| KeyField::bind(context, field, field.bitwidth as u32));
        Ok(Self { format: KeyFormat(fields.collect::<Result<_, _>>()?), regrouped: Some(set.keys.clone()) })
    }

    pub fn decode(&self, member: &ValueSetMember) -> Result<Vec<Match>, Fault> {
        let member = self.format.decode(&member.r#match)?;
        let Some(keys) = &self.regrouped else { return Ok(member) };
        let layout: Vec<_> = keys.iter().map(|key| (key.kind, key.field.width)).collect();
        regroup(&member, &layout).ok_or_else(|| {
            unimplemented("a value set in BMv2 JSON holds only what a mask can express; load the P4 source instead")
        })
    }

    /// `None` for a member that P4Info's match kinds cannot express.
    pub fn encode(&self, member: &[Match]) -> Option<ValueSetMember> {
        let layout: Vec<_> = self.format.0.iter().map(|field| (field.kind, field.scalar.width)).collect();
        let member = if self.regrouped.is_some() { &regroup(member, &layout)? } else { member };
        Some(ValueSetMember { r#match: self.format.encode(member) })
    }
}

fn regroup(member: &[Match], layout: &[(MatchKind, u32)]) -> Option<Vec<Match>> {
    let (values, masks): (Vec<_>, Vec<_>) =
        member.iter().map(to_masked).collect::<Option<Vec<_>>>()?.into_iter().unzip();
    let (value, mask) = (concatenate(&values), concatenate(&masks));
    let widths = || layout.iter().map(|&(_, width)| width);
    let fields = split(&value, widths()).zip(split(&mask, widths())).zip(layout);
    fields.map(|((value, mask), &(kind, _))| from_masked(kind, value, mask)).collect()
}

fn is_prefix(mask: &Bits) -> bool {
    *mask == Bits::prefix_mask(mask.width(), mask.count_ones())
}

fn to_masked(matched: &Match) -> Option<(Bits, Bits)> {
    Some(match matched.clone() {
        Match::Exact(value) => (value.clone(), Bits::ones(value.width())),
        Match::Lpm { value, length } => (value.clone(), Bits::prefix_mask(value.width(), length)),
        Match::Ternary { value, mask } => (value, mask),
        Match::Range { low, high } => {
            let mask = low.xor(&high).not();
            (is_prefix(&mask) && low.and(&mask) == low).then_some((low, mask))?
        }
    })
}

fn from_masked(kind: MatchKind, value: Bits, mask: Bits) -> Option<Match> {
    match kind {
        MatchKind::Exact => mask.is_ones().then_some(Match::Exact(value)),
        MatchKind::Lpm => is_prefix(&mask).then(|| Match::Lpm { value, length: mask.count_ones() }),
        MatchKind::Ternary => Some(Match::Ternary { value, mask }),
        MatchKind::Optional => (mask.is_ones() || mask.is_zero()).then_some(Match::Ternary { value, mask }),
        MatchKind::Range => is_prefix(&mask).then(|| Match::Range { high: value.or(&mask.not()), low: value }),
    }
}
