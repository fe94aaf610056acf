//! Pings and a TCP stream, through the hosts' real network stacks.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};

use super::network::Host;

/// How long to wait for what should come at once, on a machine that may be very busy.
pub const PATIENCE: Duration = Duration::from_secs(10);
const ECHO_REQUEST: u8 = 8;
const ECHO_REPLY: u8 = 0;

pub struct Pinger {
    /// A raw ICMP socket, which takes the same calls as a UDP one.
    socket: UdpSocket,
    target: Ipv4Addr,
    sequence: u16,
}

pub struct Reply {
    pub ttl: u8,
    pub time: Duration,
}

impl Pinger {
    pub fn new(from: &Host, to: &Host) -> Result<Self> {
        let open = || Ok(socket(AddressFamily::Inet, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::Icmp)?);
        Ok(Self { socket: from.enter(open)?.into(), target: to.address(), sequence: 0 })
    }

    /// `None` if no reply comes in time.
    pub fn ping(&mut self, patience: Duration) -> Result<Option<Reply>> {
        self.sequence += 1;
        // The rest of the message is zero, and adds nothing to the checksum.
        let checksum = !(u16::from_be_bytes([ECHO_REQUEST, 0]) + self.sequence);
        let mut request = [0; 64];
        request[0] = ECHO_REQUEST;
        request[2..4].copy_from_slice(&checksum.to_be_bytes());
        request[6..8].copy_from_slice(&self.sequence.to_be_bytes());
        self.socket.set_read_timeout(Some(patience))?;
        let start = Instant::now();
        self.socket.send_to(&request, (self.target, 0)).context("cannot send a ping")?;
        loop {
            let mut packet = [0; 128];
            match self.socket.recv(&mut packet) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
                received => received?,
            };
            let (ip, icmp) = packet.split_at(20);
            if icmp[0] == ECHO_REPLY && icmp[4..8] == request[4..8] {
                return Ok(Some(Reply { ttl: ip[8], time: start.elapsed() }));
            }
        }
    }
}

/// Sends for `duration`, checks every byte that arrives, and returns their number and the time that they took.
pub fn stream(from: &Host, to: &Host, duration: Duration) -> Result<(usize, Duration)> {
    let listener = to.enter(|| Ok(TcpListener::bind((to.address(), 0))?))?;
    let address = listener.local_addr()?;
    let sender = from.enter(|| TcpStream::connect_timeout(&address, PATIENCE).context("TCP cannot connect"))?;
    let (receiver, _) = listener.accept()?;
    sender.set_write_timeout(Some(PATIENCE))?;
    receiver.set_read_timeout(Some(PATIENCE))?;
    // A prime period, so that a lost or repeated segment cannot look right.
    let block: Vec<u8> = (0..251 * 256).map(|at| (at % 251) as u8).collect();

    let start = Instant::now();
    let send = || -> std::io::Result<usize> {
        let mut sent = 0;
        while start.elapsed() < duration {
            (&sender).write_all(&block)?;
            sent += block.len();
        }
        sender.shutdown(Shutdown::Write).map(|()| sent)
    };
    thread::scope(|scope| {
        let sending = scope.spawn(send);
        let received = receive(&receiver, &block)?;
        let sent = sending.join().ok().and_then(Result::ok);
        ensure!(sent == Some(received), "the TCP stream broke off after {received} bytes");
        Ok((received, start.elapsed()))
    })
}

fn receive(mut stream: &TcpStream, block: &[u8]) -> Result<usize> {
    let (mut buffer, mut total) = (vec![0; block.len()], 0);
    loop {
        let expected = &block[total % block.len()..];
        let length = stream.read(&mut buffer[..expected.len()]).context("the TCP stream stalled")?;
        ensure!(buffer[..length] == expected[..length], "the TCP stream was corrupted after {total} bytes");
        if length == 0 {
            return Ok(total);
        }
        total += length;
    }
}
