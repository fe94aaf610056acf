//! The cells of the program's own counters that a scrape shows.

use millrace_ir::CounterId;
use millrace_ir::control::{Command, Count, MAX_READ, Reply, Selection};
use millrace_ir::schema::Cells;

use super::snapshot::Reader;

/// The cells that one scrape looks at, over all counters.
const MAX_SCANNED_CELLS: usize = 1 << 18;

pub(super) struct Counter {
    pub name: String,
    /// Each under its `index` label.
    pub cells: Vec<(String, Count)>,
    pub omitted: usize,
}

/// Empty if the dataplane does not answer in time.
pub(super) fn read(reader: &mut Reader, max_series: usize) -> Vec<Counter> {
    let Some(loaded) = reader.loaded.clone() else { return Vec::new() };
    let schema = &loaded.program.schema;
    let sizes: Vec<_> = schema.counters.iter().map(|counter| schema.cell_count(&counter.cells) as usize).collect();
    let scanned = fair_shares(&sizes, MAX_SCANNED_CELLS);
    let active = (0..).zip(&scanned).map(|(id, &cells)| active_cells(reader, CounterId(id), cells as u32));
    let Some(active) = active.collect::<Option<Vec<_>>>() else { return Vec::new() };
    let shown = fair_shares(&active.iter().map(Vec::len).collect::<Vec<_>>(), max_series);

    let counters = schema.counters.iter().zip(active).enumerate().map(|(at, (counter, active))| {
        let label = |cell: u32| match counter.cells {
            Cells::Direct(_) => cell.checked_sub(1).map_or("default".into(), |handle| handle.to_string()),
            Cells::Indexed { .. } => cell.to_string(),
        };
        Counter {
            name: counter.info.name.clone(),
            cells: active[..shown[at]].iter().map(|&(cell, count)| (label(cell), count)).collect(),
            omitted: sizes[at] - scanned[at] + active.len() - shown[at],
        }
    });
    counters.collect()
}

/// The first cell, so that every counter has a series, and those of the first `cells` that have counted.
fn active_cells(reader: &mut Reader, counter: CounterId, cells: u32) -> Option<Vec<(u32, Count)>> {
    let mut active = Vec::new();
    for start in (0..cells).step_by(MAX_READ) {
        let range = start..cells.min(start + MAX_READ as u32);
        let read = Command::ReadCounter { counter, cells: Selection::Range(range.clone()) };
        let Reply::Counts(counts) = reader.engine(read)? else { return None };
        active.extend(range.zip(counts).filter(|&(cell, count)| cell == 0 || count != Count::default()));
    }
    Some(active)
}

/// Gives each the same share of `budget`, and hands on what the modest ones leave.
fn fair_shares(wanted: &[usize], mut budget: usize) -> Vec<usize> {
    let mut order: Vec<_> = (0..wanted.len()).collect();
    order.sort_by_key(|&at| wanted[at]);
    let mut shares = vec![0; wanted.len()];
    for (served, &at) in order.iter().enumerate() {
        shares[at] = wanted[at].min(budget / (wanted.len() - served));
        budget -= shares[at];
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::fair_shares;

    #[test]
    fn a_large_counter_cannot_crowd_out_a_small_one() {
        assert_eq!(fair_shares(&[1000, 2, 50], 10), [4, 2, 4]);
        assert_eq!(fair_shares(&[3, 2], 10), [3, 2]);
        assert_eq!(fair_shares(&[3, 2], 0), [0, 0]);
    }
}
