//! Reading a scrape.

/// A scrape in Prometheus's text format.
#[derive(Debug)]
pub struct Metrics(pub String);

impl Metrics {
    /// The values of the series called `name` that have all these labels.
    pub fn values(&self, name: &str, labels: &[(&str, &str)]) -> Vec<f64> {
        let value = |line: &str| {
            let (series, value) = line.strip_prefix(name)?.rsplit_once(' ')?;
            let has = |(label, value): &(&str, &str)| {
                ['{', ','].iter().any(|before| series.contains(&format!("{before}{label}=\"{value}\"")))
            };
            ((series.is_empty() || series.starts_with('{')) && labels.iter().all(has)).then(|| value.parse().ok())?
        };
        self.0.lines().filter_map(value).collect()
    }

    /// The sum of those values, as a whole number. Fails the test if there is no metric called `name`.
    #[track_caller]
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> u64 {
        assert!(!self.values(name, &[]).is_empty(), "no metric {name} in:\n{}", self.0);
        self.values(name, labels).iter().sum::<f64>() as u64
    }
}
