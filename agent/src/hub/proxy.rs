//! Which proxy, if any, leads to the hub. The rules are curl's; ureq's own ignore the scheme, subdomains and CIDR.

use std::net::IpAddr;

use cairn_protocol::base_url::BaseUrl;
use ipnet::IpNet;
use ureq::{Proxy, ProxyProtocol};

use crate::settings::Environment;

/// An error never repeats the variable's value, which may hold a password.
pub fn choose(hub: &BaseUrl, environment: &Environment) -> Result<Option<Proxy>, String> {
    let first_set = |names: &[&'static str]| names.iter().find_map(|&name| Some((name, environment.get(name)?)));
    let exemptions = first_set(&["no_proxy", "NO_PROXY"]).map_or("", |(_, list)| list);
    if hub.is_loopback() || exemptions.split([',', ' ']).any(|entry| exempts(entry, hub)) {
        return Ok(None);
    }
    let by_scheme = if hub.is_https() { ["https_proxy", "HTTPS_PROXY"] } else { ["http_proxy", "HTTP_PROXY"] };
    let Some((variable, address)) = first_set(&by_scheme).or_else(|| first_set(&["all_proxy", "ALL_PROXY"])) else {
        return Ok(None);
    };
    parse(address).map(Some).map_err(|fault| format!("{variable}: {fault}"))
}

pub fn describe(proxy: &Proxy) -> String {
    format!("the proxy {}:{}", proxy.host(), proxy.port())
}

fn parse(address: &str) -> Result<Proxy, &'static str> {
    const MALFORMED: &str = "expected http://[user:password@]host:port, with / ? # and spaces in a password %-encoded";
    let (scheme, rest) = address.split_once("://").unwrap_or(("http", address));
    let authority = rest.trim_end_matches('/');
    // A URL parser would end the host at one of these, and so take part of a password for the host.
    if authority.contains(['/', '?', '#']) {
        return Err(MALFORMED);
    }
    let place = authority.rsplit('@').next().unwrap_or_default();
    format!("http://{place}").parse::<BaseUrl>().map_err(|_| MALFORMED)?;
    let proxy = Proxy::new(&format!("{scheme}://{authority}")).map_err(|_| MALFORMED)?;
    match proxy.protocol() {
        ProxyProtocol::Http | ProxyProtocol::Https => Ok(proxy),
        _ => Err("SOCKS proxies are not supported: use an HTTP proxy, or list the hub in NO_PROXY"),
    }
}

fn exempts(entry: &str, hub: &BaseUrl) -> bool {
    let entry = entry.trim().to_ascii_lowercase();
    // A bare IPv6 address has colons but no port.
    let with_port = entry.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']'));
    let pattern = match with_port {
        Some((_, port)) if port.parse() != Ok(hub.port()) => return false,
        Some((host, _)) => host,
        None => &entry,
    };
    if pattern == "*" {
        return true;
    }
    if let Ok(address) = hub.host().parse::<IpAddr>() {
        let pattern = pattern.trim_matches(['[', ']']);
        return pattern.parse() == Ok(address) || pattern.parse::<IpNet>().is_ok_and(|net| net.contains(&address));
    }
    let domain = pattern.trim_start_matches('*').trim_matches('.');
    let prefix = hub.host().trim_end_matches('.').strip_suffix(domain);
    !domain.is_empty() && prefix.is_some_and(|prefix| prefix.is_empty() || prefix.ends_with('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(hub: &str, variables: &[(&str, &str)]) -> Result<Option<String>, String> {
        let proxy = choose(&hub.parse().unwrap(), &variables.iter().copied().collect())?;
        Ok(proxy.map(|proxy| proxy.host().to_owned()))
    }

    #[test]
    fn the_hubs_scheme_picks_the_variable() {
        let all = [("ALL_PROXY", "any:1"), ("HTTP_PROXY", "http://plain:1/"), ("HTTPS_PROXY", "http://u:p@w@tls:1")];
        assert_eq!(chosen("https://hub.test", &all), Ok(Some("tls".into())));
        assert_eq!(chosen("http://hub.test", &all), Ok(Some("plain".into())));
        assert_eq!(chosen("https://hub.test", &all[..2]), Ok(Some("any".into())));
        assert_eq!(chosen("https://hub.test", &all[1..2]), Ok(None));
        assert_eq!(chosen("https://127.0.0.1", &all), Ok(None));
        assert_eq!(chosen("http://localhost:8090", &all), Ok(None));
    }

    #[test]
    fn no_proxy_knows_subdomains_networks_and_ports() {
        let cases = [
            ("https://hub.example.test", "other.test, Example.test", true),
            ("https://example.test", ".example.test", true),
            ("https://hub.example.test", "*.example.test", true),
            ("https://badexample.test", "example.test,,.", false),
            ("https://hub.test", "*", true),
            ("https://hub.test", "hub.test:443", true),
            ("https://hub.test", "hub.test:8443", false),
            ("https://192.0.2.7", "192.0.2.0/24", true),
            ("https://192.0.2.7", "192.0.2.8/29,2.7", false),
            ("https://[2001:db8::1]", "2001:db8::/32", true),
            ("https://[2001:db8::1]", "2001:db8:0::1", true),
            ("https://[2001:db8::1]:9", "[2001:db8::1]:9", true),
        ];
        for (hub, list, is_direct) in cases {
            let proxy = chosen(hub, &[("HTTPS_PROXY", "proxy:1"), ("NO_PROXY", list)]).unwrap();
            assert_eq!(proxy.is_none(), is_direct, "{hub} with {list}");
        }
    }

    #[test]
    fn a_bad_address_is_an_error_that_keeps_the_password_to_itself() {
        for address in ["http://me:hunter2/x@proxy:1", "me:hunter2 @proxy", "socks5://me:hunter2@proxy", "me:hunter2"] {
            let message = chosen("https://hub.test", &[("HTTPS_PROXY", address)]).unwrap_err();
            assert!(message.to_uppercase().starts_with("HTTPS_PROXY: ") && !message.contains("hunter2"), "{message}");
        }
    }
}
