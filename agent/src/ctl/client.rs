//! The client's end of the control socket.

use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use millrace_protocol::config::dataplane_socket_beside;
use millrace_protocol::{self as protocol, Connection, VERSION, is_live};

use super::{GREETING, Request, Response};
use crate::commands::{self, Completion};
use crate::live;

/// An agent that is starting accepts connections only once its state is loaded.
const GREETING_PATIENCE: Duration = Duration::from_secs(120);

/// In words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(super) String);

pub(super) type Result<T> = std::result::Result<T, Error>;

pub struct Client(Connection);

impl Client {
    pub fn connect(path: &Path) -> Result<Self> {
        let stream = UnixStream::connect(path);
        if stream.as_ref().is_err_and(is_absent) && is_live(&dataplane_socket_beside(path)) {
            return Err(Error(format!(
                "the agent of the switch at {} is down, though its dataplane runs; under systemd, start it with \
                 `systemctl start millrace-agent`",
                path.display()
            )));
        }
        let stream = stream.map_err(protocol::Error::Lost);
        let greeted = stream.and_then(|stream| Connection::greet(stream, GREETING, GREETING_PATIENCE));
        greeted.map(Self).map_err(|error| Error(format!("cannot reach a switch at {}: {}", path.display(), why(error))))
    }

    pub(super) fn call(&mut self, request: &Request) -> Result<Response> {
        match self.0.send(request).and_then(|()| self.0.receive()) {
            Ok(Response::Refused(reason)) => Err(Error(reason)),
            Ok(response) => Ok(response),
            Err(error) => {
                Err(Error(format!("lost the switch: {}; either all of the change was made, or none", why(error))))
            }
        }
    }

    pub(super) fn output(&mut self, request: &Request) -> Result<String> {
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

    /// `line` ends at the cursor.
    pub fn complete(&mut self, line: &str) -> Result<Completion> {
        match self.call(&Request::Complete(line.into()))? {
            Response::Completion(completion) => Ok(completion),
            _ => Err(amiss()),
        }
    }

    /// Hands the connection over to the answers to `request`.
    pub fn live(mut self, request: live::Request) -> Result<Connection> {
        self.output(&Request::Live(request)).map(|_| self.0)
    }
}

impl Error {
    fn and(self, more: &str) -> Self {
        Self(self.0 + more)
    }
}

fn is_absent(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused)
}

/// The protocol's own words are about the dataplane.
fn why(error: protocol::Error) -> String {
    match error {
        protocol::Error::Version(other) => {
            format!("it is version {other} of Millrace and this is {VERSION}; restart it, or use its own `millrace`")
        }
        protocol::Error::Stranger => "it is not the control socket of a Millrace agent".into(),
        protocol::Error::Lost(cause) => match cause.kind() {
            _ if is_absent(&cause) => {
                "none is running there; start one with `millrace run`, or name its socket with --socket".into()
            }
            ErrorKind::PermissionDenied => "only the socket's owner and group may use it; try sudo".into(),
            ErrorKind::WouldBlock => "its agent does not answer".into(),
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                "its agent hung up (it is stopping, or has too many clients)".into()
            }
            _ => cause.to_string(),
        },
        other => other.to_string(),
    }
}

pub(super) fn amiss() -> Error {
    Error("the agent answered another question; are it and `millrace ctl` from the same build?".into())
}
