//! Mutual TLS: a program's own certificate, as a client or as a server, and how a server checks a client's.

use std::sync::Arc;

use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
    sign::{CertifiedKey, SingleCertAndKey},
};
use ureq::tls::{Certificate, ClientCert, PrivateKey, TlsConfig};

use crate::tls;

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

/// Accepts only client certificates from the authorities in this file. Unless `is_required`, a client may present none.
pub fn clients_of(ca_file: &[u8], is_required: bool) -> Result<Arc<dyn ClientCertVerifier>, &'static str> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(tls::certificates(ca_file)?);
    let builder = WebPkiClientVerifier::builder_with_provider(Arc::new(roots), tls::provider());
    let builder = if is_required { builder } else { builder.allow_unauthenticated() };
    builder.build().map_err(|_| "it holds no certificate")
}
