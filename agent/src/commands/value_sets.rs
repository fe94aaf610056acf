//! The commands for the parser's value sets.

use millrace_ir::Bits;
use millrace_ir::control::Match;
use millrace_ir::schema::{Key, ValueSet};

use super::args::{Args, object};
use super::entries::fields;
use super::{Shell, names, values};
use crate::store::{Result, Update};

/// One number that holds all the fields, the first in its highest bits, or else a match for each field.
fn read_member(args: &mut Args, set: &ValueSet) -> Result<Vec<Match>> {
    if args.len() != 1 || set.keys.len() == 1 {
        return fields(&set.info.name, &set.keys, args.rest().make_contiguous());
    }
    let mut low = set.keys.iter().map(|key| key.field.width).sum();
    let all = values::parse(args.word("value")?, low)?;
    let field = |key: &Key| {
        low -= key.field.width;
        values::only(all.slice(low, key.field.width), key)
    };
    Ok(set.keys.iter().map(field).collect())
}

/// As in BMv2, adding what is there or removing what is not is no error.
fn change(shell: &mut Shell, args: &mut Args, add: bool) -> Result {
    let (set, _, definition) = object!(args, value_set, value_sets, "value set");
    let mut member = read_member(args, definition)?;
    crate::store::canonical_fields(&definition.info.name, &definition.keys, &mut member)?;
    let mut members = shell.view()?.value_set(set).to_vec();
    members.retain(|other| *other != member);
    members.extend(add.then_some(member));
    shell.apply(Update::ValueSet { set, members })
}

pub(super) fn add(shell: &mut Shell, args: &mut Args) -> Result {
    change(shell, args, true)
}

pub(super) fn remove(shell: &mut Shell, args: &mut Args) -> Result {
    change(shell, args, false)
}

pub(super) fn clear(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::ValueSet { set: args.named("value set", names::value_set)?, members: Vec::new() })
}

pub(super) fn get(shell: &mut Shell, args: &mut Args) -> Result {
    let (set, _, definition) = object!(args, value_set, value_sets, "value set");
    for member in shell.view()?.value_set(set).to_vec() {
        let single = |all: Bits, (field, key): (&Match, _)| {
            let (Match::Exact(value)
            | Match::Lpm { value, .. }
            | Match::Ternary { value, .. }
            | Match::Range { low: value, .. }) = field;
            (values::only(value.clone(), key) == *field).then(|| all.concat(value))
        };
        match member.iter().zip(&definition.keys).try_fold(Bits::zero(0), single) {
            Some(all) => shell.say(&values::hex(&all.to_be_bytes()))?,
            None => shell.say(&super::export::spell_fields(&member))?,
        }
    }
    Ok(())
}
