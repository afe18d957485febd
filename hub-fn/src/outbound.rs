//! Calls to addresses that users type. They never reach a link-local or cloud metadata address and follow no
//! redirect. No error repeats a URL, whose path or query is often a secret.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use cairn_protocol::{
    base_url::BaseUrl,
    mutual::{self, Identity},
    pinned::Pinned,
    text, tls,
};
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
        transport::{DefaultConnector, NextTimeout},
    },
};

/// For a whole call, from the name look-up to the last byte.
pub const TIMEOUT: Duration = Duration::from_secs(8);
const MAX_URL_BYTES: usize = 2048;
const MAX_REPLY_BYTES: u64 = 64 << 10;
pub const WANTS_CERTIFICATE: &str = "it wants a client certificate, and the hub has none that it trusts";
const FORBIDDEN: &str = "the hub never calls link-local, multicast or cloud metadata addresses";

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

pub struct Post {
    pub url: String,
    pub headers: Vec<(&'static str, String)>,
    pub json: String,
}

/// A call to an API, whose answer matters.
pub struct Exchange {
    pub method: &'static str,
    pub url: String,
    pub headers: Vec<(&'static str, String)>,
    pub json: Option<String>,
    /// A longer body is answered as empty.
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

pub fn check_url(url: &str) -> Result<(), String> {
    check_url_with(url, &Trust::default()).map(drop)
}

/// Answers with the URL's scheme, host and port. Looks nothing up: a name is checked each time that it is called.
pub fn check_url_with(url: &str, trust: &Trust) -> Result<BaseUrl, String> {
    let url = text::trim(url);
    let after_scheme = url.find("://").map_or(0, |at| at + 3);
    let origin_ends = url[after_scheme..].find(['/', '?', '#']).map_or(url.len(), |at| after_scheme + at);
    let origin: BaseUrl = url[..origin_ends].parse()?;
    if url.len() > MAX_URL_BYTES || !url.is_ascii() || url.contains('#') || url.parse::<Uri>().is_err() {
        return Err("the address must be at most 2,048 ASCII characters, with no space or fragment".into());
    }
    check_host(origin.host())?;
    if origin.is_exposed() && !trust.insecure_http {
        return Err("plain HTTP is refused off loopback: use https://, or allow it with insecure_http".into());
    }
    Ok(origin)
}

/// A name or an address, without brackets.
pub fn check_host(host: &str) -> Result<(), String> {
    if let Ok(ip) = host.parse() {
        return if is_forbidden(ip) { Err(FORBIDDEN.into()) } else { Ok(()) };
    }
    let name = host.trim_end_matches('.').to_ascii_lowercase();
    if ["metadata.google.internal", "metadata.goog", "instance-data.ec2.internal"].contains(&name.as_str()) {
        return Err(FORBIDDEN.into());
    }
    // Resolvers read 2852039166 and 0xa9.0xfe.1.1 as addresses.
    let last = name.rsplit('.').next().unwrap_or_default();
    if last.starts_with("0x") || last.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("write an IPv4 address as four decimal numbers".into());
    }
    Ok(())
}

/// Checks what a name resolved to. The caller must connect to these very addresses, and not resolve the name again.
pub fn check_resolved(addresses: &[SocketAddr], only_loopback: bool) -> Result<(), String> {
    if addresses.iter().any(|address| is_forbidden(address.ip())) {
        return Err(FORBIDDEN.into());
    }
    if only_loopback && !addresses.iter().all(|address| address.ip().to_canonical().is_loopback()) {
        return Err("the name leads off loopback, and the call would not be encrypted".into());
    }
    Ok(())
}

fn is_forbidden(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => {
            // Alibaba's, Azure's and Oracle's services that are outside the link-local range.
            let is_metadata = matches!(ip.octets(), [100, 100, 100, 200] | [168, 63, 129, 16] | [192, 0, 0, 192]);
            is_metadata || ip.is_link_local() || ip.is_multicast() || ip.is_broadcast() || ip.octets()[0] == 0
        }
        IpAddr::V6(ip) => {
            // AWS's, Google's and Oracle's.
            let is_metadata = matches!(ip.segments(), [0xfd00, 0xec2, ..] | [0xfd20, 0xce, ..] | [0xfd00, 0xc1, ..]);
            let wraps_one = wrapped_ipv4(ip).is_some_and(|inner| is_forbidden(inner.into()));
            is_metadata || wraps_one || ip.is_unicast_link_local() || ip.is_multicast()
        }
    }
}

/// The IPv4 address inside a mapped, compatible, NAT64 or 6to4 one.
fn wrapped_ipv4(ip: Ipv6Addr) -> Option<Ipv4Addr> {
    match ip.segments() {
        _ if ip.is_loopback() => None,
        [0x64, 0xff9b, .., high, low] | [0x2002, high, low, ..] => {
            Some((u32::from(high) << 16 | u32::from(low)).into())
        }
        _ => ip.to_ipv4(),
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
    ping_with(url, Trust::default()).await
}

pub async fn ping_with(url: &str, trust: Trust) -> Result<(), String> {
    let get =
        Exchange { method: "GET", url: url.into(), headers: vec![], json: None, max_reply_bytes: MAX_REPLY_BYTES };
    exchange(get, trust).await?.fault().map_or(Ok(()), Err)
}

pub async fn exchange(exchange: Exchange, trust: Trust) -> Result<Reply, String> {
    tokio::task::spawn_blocking(move || call(&exchange, &trust)).await.map_err(|_| "the call was cut short")?
}

/// Blocks for up to [`TIMEOUT`].
pub fn post(post: &Post, trust: &Trust) -> Result<Reply, String> {
    let (url, headers, json) = (post.url.clone(), post.headers.clone(), Some(post.json.clone()));
    call(&Exchange { method: "POST", url, headers, json, max_reply_bytes: MAX_REPLY_BYTES }, trust)
}

fn call(exchange: &Exchange, trust: &Trust) -> Result<Reply, String> {
    let Exchange { method, url, headers, json, max_reply_bytes } = exchange;
    let origin = check_url_with(url, trust)?;
    let agent = agent(trust, origin.is_https())?;
    let mut request = Request::builder().method(*method).uri(text::trim(url));
    for (name, value) in headers {
        request = request.header(*name, value);
    }
    let sent = match json {
        Some(json) => request.header("content-type", "application/json").body(json.as_str()).map(|r| agent.run(r)),
        None => request.body(()).map(|request| agent.run(request)),
    };
    let mut response = sent.map_err(|_| "a header cannot be sent as it is")?.map_err(explain)?;
    let retry_after = response.headers().get("retry-after").and_then(|value| value.to_str().ok()).map(Into::into);
    // The status is the answer. A body that breaks off must not cause a second delivery.
    let body = response.body_mut().with_config().limit(*max_reply_bytes).lossy_utf8(true).read_to_string();
    Ok(Reply { status: response.status().as_u16(), retry_after, body: body.unwrap_or_default() })
}

fn agent(trust: &Trust, is_https: bool) -> Result<Agent, String> {
    let roots = match &trust.ca_pem {
        Some(pem) => authorities(pem)?.iter().map(|der| Certificate::from_der(der).to_owned()).into(),
        None => RootCerts::WebPki,
    };
    #[allow(deprecated, reason = "ring is the one provider that the workspace builds")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots).build();
    let config = Agent::config_builder()
        // A proxy would resolve the name itself, out of the check's sight.
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_global(Some(TIMEOUT))
        .user_agent(format!("cairn/{}", crate::VERSION))
        .tls_config(trust.identity.as_ref().map(|own| own.added_to(&tls)).unwrap_or(tls))
        .build();
    let resolver = CheckedResolver { only_loopback: !is_https && !trust.insecure_http };
    Ok(match &trust.fingerprint {
        Some(pin) => Agent::with_parts(config, Pinned::to(pin, "its fingerprint", trust.identity.as_ref())?, resolver),
        None => Agent::with_parts(config, DefaultConnector::default(), resolver),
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

/// Only wordings that are known not to quote the request.
fn explain(error: ureq::Error) -> String {
    match error {
        _ if tls::fault_in(&error).is_some_and(mutual::is_refusal) => WANTS_CERTIFICATE.into(),
        ureq::Error::Other(refusal) => refusal.to_string(),
        ureq::Error::Timeout(_) => format!("it did not answer within {} s", TIMEOUT.as_secs()),
        ureq::Error::HostNotFound => "its name has no address".into(),
        ureq::Error::Io(cause) => format!("the connection failed: {cause}"),
        ureq::Error::Rustls(cause) => format!("TLS failed: {cause}"),
        ureq::Error::Protocol(_) | ureq::Error::LargeResponseHeader(..) => "its answer is not valid HTTP".into(),
        _ => "the connection failed".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn link_local_and_metadata_addresses_are_refused_however_they_are_written() {
        let hosts = "169.254.169.254 169.254.170.2 100.100.100.200 168.63.129.16 0.0.0.0 224.0.0.1 [fe80::1] [::] \
            [fd00:ec2::254] [::ffff:169.254.169.254] [64:ff9b::a9fe:a9fe] [2002:a9fe:a9fe::] 2852039166 0xa9fea9fe \
            0251.0376.0251.0376 169.254.43518 169.254.169.254. Metadata.Google.Internal. ok.example@169.254.169.254";
        let lenient = Trust { insecure_http: true, ..Trust::default() };
        for host in hosts.split(' ') {
            let refusal = check_url_with(&format!("http://{host}/hidden?hidden"), &lenient).unwrap_err();
            assert!(!refusal.contains("hidden"), "{refusal}");
        }
    }

    #[test]
    fn ordinary_addresses_pass_and_plain_http_needs_consent_off_loopback() {
        for url in ["https://a.example/b:c@d?e=f", " https://10.0.0.1:8443", "http://[::1]:9/", "http://localhost?a"] {
            assert_eq!(check_url(url), Ok(()), "{url}");
        }
        assert!(check_url("http://10.0.0.1/").unwrap_err().contains("insecure_http"));
        assert!(check_url_with("http://10.0.0.1/", &Trust { insecure_http: true, ..Trust::default() }).is_ok());
        for url in ["", "a.example/é", "file:///etc/passwd", "https://", "https://a.example/a b"] {
            assert!(check_url(url).is_err(), "{url}");
        }
    }

    #[test]
    fn one_bad_address_among_those_of_a_name_refuses_them_all() {
        let [public, link_local, loopback] =
            ["192.0.2.1:443", "169.254.169.254:443", "127.0.0.1:80"].map(|address| address.parse().unwrap());
        assert_eq!(check_resolved(&[public, loopback], false), Ok(()));
        assert_eq!(check_resolved(&[public, link_local], false), Err(FORBIDDEN.into()));
        assert!(check_resolved(&[loopback, public], true).is_err());
    }
}
