//! What each command works on: the script's transaction, and its output.

use std::fmt::Write;
use std::sync::Arc;

use super::args::{Args, words};
use super::table::{self, Handler};
use super::{MAX_OUTPUT_BYTES, Script};
use crate::store::{Loaded, Result, Transaction, Update, View, ensure, error};

/// What a command works on.
pub(super) struct Shell<'a, 't> {
    pub transaction: &'a mut Transaction<'t>,
    pub program: Option<Arc<Loaded>>,
    pub script: Script<'a>,
    pub output: String,
}

/// Prints a line of a command's answer.
macro_rules! say {
    ($shell:expr, $($format:tt)+) => {{
        let line = format!($($format)+);
        $shell.say(&line)
    }};
}
pub(super) use say;

impl Shell<'_, '_> {
    pub(super) fn line(&mut self, text: &str) -> Result {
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

    pub(super) fn view(&self) -> Result<View<'_>> {
        self.transaction.view()
    }

    pub(super) fn apply(&mut self, update: Update) -> Result {
        self.transaction.apply(update)
    }

    pub(super) fn say(&mut self, line: &str) -> Result {
        if !self.script.quiet {
            _ = writeln!(self.output, "{line}");
        }
        check_output(&self.output)
    }

    /// Prints what `write` makes of the store.
    pub(super) fn show(&mut self, write: impl FnOnce(View, &mut String) -> Result) -> Result {
        write(self.transaction.view()?, &mut self.output)?;
        if self.script.quiet {
            self.output.clear();
        }
        check_output(&self.output)
    }
}

pub(super) fn check_output(output: &str) -> Result {
    let fits = output.len() <= MAX_OUTPUT_BYTES;
    ensure!(fits, ResourceExhausted, "the answer is longer than {MAX_OUTPUT_BYTES} bytes; read less at once");
    Ok(())
}
