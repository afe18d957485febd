//! Which addresses the hub may call. Nothing here looks a name up.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use cairn_protocol::{base_url::BaseUrl, text};
use ureq::http::Uri;

use super::Trust;

const MAX_URL_BYTES: usize = 2048;
const FORBIDDEN: &str = "the hub never calls link-local, multicast or cloud metadata addresses";

pub fn check_url(url: &str) -> Result<(), String> {
    check_url_with(url, &Trust::default()).map(drop)
}

/// Checks a URL, and returns its scheme, host and port. A name's addresses are checked later, at each call.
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

/// Checks a host name, or an address without brackets.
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
            // The metadata services of Alibaba, Azure and Oracle, which are outside the link-local range.
            let is_metadata = matches!(ip.octets(), [100, 100, 100, 200] | [168, 63, 129, 16] | [192, 0, 0, 192]);
            is_metadata || ip.is_link_local() || ip.is_multicast() || ip.is_broadcast() || ip.octets()[0] == 0
        }
        IpAddr::V6(ip) => {
            // The metadata services of AWS, Google and Oracle.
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
