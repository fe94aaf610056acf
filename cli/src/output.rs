//! Everything that the command prints. `println!` panics when the reader has gone away, so nothing here uses it.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, anyhow};
use clap::builder::styling::{AnsiColor, Style};
use millrace_ir::DropReason;
use millrace_protocol::config::LogFormat;
use tracing::Level;

use crate::{journal, logging};

static IS_JSON: AtomicBool = AtomicBool::new(false);

/// Prints a line of the command's result on standard output.
macro_rules! say {
    ($($format:tt)*) => { $crate::output::line(format_args!($($format)*)) };
}

/// Prints a line on standard error, where a failure to print has nowhere to be reported.
macro_rules! note {
    ($($format:tt)*) => { $crate::output::aside(format_args!($($format)*)) };
}

pub(crate) use {note, say};

pub fn line(text: fmt::Arguments<'_>) -> Result<()> {
    write(format!("{}\n", printable(&text.to_string())).as_bytes())
}

pub fn aside(text: fmt::Arguments<'_>) {
    error_line(&printable(&text.to_string()));
}

/// In one write, so that it does not mingle with the lines of other processes on the terminal.
fn error_line(line: &str) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Writes bytes to standard output as they are.
pub fn write(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(bytes).and_then(|()| out.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Exit(0).into(),
        _ => anyhow!("cannot write to standard output: {error}"),
    })
}

pub fn warn(text: impl Display) {
    labelled(Level::WARN, &text.to_string());
}

/// Whether standard error takes colours.
pub fn is_coloured() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()
}

/// Makes warnings and errors match a log of this format, whose reader gets them too.
pub fn set_format(format: LogFormat) {
    IS_JSON.store(format == LogFormat::Json, Ordering::Relaxed);
}

fn labelled(level: Level, text: &str) {
    let text = if IS_JSON.load(Ordering::Relaxed) { logging::json_line(level, text) } else { with_label(level, text) };
    error_line(if journal::is_standard_error() { journal::lines(level, &text) } else { text }.trim_end());
}

fn with_label(level: Level, text: &str) -> String {
    let (label, colour) =
        if level == Level::ERROR { ("error", AnsiColor::Red) } else { ("warning", AnsiColor::Yellow) };
    let style = if is_coloured() { colour.on_default().bold() } else { Style::new() };
    format!("{style}{label}:{style:#} {}", printable(text))
}

/// Keeps names and source text that came from a file from driving the terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    let control = |c: char| c.is_control() && c != '\n' && c != '\t';
    if text.contains(control) { text.replace(control, "\u{fffd}").into() } else { text.into() }
}

/// `1 packet`, `2 packets`.
pub fn count<N: Display + PartialEq + From<u8>>(number: N, noun: &str) -> String {
    format!("{number} {noun}{}", if number == N::from(1) { "" } else { "s" })
}

/// `dropped 2 packets: ` and why.
pub fn dropped<N: Display + PartialEq + From<u8>>(packets: N, reason: DropReason) -> String {
    format!("dropped {}: {}", count(packets, "packet"), reason.meaning())
}

/// Ends the command with this status, when all that there is to say has been said.
#[derive(Debug, thiserror::Error)]
#[error("exit status {0}")]
pub struct Exit(pub u8);

/// Wrong usage that the argument parser cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

pub fn report(error: &anyhow::Error) {
    if !error.is::<Exit>() {
        // The compiler's diagnostics come with a label of their own.
        let text = without_error_numbers(&format!("{error:#}"));
        labelled(Level::ERROR, text.strip_prefix("error: ").unwrap_or(&text));
    }
}

/// Takes out the ` (os error 2)` that follows the system's words for an error.
pub fn without_error_numbers(text: &str) -> String {
    const START: &str = " (os error ";
    let mut parts = text.split(START);
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        match part.split_once(')').filter(|(number, _)| number.parse::<u16>().is_ok()) {
            Some((_, rest)) => plain += rest,
            None => plain.extend([START, part]),
        }
    }
    plain
}

/// Reports how a command ended, and gives its exit status.
pub fn finish(outcome: Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    report(&error);
    match error.downcast_ref() {
        Some(Exit(status)) => ExitCode::from(*status),
        None if error.is::<Usage>() => ExitCode::from(2),
        None => ExitCode::FAILURE,
    }
}
