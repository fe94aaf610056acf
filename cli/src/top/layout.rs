//! Rows and numbers, set in columns.

use ratatui::style::Style;
use ratatui::text::Line;

use crate::output::printable;

pub type Row = (Vec<String>, Style);

/// A table under its `headings`, in which `<` sets a column flush left and `_` is a space. Nothing if it has no rows.
pub fn section(headings: &str, rows: Vec<Row>) -> Vec<Line<'static>> {
    if rows.is_empty() {
        return Vec::new();
    }
    let left: Vec<_> = headings.split(' ').map(|heading| heading.starts_with('<')).collect();
    let titles = headings.split(' ').map(|heading| heading.trim_start_matches('<').replace('_', " ")).collect();
    let rows: Vec<Row> = [(titles, Style::new().bold().underlined())].into_iter().chain(rows).collect();
    // Wide enough for any number, so that columns stand still as the numbers change.
    let least = |column: usize| if left[column] { 0 } else { 5 };
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.0.get(column))
            .map(|cell: &String| cell.chars().count())
            .fold(least(column), usize::max)
    };
    let widths: Vec<_> = (0..left.len()).map(width).collect();
    let line = |(cells, style): &Row| {
        let pad = |((cell, &width), &left)| if left { format!("{cell:<width$}") } else { format!("{cell:>width$}") };
        let cells: Vec<_> = cells
            .iter()
            .map(|cell| printable(cell).replace(['\n', '\t'], " "))
            .zip(&widths)
            .zip(&left)
            .map(pad)
            .collect();
        Line::styled(cells.join("  "), *style)
    };
    [Line::default()].into_iter().chain(rows.iter().map(line)).collect()
}

/// Three significant digits and a prefix: `12.3k`.
pub fn short(mut number: f64) -> String {
    let mut prefixes = ["k", "M", "G", "T", "P", "E"].into_iter();
    let mut prefix = "";
    while number >= 999.5
        && let Some(next) = prefixes.next()
    {
        (number, prefix) = (number / 1000.0, next);
    }
    let decimals = if prefix.is_empty() { 0 } else { usize::from(number < 99.95) + usize::from(number < 9.995) };
    format!("{number:.decimals$}{prefix}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        assert_eq!(
            [0.0, 999.0, 999.7, 12_345.0, 99_999.0, 1.4881e7].map(short),
            ["0", "999", "1.00k", "12.3k", "100k", "14.9M"]
        );
    }
}
