//! Collects the cases, keeps them between runs, and writes them as tables.

use std::fmt::Write as _;
use std::fs;
use std::path::Path;

use anyhow::{Context as _, Result};
use serde::{Deserialize, Serialize};

use crate::figures::Check;
use crate::{Case, Target, chart};

const RESULTS: &str = "results.json";

/// The latest result of every case, so that suites can be run one at a time.
#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    machine: String,
    /// With the name of their suite.
    cases: Vec<(String, Case)>,
    #[serde(skip)]
    suite: String,
}

impl Report {
    /// Continues the report in `folder`, if there is one from this kind of machine.
    pub fn open(folder: &Path) -> Self {
        let earlier = fs::read(folder.join(RESULTS)).ok().and_then(|bytes| serde_json::from_slice::<Self>(&bytes).ok());
        let machine = machine();
        earlier.filter(|report| report.machine == machine).unwrap_or(Self { machine, ..Self::default() })
    }

    pub fn begin_suite(&mut self, name: &str) {
        println!("# {name}");
        self.suite = name.to_owned();
    }

    /// Prints a case and keeps it, in place of any earlier one of its name.
    pub fn add(&mut self, case: Case) {
        println!("{} ({})", case.name, case.unit);
        case.series.iter().for_each(|series| println!("  {:<44}{}", series.name, series.summary()));
        for check in &case.checks {
            println!("  = {:<42}{:<14}{}", check.value.name, check.value.summary(), verdict(check));
        }
        match self.cases.iter_mut().find(|(suite, old)| *suite == self.suite && old.name == case.name) {
            Some((_, old)) => *old = case,
            None => self.cases.push((self.suite.clone(), case)),
        }
    }

    /// Says that something could not be measured here.
    pub fn skip(&self, what: &str, why: &str) {
        println!("SKIPPED {what}: {why}");
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder)?;
        fs::write(folder.join(RESULTS), serde_json::to_vec_pretty(self)?)?;
        Ok(fs::write(folder.join("chart.svg"), chart::draw(&self.machine, &self.cases))?)
    }

    /// Replaces what stands between `<!-- figures: NAME -->` and `<!-- end -->` in a page, and puts the chart beside
    /// it. NAME is a suite, `machine` or `missed`. The place of a suite that has not been run is left alone.
    pub fn publish(&self, page: &Path) -> Result<()> {
        let text = fs::read_to_string(page).with_context(|| format!("reading {}", page.display()))?;
        fs::write(page, self.fill(&text))?;
        Ok(fs::write(page.with_extension("svg"), chart::draw(&self.machine, &self.cases))?)
    }

    fn fill(&self, page: &str) -> String {
        let (mut filled, mut replacing) = (String::new(), false);
        for line in page.split_inclusive('\n') {
            replacing &= line.trim() != "<!-- end -->";
            if !replacing {
                filled += line;
            }
            let name = line.trim().strip_prefix("<!-- figures: ").and_then(|rest| rest.strip_suffix(" -->"));
            if let Some(section) = name.and_then(|name| self.section(name)) {
                filled += &section;
                replacing = true;
            }
        }
        filled
    }

    fn section(&self, name: &str) -> Option<String> {
        match name {
            "machine" => Some(format!("Measured on {}.\n", self.machine)),
            "missed" => Some(self.missed()),
            _ => self.table(name),
        }
    }

    fn missed(&self) -> String {
        let mut list = String::new();
        for (_, case) in &self.cases {
            for check in case.checks.iter().filter(|check| !check.is_met()) {
                let _ = writeln!(list, "- {}: {}", case.name, check.value.name);
            }
        }
        if list.is_empty() {
            "Every target on this page is met.\n".to_owned()
        } else {
            format!("Targets missed:\n\n{list}")
        }
    }

    fn table(&self, suite: &str) -> Option<String> {
        let mut rows = String::new();
        for (_, case) in self.cases.iter().filter(|(name, _)| name == suite) {
            let series = case.series.iter().map(|series| format!("{}: {}", series.name, series.summary()));
            let checks = case.checks.iter().map(|check| {
                format!("{}: **{}** {}", check.value.name, check.value.summary(), verdict(check)).trim_end().to_owned()
            });
            let [series, checks] = [series.collect::<Vec<_>>(), checks.collect()].map(|lines| lines.join("<br>"));
            let _ = writeln!(rows, "| {} | {} | {series} | {checks} |", case.name, case.unit);
        }
        (!rows.is_empty()).then(|| format!("| Case | Unit | Measured | Result (target) |\n|---|---|---|---|\n{rows}"))
    }
}

fn verdict(check: &Check) -> String {
    let missed = if check.is_met() { "" } else { ", MISSED" };
    match check.target {
        Target::AtLeast(bound) => format!("(at least {bound}{missed})"),
        Target::AtMost(bound) => format!("(at most {bound}{missed})"),
        Target::None => String::new(),
    }
}

fn machine() -> String {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let values = |name: &str| -> Vec<&str> {
        let fields = cpuinfo.lines().filter_map(|line| line.split_once(':'));
        fields.filter(|(key, _)| key.trim() == name).map(|(_, value)| value.trim()).collect()
    };
    let first = |name: &str| values(name).first().copied().unwrap_or("unknown");
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    format!(
        "{} (family {}, model {}), {} cores{}, Linux {}",
        first("model name"),
        first("cpu family"),
        first("model"),
        values("processor").len(),
        if first("flags").contains("hypervisor") { " of a virtual machine" } else { "" },
        release.trim().split('-').next().unwrap_or_default(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Series;

    #[test]
    fn a_page_gets_the_latest_figures_and_keeps_those_not_measured() {
        let mut report = Report::default();
        report.begin_suite("a");
        for sample in [1.0, 7.0] {
            report.add(Case::new("x", "ms", vec![Series::new("us", vec![sample])]).bound("us", Target::AtMost(5.0)));
        }
        let page = ["a", "b", "missed"].map(|name| format!("<!-- figures: {name} -->\nold {name}\n<!-- end -->\n"));
        let filled = report.fill(&page.concat());
        assert!(filled.contains("| x | ms | us: 7.00 | us, ms: **7.00** (at most 5, MISSED) |\n<!-- end -->"));
        assert!(filled.contains("- x: us, ms") && filled.contains(&page[1]) && !filled.contains("old a"));
        assert_eq!(report.fill(&filled), filled);
    }
}
