//! Mutual TLS: a program's own certificate, as a client or as a server, and how a server checks a client's.

use std::sync::Arc;

use rustls::{
    DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    pki_types::{CertificateDer, PrivateKeyDer, UnixTime, pem::PemObject},
    server::{
        WebPkiClientVerifier,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::{CertifiedKey, SingleCertAndKey},
};
use ureq::tls::{Certificate, ClientCert, PrivateKey, TlsConfig};

use crate::{ca_file, tls};

/// A chain, and the key of its first certificate.
#[derive(Clone)]
pub struct Identity {
    certified: Arc<CertifiedKey>,
    for_ureq: ClientCert,
}

impl Identity {
    /// From the contents of two PEM files, or of one twice. An error quotes neither.
    pub fn parse(certificate: &[u8], key: &[u8]) -> Result<Self, &'static str> {
        let chain =
            tls::pem_text(certificate).ok_or("the certificate's file holds no certificate in PEM: it is not UTF-8")?;
        let key = tls::pem_text(key).ok_or("the key's file holds no key in PEM: it is not UTF-8")?;
        let chain: Vec<_> =
            CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<_, _>>().unwrap_or_default();
        if chain.is_empty() {
            return Err("the certificate's file holds no certificate in PEM");
        }
        let keys = PrivateKeyDer::from_pem_slice(key.as_bytes()).ok().zip(PrivateKey::from_pem(key.as_bytes()).ok());
        let (key, key_for_ureq) = keys.ok_or("the key's file holds no key in PEM, or one that has a passphrase")?;
        let copies: Vec<_> = chain.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
        // ureq would panic on either fault, at the first call.
        let certified = CertifiedKey::from_der(chain, key, &tls::provider()).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => "the key is not that certificate's",
            rustls::Error::InvalidCertificate(_) => "the certificate is damaged, or is not X.509 version 3",
            _ => "the key is not RSA, ECDSA on P-256 or P-384, or Ed25519",
        })?;
        Ok(Self { certified: Arc::new(certified), for_ureq: ClientCert::new_with_certs(&copies, key_for_ureq) })
    }

    /// Returns `trust` with this as its client certificate.
    pub fn added_to(&self, trust: &TlsConfig) -> TlsConfig {
        let builder = TlsConfig::builder().unversioned_rustls_crypto_provider(tls::provider());
        builder.root_certs(trust.root_certs().clone()).client_cert(Some(self.for_ureq.clone())).build()
    }

    pub fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(self.certified.clone().into())
    }

    pub fn server(&self, clients: Option<Arc<dyn ClientCertVerifier>>) -> Result<ServerConfig, rustls::Error> {
        let builder = ServerConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions()?;
        let clients = clients.unwrap_or_else(WebPkiClientVerifier::no_client_auth);
        Ok(builder.with_client_cert_verifier(clients).with_cert_resolver(self.resolver()))
    }
}

impl std::fmt::Debug for Identity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Identity")
    }
}

/// Accepts only client certificates that are in this file, or are from an authority in it. Unless `is_required`, a
/// client may present none.
pub fn clients_of(ca_file: &[u8], is_required: bool) -> Result<Arc<dyn ClientCertVerifier>, &'static str> {
    let mut roots = RootCertStore::empty();
    let given = Vec::from_iter(tls::certificates(ca_file)?.into_iter().map(CertificateDer::into_owned));
    roots.add_parsable_certificates(given.iter().cloned());
    let builder = WebPkiClientVerifier::builder_with_provider(Arc::new(roots), tls::provider());
    let builder = if is_required { builder } else { builder.allow_unauthenticated() };
    Ok(Arc::new(Clients { given, by_issuer: builder.build().map_err(|_| "it holds no certificate")? }))
}

#[derive(Debug)]
struct Clients {
    given: Vec<CertificateDer<'static>>,
    by_issuer: Arc<dyn ClientCertVerifier>,
}

impl ClientCertVerifier for Clients {
    fn client_auth_mandatory(&self) -> bool {
        self.by_issuer.client_auth_mandatory()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.by_issuer.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        match self.by_issuer.verify_client_cert(certificate, intermediates, now) {
            Err(error) if ca_file::lacks_only_an_issuer(&error) && self.given.contains(certificate) => {
                Ok(ClientCertVerified::assertion())
            }
            other => other,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.by_issuer.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.by_issuer.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.by_issuer.supported_verify_schemes()
    }
}
