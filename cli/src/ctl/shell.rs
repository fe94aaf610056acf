//! The interactive shell. Each line has a connection of its own, so the shell outlasts a restart of the agent.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::Result;
use millrace_agent::commands::Completion;
use millrace_agent::ctl::Client;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Context, Editor};

use crate::output::{self, note, printable};

const HISTORY_LINES: usize = 2000;

struct Names<'a> {
    socket: &'a Path,
}

impl Completer for Names<'_> {
    type Candidate = Pair;

    fn complete(&self, line: &str, cursor: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<Pair>)> {
        let found = Client::connect(self.socket).and_then(|mut client| client.complete(&line[..cursor]));
        let Ok(Completion { start, candidates, is_file }) = found else { return Ok((cursor, Vec::new())) };
        if is_file {
            return FilenameCompleter::new().complete_path(line, cursor);
        }
        let pair =
            |name: &String| Pair { display: printable(name).into(), replacement: format!("{} ", printable(name)) };
        Ok((start, candidates.iter().map(pair).collect()))
    }
}

impl rustyline::hint::Hinter for Names<'_> {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Names<'_> {}
impl rustyline::validate::Validator for Names<'_> {}
impl rustyline::Helper for Names<'_> {}

fn history_file() -> Option<PathBuf> {
    let state =
        env::var_os("XDG_STATE_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".local/state")))?;
    fs::create_dir_all(state.join("millrace")).ok()?;
    Some(state.join("millrace/history"))
}

pub fn run(socket: &Path) -> Result<()> {
    Client::connect(socket)?;
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .auto_add_history(true)
        .max_history_size(HISTORY_LINES)?;
    let mut editor = Editor::<_, FileHistory>::with_config(config.build())?;
    editor.set_helper(Some(Names { socket }));
    // A shell without history is still a shell.
    let history = history_file();
    let _ = history.as_ref().map(|path| editor.load_history(path));
    note!("Connected to {}. `help` lists the commands, Tab completes, Ctrl-D leaves.", socket.display());
    loop {
        let line = match editor.readline("millrace> ") {
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            line => line?,
        };
        let _ = history.as_ref().map(|path| editor.append_history(path));
        match line.trim() {
            "" => {}
            "exit" | "quit" => return Ok(()),
            // A paste of several lines is a script.
            text => super::command(socket, if text.contains('\n') { "<paste>" } else { "" }, text)
                .unwrap_or_else(|error| output::report(&error)),
        }
    }
}
