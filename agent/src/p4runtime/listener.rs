//! The server's settings: who may connect, and TLS.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use millrace_protocol::config::Grpc;
use tonic::transport::Server;

use super::limits::{KEEPALIVE, MAX_CALLS_PER_CONNECTION};
use super::tls::Tls;

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(
        "P4Runtime on {0} would let anyone who can reach it reprogram the switch: listen on 127.0.0.1, require client \
         certificates (`client_ca` under [grpc] in the config file), or opt in with `allow_unauthenticated` there"
    )]
    Unauthenticated(SocketAddr),
    #[error("cannot listen for P4Runtime on {address}: {cause}; choose another address with --grpc-server-addr")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot read the TLS file {}: {cause}", path.display())]
    TlsFile { path: PathBuf, cause: String },
    #[error("cannot use the TLS certificate {} with the key {}: {cause}", certificate.display(), key.display())]
    Tls { certificate: PathBuf, key: PathBuf, cause: String },
    #[error("TLS for P4Runtime needs both a certificate and a key")]
    IncompleteTls,
    #[error("cannot register the P4Runtime metrics: {0}")]
    Metrics(#[from] prometheus::Error),
}

pub fn server() -> Server {
    Server::builder()
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        .max_frame_size(1 << 20)
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
}

/// The TLS that clients must speak, if any.
pub fn security(settings: &Grpc) -> Result<Option<Tls>, StartError> {
    let is_local = settings.address.ip().to_canonical().is_loopback();
    if !(is_local || settings.client_ca.is_some() || settings.allow_unauthenticated) {
        return Err(StartError::Unauthenticated(settings.address));
    }
    match (&settings.certificate, &settings.key, settings.client_ca.as_deref()) {
        (None, None, None) => Ok(None),
        (Some(certificate), Some(key), client_ca) => Tls::new(certificate, key, client_ca).map(Some),
        _ => Err(StartError::IncompleteTls),
    }
}
