//! Samples, their statistics, and the ratios that targets are set on.

use serde::{Deserialize, Serialize};

/// The samples of one contender, one for each round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Series {
    pub name: String,
    pub samples: Vec<f64>,
}

impl Series {
    pub fn new(name: &str, samples: Vec<f64>) -> Self {
        Self { name: name.to_owned(), samples }
    }

    /// Interpolates between the samples, of which there must be one.
    pub fn quantile(&self, fraction: f64) -> f64 {
        let mut sorted = self.samples.clone();
        sorted.sort_by(f64::total_cmp);
        let position = fraction * (sorted.len() - 1) as f64;
        let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
        below + (above - below) * position.fract()
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// The median, with half the range between the quartiles as a percentage of it.
    pub fn summary(&self) -> String {
        let median = self.median();
        let decimals = if median == 0.0 { 0 } else { (2.0 - median.abs().log10().floor()).max(0.0) as usize };
        let spread = 50.0 * (self.quantile(0.75) - self.quantile(0.25)) / median.abs();
        if self.samples.len() > 1 && spread.is_finite() {
            format!("{median:.decimals$} ±{spread:.0}%")
        } else {
            format!("{median:.decimals$}")
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// The figure is only reported.
    None,
}

/// A ratio or a plain figure, and what it should be.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Check {
    pub value: Series,
    pub target: Target,
}

impl Check {
    pub fn is_met(&self) -> bool {
        match self.target {
            Target::AtLeast(bound) => self.value.median() >= bound,
            Target::AtMost(bound) => self.value.median() <= bound,
            Target::None => true,
        }
    }
}

/// Contenders measured side by side, in one unit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Case {
    pub name: String,
    pub unit: String,
    pub series: Vec<Series>,
    pub checks: Vec<Check>,
}

impl Case {
    pub fn new(name: &str, unit: &str, series: Vec<Series>) -> Self {
        Self { name: name.to_owned(), unit: unit.to_owned(), series, checks: Vec::new() }
    }

    fn find(&self, name: &str) -> Option<&Series> {
        self.series.iter().find(|series| series.name == name)
    }

    /// Adds the ratio of two series, taken round by round. It is left out if either contender did not run.
    pub fn ratio(mut self, label: &str, numerator: &str, denominator: &str, target: Target) -> Self {
        if let (Some(above), Some(below)) = (self.find(numerator), self.find(denominator)) {
            let ratios = above.samples.iter().zip(&below.samples).map(|(above, below)| above / below).collect();
            self.checks.push(Check { value: Series::new(label, ratios), target });
        }
        self
    }

    /// Adds a figure that is not in the case's unit.
    pub fn check(mut self, value: Series, target: Target) -> Self {
        self.checks.push(Check { value, target });
        self
    }

    /// Sets a target on a series itself.
    pub fn bound(mut self, name: &str, target: Target) -> Self {
        if let Some(series) = self.find(name) {
            self.checks
                .push(Check { value: Series::new(&format!("{name}, {}", self.unit), series.samples.clone()), target });
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratios_are_taken_within_each_round() {
        let series = vec![Series::new("a", vec![10.0, 40.0, 30.0]), Series::new("b", vec![5.0, 10.0, 15.0])];
        let case = Case::new("case", "ns", series)
            .ratio("a to b", "a", "b", Target::AtLeast(3.0))
            .ratio("a to absent", "a", "absent", Target::None)
            .bound("b", Target::AtMost(10.0));
        let checks: Vec<_> = case.checks.iter().map(|check| (check.value.summary(), check.is_met())).collect();
        assert_eq!(checks, [("2.00 ±25%".to_owned(), false), ("10.0 ±25%".to_owned(), true)]);
    }
}
