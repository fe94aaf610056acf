//! The chart: a group of bars for each case that compares contenders.

use std::fmt::Write as _;

use crate::Case;
use crate::ours::INTERPRETER;
use crate::suites::SUITES;

const WIDTH: usize = 1000;
const COLUMN: usize = WIDTH / 2;
const ROW: usize = 18;
const LABELS: usize = 210;
const LONGEST_BAR: f64 = 190.0;

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

/// Leaves out single samples, and the interpreter, beside which no other bar could be seen.
fn drawable(case: &Case) -> Case {
    let series = case.series.iter().filter(|series| series.samples.len() > 1 && series.name != INTERPRETER);
    Case::new(&case.name, &case.unit, series.cloned().collect())
}

/// Draws the cases in two columns. Each has its own linear scale, and a line over each bar spans its quartiles.
pub fn draw(machine: &str, cases: &[(String, Case)]) -> String {
    let mut cases: Vec<_> = cases.iter().collect();
    cases.sort_by_key(|(suite, _)| SUITES.iter().position(|(name, _)| name == suite));
    let cases: Vec<_> = cases.iter().map(|(_, case)| drawable(case)).filter(|case| case.series.len() > 1).collect();
    let height = |case: &Case| (case.series.len() + 2) * ROW;
    let half = cases.iter().map(height).sum::<usize>() / 2;
    let (mut body, mut bottoms) = (String::new(), [0, 0]);
    for case in &cases {
        let column = usize::from(bottoms[0] >= half);
        let (x, y) = (column * COLUMN + 10, bottoms[column] + 3 * ROW);
        let _ = writeln!(body, r#"<g transform="translate({x} {y})">{}</g>"#, bars(case));
        bottoms[column] += height(case);
    }
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/><text x="10" y="{ROW}">Medians and quartiles on {}</text>
{body}</svg>
"##,
        bottoms[0].max(bottoms[1]) + 2 * ROW,
        escape(machine),
    )
}

fn bars(case: &Case) -> String {
    let longest = case.series.iter().map(|series| series.quantile(0.75)).fold(f64::MIN_POSITIVE, f64::max);
    let mut svg = format!(r#"<text font-weight="bold">{} ({})</text>"#, escape(&case.name), escape(&case.unit));
    for (index, series) in case.series.iter().enumerate() {
        let [low, median, high] = [0.25, 0.5, 0.75].map(|at| series.quantile(at) / longest * LONGEST_BAR);
        let colour = if series.name.to_lowercase().starts_with("millrace") { "#1668b3" } else { "#a9b1ba" };
        let _ = write!(
            svg,
            r##"
<g transform="translate({LABELS} {})"><text x="-6" text-anchor="end">{}</text><rect y="-11" width="{median:.1}" height="13" fill="{colour}"/><path d="M{low:.1} -4.5H{high:.1}" stroke="#000"/><text x="{:.1}">{}</text></g>"##,
            (index + 1) * ROW,
            escape(&series.name),
            high + 6.0,
            series.summary(),
        );
    }
    svg
}
