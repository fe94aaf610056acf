//! Framing: each message is its length in four bytes, then its postcard encoding.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use millrace_ir::control;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The two processes must be of the same release, because the IR passes between them.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
const MAX_MESSAGE_BYTES: usize = 1 << 30;
/// The greeting is this, the version and a newline. It must never change, so that any two releases can read it.
pub(crate) const GREETING: &str = "millrace dataplane protocol ";
pub(crate) const GREETING_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot reach the dataplane at {}: {cause}", path.display())]
    Unreachable { path: PathBuf, cause: io::Error },
    #[error(
        "the agent and the dataplane are different versions of Millrace (this one is {VERSION}, the other {0}): \
         restart both from the same installation"
    )]
    Version(String),
    #[error("the other end of the socket is not a Millrace dataplane or agent")]
    Stranger,
    /// The connection is of no further use.
    #[error("lost the connection between the agent and the dataplane: {0}")]
    Lost(io::Error),
    #[error(transparent)]
    Engine(#[from] control::Error),
    #[error("{0}")]
    Refused(String),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Lost(error)
    }
}

impl Error {
    /// Whether the other end said something that this one cannot take, as opposed to going away.
    pub fn is_misunderstanding(&self) -> bool {
        match self {
            Self::Version(_) => true,
            Self::Lost(cause) => cause.kind() == io::ErrorKind::InvalidData,
            _ => false,
        }
    }
}

/// Either end of a connection.
pub struct Connection {
    reader: BufReader<UnixStream>,
    /// Messages that are queued and not yet written.
    output: Vec<u8>,
}

impl Connection {
    /// Exchanges the greetings of the agent and the dataplane.
    pub fn new(stream: UnixStream) -> Result<Self, Error> {
        Self::greet(stream, GREETING, GREETING_PATIENCE)
    }

    /// Exchanges the greetings of another protocol with this framing. Each is `greeting`, the version and a newline.
    pub fn greet(stream: UnixStream, greeting: &str, patience: Duration) -> Result<Self, Error> {
        (&stream).write_all(format!("{greeting}{VERSION}\n").as_bytes())?;
        stream.set_read_timeout(Some(patience))?;
        let mut reader = BufReader::with_capacity(64 << 10, stream);
        let mut line = Vec::new();
        if (&mut reader).take(100).read_until(b'\n', &mut line)? == 0 {
            return Err(Error::Lost(io::ErrorKind::UnexpectedEof.into()));
        }
        reader.get_ref().set_read_timeout(None)?;
        match String::from_utf8_lossy(&line).trim_end().strip_prefix(greeting) {
            Some(VERSION) => Ok(Self { reader, output: Vec::new() }),
            Some(other) => Err(Error::Version(other.escape_debug().to_string())),
            None => Err(Error::Stranger),
        }
    }

    pub fn stream(&self) -> &UnixStream {
        self.reader.get_ref()
    }

    /// Adds a message to those that [`Connection::flush`] will write.
    pub fn queue(&mut self, message: &impl Serialize) -> Result<(), Error> {
        let start = self.output.len();
        self.output.extend([0; 4]);
        let encoded = postcard::to_io(message, &mut self.output).map(drop);
        let len = self.output.len() - start - 4;
        if encoded.is_err() || len > MAX_MESSAGE_BYTES {
            self.output.truncate(start);
            return Err(Error::Refused(format!("a message has at most {MAX_MESSAGE_BYTES} bytes")));
        }
        self.output[start..start + 4].copy_from_slice(&(len as u32).to_le_bytes());
        Ok(())
    }

    pub fn flush(&mut self) -> Result<(), Error> {
        let written = self.reader.get_mut().write_all(&self.output);
        self.output.clear();
        self.output.shrink_to(1 << 18);
        Ok(written?)
    }

    pub fn send(&mut self, message: &impl Serialize) -> Result<(), Error> {
        self.queue(message)?;
        self.flush()
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let mut len = [0; 4];
        self.reader.read_exact(&mut len)?;
        let len = u32::from_le_bytes(len) as usize;
        if len > MAX_MESSAGE_BYTES {
            return Err(io::Error::new(io::ErrorKind::InvalidData, format!("a message claims {len} bytes")).into());
        }
        // Memory follows the bytes that really come, not the length that was claimed.
        let mut bytes = Vec::with_capacity(len.min(1 << 20));
        if (&mut self.reader).take(len as u64).read_to_end(&mut bytes)? < len {
            return Err(Error::Lost(io::ErrorKind::UnexpectedEof.into()));
        }
        postcard::from_bytes(&bytes).map_err(|error| {
            let problem = format!("a message is malformed or past a limit ({error}): are both from one build?");
            Error::Lost(io::Error::new(io::ErrorKind::InvalidData, problem))
        })
    }
}

#[cfg(test)]
mod tests {
    use millrace_ir::limits::MAX_EXPRESSION_DEPTH;
    use millrace_ir::{Expr, ExprKind, VarId};

    use super::*;

    /// A connection whose peer has said `bytes` and nothing more.
    fn after(bytes: &[u8]) -> Result<Connection, Error> {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        theirs.write_all(bytes).unwrap();
        theirs.shutdown(std::net::Shutdown::Write).unwrap();
        Connection::new(ours)
    }

    #[test]
    fn another_version_is_named() {
        let error = after(b"millrace dataplane protocol 99.0.0\n").err().unwrap().to_string();
        assert!(error.contains("99.0.0") && error.contains(VERSION), "{error}");
        assert!(matches!(after(b"HTTP/1.1 400 Bad Request\r\n"), Err(Error::Stranger)));
    }

    #[test]
    fn a_cut_or_oversized_message_is_an_error() {
        for frame in [&[9, 0, 0, 0, 1][..], &[0xff; 4], &[1, 0, 0, 0, 0xff], &[]] {
            let mut connection = after(&[format!("{GREETING}{VERSION}\n").as_bytes(), frame].concat()).unwrap();
            assert!(matches!(connection.receive::<u32>(), Err(Error::Lost(_))));
        }
    }

    /// The encoding of `depth` nested expressions, made without recursion.
    fn nested(depth: u32) -> Vec<u8> {
        let variable = Expr::var(1, VarId(0));
        let leaf = postcard::to_stdvec(&variable).unwrap();
        let negated = postcard::to_stdvec(&Expr { width: 1, kind: ExprKind::Not(variable).into() }).unwrap();
        [negated.strip_suffix(&leaf[..]).unwrap().repeat(depth as usize - 1), leaf].concat()
    }

    #[test]
    fn an_expression_past_the_verifiers_depth_is_refused_while_it_is_decoded() {
        let decode = |depth| {
            let ((ours, mut theirs), message) = (UnixStream::pair().unwrap(), nested(depth));
            let bytes =
                [format!("{GREETING}{VERSION}\n").as_bytes(), &(message.len() as u32).to_le_bytes(), &message].concat();
            std::thread::scope(|scope| {
                scope.spawn(|| theirs.write_all(&bytes).unwrap());
                Connection::new(ours).unwrap().receive::<Expr>()
            })
        };
        for depth in [MAX_EXPRESSION_DEPTH + 1, 1_000_000] {
            assert!(decode(depth).unwrap_err().is_misunderstanding());
            assert!(decode(MAX_EXPRESSION_DEPTH).is_ok(), "a refusal used up some of the depth");
        }
    }

    #[test]
    fn large_and_queued_messages_arrive_whole() {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let messages = ["x".repeat(3 << 20), String::new(), "last".to_owned()];
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut connection = Connection::new(theirs).unwrap();
                messages.iter().for_each(|message| connection.queue(message).unwrap());
                connection.flush().unwrap();
            });
            let mut connection = Connection::new(ours).unwrap();
            assert!(messages.iter().all(|message| connection.receive::<String>().unwrap() == *message));
        });
    }
}
