//! The priorities of a table's `entries`.

use rustc_hash::FxHashMap;

use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::p4_16::tree::{Entry, Property, Table};

/// P4Runtime's priorities are positive numbers of 32 signed bits, and we may have to add one.
const HIGHEST_PRIORITY: i64 = i32::MAX as i64 - 1;

impl Elaborator<'_> {
    /// As P4Runtime has them: the higher wins, and all are zero in a table that has none.
    pub(super) fn priorities(
        &mut self,
        table: &Table,
        entries: &Property<Vec<Entry>>,
        needed: bool,
    ) -> Result<Vec<u32>> {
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
        let lowest = priorities.iter().min().copied().unwrap_or(1);
        let highest = priorities.iter().max().copied().unwrap_or(1);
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
