//! TLS. The handshake is made here and not by the gRPC server, which would not say who failed it, or why.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::{AlertDescription, CertificateError, Error, InvalidMessage, RootCertStore, ServerConfig};
use tokio_rustls::server::TlsStream;

use super::StartError;
use super::limits::{HANDSHAKE_LOG_PERIOD, HANDSHAKE_TIMEOUT, MAX_LOGGED_HANDSHAKES};
use crate::{files, lock};

pub struct Tls {
    acceptor: TlsAcceptor,
    failures: Mutex<Failures>,
}

impl Tls {
    pub fn new(certificate: &Path, key: &Path, client_ca: Option<&Path>) -> Result<Self, StartError> {
        #[allow(deprecated, reason = "it lacks only post-quantum key exchange")]
        let provider = Arc::new(ring::default_provider());
        let (chain, secret) =
            (certificates(certificate)?, read_pem(key, "unencrypted PRIVATE KEY", PrivateKeyDer::from_pem_slice)?);
        let clients = match client_ca {
            Some(path) => client_verifier(path, provider.clone())?,
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let builder = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let mut config = builder
            .and_then(|builder| builder.with_client_cert_verifier(clients).with_single_cert(chain, secret))
            .map_err(|error| StartError::Tls {
                certificate: certificate.into(),
                key: key.into(),
                cause: why(&error),
            })?;
        config.alpn_protocols = vec![b"h2".into()];
        Ok(Self { acceptor: Arc::new(config).into(), failures: Mutex::new(Failures::new(Instant::now())) })
    }

    /// A failure goes to the log.
    pub async fn accept(&self, socket: TcpStream, peer: SocketAddr) -> Option<TlsStream<TcpStream>> {
        let reason = match tokio::time::timeout(HANDSHAKE_TIMEOUT, self.acceptor.accept(socket)).await {
            Ok(Ok(stream)) => return Some(stream),
            Ok(Err(error)) => why_handshake_failed(&error),
            Err(_) => "the client took too long".into(),
        };
        if let Some(unlogged) = lock(&self.failures).admit(peer.ip(), &reason, Instant::now()) {
            let unlogged = (unlogged > 0).then_some(unlogged);
            tracing::warn!(%peer, unlogged, "a TLS handshake for P4Runtime failed: {reason}");
        }
        None
    }
}

fn read_pem<T>(path: &Path, label: &str, parse: impl Fn(&[u8]) -> Result<T, pem::Error>) -> Result<T, StartError> {
    let failed = |cause| StartError::TlsFile { path: path.into(), cause };
    let bytes = std::fs::File::open(path).and_then(files::read_all).map_err(|cause| failed(cause.to_string()))?;
    parse(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes)).map_err(|error| match error {
        pem::Error::NoItemsFound => failed(format!("it has no {label} in PEM form")),
        _ => failed("its PEM form is damaged".into()),
    })
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, StartError> {
    read_pem(path, "CERTIFICATE", |text| {
        let all = CertificateDer::pem_slice_iter(text).collect::<Result<Vec<_>, _>>()?;
        if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) }
    })
}

fn client_verifier(path: &Path, provider: Arc<CryptoProvider>) -> Result<Arc<dyn ClientCertVerifier>, StartError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(path)?);
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
    verifier.map_err(|_| StartError::TlsFile { path: path.into(), cause: "none of its certificates is valid".into() })
}

fn why_handshake_failed(error: &io::Error) -> String {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(error @ Error::InvalidCertificate(_)) => format!("the client's certificate is refused: {}", why(error)),
        Some(error) => why(error),
        None if matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => {
            "the client hung up; it may not trust this switch's certificate".into()
        }
        None => error.to_string(),
    }
}

/// The usual mistakes, in plain words.
fn why(error: &Error) -> String {
    // The library shows some faults of a certificate only by their names.
    let is = |name| error.to_string().contains(name);
    match error {
        Error::InvalidCertificate(_) if is("UnsupportedCertVersion") => {
            "it is X.509 version 1, and TLS needs version 3: make it again with an extension, such as subjectAltName"
        }
        Error::InvalidCertificate(_) if is("CaUsedAsEndEntity") => "it is a CA's own; use one that the CA has signed",
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => "`client_ca` did not sign it",
        Error::InconsistentKeys(_) => "the key is not this certificate's",
        Error::NoCertificatesPresented => "the client showed no certificate, and `client_ca` asks for one",
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => "the client does not speak TLS",
        Error::AlertReceived(AlertDescription::UnknownCA | AlertDescription::BadCertificate) => {
            "the client does not trust this switch's certificate"
        }
        _ => return error.to_string(),
    }
    .into()
}

/// Keeps clients that try again and again from filling the log.
struct Failures {
    period_start: Instant,
    logged: HashSet<(IpAddr, String)>,
    unlogged: u64,
}

impl Failures {
    fn new(now: Instant) -> Self {
        Self { period_start: now, logged: HashSet::new(), unlogged: 0 }
    }

    /// If this one is to be logged, the number that were not since the last that was.
    fn admit(&mut self, host: IpAddr, reason: &str, now: Instant) -> Option<u64> {
        if now.duration_since(self.period_start) >= HANDSHAKE_LOG_PERIOD {
            self.period_start = now;
            self.logged.clear();
        }
        if self.logged.len() < MAX_LOGGED_HANDSHAKES && self.logged.insert((host, reason.into())) {
            return Some(std::mem::take(&mut self.unlogged));
        }
        self.unlogged += 1;
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_is_logged_once_a_period_and_only_so_many_are() {
        let (start, host) = (Instant::now(), |number| IpAddr::from([127, 0, 0, number]));
        let mut failures = Failures::new(start);
        assert_eq!(["a", "a", "b"].map(|reason| failures.admit(host(1), reason, start)), [Some(0), None, Some(1)]);
        let logged = (2..102).filter_map(|number| failures.admit(host(number), "a", start)).count();
        assert_eq!(logged, MAX_LOGGED_HANDSHAKES - 2);
        assert_eq!(failures.admit(host(1), "a", start + HANDSHAKE_LOG_PERIOD), Some(100 - logged as u64));
    }
}
