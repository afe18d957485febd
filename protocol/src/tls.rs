//! Which certificates a client of the hub trusts. There is no way to trust them all.

use std::sync::Arc;

use rustls::{
    CertificateError, RootCertStore,
    crypto::{CryptoProvider, ring::kx_group},
    pki_types::{CertificateDer, pem::PemObject},
};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::text;

/// Trusts the public authorities.
pub fn public() -> TlsConfig {
    trusting(RootCerts::WebPki)
}

/// Trusts only those in a CA file: PEM, or the single binary certificate that Windows exports.
/// Make the agent with [`crate::ca_file`], or a server's own certificate in that file may be refused.
pub fn private(ca_file: &[u8]) -> Result<TlsConfig, &'static str> {
    let found = certificates(ca_file)?;
    let usable = found.iter().filter(|der| RootCertStore::empty().add(CertificateDer::from(der.as_ref())).is_ok());
    let roots: Vec<_> = usable.map(|der| Certificate::from_der(der).to_owned()).collect();
    if roots.is_empty() { Err("it holds no certificate") } else { Ok(trusting(RootCerts::Specific(Arc::new(roots)))) }
}

pub(crate) fn certificates(file: &[u8]) -> Result<Vec<CertificateDer<'_>>, &'static str> {
    let Some(pem) = pem_text(file) else { return Ok(vec![CertificateDer::from(file)]) };
    CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<_, _>>().map_err(|_| "its PEM is damaged")
}

/// The file's text without the indents that pasting adds, which the PEM parser refuses. `None` if it is not text.
pub(crate) fn pem_text(file: &[u8]) -> Option<String> {
    Some(text::decode(file).ok()?.lines().flat_map(|line| [text::trim(line), "\n"]).collect())
}

/// Whether the server ended the handshake because the client had no certificate that it accepts.
pub fn is_refusal(error: &rustls::Error) -> bool {
    use rustls::AlertDescription::{BadCertificate, CertificateExpired, CertificateRequired, DecryptError, UnknownCA};
    matches!(
        error,
        rustls::Error::AlertReceived(
            BadCertificate | CertificateExpired | CertificateRequired | DecryptError | UnknownCA
        )
    )
}

/// The failure of TLS behind a failed call, if that is what it was.
pub fn fault_in(error: &ureq::Error) -> Option<&rustls::Error> {
    match error {
        ureq::Error::Rustls(error) => Some(error),
        ureq::Error::Io(error) => error.get_ref()?.downcast_ref(),
        _ => None,
    }
}

/// Why a call failed, for a program that takes `--ca-file`.
pub fn explain(error: &ureq::Error) -> String {
    use CertificateError::{BadSignature, UnknownIssuer};
    match (fault_in(error), error) {
        (Some(rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature)), _) => {
            "its certificate is from an unknown authority: name the authority's certificate with --ca-file".into()
        }
        (Some(error @ rustls::Error::InvalidCertificate(CertificateError::Other(_))), _) => {
            format!("{error}: if its certificate is self-signed, name that very certificate with --ca-file")
        }
        (Some(rustls::Error::InvalidMessage(_)), _) => "it does not speak TLS: check the scheme and the port".into(),
        (Some(alert), _) if is_refusal(alert) => {
            format!("it wants a client certificate that it trusts ({alert})")
        }
        (Some(other), _) => other.to_string(),
        (None, ureq::Error::Io(error)) => error.to_string(),
        (None, other) => other.to_string(),
    }
}

pub(crate) fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but the provider that has is far larger")]
    let mut provider = rustls::crypto::ring::default_provider();
    // A key is made for the first group in every handshake, and P-384 would cost more than all the rest of a report.
    provider.kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
    Arc::new(provider)
}

fn trusting(roots: RootCerts) -> TlsConfig {
    TlsConfig::builder().unversioned_rustls_crypto_provider(provider()).root_certs(roots).build()
}
