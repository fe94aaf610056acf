//! The log of the long-running commands: one line for each event, as text or JSON.

use std::fs::File;
use std::io;
use std::sync::Arc;

use anyhow::{Context, Result};
use millrace_protocol::config::{Log, LogFormat, LogLevel};
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use crate::{journal, output};

pub fn start(log: &Log) -> Result<()> {
    let level = match log.level {
        LogLevel::Off => LevelFilter::OFF,
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    // The libraries' own chatter would drown the switch's.
    let filter = Targets::new().with_target("millrace", level).with_default(level.min(LevelFilter::ERROR));
    let to_journal = log.file.is_none() && journal::is_standard_error();
    let writer = match &log.file {
        Some(path) => {
            let file = File::options().create(true).append(true).open(path);
            BoxMakeWriter::new(Arc::new(file.with_context(|| format!("cannot open the log {}", path.display()))?))
        }
        None if to_journal => BoxMakeWriter::new(journal::Writer(Level::INFO)),
        None => BoxMakeWriter::new(io::stderr),
    };
    let coloured = log.file.is_none() && output::is_coloured();
    // Reporting a failed write would panic if standard error is what failed.
    let lines = fmt::layer().with_writer(writer).with_ansi(coloured).log_internal_errors(false);
    let lines = match log.format {
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
        LogFormat::Text if to_journal => lines.with_target(false).without_time().boxed(),
        LogFormat::Text => lines.with_target(false).boxed(),
    };
    Ok(tracing_subscriber::registry().with(lines).with(filter).try_init()?)
}
