//! The `entries` of a table, and their priorities.

use millrace_ir::Bits;
use millrace_ir::control::{Call, Match};
use millrace_ir::schema::{self, InitialEntry, MatchKind};
use rustc_hash::FxHashMap;

use super::table::is_selector;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::limits::MAX_EXPANDED_ENTRIES;
use crate::p4_16::ast::Direction;
use crate::p4_16::fold::check_mask;
use crate::p4_16::tree::{ActionCall, Entry, Keyset, Property, Table};

/// P4Runtime's priorities are positive numbers of 32 signed bits, and we may have to add one.
const HIGHEST_PRIORITY: i64 = i32::MAX as i64 - 1;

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
            let (call, is_single) = (self.action_call(&entry.call)?, keys.len() == 1);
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
        for ((written, set), key) in sets.zip(keys) {
            let matches = self.matches(set, key, &written.kind.name)?;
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
    fn matches(&mut self, set: &Keyset, key: &schema::Key, kind: &str) -> Result<Vec<Match>> {
        let (zero, ones) = (Bits::zero(key.field.width), Bits::ones(key.field.width));
        let (low, high) = match set {
            Keyset::Any if key.kind != MatchKind::Exact => return Ok(vec![Match::wildcard(key)]),
            Keyset::Any => (zero, ones),
            Keyset::Value(value) => {
                let value = self.constant(value)?.and(key.mask.as_ref().unwrap_or(&ones));
                return Ok(vec![masked(value, ones, key.kind)]);
            }
            Keyset::Mask(value, mask) => {
                let (value, mask) = (self.constant(value)?, self.constant(mask)?);
                check_mask(&mask, kind).or_else(|message| self.fail(message))?;
                return Ok(vec![masked(value.and(key.mask.as_ref().unwrap_or(&ones)), mask, key.kind)]);
            }
            Keyset::Range(low, high) => {
                let (is_signed, low, high) = (low.ty.is_signed(), self.constant(low)?, self.constant(high)?);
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

    /// As P4Runtime has them: the higher wins, and all are zero in a table that has none.
    fn priorities(&mut self, table: &Table, entries: &Property<Vec<Entry>>, needed: bool) -> Result<Vec<u32>> {
        let given = entries.value.iter().find_map(|entry| entry.priority.as_ref());
        if !needed {
            let Some(given) = given else { return Ok(vec![0; entries.value.len()]) };
            let error = Diagnostic::error(given.span, "the entries of this table cannot have priorities");
            return Err(error.note(table.key_span, "only a ternary, range or optional key calls for them"));
        }
        let mut largest_wins = table
            .property("largest_priority_wins")
            .map_or(Ok(true), |wins| self.constant(wins).map(|w| !w.is_zero()))?;
        let delta = table.property("priority_delta").map_or(Ok(1), |delta| self.natural(delta))?;
        if let Some(delta) = table.property("priority_delta").filter(|_| delta == 0) {
            return Err(Diagnostic::error(delta.span, "`priority_delta` must be positive"));
        }
        let annotated = |entry: &Entry| entry.annotations.number("priority");
        let priorities = if given.is_none() && entries.value.iter().any(|entry| annotated(entry).is_some()) {
            // BMv2's `@priority`: the lower number wins, and an entry without one has its position.
            largest_wins = false;
            entries
                .value
                .iter()
                .zip(1..)
                .map(|(entry, position)| annotated(entry).map_or(position, i64::from))
                .collect()
        } else {
            let priorities = self.written_priorities(&entries.value, largest_wins, delta.into())?;
            self.warn_of_priorities(entries, &priorities, largest_wins);
            priorities
        };
        let mut pairs = entries.value.iter().zip(&priorities);
        if let Some((entry, priority)) = pairs.find(|(_, priority)| !(0..=HIGHEST_PRIORITY).contains(priority)) {
            let message = format!("this entry gets priority {priority}, which is not from 0 to {HIGHEST_PRIORITY}");
            return Err(Diagnostic::error(entry.span, message));
        }
        let (lowest, highest) =
            (priorities.iter().min().copied().unwrap_or(1), priorities.iter().max().copied().unwrap_or(1));
        let ranked =
            priorities.iter().map(|&priority| if largest_wins { priority } else { lowest + highest - priority });
        Ok(ranked.map(|priority| priority as u32 + u32::from(lowest == 0)).collect())
    }

    fn written_priorities(&mut self, entries: &[Entry], largest_wins: bool, delta: i64) -> Result<Vec<i64>> {
        let step = if largest_wins { -delta } else { delta };
        let mut next = if largest_wins { 1 + delta * (entries.len() as i64 - 1) } else { 1 };
        let mut priorities = Vec::new();
        for entry in entries {
            if let Some(given) = &entry.priority {
                if entries[0].priority.is_none() {
                    let error =
                        Diagnostic::error(entries[0].span, "the first entry needs a priority if any entry has one");
                    return Err(error.note(given.span, "this one has"));
                }
                next = self.natural(given)?.into();
            }
            priorities.push(next);
            next += step;
        }
        Ok(priorities)
    }

    fn warn_of_priorities(&mut self, entries: &Property<Vec<Entry>>, priorities: &[i64], largest_wins: bool) {
        let mut warn = |kind: &str, position: usize, other: usize, message: String| {
            if entries.annotations.values("noWarn").all(|silenced| silenced.as_str() != Some(kind)) {
                let warning = Diagnostic::warning(entries.value[position].span, message);
                let warning =
                    warning.note(entries.value[other].span, format!("this has priority {}", priorities[other]));
                self.reporter
                    .push(warning.help(format!("if that is meant, put `@noWarn(\"{kind}\")` before `entries`")));
            }
        };
        let mut seen = FxHashMap::default();
        for (position, &priority) in priorities.iter().enumerate() {
            if let Some(other) = seen.insert(priority, position) {
                warn("duplicate_priorities", position, other, format!("two entries have priority {priority}"));
            }
            let before = position.saturating_sub(1);
            if priority != priorities[before] && (priority > priorities[before]) == largest_wins {
                let message = format!("this entry, with priority {priority}, wins over the one before it");
                warn("entries_out_of_priority_order", position, before, message);
            }
        }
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
