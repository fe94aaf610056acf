//! The agent's end of the socket. Calls block. Connections are cheap, and the dataplane serves them side by side.

use std::io;
use std::marker::PhantomData;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use millrace_ir::control::{Command, Reply};
use serde::de::DeserializeOwned;

use crate::connection::{GREETING, GREETING_PATIENCE};
use crate::{Captured, Connection, Error, Event, PassRule, PortConfig, PortStatus, Request, Response, Statistics, Tap};

/// Each method makes the [`Request`] of the same name.
pub struct Client(Connection);

/// A connection on which the dataplane does the talking.
pub struct Stream<T>(Connection, PhantomData<T>);

impl Client {
    pub fn connect(path: &Path) -> Result<Self, Error> {
        Self::connect_within(path, GREETING_PATIENCE)
    }

    /// Gives up on a dataplane that does not greet within `patience`.
    pub fn connect_within(path: &Path, patience: Duration) -> Result<Self, Error> {
        let stream = UnixStream::connect(path).map_err(|cause| Error::Unreachable { path: path.to_owned(), cause })?;
        Connection::greet(stream, GREETING, patience).map(Self)
    }

    /// For setting timeouts. A call that times out is [`Error::Lost`].
    pub fn socket(&self) -> &UnixStream {
        self.0.stream()
    }

    fn call<T>(&mut self, request: &Request, expected: impl FnOnce(Response) -> Option<T>) -> Result<T, Error> {
        self.0.send(request)?;
        match self.0.receive()? {
            Response::Refused(reason) => Err(Error::Refused(reason)),
            response => expected(response).ok_or_else(|| io::Error::other("the answer is to another request").into()),
        }
    }

    fn order(&mut self, request: &Request) -> Result<(), Error> {
        self.call(request, |response| matches!(response, Response::Done).then_some(()))
    }

    pub fn engine(&mut self, command: Command) -> Result<Reply, Error> {
        let expected = |response| if let Response::Engine(result) = response { Some(result) } else { None };
        Ok(self.call(&Request::Engine(command), expected)??)
    }

    pub fn add_port(&mut self, port: PortConfig, wait: bool) -> Result<(), Error> {
        self.order(&Request::AddPort { port, wait })
    }

    pub fn remove_port(&mut self, port: u32) -> Result<(), Error> {
        self.order(&Request::RemovePort(port))
    }

    pub fn set_pass_rules(&mut self, port: u32, rules: Vec<PassRule>) -> Result<(), Error> {
        self.order(&Request::SetPassRules { port, rules })
    }

    pub fn ports(&mut self) -> Result<Vec<PortStatus>, Error> {
        self.call(&Request::Ports, |response| if let Response::Ports(ports) = response { Some(ports) } else { None })
    }

    pub fn packet_out(&mut self, bytes: Vec<u8>) -> Result<(), Error> {
        self.order(&Request::PacketOut(bytes))
    }

    pub fn statistics(&mut self) -> Result<Statistics, Error> {
        let expected = |response| if let Response::Statistics(all) = response { Some(*all) } else { None };
        self.call(&Request::Statistics, expected)
    }

    pub fn subscribe(mut self) -> Result<Stream<Event>, Error> {
        self.order(&Request::Subscribe).map(|()| Stream(self.0, PhantomData))
    }

    pub fn tap(mut self, tap: Tap) -> Result<Stream<Captured>, Error> {
        self.order(&Request::Tap(tap)).map(|()| Stream(self.0, PhantomData))
    }
}

impl<T: DeserializeOwned> Stream<T> {
    /// Waits for the next message. An error ends the stream.
    pub fn receive(&mut self) -> Result<T, Error> {
        self.0.receive()
    }

    /// Shutting down a clone of this ends a [`Stream::receive`] on another thread.
    pub fn socket(&self) -> &UnixStream {
        self.0.stream()
    }
}
