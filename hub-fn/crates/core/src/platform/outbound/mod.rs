//! Calls to addresses that users type. They never reach a link-local or cloud metadata address and follow no
//! redirect. No error repeats a URL, whose path or query is often a secret.

mod address;

use std::{sync::Arc, time::Duration};

use cairn_protocol::{ca_file, mutual::Identity, pinned::Pinned, text, tls};
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use ureq::{
    Agent,
    config::Config,
    http::{Request, Uri},
    tls::{Certificate, RootCerts, TlsConfig},
    unversioned::{
        resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver},
        transport::NextTimeout,
    },
};

pub use address::{check_host, check_resolved, check_url, check_url_with};

/// The limit for a whole call, from the name look-up to the last byte. A [`post`] has this long to connect.
pub const TIMEOUT: Duration = Duration::from_secs(8);
const MAX_REPLY_BYTES: u64 = 64 << 10;
pub const WANTS_CERTIFICATE: &str = "it wants a client certificate, and the hub has none that it trusts";

/// What the user has allowed beyond HTTPS under the public authorities.
#[derive(Clone, Debug, Default)]
pub struct Trust {
    pub insecure_http: bool,
    /// Authorities to trust in place of the public ones.
    pub ca_pem: Option<String>,
    /// The SHA-256 of the one certificate to trust, in place of any authority.
    pub fingerprint: Option<String>,
    /// The hub's own certificate, for a server that asks for one.
    pub identity: Option<Identity>,
}

/// A request that hands something over.
pub struct Post {
    pub method: &'static str,
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub json: String,
}

impl Post {
    pub fn new(url: impl Into<String>, json: impl ToString) -> Self {
        Self { method: "POST", url: url.into(), headers: Vec::new(), json: json.to_string() }
    }

    #[must_use]
    pub fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.push((name.into(), value.to_string()));
        self
    }
}

/// A request whose reply the caller reads.
pub struct Exchange {
    pub method: &'static str,
    pub url: String,
    pub headers: Vec<(&'static str, String)>,
    pub json: Option<String>,
    /// A longer reply is returned with an empty body.
    pub max_reply_bytes: u64,
}

pub struct Reply {
    pub status: u16,
    pub retry_after: Option<String>,
    pub body: String,
}

impl Reply {
    /// What is wrong, unless the status is 2xx.
    pub fn fault(&self) -> Option<String> {
        match self.status {
            200..300 => None,
            status @ 300..400 => Some(format!("it answered {status}, and redirects are not followed")),
            status => Some(format!("it answered {status}")),
        }
    }
}

/// The certificates in a PEM text, each of which can serve as an authority.
pub fn authorities(pem: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let found = CertificateDer::pem_slice_iter(text::trim(pem).as_bytes());
    let found: Vec<_> = found.collect::<Result<_, _>>().unwrap_or_default();
    let (usable, unusable) = RootCertStore::empty().add_parsable_certificates(found.iter().cloned());
    if usable == 0 || unusable > 0 || pem.contains("PRIVATE KEY") {
        return Err("ca_pem must hold certificates in PEM, and no key".into());
    }
    Ok(found)
}

/// A GET that must be answered with 2xx.
pub async fn ping(url: &str) -> Result<(), String> {
    let get =
        Exchange { method: "GET", url: url.into(), headers: vec![], json: None, max_reply_bytes: MAX_REPLY_BYTES };
    exchange(get, Trust::default()).await?.fault().map_or(Ok(()), Err)
}

pub async fn exchange(exchange: Exchange, trust: Trust) -> Result<Reply, String> {
    tokio::task::spawn_blocking(move || call(&exchange, &[], &trust, TIMEOUT))
        .await
        .map_err(|_| "the call was cut short")?
}

/// Blocks for up to `limit`.
pub fn post(Post { method, url, headers, json }: Post, trust: &Trust, limit: Duration) -> Result<Reply, String> {
    let exchange = Exchange { method, url, headers: Vec::new(), json: Some(json), max_reply_bytes: MAX_REPLY_BYTES };
    call(&exchange, &headers, trust, limit)
}

fn call(exchange: &Exchange, more: &[(String, String)], trust: &Trust, limit: Duration) -> Result<Reply, String> {
    let Exchange { method, url, headers, json, max_reply_bytes } = exchange;
    let origin = check_url_with(url, trust)?;
    let agent = agent(trust, origin.is_https(), limit)?;
    let mut request = Request::builder().method(*method).uri(text::trim(url));
    for (name, value) in headers {
        request = request.header(*name, value);
    }
    for (name, value) in more {
        request = request.header(name, value);
    }
    let sent = match json {
        Some(json) => request.header("content-type", "application/json").body(json.as_str()).map(|r| agent.run(r)),
        None => request.body(()).map(|request| agent.run(request)),
    };
    let mut response = sent.map_err(|_| "a header cannot be sent as it is")?.map_err(|error| explain(error, limit))?;
    let retry_after = response.headers().get("retry-after").and_then(|value| value.to_str().ok()).map(Into::into);
    // The status decides success. A body that breaks off must not cause a second delivery.
    let body = response.body_mut().with_config().limit(*max_reply_bytes).lossy_utf8(true).read_to_string();
    Ok(Reply { status: response.status().as_u16(), retry_after, body: body.unwrap_or_default() })
}

fn agent(trust: &Trust, is_https: bool, limit: Duration) -> Result<Agent, String> {
    let roots = match &trust.ca_pem {
        Some(pem) => authorities(pem)?.iter().map(|der| Certificate::from_der(der).to_owned()).into(),
        None => RootCerts::WebPki,
    };
    #[allow(deprecated, reason = "ring is the one provider that the workspace builds")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots).build();
    let config = Agent::config_builder()
        // A proxy would resolve the name itself, bypassing the address check.
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_global(Some(limit))
        // A dead address must leave time for the next.
        .timeout_connect(Some(TIMEOUT).filter(|connect| *connect < limit))
        .user_agent(format!("cairn/{}", crate::VERSION))
        .tls_config(trust.identity.as_ref().map(|own| own.added_to(&tls)).unwrap_or(tls))
        .build();
    let resolver = CheckedResolver { only_loopback: !is_https && !trust.insecure_http };
    Ok(match &trust.fingerprint {
        Some(pin) => Agent::with_parts(config, Pinned::to(pin, "its fingerprint", trust.identity.as_ref())?, resolver),
        None => Agent::with_parts(config, ca_file::connector(), resolver),
    })
}

#[derive(Debug)]
struct CheckedResolver {
    only_loopback: bool,
}

impl Resolver for CheckedResolver {
    fn resolve(&self, uri: &Uri, config: &Config, timeout: NextTimeout) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let addresses = DefaultResolver::default().resolve(uri, config, timeout)?;
        check_resolved(&addresses, self.only_loopback).map_err(|refusal| ureq::Error::Other(refusal.into()))?;
        Ok(addresses)
    }
}

pub fn too_slow(limit: Duration) -> String {
    format!("it did not answer within {} s", limit.as_secs())
}

/// Describes an error, using only texts that are known not to quote the request.
fn explain(error: ureq::Error, limit: Duration) -> String {
    match error {
        _ if tls::fault_in(&error).is_some_and(tls::is_refusal) => WANTS_CERTIFICATE.into(),
        ureq::Error::Other(refusal) => refusal.to_string(),
        ureq::Error::Timeout(ureq::Timeout::Connect) => too_slow(TIMEOUT.min(limit)),
        ureq::Error::Timeout(_) => too_slow(limit),
        ureq::Error::HostNotFound => "its name has no address".into(),
        ureq::Error::Io(cause) => format!("the connection failed: {cause}"),
        ureq::Error::Rustls(cause) => format!("TLS failed: {cause}"),
        ureq::Error::Protocol(_) | ureq::Error::LargeResponseHeader(..) => "its answer is not valid HTTP".into(),
        _ => "the connection failed".into(),
    }
}
