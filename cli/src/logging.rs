//! The log of the long-running commands: one line for each event, as text or JSON.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use millrace_protocol::config::{Log, LogFormat, LogLevel};
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use crate::{journal, output};

/// The only place where the services can write a log.
pub const SERVICE_DIRECTORY: &str = "/var/log/millrace";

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
        Some(path) => BoxMakeWriter::new(Arc::new(open(path)?)),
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

fn open(path: &Path) -> Result<File> {
    File::options().create(true).append(true).open(path).map_err(|cause| {
        let advice = match cause.kind() {
            ErrorKind::ReadOnlyFilesystem => format!("; under systemd, the place for it is {SERVICE_DIRECTORY}"),
            _ => String::new(),
        };
        anyhow!("cannot open the log {}: {cause}{advice}", path.display())
    })
}

/// A line of the JSON log, for what must be said whatever the log's level, and before there is a log.
pub fn json_line(level: Level, message: &str) -> String {
    let (mut time, message) = (String::new(), serde_json::Value::from(message));
    let _ = SystemTime.format_time(&mut Writer::new(&mut time));
    format!(r#"{{"timestamp":"{time}","level":"{level}","message":{message},"target":"millrace"}}"#)
}
