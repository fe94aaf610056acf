//! The `entries` of a table.

use millrace_ir::Bits;
use millrace_ir::control::{Call, Match};
use millrace_ir::schema::{self, InitialEntry, MatchKind};
use rustc_hash::FxHashMap;

use super::table::is_selector;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::limits::MAX_EXPANDED_ENTRIES;
use crate::lower::check_mask;
use crate::p4_16::ast::Direction;
use crate::p4_16::tree::{ActionCall, Entry, Keyset, Table};

impl Elaborator<'_> {
    /// An action with the values of its control-plane parameters.
    pub(super) fn action_call(&mut self, call: &ActionCall) -> Result<Call> {
        let mut data: Vec<_> = call.arguments.iter().collect();
        data.retain(|(position, _)| call.action.parameters[*position].direction == Direction::None);
        data.sort_by_key(|(position, _)| *position);
        let mut args = Vec::new();
        for (_, argument) in data {
            let value = self.value(argument)?;
            args.extend(self.field_values(&value)?.iter().filter_map(|field| field.as_const().cloned()));
        }
        Ok(Call { action: self.declare_action(&call.action)?, args })
    }

    pub(super) fn entries(&mut self, table: &Table, schema: &mut schema::Table) -> Result {
        let Some(entries) = &table.entries else { return Ok(()) };
        schema.entries_are_const = entries.is_const;
        let priorities = self.priorities(table, entries, schema.has_priorities())?;
        let (mut seen, mut expanded) = (FxHashMap::default(), 0);
        for (entry, priority) in entries.value.iter().zip(priorities) {
            let keys = self.nested(entry.span, |this| this.entry_keys(table, entry, &schema.keys, &mut expanded))?;
            let call = self.action_call(&entry.call)?;
            let is_single = keys.len() == 1;
            for key in keys {
                match seen.get(&(key.clone(), priority)) {
                    Some(&(first, true)) if is_single && schema.keys.iter().all(|key| key.kind == MatchKind::Exact) => {
                        let error = Diagnostic::error(entry.span, "two entries have the same key");
                        return Err(error.note(first, "this is the first"));
                    }
                    Some(&(first, true)) if is_single => {
                        let warning =
                            Diagnostic::warning(entry.span, "this entry is left out, since an earlier one has its key");
                        self.reporter.push(warning.note(first, "this is the earlier one"));
                        continue;
                    }
                    Some(_) => continue,
                    None => seen.insert((key.clone(), priority), (entry.span, is_single)),
                };
                let is_const = entry.is_const || entries.is_const;
                schema.entries.push(InitialEntry { key, priority, call: call.clone(), is_const });
            }
        }
        Ok(())
    }

    /// The keys that one entry stands for. `expanded` counts those beyond the first, for the whole table.
    fn entry_keys(
        &mut self,
        table: &Table,
        entry: &Entry,
        keys: &[schema::Key],
        expanded: &mut usize,
    ) -> Result<Vec<Vec<Match>>> {
        let sets = table.keys.iter().zip(&entry.keys).filter(|(key, _)| !is_selector(key));
        let mut rows = vec![Vec::new()];
        for ((_, set), key) in sets.zip(keys) {
            let matches = self.matches(set, key)?;
            if *expanded + rows.len() * matches.len() > MAX_EXPANDED_ENTRIES + 1 {
                return self
                    .fail(format!("ranges and wildcards make more than the limit of {MAX_EXPANDED_ENTRIES} entries"));
            }
            self.spend(rows.len() * matches.len() * (1 + key.field.width as usize / 64))?;
            if let [only] = &matches[..] {
                rows.iter_mut().for_each(|row| row.push(only.clone()));
            } else {
                rows = rows
                    .iter()
                    .flat_map(|row| matches.iter().map(move |m| [row, std::slice::from_ref(m)].concat()))
                    .collect();
            }
        }
        *expanded += rows.len().saturating_sub(1);
        Ok(rows)
    }

    /// The matches of this kind that together make the set.
    fn matches(&mut self, set: &Keyset, key: &schema::Key) -> Result<Vec<Match>> {
        let zero = Bits::zero(key.field.width);
        let ones = Bits::ones(key.field.width);
        let (low, high) = match set {
            Keyset::Any if key.kind != MatchKind::Exact => return Ok(vec![Match::wildcard(key)]),
            Keyset::Any => (zero, ones),
            Keyset::Value(value) => {
                let value = self.constant(value)?.and(key.mask.as_ref().unwrap_or(&ones));
                return Ok(vec![masked(value, ones, key.kind)]);
            }
            Keyset::Mask(value, mask) => {
                let (value, mask) = (self.constant(value)?, self.constant(mask)?);
                check_mask(&mask, key.kind).or_else(|message| self.fail(message))?;
                return Ok(vec![masked(value.and(key.mask.as_ref().unwrap_or(&ones)), mask, key.kind)]);
            }
            Keyset::Range(low, high) => {
                let is_signed = low.ty.is_signed();
                let low = self.constant(low)?;
                let high = self.constant(high)?;
                if is_signed && low.is_negative() && !high.is_negative() {
                    return Ok([self.range(low, ones, key.kind)?, self.range(zero, high, key.kind)?].concat());
                }
                if low > high || (is_signed && low.cmp_signed(&high).is_gt()) {
                    self.reporter
                        .push(Diagnostic::warning(self.span, "this entry is left out, since its range is empty"));
                    return Ok(Vec::new());
                }
                (low, high)
            }
            Keyset::Set(_) => return self.fail("an entry cannot match a value set"),
        };
        self.range(low, high, key.kind)
    }

    /// Cuts a range into the fewest prefixes or, for a key that has no masks, into single values.
    fn range(&mut self, mut low: Bits, high: Bits, kind: MatchKind) -> Result<Vec<Match>> {
        if kind == MatchKind::Range {
            return Ok(vec![Match::Range { low, high }]);
        }
        let (width, mut matches) = (low.width(), Vec::new());
        let one = Bits::new(width, 1);
        while matches.len() <= MAX_EXPANDED_ENTRIES + 1 {
            let aligned = low.sub(&one).and(&low.not()).count_ones();
            let count = high.sub(&low).resize(width + 1).add(&Bits::new(width + 1, 1));
            let free = if matches!(kind, MatchKind::Lpm | MatchKind::Ternary) {
                aligned.min(count.significant_bits() - 1)
            } else {
                0
            };
            let mask = Bits::prefix_mask(width, width - free);
            let last = low.or(&mask.not());
            self.spend(1 + width as usize / 64)?;
            matches.push(masked(low, mask, kind));
            if last == high {
                break;
            }
            low = last.add(&one);
        }
        Ok(matches)
    }
}

/// `mask` must suit the kind: see [`check_mask`].
fn masked(value: Bits, mask: Bits, kind: MatchKind) -> Match {
    let value = value.and(&mask);
    match kind {
        MatchKind::Exact => Match::Exact(value),
        MatchKind::Ternary | MatchKind::Optional => Match::Ternary { value, mask },
        MatchKind::Lpm => Match::Lpm { value, length: mask.count_ones() },
        MatchKind::Range => Match::Range { high: value.or(&mask.not()), low: value },
    }
}
