//! Certificate pinning: TLS to the one certificate that has a given SHA-256. ureq itself can trust only authorities.

use std::sync::Arc;

use rustls::{
    ClientConfig, DigitallySignedStruct, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use ureq::unversioned::transport::{ConnectionDetails, Connector, TcpConnector, Transport};

use crate::{ca_file::Secured, digest, mutual::Identity, tls};

#[derive(Debug)]
pub struct Pinned(Arc<ClientConfig>);

#[derive(Debug)]
struct Pin {
    sha256: String,
    setting: &'static str,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Pinned {
    /// `sha256` is in lower-case hexadecimal. `setting` is where it is from, for the error.
    pub fn to(sha256: &str, setting: &'static str, own: Option<&Identity>) -> Result<Self, String> {
        let provider = tls::provider();
        let pin = Pin { sha256: sha256.to_owned(), setting, algorithms: provider.signature_verification_algorithms };
        let builder = ClientConfig::builder_with_provider(provider).with_protocol_versions(rustls::ALL_VERSIONS);
        let builder = builder.map_err(|error| error.to_string())?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(pin));
        Ok(Self(Arc::new(match own {
            Some(own) => builder.with_client_cert_resolver(own.resolver()),
            None => builder.with_no_client_auth(),
        })))
    }
}

impl Connector for Pinned {
    type Out = Secured;

    fn connect(&self, details: &ConnectionDetails, _: Option<()>) -> Result<Option<Secured>, ureq::Error> {
        let Some(socket) = TcpConnector::default().connect(details, None::<()>)? else { return Ok(None) };
        Secured::over(socket.boxed(), self.0.clone(), details).map(Some)
    }
}

impl ServerCertVerifier for Pin {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match digest::sha256(certificate) {
            found if found == self.sha256 => Ok(ServerCertVerified::assertion()),
            found => Err(rustls::Error::General(format!("its certificate is {found}, not {}", self.setting))),
        }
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
