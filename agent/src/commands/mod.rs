//! BMv2's runtime command language, and our additions to it. To add a command, add a row to `table.rs`.

mod args;
mod arrays;
mod complete;
mod dump;
mod entries;
mod export;
mod externs;
pub mod names;
mod ports;
mod profiles;
mod replication;
mod shell;
mod switch;
mod table;
mod text;
mod value_sets;
pub mod values;

use std::fmt;

use millrace_protocol::Config;

pub(crate) use self::args::starts_comment;
pub use self::args::words;
pub use self::complete::{Completion, complete};
use self::shell::{Shell, check_output, say};
pub use self::table::{help, is_for_ctl, summaries, usage};
pub(crate) use self::text::dropped_lines;
use self::text::joined;
pub use self::text::quoted;
use crate::progress::Progress;
use crate::store::{Error, Store, ensure};

/// Bytes in a commands file, or in a script for `ctl`.
pub(crate) const MAX_SCRIPT_BYTES: usize = 1 << 29;
/// Bytes that one script prints.
const MAX_OUTPUT_BYTES: usize = 1 << 29;
/// Words in one command.
const MAX_WORDS: usize = 1 << 15;

/// Commands, one to a line.
#[derive(Clone, Copy)]
pub struct Script<'a> {
    /// Shown in messages. If it is empty, they name no place.
    pub name: &'a str,
    pub text: &'a str,
    /// The number of its first line.
    pub first_line: usize,
    /// Whether to print nothing.
    pub quiet: bool,
    /// That of a running switch.
    pub config: Option<&'a Config>,
}

/// Why a script was not applied.
#[derive(Clone, Debug)]
pub struct ScriptError {
    pub name: String,
    /// `None` if no one line is to blame.
    pub line: Option<usize>,
    pub error: Error,
}

impl fmt::Display for ScriptError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (&*self.name, self.line) {
            ("", _) => write!(f, "{}", self.error),
            (name, Some(line)) => write!(f, "{name}:{line}: {}", self.error),
            (name, None) => write!(f, "{name}: {}", self.error),
        }
    }
}

impl std::error::Error for ScriptError {}

/// Applies all of a commands file or none of it, and returns what it prints.
pub fn run(store: &Store, name: &str, text: &str) -> std::result::Result<String, ScriptError> {
    Script::new(name, text).run(store)
}

impl<'a> Script<'a> {
    pub fn new(name: &'a str, text: &'a str) -> Self {
        Self { name, text, first_line: 1, quiet: false, config: None }
    }

    /// As [`run`].
    pub fn run(self, store: &Store) -> std::result::Result<String, ScriptError> {
        let mut line = None;
        let output = store.transact(false, |transaction| {
            let fits = self.text.len() <= MAX_SCRIPT_BYTES;
            ensure!(fits, ResourceExhausted, "a commands file has at most {MAX_SCRIPT_BYTES} bytes");
            let program = transaction.view().ok().map(|view| view.program().clone());
            let mut shell = Shell { transaction, program, script: self, output: String::new() };
            let mut progress = Progress::new("reading commands");
            for (number, text) in (self.first_line..).zip(self.text.lines()) {
                shell.line(text).inspect_err(|_| line = Some(number))?;
                progress.step();
            }
            Ok(shell.output)
        });
        output.map_err(|error| ScriptError { name: self.name.to_owned(), line, error })
    }
}
