//! `millrace ctl`. The agent reads and runs the commands; this is their way there.

mod shell;
mod watch;

use std::io::{self, IsTerminal};
use std::path::Path;

use anyhow::{Context, Result};
use millrace_agent::ctl::Client;
use millrace_agent::live::Request;
use millrace_agent::metrics::Snapshot;
use millrace_agent::{commands, files};
use millrace_compiler::text;
use millrace_protocol::Connection;

use self::watch::Watch;
use crate::output::{Usage, say};
use crate::progress::Progress;
use crate::sockets::SocketArgs;

/// Program and inspect a running switch, with BMv2's runtime commands
///
/// Runs one command, or a script from standard input (all of it or nothing), or a shell with completion.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  millrace ctl help
  millrace ctl table_add ipv4_routes route 10.0.2.0/24 '=>' 2
  millrace ctl < routes.txt
  millrace ctl capture - port 1 | tcpdump -nr -
  millrace ctl trace port 1 count 3")]
pub struct Args {
    #[command(flatten)]
    socket: SocketArgs,
    /// One command and its arguments
    #[arg(value_name = "COMMAND", trailing_var_arg = true)]
    words: Vec<String>,
}

impl Args {
    /// Every word after the command's name is the command's, but for a `--socket` and a `--` that ends the search for it.
    fn take_own_options(&mut self) -> Result<(), Usage> {
        let mut words = std::mem::take(&mut self.words).into_iter();
        while let Some(word) = words.next() {
            let path = match word.as_str() {
                "--" => break,
                "--socket" => Some(words.next().ok_or_else(|| Usage("--socket needs a PATH".into()))?),
                _ => word.strip_prefix("--socket=").map(String::from),
            };
            match path {
                Some(_) if self.socket.socket.is_some() => return Err(Usage("--socket is given twice".into())),
                Some(path) => self.socket.socket = Some(path.into()),
                None => self.words.push(word),
            }
        }
        self.words.extend(words);
        Ok(())
    }
}

pub fn run(mut args: Args) -> Result<()> {
    args.take_own_options()?;
    if args.words.iter().any(|word| word == "=") {
        let advice = "the shell took the `>` of `=>` for a redirection, and has written a file; put '=>' in quotes";
        return Err(Usage(advice.into()).into());
    }
    let words: Vec<_> = args.words.iter().map(String::as_str).collect();
    match words[..] {
        ["help"] | ["help", "-h" | "--help"] => return say!("{}", commands::help(None)?.trim_end()),
        ["help", name] | [name, .., "-h" | "--help"] => return say!("{}", commands::help(Some(name))?.trim_end()),
        _ => {}
    }
    let socket = args.socket.find()?;
    match args.words.as_slice() {
        [] if io::stdin().is_terminal() => shell::run(&socket),
        [] => {
            let bytes = files::read_all(io::stdin()).context("cannot read standard input")?;
            command(&socket, "<stdin>", &text::decode(&bytes))
        }
        [line] => command(&socket, "", line),
        _ => match Watch::parse(&words) {
            Some(watch) => watch?.run(&socket),
            None => command(&socket, "", &line_of(&args.words)),
        },
    }
}

/// A file's name stays one word, whatever spaces it has.
fn line_of(words: &[String]) -> String {
    let takes_files = words.first().is_some_and(|name| commands::is_for_ctl(name));
    let spell = |word: &String| {
        if takes_files && word.contains(char::is_whitespace) { format!("\"{word}\"") } else { word.clone() }
    };
    words.iter().map(spell).collect::<Vec<_>>().join(" ")
}

/// Runs one command or a script, and prints what it says.
fn command(socket: &Path, name: &str, text: &str) -> Result<()> {
    if !text.trim().contains('\n')
        && let Some(watch) = Watch::parse(&commands::words(text).collect::<Vec<_>>())
    {
        return watch?.run(socket);
    }
    let progress = Progress::start("waiting for the switch");
    let output = script(socket, name, text)?;
    drop(progress);
    if output.is_empty() { Ok(()) } else { say!("{}", output.trim_end_matches('\n')) }
}

pub fn script(socket: &Path, name: &str, text: &str) -> Result<String> {
    Ok(Client::connect(socket)?.run(name, text)?)
}

fn live(socket: &Path, request: Request) -> Result<Connection> {
    Ok(Client::connect(socket)?.live(request)?)
}

pub fn snapshot(socket: &Path) -> Result<Snapshot> {
    live(socket, Request::Snapshot)?.receive().ok().context("the switch did not answer")
}
