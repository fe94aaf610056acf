//! BMv2's runtime command language, and our additions to it. To add a command, add a row to `table.rs`.

mod args;
mod complete;
mod dump;
mod entries;
mod export;
mod externs;
pub mod names;
mod profiles;
mod replication;
mod switch;
mod table;
pub mod values;

use std::fmt::{self, Write};
use std::sync::Arc;

use millrace_protocol::Config;

use self::args::Args;
pub use self::args::words;
pub use self::complete::{Completion, complete};
use self::table::Handler;
pub use self::table::{help, is_for_ctl, usage};
use crate::progress::Progress;
use crate::store::{Error, Loaded, Result, Store, Transaction, Update, View, ensure, error};

/// Bytes in a commands file, or in a script for `ctl`.
pub const MAX_SCRIPT_BYTES: usize = 1 << 29;
/// Bytes that one script prints.
pub const MAX_OUTPUT_BYTES: usize = 1 << 29;
/// Words in one command.
pub const MAX_WORDS: usize = 1 << 15;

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

/// What a command works on.
struct Shell<'a, 't> {
    transaction: &'a mut Transaction<'t>,
    program: Option<Arc<Loaded>>,
    script: Script<'a>,
    output: String,
}

/// Prints a line of a command's answer.
macro_rules! say {
    ($shell:expr, $($format:tt)+) => {{
        let line = format!($($format)+);
        $shell.say(&line)
    }};
}
use say;

impl Shell<'_, '_> {
    fn line(&mut self, text: &str) -> Result {
        let mut words = words(text);
        let Some(name) = words.next() else { return Ok(()) };
        let command = table::find(name)?;
        let program = self.program.clone();
        let mut args = Args::new(command, words, program.as_deref().map(Loaded::schema))?;
        match command.handler {
            Handler::Agent(handler) => handler(self, &mut args)?,
            Handler::Ctl => return Err(error!(InvalidArgument, "`{name}` only works in `millrace ctl`")),
        }
        args.finish()
    }

    fn view(&self) -> Result<View<'_>> {
        self.transaction.view()
    }

    fn apply(&mut self, update: Update) -> Result {
        self.transaction.apply(update)
    }

    fn say(&mut self, line: &str) -> Result {
        if !self.script.quiet {
            _ = writeln!(self.output, "{line}");
        }
        check_output(&self.output)
    }

    /// Prints what `write` makes of the store.
    fn show(&mut self, write: impl FnOnce(View, &mut String) -> Result) -> Result {
        write(self.transaction.view()?, &mut self.output)?;
        if self.script.quiet {
            self.output.clear();
        }
        check_output(&self.output)
    }
}

fn check_output(output: &str) -> Result {
    let fits = output.len() <= MAX_OUTPUT_BYTES;
    ensure!(fits, ResourceExhausted, "the answer is longer than {MAX_OUTPUT_BYTES} bytes; read less at once");
    Ok(())
}

/// A user's word in a message: short, and without control characters.
pub(crate) fn quoted(word: &str) -> String {
    const SHOWN: usize = 80;
    let shown: String = word.chars().take(SHOWN).flat_map(char::escape_debug).collect();
    format!("`{shown}{}`", if word.chars().nth(SHOWN).is_some() { "..." } else { "" })
}

fn joined<T: fmt::Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let mut text = String::new();
    for (i, item) in items.into_iter().enumerate() {
        _ = write!(text, "{}{item}", if i == 0 { "" } else { separator });
    }
    text
}
