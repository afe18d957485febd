//! The agent's `ca_file`, and what a failure of TLS means for it.

use std::path::Path;

use cairn_protocol::tls;
use rustls::CertificateError;
use ureq::tls::TlsConfig;

use super::Stage;
use crate::settings::read_file;

pub fn tls_config(ca_file: Option<&Path>) -> Result<TlsConfig, String> {
    let Some(path) = ca_file else { return Ok(tls::public()) };
    let bytes = read_file(path).map_err(|error| error.to_string());
    let config = bytes.and_then(|bytes| Ok(tls::private(&bytes)?));
    config.map_err(|fault| format!("cannot use ca_file {}: {fault}", path.display()))
}

#[cfg(feature = "mtls")]
pub fn with_own_certificate(trust: TlsConfig, settings: &crate::settings::Settings) -> Result<TlsConfig, String> {
    let read = |path: &Path| read_file(path).map_err(crate::state::cannot("read", path));
    let Some(certificate) = &settings.client_cert else {
        return if settings.client_key.is_some() { Err("client_key needs client_cert".into()) } else { Ok(trust) };
    };
    let key = settings.client_key.as_ref().unwrap_or(certificate);
    let own = cairn_protocol::mutual::Identity::parse(&read(certificate)?, &read(key)?);
    Ok(own.map_err(|fault| format!("cannot use client_cert and client_key: {fault}"))?.added_to(&trust))
}

/// A certificate that is not valid yet points to this machine's clock. An expired one could be either side's fault.
pub fn stage_of(error: &rustls::Error) -> Stage {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::NotValidYetContext { .. }) => Stage::TlsClock,
        _ => Stage::Tls,
    }
}

pub fn explain(error: &rustls::Error) -> String {
    use CertificateError::{BadSignature, ExpiredContext, NotValidYetContext, Other, UnknownIssuer};
    // rustls's own messages contain the time, so each attempt would be logged as a new fault.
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
            format!("{error}: if its certificate is self-signed, name that very certificate in ca_file")
        }
        rustls::Error::InvalidMessage(_) => "it does not speak TLS: check the scheme and port in hub_url".into(),
        #[cfg(feature = "mtls")]
        alert if cairn_protocol::tls::is_refusal(alert) => {
            format!("it wants a client certificate that it trusts: set client_cert and client_key ({alert})")
        }
        other => other.to_string(),
    }
}
