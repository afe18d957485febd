//! Which certificates are trusted. There is no way to trust them all.

use std::{fs::File, path::Path, sync::Arc};

use cairn_protocol::text;
use rustls::{
    CertificateError, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::Stage;
use crate::settings::read_capped;

pub fn tls_config(ca_file: Option<&Path>) -> Result<TlsConfig, String> {
    let roots = match ca_file {
        Some(path) => private_roots(path).map_err(|fault| format!("cannot use ca_file {}: {fault}", path.display()))?,
        None => RootCerts::WebPki,
    };
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but the provider that has is far larger")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    Ok(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots).build())
}

/// No authority issues a certificate for the future, whereas an expired one may be either side's fault.
pub fn stage_of(error: &rustls::Error) -> Stage {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::NotValidYetContext { .. }) => Stage::TlsClock,
        _ => Stage::Tls,
    }
}

pub fn explain(error: &rustls::Error) -> String {
    use CertificateError::{BadSignature, ExpiredContext, NotValidYetContext, Other, UnknownIssuer};
    // The times in rustls's own wording would make each attempt's message a new one.
    match error {
        rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature) => {
            "its certificate is from an unknown authority: name the authority's certificate in ca_file".into()
        }
        rustls::Error::InvalidCertificate(ExpiredContext { .. }) => {
            "its certificate has expired: renew it, unless this machine's clock is ahead".into()
        }
        rustls::Error::InvalidCertificate(NotValidYetContext { .. }) => {
            "its certificate is not valid yet, so this machine's clock is probably behind".into()
        }
        rustls::Error::InvalidCertificate(Other(_)) => {
            format!("{error}: a server's certificate must not itself be marked as a CA")
        }
        rustls::Error::InvalidMessage(_) => "it does not speak TLS: check the scheme and port in hub_url".into(),
        other => other.to_string(),
    }
}

/// PEM, or the single binary certificate that Windows exports.
fn private_roots(path: &Path) -> Result<RootCerts, String> {
    let bytes = File::open(path).and_then(read_capped).map_err(|error| error.to_string())?;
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
    if roots.is_empty() { Err("it holds no certificate".into()) } else { Ok(RootCerts::Specific(Arc::new(roots))) }
}
