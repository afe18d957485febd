//! Which certificates are trusted. There is no way to trust them all.

use std::{path::Path, sync::Arc};

use anyhow::Result;
use cairn_protocol::text;
use rustls::{
    CertificateError, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::input;

pub fn tls_config(ca_file: Option<&Path>) -> Result<TlsConfig> {
    let roots = match ca_file {
        Some(path) => private_roots(input::bytes(path)?).map_err(|fault| input::fault_in(path, fault))?,
        None => RootCerts::WebPki,
    };
    #[allow(deprecated, reason = "ring is the one provider that the workspace builds")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    Ok(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots).build())
}

pub fn explain(error: &rustls::Error) -> String {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature) => {
            "its certificate is from an unknown authority: name the authority's certificate with --ca-file".into()
        }
        rustls::Error::InvalidMessage(_) => "it does not speak TLS: check the scheme and the port".into(),
        other => other.to_string(),
    }
}

/// PEM, or the single binary certificate that Windows exports.
fn private_roots(bytes: Vec<u8>) -> Result<RootCerts, &'static str> {
    let found = match text::decode(&bytes) {
        Ok(pem) => {
            let pem: String = pem.lines().flat_map(|line| [text::trim(line), "\n"]).collect();
            let sections = CertificateDer::pem_slice_iter(pem.as_bytes());
            sections.collect::<Result<_, _>>().map_err(|_| "its PEM is damaged")?
        }
        Err(_) => vec![CertificateDer::from(bytes)],
    };
    let usable = found.iter().filter(|der| RootCertStore::empty().add(CertificateDer::from(der.as_ref())).is_ok());
    let roots: Vec<_> = usable.map(|der| Certificate::from_der(der).to_owned()).collect();
    if roots.is_empty() { Err("it holds no certificate") } else { Ok(RootCerts::Specific(Arc::new(roots))) }
}
