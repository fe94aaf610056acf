//! The values that options take, where the configuration file has the same ones.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use millrace_protocol::config::{LogFormat, LogLevel, Polling, Standard};

pub const STANDARDS: &[(&str, Standard)] = &[("p4-14", Standard::P4_14), ("p4-16", Standard::P4_16)];
pub const POLLING: &[(&str, Polling)] = &[("adaptive", Polling::Adaptive), ("busy", Polling::Busy)];
pub const LOG_FORMATS: &[(&str, LogFormat)] = &[("text", LogFormat::Text), ("json", LogFormat::Json)];
pub const LOG_LEVELS: &[(&str, LogLevel)] = &[
    ("off", LogLevel::Off),
    ("error", LogLevel::Error),
    ("warn", LogLevel::Warn),
    ("info", LogLevel::Info),
    ("debug", LogLevel::Debug),
    ("trace", LogLevel::Trace),
];

pub fn choice<T: Copy + Send + Sync>(choices: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0))
        .try_map(|name| choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or("unknown value"))
}
