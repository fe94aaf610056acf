//! Watching a running switch through the control socket: snapshots for `top`, and taps for `capture` and `trace`.

use std::io::Read;
use std::net::Shutdown;
use std::sync::Arc;

use millrace_ir::Schema;
use millrace_protocol::{Captured, Connection, Error, Stream, Tap};
use serde::{Deserialize, Serialize};

use crate::{Agent, metrics};

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by one [`metrics::Snapshot`].
    Snapshot,
    /// Answered by [`Tapped`] messages until the client closes the connection.
    Tap(Tap),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Tapped {
    /// The tap is on.
    Started,
    /// What the steps of the following packets refer to.
    Schema(Box<Schema>),
    Packet(Captured),
    /// Why the tap is not on, or no longer.
    Failed(String),
}

pub(crate) fn serve(request: Request, agent: &Agent, client: &mut Connection) -> Result<(), Error> {
    match request {
        Request::Snapshot => client.send(&metrics::snapshot(agent)),
        Request::Tap(tap) => match open(agent, tap) {
            Ok(packets) => relay(agent, packets, client),
            Err(error) => client.send(&Tapped::Failed(error.to_string())),
        },
    }
}

fn open(agent: &Agent, tap: Tap) -> Result<Stream<Captured>, Error> {
    let mut dataplane = agent.dataplane()?;
    if let Some(number) = tap.port.filter(|&port| Some(port) != agent.config.cpu_port)
        && dataplane.ports()?.iter().all(|port| port.config.number != number)
    {
        return Err(Error::Refused(format!("there is no port {number}; `show_ports` lists those there are")));
    }
    dataplane.tap(tap)
}

fn relay(agent: &Agent, mut packets: Stream<Captured>, client: &mut Connection) -> Result<(), Error> {
    let (watched, tap) = (client.stream().try_clone()?, packets.socket().try_clone()?);
    std::thread::scope(|scope| {
        // The tap goes off as soon as the client leaves, even if no packet comes to show it.
        std::thread::Builder::new().name("tap".into()).spawn_scoped(scope, || {
            let _ = (&watched).read(&mut [0]);
            let _ = tap.shutdown(Shutdown::Both);
        })?;
        let relayed = forward(agent, &mut packets, client);
        let _ = watched.shutdown(Shutdown::Both);
        relayed
    })
}

fn forward(agent: &Agent, packets: &mut Stream<Captured>, client: &mut Connection) -> Result<(), Error> {
    client.send(&Tapped::Started)?;
    let mut described = std::sync::Weak::new();
    while let Ok(packet) = packets.receive() {
        if !packet.steps.is_empty()
            && let Some(loaded) = agent.store.running().filter(|loaded| Arc::as_ptr(loaded) != described.as_ptr())
        {
            client.queue(&Tapped::Schema(Box::new(loaded.program.schema.clone())))?;
            described = Arc::downgrade(&loaded);
        }
        client.send(&Tapped::Packet(packet))?;
    }
    client.send(&Tapped::Failed("the dataplane has stopped".into()))
}
