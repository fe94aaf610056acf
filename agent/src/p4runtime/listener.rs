//! The server's settings: who may connect, and TLS.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use millrace_protocol::config::Grpc;
use tonic::transport::{Certificate, Identity, Server, ServerTlsConfig};

use super::limits::{HANDSHAKE_TIMEOUT, KEEPALIVE, MAX_CALLS_PER_CONNECTION};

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
    TlsFile { path: PathBuf, cause: io::Error },
    #[error("cannot use the TLS certificate {} with the key {}: {cause}", certificate.display(), key.display())]
    Tls { certificate: PathBuf, key: PathBuf, cause: String },
    #[error("TLS for P4Runtime needs both a certificate and a key")]
    IncompleteTls,
    #[error("cannot register the P4Runtime metrics: {0}")]
    Metrics(#[from] prometheus::Error),
}

pub fn server(settings: &Grpc) -> Result<Server, StartError> {
    let is_local = settings.address.ip().to_canonical().is_loopback();
    if !(is_local || settings.client_ca.is_some() || settings.allow_unauthenticated) {
        return Err(StartError::Unauthenticated(settings.address));
    }
    let server = Server::builder()
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        .max_frame_size(1 << 20)
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE));
    let (certificate, key) = match (&settings.certificate, &settings.key, &settings.client_ca) {
        (None, None, None) => return Ok(server),
        (Some(certificate), Some(key), _) => (certificate, key),
        _ => return Err(StartError::IncompleteTls),
    };
    let identity = Identity::from_pem(read_pem(certificate, "CERTIFICATE")?, read_pem(key, "PRIVATE KEY")?);
    let mut config = ServerTlsConfig::new().identity(identity).timeout(HANDSHAKE_TIMEOUT);
    if let Some(path) = &settings.client_ca {
        config = config.client_ca_root(Certificate::from_pem(read_pem(path, "CERTIFICATE")?));
    }
    server.tls_config(config).map_err(|error| {
        let cause = std::error::Error::source(&error).unwrap_or(&error).to_string();
        StartError::Tls { certificate: certificate.clone(), key: key.clone(), cause }
    })
}

fn read_pem(path: &Path, label: &str) -> Result<String, StartError> {
    let pem = std::fs::read(path).and_then(|bytes| {
        let text = String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').to_owned();
        let found = text.contains(&format!("{label}-----"));
        found.then_some(text).ok_or_else(|| io::Error::other(format!("it has no {label} in PEM form")))
    });
    pem.map_err(|cause| StartError::TlsFile { path: path.to_owned(), cause })
}
