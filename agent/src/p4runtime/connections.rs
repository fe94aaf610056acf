//! Accepts connections, up to a limit.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use prometheus::IntCounter;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::server::Connected;

use super::limits::{HANDSHAKE_TIMEOUT, MAX_CONNECTIONS};
use super::tls::Tls;

/// Accepts connections while there are fewer than the limit, and closes the rest at once.
pub fn accept(listener: TcpListener, tls: Option<Tls>, refused: IntCounter) -> ReceiverStream<io::Result<Connection>> {
    let (sender, receiver) = mpsc::channel(1);
    let (seats, tls) = (Arc::new(Semaphore::new(MAX_CONNECTIONS)), tls.map(Arc::new));
    tokio::spawn(async move {
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = sender.closed() => return,
            };
            match (accepted, seats.clone().try_acquire_owned()) {
                (Ok((socket, peer)), Ok(seat)) => {
                    let (tls, sender) = (tls.clone(), sender.clone());
                    tokio::spawn(async move {
                        if let Some(socket) = open(socket, peer, tls.as_deref()).await {
                            _ = sender.send(Ok(Connection { socket, _seat: seat })).await;
                        }
                    });
                }
                (Ok(_), Err(_)) => refused.inc(),
                (Err(error), _) => {
                    tracing::warn!(%error, "cannot accept a P4Runtime connection");
                    // Out of descriptors, most likely: trying again at once would spin.
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    });
    ReceiverStream::new(receiver)
}

/// The client speaks first, with or without TLS. One that says nothing gives its seat back.
async fn open(socket: TcpStream, peer: SocketAddr, tls: Option<&Tls>) -> Option<Box<dyn Transport>> {
    let spoken = tokio::time::timeout(HANDSHAKE_TIMEOUT, socket.peek(&mut [0])).await;
    if !matches!(spoken, Ok(Ok(1))) || socket.set_nodelay(true).is_err() {
        return None;
    }
    Some(match tls {
        Some(tls) => Box::new(tls.accept(socket, peer).await?),
        None => Box::new(socket),
    })
}

trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

pub struct Connection {
    socket: Box<dyn Transport>,
    _seat: OwnedSemaphorePermit,
}

impl Connected for Connection {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, into)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
