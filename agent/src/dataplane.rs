//! The store's [`Link`] to the dataplane process.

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
    control: Mutex<Option<Client>>,
    /// For packet-out, which must not wait behind a long write.
    packets: Mutex<Option<Client>>,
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
    client: &Mutex<Option<Client>>,
    request: impl FnOnce(&mut Client) -> std::result::Result<T, protocol::Error>,
) -> Result<T> {
    let mut client = lock(client);
    let result = request(client.as_mut().ok_or_else(|| error!(Unavailable, "{DATAPLANE_DOWN}"))?);
    if let Err(protocol::Error::Lost(_)) = result {
        *client = None;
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
        *lock(&self.control) = Some(control);
        *lock(&self.packets) = Some(packets);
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
                Some(status) if PortConfig { pass: port.pass.clone(), ..status.config.clone() } == *port => {
                    if status.config == *port { Ok(()) } else { client.set_pass_rules(number, port.pass.clone()) }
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
