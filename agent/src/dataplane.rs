//! The store's [`Link`] to the dataplane process.

use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use millrace_ir::control::{Command, Reply};
use millrace_protocol::{self as protocol, Client, Config, PortConfig, PortStatus};

use crate::lock;
use crate::store::{DATAPLANE_DOWN, Error, ErrorKind, Link, Result, error};

/// How long a request that waits for nothing may take before the dataplane counts as down.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Dataplane {
    socket: PathBuf,
    cpu_port: Option<u32>,
    /// For the store. Only [`Dataplane::connect`] opens it, so that a restarted dataplane is never taken for the old.
    control: Mutex<Option<Line>>,
    /// For packet-out, which must not wait behind a long write.
    packets: Mutex<Option<Line>>,
}

struct Line {
    client: Client,
    /// The stream of events that was opened with it. Ending that makes the agent connect again.
    events: UnixStream,
}

impl From<protocol::Error> for Error {
    fn from(error: protocol::Error) -> Self {
        match error {
            protocol::Error::Engine(error) => error.into(),
            protocol::Error::Refused(reason) => Self::new(ErrorKind::FailedPrecondition, reason),
            protocol::Error::Lost(_) => Self::new(ErrorKind::Unavailable, DATAPLANE_DOWN),
            other => Self::new(ErrorKind::Unavailable, other.to_string()),
        }
    }
}

fn call<T>(
    line: &Mutex<Option<Line>>,
    request: impl FnOnce(&mut Client) -> std::result::Result<T, protocol::Error>,
) -> Result<T> {
    let mut line = lock(line);
    let result = request(&mut line.as_mut().ok_or_else(|| error!(Unavailable, "{DATAPLANE_DOWN}"))?.client);
    if let Some(lost) = line.take_if(|_| matches!(result, Err(protocol::Error::Lost(_)))) {
        _ = lost.events.shutdown(Shutdown::Both);
    }
    Ok(result?)
}

impl Dataplane {
    pub fn new(config: &Config) -> Self {
        let (control, packets) = Default::default();
        Self { socket: config.dataplane_socket(), cpu_port: config.cpu_port, control, packets }
    }

    /// Returns the stream of events, and whether the dataplane already runs a program.
    pub fn connect(&self) -> std::result::Result<(protocol::Stream<protocol::Event>, bool), protocol::Error> {
        // Subscribing comes first: if the dataplane restarts in between, the stream ends, and all this is done again.
        let events = Client::connect(&self.socket)?.subscribe()?;
        let (mut control, packets) = (Client::connect(&self.socket)?, Client::connect(&self.socket)?);
        packets.socket().set_read_timeout(Some(PATIENCE))?;
        let has_program = control.statistics()?.has_program;
        *lock(&self.control) = Some(Line { client: control, events: events.socket().try_clone()? });
        *lock(&self.packets) = Some(Line { client: packets, events: events.socket().try_clone()? });
        Ok((events, has_program))
    }
}

impl Link for Dataplane {
    fn execute(&self, command: Command) -> Result<Reply> {
        call(&self.control, |client| client.engine(command))
    }

    fn set_port(&self, number: u32, port: Option<&PortConfig>, wait: bool) -> Result {
        call(&self.control, |client| {
            let current = client.ports()?.into_iter().find(|status| status.config.number == number);
            let Some(port) = port else { return current.map_or(Ok(()), |_| client.remove_port(number)) };
            match current {
                Some(status) if status.config.is_same_but_for_pass_rules(port) => {
                    if status.config == *port {
                        Ok(())
                    } else {
                        client.set_pass_rules(number, port.pass.clone())
                    }
                }
                _ => client.add_port(port.clone(), wait),
            }
        })
    }

    fn ports(&self) -> Result<Vec<PortStatus>> {
        call(&self.control, Client::ports)
    }

    fn cpu_port(&self) -> Option<u32> {
        self.cpu_port
    }

    fn packet_out(&self, bytes: Vec<u8>) -> Result {
        call(&self.packets, |client| client.packet_out(bytes))
    }

    fn uptime_ns(&self) -> Result<u64> {
        call(&self.control, Client::statistics).map(|statistics| statistics.uptime_ns)
    }
}

#[cfg(test)]
mod tests {
    use std::io::ErrorKind::UnexpectedEof;
    use std::os::unix::net::UnixListener;
    use std::thread;

    use millrace_protocol::{Connection, Request, Response};

    use super::*;

    /// Answers what connecting asks, and hangs up at anything else.
    fn serve(stream: UnixStream) -> std::result::Result<(), protocol::Error> {
        let mut agent = Connection::new(stream)?;
        loop {
            match agent.receive()? {
                Request::Subscribe => agent.send(&Response::Done)?,
                Request::Statistics => agent.send(&Response::Statistics(Box::default()))?,
                _ => return Ok(()),
            }
        }
    }

    #[test]
    fn losing_one_connection_ends_the_events_so_that_all_are_made_anew() {
        let directory = tempfile::tempdir().unwrap();
        let config = Config { socket: directory.path().join("switch.sock"), ..Config::default() };
        let listener = UnixListener::bind(config.dataplane_socket()).unwrap();
        thread::spawn(move || listener.incoming().flatten().take(3).for_each(|it| _ = thread::spawn(|| serve(it))));

        let dataplane = Dataplane::new(&config);
        let (mut events, _) = dataplane.connect().unwrap();
        events.socket().set_read_timeout(Some(PATIENCE)).unwrap();
        assert_eq!(dataplane.packet_out(vec![0; 60]).unwrap_err().kind, ErrorKind::Unavailable);
        assert!(matches!(events.receive(), Err(protocol::Error::Lost(cause)) if cause.kind() == UnexpectedEof));
    }
}
