//! What an agent's local API and its callers must agree on.

use ring::hmac;

use crate::digest::{hex, sha256};

/// Asks who the caller is. Every credential has it.
pub const SELF_SCOPE: &str = "self:read";
/// The host's own readings.
pub const HOST_SCOPE: &str = "host:read";
/// A guest's status and its log. No route reads a file of the host's.
pub const FILES_SCOPE: &str = "files:read";

/// The shortest static token or HMAC key. Neither expires, so each must be too long to guess.
pub const MIN_SECRET_CHARS: usize = 32;
pub const HMAC_SCHEME: &str = "Cairn-HMAC";
/// How far a signature's timestamp may be from the agent's clock, either way.
pub const HMAC_WINDOW_SECONDS: i64 = 60;
pub const TIMESTAMP_HEADER: &str = "cairn-timestamp";
pub const NONCE_HEADER: &str = "cairn-nonce";
pub const TARGET_HEADER: &str = "cairn-target";
pub const SCOPE_HEADER: &str = "cairn-scope";

/// The codes of the refusals that a caller can act on.
pub const UNKNOWN_CREDENTIAL: &str = "credential_unknown";
pub const KIND_NOT_ACCEPTED: &str = "credential_not_accepted";
pub const KEY_DRIFT: &str = "key_drift";
pub const CLOCK_DRIFT: &str = "clock_drift";
pub const OTHER_AGENT: &str = "other_agent";

/// All that an HMAC signature covers.
#[derive(Clone, Copy)]
pub struct Signable<'a> {
    /// The host's id. Without it, a request to one host could be replayed to another that has the same key.
    pub host: &'a str,
    pub method: &'a str,
    /// With its query, as it is sent.
    pub path: &'a str,
    pub timestamp: &'a str,
    /// Tells apart two identical requests that are made in the same second.
    pub nonce: &'a str,
    pub target: &'a str,
    pub scope: &'a str,
    pub body: &'a [u8],
}

impl Signable<'_> {
    /// In hexadecimal. Each field is one line, so there is no signature for a field that has a line end.
    pub fn sign(&self, key: &str) -> Option<String> {
        let Self { method, path, timestamp, nonce, target, scope, .. } = *self;
        let (host, body) = (self.host.to_ascii_lowercase(), sha256(self.body));
        let mut mac = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()));
        for field in ["cairn-hmac-v1", &host, method, path, timestamp, nonce, target, scope, &body] {
            if field.contains('\n') {
                return None;
            }
            mac.update(field.as_bytes());
            mac.update(b"\n");
        }
        Some(hex(mac.sign().as_ref()))
    }
}

/// Compares in constant time.
pub fn is_same_secret(known: &str, offered: &str) -> bool {
    let key = hmac::Key::new(hmac::HMAC_SHA256, b"");
    hmac::verify(&key, known.as_bytes(), hmac::sign(&key, offered.as_bytes()).as_ref()).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_move_from_one_field_to_the_next() {
        let sign = |target, scope| {
            let (host, method, path, timestamp, nonce) = ("box", "GET", "/", "1", "n");
            Signable { host, method, path, timestamp, nonce, target, scope, body: b"" }.sign("key")
        };
        assert_ne!(sign("52", "02files:read").unwrap(), sign("5202", "files:read").unwrap());
        assert_ne!(sign("", "a").unwrap(), sign("a", "").unwrap());
        assert_eq!([sign("a\nb", "c"), sign("a", "b\nc")], [None, None]);
    }
}
