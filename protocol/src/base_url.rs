//! A web address as people paste it, checked once for every program that takes one.

use std::{fmt, net::IpAddr, str::FromStr};

use crate::text;

/// `http(s)://host[:port][/path]`, with no trailing slash, credentials, query or fragment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BaseUrl {
    https: bool,
    host: String,
    port: Option<u16>,
    path: String,
}

impl BaseUrl {
    pub fn is_https(&self) -> bool {
        self.https
    }

    /// In lower case, and without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }

    pub fn port(&self) -> u16 {
        self.port.unwrap_or(default_port(self.https))
    }

    /// Empty, or a path such as `/mon`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// As a browser would send it in an `Origin` header.
    pub fn origin(&self) -> String {
        let port = self.port.map(|port| format!(":{port}")).unwrap_or_default();
        format!("{}://{}{port}", if self.https { "https" } else { "http" }, self.host)
    }

    pub fn is_loopback(&self) -> bool {
        self.host() == "localhost" || self.host().parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
    }

    /// Whether a request would cross a network unencrypted.
    pub fn is_exposed(&self) -> bool {
        !self.https && !self.is_loopback()
    }
}

impl FromStr for BaseUrl {
    /// Never repeats the address, which may hold a password.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (scheme, rest) =
            text::trim(text).split_once("://").ok_or("the address has no scheme: start it with https://")?;
        let https = match scheme.to_ascii_lowercase().as_str() {
            "https" => true,
            "http" => false,
            _ => return Err("the address must start with https:// or http://"),
        };
        if rest.contains(['?', '#']) {
            return Err("the address must not have a query or a fragment");
        }
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        if authority.contains('@') {
            return Err("the address must not hold a user name, password or token");
        }
        let (host, port) = match authority.rsplit_once(':').filter(|(_, port)| !port.contains(']')) {
            Some((host, port)) => (host, Some(port.parse().map_err(|_| "the port must be a number up to 65535")?)),
            None => (authority, None),
        };
        let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => !host.is_empty() && text::is_plain(host, b"-._"),
        };
        if !is_host {
            return Err("the host must be a name in ASCII, an IPv4 address, or an IPv6 address in brackets");
        }
        if !text::is_plain(path, b"/-._~%") {
            return Err("the path may hold only letters, digits and / - . _ ~ %");
        }
        Ok(Self {
            https,
            host: host.to_ascii_lowercase(),
            port: port.filter(|&port| port != default_port(https)),
            path: path.trim_end_matches('/').to_owned(),
        })
    }
}

impl fmt::Display for BaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.path)
    }
}

fn default_port(https: bool) -> u16 {
    if https { 443 } else { 80 }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(text: &str) -> BaseUrl {
        text.parse().unwrap()
    }

    #[test]
    fn pasted_forms_are_tidied() {
        assert_eq!(url(" HTTPS://Hub.Example:443/mon/\n").to_string(), "https://hub.example/mon");
        assert_eq!(url("http://[::1]:8090").to_string(), "http://[::1]:8090");
    }

    #[test]
    fn only_plain_http_off_loopback_is_exposed() {
        for safe in ["https://hub.example", "http://localhost", "http://127.9.0.1:1", "http://[::1]"] {
            assert!(!url(safe).is_exposed(), "{safe}");
        }
        for exposed in ["http://hub.example", "http://127.0.0.1.example", "http://localhost.example"] {
            assert!(url(exposed).is_exposed(), "{exposed}");
        }
    }

    #[test]
    fn each_fault_is_named() {
        let faults = [
            ("hub.example:8090", "no scheme"),
            ("ftp://hub.example", "must start with"),
            ("https://me:pw@hub.example", "password"),
            ("https://hub.example?token=1", "query"),
            ("https://hub.example:99999", "port"),
            ("https://", "host"),
            ("https://hub.example/a b", "path"),
        ];
        for (text, cause) in faults {
            assert!(text.parse::<BaseUrl>().unwrap_err().contains(cause), "{text}");
        }
    }
}
