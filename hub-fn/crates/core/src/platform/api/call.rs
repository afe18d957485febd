//! What a handler knows of the request, beside its input.

use std::{net::IpAddr, sync::Arc};

use axum::http::{HeaderMap, header};
use cairn_model::Caller;
use cairn_protocol::Timestamp;

use crate::platform::{hub::Hub, news::Mark};

#[derive(Clone)]
pub struct Call {
    pub hub: Arc<Hub>,
    pub caller: Caller,
    /// The client's address, where the transport has one.
    pub source: Option<IpAddr>,
    /// The time, read once so that every decision in a request agrees on it.
    pub now: Timestamp,
    /// The `{id}` of the path, or empty.
    pub id: String,
    pub headers: HeaderMap,
    /// Whether the client came over HTTPS.
    pub https: bool,
    /// From before the request's first read. `None` where no request can wait for news.
    pub mark: Option<Mark>,
}

impl Call {
    pub fn header(&self, name: impl header::AsHeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn cookie(&self, name: &str) -> Option<&str> {
        let lines = self.headers.get_all(header::COOKIE).into_iter();
        // Another application's cookie on the same host need not be ASCII.
        let pairs = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        pairs.filter_map(|pair| std::str::from_utf8(pair).ok()).find_map(|pair| {
            pair.trim().split_once('=').filter(|(key, value)| *key == name && !value.is_empty()).map(|(_, value)| value)
        })
    }

    /// A `Set-Cookie` value that scripts cannot read and other sites cannot post with.
    pub fn set_cookie(&self, name: &str, value: &str, max_age_seconds: i64) -> String {
        let secure = if self.https { "; Secure" } else { "" };
        let path = self.hub.base_path();
        format!("{name}={value}; Path={path}/; Max-Age={max_age_seconds}; HttpOnly; SameSite=Lax{secure}")
    }
}
