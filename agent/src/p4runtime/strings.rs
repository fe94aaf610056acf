//! Chooses numbers for the strings of types with `@p4runtime_translation(..., string)`.
//!
//! A string gets its number in the transaction that first writes it in a key or parameter. Nothing counts its uses:
//! when the spare numbers run out, one pass over the entries frees the strings that none has, and finds more.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Mutex;

use millrace_ir::control::{Call, Match};
use millrace_ir::{Bits, ProfileId, TableId};
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::field_match::{Exact, FieldMatchType, Lpm, Optional, Range, Ternary};
use millrace_proto::v1::{self, table_action, update};

use super::binding::{Binding, Scalar};
use crate::lock;
use crate::store::{Change, ErrorKind, Result, Target, Transaction, Translation, Update, View, error};

/// One pass finds at least this many numbers, or as many as are in use, so that passes stay rare.
const LEAST_FOUND: usize = 1024;

/// By type and width, numbers that nothing had at the last pass.
#[derive(Default)]
pub struct SpareNumbers(Mutex<HashMap<(String, u32), BTreeSet<u64>>>);

/// Numbers, each with the name of its type.
type Numbers<'a> = HashSet<(&'a str, Bits)>;

/// Serves one batch.
pub struct Numbering<'a> {
    binding: &'a Binding,
    spare: &'a SpareNumbers,
    has_made_a_pass: bool,
}

impl<'a> Numbering<'a> {
    /// `None` if the program takes no strings.
    pub fn new(binding: &'a Binding) -> Option<Self> {
        Some(Self { binding, spare: binding.spare_numbers.as_ref()?, has_made_a_pass: false })
    }

    /// Sees to it that each string of an update has a number. Any other fault is left for its translation to report.
    pub fn prepare(&mut self, transaction: &mut Transaction, update: &v1::Update) -> Result {
        let (mut all_spare, mut needed) = (lock(&self.spare.0), Numbers::new());
        for (scalar, string) in values_written(self.binding, update) {
            let Some(type_name) = scalar.string_type() else { continue };
            let spare = all_spare.entry((type_name.to_owned(), scalar.width)).or_default();
            let number = match scalar.decode(string) {
                Ok(number) => number,
                Err(fault) if fault.kind == ErrorKind::NotFound => {
                    let number = self.choose(transaction, (type_name, scalar.width), spare, &needed)?;
                    let translation =
                        Translation { type_name: type_name.into(), number: number.clone(), string: string.into() };
                    let id = transaction.view()?.free_translation_id();
                    transaction.apply(Update::Translation { id, change: Change::Insert(translation) })?;
                    number
                }
                Err(_) => continue,
            };
            spare.remove(&number.limb(0));
            needed.insert((type_name, number));
        }
        Ok(())
    }

    /// A batch that was taken back may have brought back entries that its pass did not see.
    pub fn finish(self, results: &[Result]) {
        if self.has_made_a_pass && results.iter().all(Result::is_err) {
            lock(&self.spare.0).clear();
        }
    }

    /// The highest spare number, far from those that people and programs choose. Zero is what unset metadata has.
    fn choose(
        &mut self,
        transaction: &mut Transaction,
        (type_name, width): (&str, u32),
        spare: &mut BTreeSet<u64>,
        needed: &Numbers<'a>,
    ) -> Result<Bits> {
        let dictionary = &transaction.view()?.program().dictionary;
        let mut candidates = std::iter::from_fn(|| spare.pop_last()).map(|number| Bits::new(width, number));
        if let Some(number) = candidates.find(|number| dictionary.string(type_name, number).is_none()) {
            return Ok(number);
        }
        self.has_made_a_pass = true;
        let mut used = numbers_in_use(self.binding, transaction.view()?);
        used.extend(needed.iter().cloned());
        free_unused(transaction, &used)?;
        let is_free = |&number: &u64| !used.contains(&(type_name, Bits::new(width, number)));
        spare.extend((1..=Bits::ones(width).limb(0)).rev().filter(is_free).take(used.len().max(LEAST_FOUND)));
        let full = || error!(ResourceExhausted, "{type_name} has {width} bits, and each of its numbers is in use");
        spare.pop_last().map(|number| Bits::new(width, number)).ok_or_else(full)
    }
}

fn free_unused(transaction: &mut Transaction, used: &Numbers) -> Result {
    let translations = transaction.view()?.translations();
    let unused = translations.filter(|(_, it)| !used.contains(&(&*it.type_name, it.number.clone())));
    let unused: Vec<u32> = unused.map(|(id, _)| id).collect();
    unused.into_iter().try_for_each(|id| transaction.apply(Update::Translation { id, change: Change::Delete }))
}

/// The keys and parameters that an update puts in a table or action profile.
fn values_written<'a, 'u>(binding: &'a Binding, update: &'u v1::Update) -> Vec<(&'a Scalar, &'u [u8])> {
    let entity = update.entity.as_ref().filter(|_| update.r#type() != update::Type::Delete);
    let (mut values, mut actions) = (Vec::new(), Vec::new());
    match entity.and_then(|entity| entity.entity.as_ref()) {
        Some(Entity::ActionProfileMember(member)) => actions.extend(&member.action),
        Some(Entity::TableEntry(entry)) => {
            for field in binding.tables.find(entry.table_id).iter().flat_map(|table| &table.key.0) {
                let given = entry.r#match.iter().find(|given| given.field_id == field.id);
                values.extend(given.and_then(matched_value).map(|value| (&field.scalar, value)));
            }
            match entry.action.as_ref().and_then(|action| action.r#type.as_ref()) {
                Some(table_action::Type::Action(action)) => actions.push(action),
                Some(table_action::Type::ActionProfileActionSet(set)) => {
                    actions.extend(set.action_profile_actions.iter().flat_map(|member| &member.action));
                }
                _ => {}
            }
        }
        _ => {}
    }
    for given in actions {
        for (id, scalar) in binding.actions.find(given.action_id).iter().flat_map(|action| &action.params) {
            values.extend(given.params.iter().find(|param| param.param_id == *id).map(|param| (scalar, &*param.value)));
        }
    }
    values
}

fn matched_value(given: &v1::FieldMatch) -> Option<&[u8]> {
    match given.field_match_type.as_ref()? {
        FieldMatchType::Exact(Exact { value })
        | FieldMatchType::Optional(Optional { value })
        | FieldMatchType::Ternary(Ternary { value, .. })
        | FieldMatchType::Lpm(Lpm { value, .. })
        | FieldMatchType::Range(Range { low: value, .. }) => Some(value),
        FieldMatchType::Other(_) => None,
    }
}

/// Those in the keys and parameters of all entries and members, whoever wrote them.
fn numbers_in_use<'a>(binding: &'a Binding, view: View) -> Numbers<'a> {
    let mut census = Census { binding, used: Numbers::new() };
    for table in binding.tables.iter() {
        let id = TableId::new(table.index);
        census.target(view.default_entry(id).target);
        for entry in view.entries(id) {
            for (field, matched) in table.key.0.iter().zip(&entry.key.fields) {
                let (Match::Exact(value)
                | Match::Lpm { value, .. }
                | Match::Ternary { value, .. }
                | Match::Range { low: value, .. }) = matched;
                census.value(&field.scalar, value);
            }
            census.target(entry.data.target);
        }
    }
    for profile in binding.profiles.iter() {
        view.members(ProfileId::new(profile.index)).for_each(|(_, call)| census.call(call));
    }
    census.used
}

struct Census<'a> {
    binding: &'a Binding,
    used: Numbers<'a>,
}

impl<'a> Census<'a> {
    fn value(&mut self, scalar: &'a Scalar, value: &Bits) {
        self.used.extend(scalar.string_type().map(|type_name| (type_name, value.clone())));
    }

    fn call(&mut self, call: &Call) {
        let params = self.binding.actions.at(call.action.index()).into_iter().flat_map(|action| &action.params);
        params.zip(&call.args).for_each(|((_, scalar), value)| self.value(scalar, value));
    }

    fn target(&mut self, target: Option<Target>) {
        match target {
            Some(Target::Call(call)) => self.call(&call),
            Some(Target::Set(set)) => set.actions.iter().for_each(|action| self.call(&action.item)),
            Some(Target::Member(_) | Target::Group(_)) | None => {}
        }
    }
}
