//! Collects samples into families. A name that ends in `_total` is a counter, and any other is a gauge.

use millrace_ir::control::Count;
use prometheus::proto::{self, LabelPair, Metric, MetricFamily, MetricType};

type Label<'a> = (&'static str, &'a dyn ToString);

#[derive(Default)]
pub(super) struct Families {
    pub all: Vec<MetricFamily>,
    /// The labels of whatever is being described.
    labels: Vec<LabelPair>,
}

impl Families {
    /// Sets the labels of the samples that follow.
    pub fn describe(&mut self, labels: &[Label]) {
        self.labels = labels.iter().map(pair).collect();
    }

    pub fn add(&mut self, name: &str, help: &str, value: impl Into<u64>) {
        self.with(name, help, &[], value.into());
    }

    pub fn with(&mut self, name: &str, help: &str, labels: &[Label], value: u64) {
        self.sample(name, help, labels, value as f64);
    }

    /// Adds a counter of packets and one of bytes.
    pub fn count(&mut self, prefix: &str, what: &str, labels: &[Label], count: Count) {
        self.with(&format!("{prefix}_packets_total"), &format!("Packets {what}."), labels, count.packets);
        self.with(&format!("{prefix}_bytes_total"), &format!("Bytes {what}."), labels, count.bytes);
    }

    pub fn sample(&mut self, name: &str, help: &str, labels: &[Label], value: f64) {
        let mut metric = Metric::default();
        metric.set_label(self.labels.iter().cloned().chain(labels.iter().map(pair)).collect());
        let kind = if name.ends_with("_total") {
            let mut counter = proto::Counter::default();
            counter.set_value(value);
            metric.set_counter(counter);
            MetricType::COUNTER
        } else {
            let mut gauge = proto::Gauge::default();
            gauge.set_value(value);
            metric.set_gauge(gauge);
            MetricType::GAUGE
        };
        let name = format!("millrace_{name}");
        let at = self.all.iter().rposition(|family| family.name() == name).unwrap_or_else(|| {
            let mut family = MetricFamily::default();
            family.set_name(name);
            family.set_help(help.to_owned());
            family.set_field_type(kind);
            self.all.push(family);
            self.all.len() - 1
        });
        self.all[at].mut_metric().push(metric);
    }
}

fn pair((name, value): &Label) -> LabelPair {
    let mut pair = LabelPair::default();
    pair.set_name((*name).to_owned());
    pair.set_value(value.to_string());
    pair
}
