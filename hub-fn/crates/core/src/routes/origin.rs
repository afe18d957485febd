//! Where a request comes from: its address behind proxies, and its origin in a browser.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use axum::http::{HeaderMap, HeaderName, StatusCode, header, request::Parts};
use cairn_model::{ApiError, ApiResult, Caller};
use cairn_protocol::base_url::BaseUrl;

use crate::platform::{Call, Hub, hub::HubOptions, waiting::CanWait};

/// What the transport knows of the client. The server puts it in the request's extensions.
#[derive(Clone, Copy, Default)]
pub struct Peer {
    pub address: Option<IpAddr>,
    pub https: bool,
    /// The server asked for a client certificate, and was given none.
    pub lacks_certificate: bool,
}

/// Starts a [`Call`] for a request that is not authenticated yet.
pub fn begin(hub: Arc<Hub>, parts: &Parts) -> Call {
    let peer = parts.extensions.get::<Peer>().copied().unwrap_or_default();
    Call {
        caller: Caller::nobody(),
        source: peer.address.map(|address| client_address(address, &parts.headers, &hub.options)),
        now: hub.clock.now(),
        id: String::new(),
        headers: parts.headers.clone(),
        https: peer.https || hub.options.public_url.as_ref().is_some_and(BaseUrl::is_https),
        mark: parts.extensions.get::<CanWait>().map(|_| hub.news.mark(|| hub.entropy.below(1 << 48))),
        hub,
    }
}

fn client_address(peer: IpAddr, headers: &HeaderMap, options: &HubOptions) -> IpAddr {
    let is_trusted = |address: IpAddr| options.trusted_proxies.iter().any(|network| network.contains(&address));
    let mut address = peer.to_canonical();
    if let Some(name) = &options.client_address_header {
        return set_outright(name, headers).filter(|_| is_trusted(address)).unwrap_or(address);
    }
    // Walk back through the header while a trusted proxy wrote it. The rest is whatever the client claimed.
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(','));
    while is_trusted(address) {
        match hops.next().and_then(|hop| hop.trim().parse::<IpAddr>().ok()) {
            Some(earlier) => address = earlier.to_canonical(),
            None => break,
        }
    }
    address
}

/// The address in a header that the proxy sets. Two values mean that it appended to the client's, so neither is
/// trusted.
fn set_outright(name: &HeaderName, headers: &HeaderMap) -> Option<IpAddr> {
    let mut values = headers.get_all(name).into_iter();
    let value = values.next().filter(|_| values.next().is_none())?.to_str().ok()?.trim();
    let with_port = value.parse().ok().map(|address: SocketAddr| address.ip());
    // CloudFront always adds the port, and puts no brackets round IPv6.
    let bare = if name == "cloudfront-viewer-address" { value.rsplit_once(':')?.0 } else { value };
    with_port.or(bare.parse().ok()).map(|address| address.to_canonical())
}

/// Refuses a request that a page of another origin made. `SameSite` alone would trust another port or subdomain.
pub fn check_same_origin(call: &Call) -> ApiResult<()> {
    let is_own = |origin: &str| {
        call.hub.options.public_url.as_ref().is_some_and(|url| url.origin() == origin)
            || origin.split_once("://").is_some_and(|(_, host)| Some(host) == call.header(header::HOST))
    };
    let same = match (call.header("sec-fetch-site"), call.headers.get(header::ORIGIN)) {
        (Some(site), _) => matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => origin.to_str().is_ok_and(is_own),
        // Not a browser.
        (None, None) => true,
    };
    if same { Ok(()) } else { Err(ApiError::forbidden("cross_origin", "a page of another origin may not do this")) }
}

/// Requires JSON. An old browser can post a form without naming its origin, but cannot post JSON that way.
pub fn check_not_a_form(call: &Call) -> ApiResult<()> {
    let media_type = call.header(header::CONTENT_TYPE).and_then(|value| value.split(';').next());
    if media_type.is_none_or(|media_type| media_type.trim().eq_ignore_ascii_case("application/json")) {
        return Ok(());
    }
    let message = "with a login cookie, send `Content-Type: application/json`";
    Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_media_type", message))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn behind_proxy(header: Option<&str>) -> HubOptions {
        let client_address_header = header.map(|name| name.parse().unwrap());
        HubOptions {
            trusted_proxies: vec!["127.0.0.0/8".parse().unwrap()],
            client_address_header,
            ..HubOptions::default()
        }
    }

    #[test]
    fn a_header_that_is_set_outright_names_one_address_or_none() {
        let client = |peer: &str, name: &str, values: &[&str]| {
            let lines = values.iter().map(|value| (name, *value)).chain([("x-forwarded-for", "192.0.2.99")]);
            let headers = lines.map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap()));
            client_address(peer.parse().unwrap(), &headers.collect(), &behind_proxy(Some(name))).to_string()
        };
        let cases: [(&str, &[&str], &str); 8] = [
            ("X-Real-IP", &["192.0.2.1"], "192.0.2.1"),
            ("X-Real-IP", &["2001:db8::1:443"], "2001:db8::1:443"),
            ("X-Real-IP", &["[2001:db8::1]:443"], "2001:db8::1"),
            ("CloudFront-Viewer-Address", &["192.0.2.1:46532"], "192.0.2.1"),
            ("CloudFront-Viewer-Address", &["2001:db8::1:443"], "2001:db8::1"),
            ("X-Real-IP", &[], "127.0.0.1"),
            ("X-Real-IP", &["192.0.2.1", "192.0.2.2"], "127.0.0.1"),
            ("CloudFront-Viewer-Address", &["192.0.2.1:1,192.0.2.2:2"], "127.0.0.1"),
        ];
        for (name, values, expected) in cases {
            assert_eq!(client("127.0.0.1", name, values), expected, "{values:?}");
        }
        assert_eq!(client("192.0.2.7", "X-Real-IP", &["192.0.2.1"]), "192.0.2.7");
    }

    #[test]
    fn only_a_trusted_proxy_can_name_the_client() {
        let headers = HeaderMap::from_iter([(
            "x-forwarded-for".parse().unwrap(),
            "192.0.2.1, 192.0.2.2, 127.0.0.9".parse().unwrap(),
        )]);
        let client = |peer: &str| client_address(peer.parse().unwrap(), &headers, &behind_proxy(None)).to_string();
        assert_eq!(
            [client("127.0.0.1"), client("::ffff:127.0.0.1"), client("192.0.2.7")],
            ["192.0.2.2", "192.0.2.2", "192.0.2.7"]
        );
    }
}
