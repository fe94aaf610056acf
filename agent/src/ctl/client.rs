//! The client's end of the control socket, and the commands that need the user's files.

use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use millrace_protocol::Config;
use millrace_protocol::config::Standard;

use super::{Request, Response, greet, receive, send};
use crate::commands::{self, Completion, quoted};
use crate::{files, live};

/// An agent that is starting accepts connections only once its state is loaded.
const GREETING_PATIENCE: Duration = Duration::from_secs(120);

/// In words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

type Result<T> = std::result::Result<T, Error>;

pub struct Client(UnixStream);

impl Client {
    pub fn connect(path: &Path) -> Result<Self> {
        let open = || -> io::Result<Self> {
            let stream = UnixStream::connect(path)?;
            stream.set_read_timeout(Some(GREETING_PATIENCE))?;
            greet(&stream)?;
            stream.set_read_timeout(None).map(|()| Self(stream))
        };
        open().map_err(|cause| {
            let why = match cause.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                    "none is running there; start one with `millrace run`, or name its socket with --socket".into()
                }
                ErrorKind::PermissionDenied => "only the socket's owner and group may use it; try sudo".into(),
                ErrorKind::WouldBlock => "its agent does not answer".into(),
                ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                    "its agent hung up; it is stopping, or has too many clients".into()
                }
                _ => cause.to_string(),
            };
            Error(format!("cannot reach a switch at {}: {why}", path.display()))
        })
    }

    fn call(&mut self, request: &Request) -> Result<Response> {
        match send(&self.0, request).and_then(|()| receive(&self.0)) {
            Ok(Response::Refused(reason)) => Err(Error(reason)),
            Ok(response) => Ok(response),
            Err(cause) => Err(Error(format!("lost the agent ({cause}); either all of the change was made, or none"))),
        }
    }

    fn output(&mut self, request: &Request) -> Result<String> {
        match self.call(request)? {
            Response::Output(output) => Ok(output),
            _ => Err(amiss()),
        }
    }

    /// Runs a script, and returns what it prints. It is one transaction, or one for each stretch between the commands
    /// that the client carries out itself. Messages name its lines, unless `name` is empty.
    pub fn run(&mut self, name: &str, text: &str) -> Result<String> {
        let script = |text: &str, first_line| Request::Script { name: name.into(), text: text.into(), first_line };
        let (mut output, mut start, mut first_line, mut end) = (String::new(), 0, 1, 0);
        let mut earlier = String::new();
        for (number, line) in (1..).zip(text.split_inclusive('\n')) {
            if commands::words(line).next().is_some_and(commands::is_for_ctl) {
                output += &self.output(&script(&text[start..end], first_line)).map_err(|error| error.and(&earlier))?;
                let place = if name.is_empty() { String::new() } else { format!("{name}:{number}: ") };
                earlier = if number > 1 { format!("\nThe lines before line {number} were applied.") } else { earlier };
                output += &self.local(line).map_err(|error| Error(format!("{place}{error}")).and(&earlier))?;
                (start, first_line) = (end + line.len(), number + 1);
                earlier = format!("\nThe lines up to line {number} were applied.");
            }
            end += line.len();
        }
        Ok(output + &self.output(&script(&text[start..], first_line)).map_err(|error| error.and(&earlier))?)
    }

    fn local(&mut self, line: &str) -> Result<String> {
        let words = words_with_quotes(line);
        let name = words.first().copied().unwrap_or_default();
        let misuse = |problem: &str| Error(format!("{problem}\nusage: {}", commands::usage(name).unwrap_or_default()));
        let save = |path: &str, bytes: &[u8]| {
            std::fs::write(path, bytes).map_err(|cause| Error(format!("cannot write {path}: {cause}")))?;
            Ok(String::new())
        };
        match words[..] {
            ["reload"] => self.output(&Request::Reload),
            ["swap_configs"] => self.output(&Request::Commit),
            ["load_program" | "load_new_config_file", path, ref options @ ..] => {
                let config = program_settings(path, options).map_err(|problem| misuse(&problem))?;
                let loaded = files::compile(&config, Path::new(path)).map_err(Error)?;
                let warnings = loaded.warnings;
                let (config, p4info) = (loaded.program.config, loaded.program.p4info);
                Ok(warnings + &self.output(&Request::Load { config, p4info, at_once: name == "load_program" })?)
            }
            ["write_config_to_file", path] => match self.call(&Request::DeviceConfig)? {
                Response::Bytes(bytes) => save(path, &bytes),
                _ => Err(amiss()),
            },
            ["serialize_state", path] => save(path, self.run("", "export")?.as_bytes()),
            ["capture" | "trace", ..] => Err(misuse("it goes on until Ctrl-C, so it cannot be part of a script")),
            _ => Err(misuse("wrong number of arguments")),
        }
    }

    /// `line` ends at the cursor.
    pub fn complete(&mut self, line: &str) -> Result<Completion> {
        match self.call(&Request::Complete(line.into()))? {
            Response::Completion(completion) => Ok(completion),
            _ => Err(amiss()),
        }
    }

    /// Hands the connection over to [`live::serve`].
    pub fn live(mut self, request: live::Request) -> Result<UnixStream> {
        self.output(&Request::Live(request)).map(|_| self.0)
    }
}

impl Error {
    fn and(self, more: &str) -> Self {
        Self(self.0 + more)
    }
}

/// A file's name may have spaces, between double quotes.
fn words_with_quotes(line: &str) -> Vec<&str> {
    let parts = line.trim_end().split('"').zip([false, true].into_iter().cycle());
    let words = parts.flat_map(|(part, quoted)| if quoted { vec![part] } else { part.split_whitespace().collect() });
    words.take_while(|word| !word.starts_with('#')).collect()
}

fn amiss() -> Error {
    Error("the agent answered another question; are it and `millrace ctl` from the same build?".into())
}

/// The keys of a configuration that say how to compile a program.
fn program_settings(path: &str, options: &[&str]) -> std::result::Result<Config, String> {
    let mut config = Config { program: Some(path.into()), ..Config::default() };
    let mut options = options.iter().copied();
    while let Some(word) = options.next() {
        let attached =
            word.split_at_checked(2).filter(|(flag, value)| ["-I", "-D"].contains(flag) && !value.is_empty());
        let pair = attached.or_else(|| word.split_once('=')).or_else(|| Some((word, options.next()?)));
        match pair.ok_or_else(|| format!("{} is not an option with its value", quoted(word)))? {
            ("-I", directory) => config.include_dirs.push(directory.into()),
            ("-D", define) => config.defines.push(define.into()),
            ("--p4info", path) => config.p4info = Some(path.into()),
            ("--std", "p4-14") => config.std = Some(Standard::P4_14),
            ("--std", "p4-16") => config.std = Some(Standard::P4_16),
            ("--std", other) => return Err(format!("{} is neither p4-14 nor p4-16", quoted(other))),
            (other, _) => return Err(format!("{} is not an option", quoted(other))),
        }
    }
    Ok(config)
}
