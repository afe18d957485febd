//! TLS under a CA file. Such a file holds authorities, or the server's own certificate.
//!
//! `openssl req -x509` and mail bridges mark a self-signed certificate as a CA, and rustls refuses a CA as a server's
//! certificate. ureq cannot be given another verifier, so its connector is replaced here.

use std::{
    io::{Read, Write},
    sync::{Arc, OnceLock},
};

use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, RootCertStore, SignatureScheme,
    StreamOwned,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use ureq::{
    Agent,
    config::Config,
    tls::{Certificate, ClientCert, RootCerts},
    unversioned::{
        resolver::DefaultResolver,
        transport::{
            Buffers, ConnectProxyConnector, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout,
            RustlsConnector, TcpConnector, Transport, TransportAdapter,
        },
    },
};

use crate::tls;

/// The certificates of a CA file.
#[derive(Debug)]
pub struct Trusted {
    given: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

/// Secures the connections of an agent that has a CA file, and passes on any other.
#[derive(Debug, Default)]
struct UnderCaFile(OnceLock<Arc<ClientConfig>>);

pub struct Secured {
    buffers: LazyBuffers,
    stream: StreamOwned<ClientConnection, TransportAdapter>,
}

/// Use this in place of `Agent::new_with_config`.
pub fn agent(config: Config) -> Agent {
    Agent::with_parts(config, connector(), DefaultResolver::default())
}

/// Use this in place of ureq's default connector.
pub fn connector() -> impl Connector {
    let socket = ().chain(ConnectProxyConnector::default()).chain(TcpConnector::default());
    socket.chain(UnderCaFile::default()).chain(RustlsConnector::default())
}

/// Whether a certificate was refused only for being marked as a CA, or for its issuer. Its dates are checked earlier.
pub(crate) fn lacks_only_an_issuer(error: &rustls::Error) -> bool {
    matches!(error, rustls::Error::InvalidCertificate(CertificateError::Other(_) | CertificateError::UnknownIssuer))
}

impl Trusted {
    pub fn new(given: Vec<CertificateDer<'static>>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(given.iter().cloned());
        Self { given, roots, algorithms: tls::provider().signature_verification_algorithms }
    }
}

impl ServerCertVerifier for Trusted {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (parsed, is_given) = (ParsedCertificate::try_from(certificate)?, self.given.contains(certificate));
        match verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, self.algorithms.all) {
            Err(error) if is_given && lacks_only_an_issuer(&error) => {}
            other => other?,
        }
        match verify_server_name(&parsed, name) {
            // With no alternative names, its key is all that identifies it.
            Err(rustls::Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. }))
                if is_given && presented.is_empty() => {}
            other => other?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl<In: Transport> Connector<In> for UnderCaFile {
    type Out = Either<In, Secured>;

    fn connect(&self, details: &ConnectionDetails, socket: Option<In>) -> Result<Option<Self::Out>, ureq::Error> {
        let (Some(socket), settings) = (socket, details.config.tls_config()) else { return Ok(None) };
        let given = match settings.root_certs() {
            RootCerts::Specific(given) if details.needs_tls() && !socket.is_tls() => given,
            _ => return Ok(Some(Either::A(socket))),
        };
        let config = match self.0.get() {
            Some(config) => config,
            None => {
                let config = Arc::new(client_config(given, settings.client_cert())?);
                self.0.get_or_init(|| config)
            }
        };
        let mut secured = Secured::over(socket.boxed(), config.clone(), details)?;
        secured.stream.sock.set_timeout(details.timeout);
        secured.stream.conn.complete_io(&mut secured.stream.sock)?;
        Ok(Some(Either::B(secured)))
    }
}

fn client_config(given: &[Certificate], own: Option<&ClientCert>) -> Result<ClientConfig, ureq::Error> {
    let owned = |list: &[Certificate]| Vec::from_iter(list.iter().map(|it| CertificateDer::from(it.der().to_vec())));
    let builder = ClientConfig::builder_with_provider(tls::provider()).with_protocol_versions(rustls::ALL_VERSIONS)?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(Trusted::new(owned(given))));
    let Some(own) = own else { return Ok(builder.with_no_client_auth()) };
    let key = PrivateKeyDer::try_from(own.private_key().der()).map_err(ureq::Error::Tls)?;
    Ok(builder.with_client_auth_cert(owned(own.certs()), key.clone_key())?)
}

impl Secured {
    pub(crate) fn over(
        socket: Box<dyn Transport>,
        config: Arc<ClientConfig>,
        details: &ConnectionDetails,
    ) -> Result<Self, ureq::Error> {
        let host = details.uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let name = ServerName::try_from(host).map_err(|_| ureq::Error::HostNotFound)?;
        let socket = TransportAdapter::new(socket, details.current_time.clone());
        Ok(Self {
            buffers: LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size()),
            stream: StreamOwned::new(ClientConnection::new(config, name)?, socket),
        })
    }
}

/// Nothing of the request is sent until the handshake has succeeded.
impl Transport for Secured {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        Ok(self.stream.write_all(&self.buffers.output()[..amount])?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let amount = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

impl std::fmt::Debug for Secured {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Secured")
    }
}
