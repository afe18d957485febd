//! What an HTTP answer means. Only the hub's own document counts as success: a captive portal also says 200.

use cairn_protocol::{
    Timestamp,
    error::{ErrorBody, ErrorDetail},
    token::Token,
};
use serde::de::DeserializeOwned;

/// A mistaken header must not silence a host for days.
const MAX_RETRY_AFTER_MS: i64 = 3_600_000;

pub struct Reply {
    pub status: u16,
    pub retry_after: Option<String>,
    pub location: Option<String>,
    pub body: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    pub stage: Stage,
    pub retry_after_ms: Option<i64>,
    pub message: String,
    /// The hub's own explanation, where it gave one.
    pub refusal: Option<ErrorDetail>,
}

/// How far a request got before it failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Lookup,
    Connection,
    Tls,
    /// The certificate is dated in this machine's future.
    TlsClock,
    /// With this HTTP status.
    Answered(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// The same request may work later.
    Unavailable,
    /// Another token may work at once.
    Credentials,
    /// This request will never work, but one that holds less may.
    Content,
}

impl Fault {
    pub fn new(kind: FaultKind, message: String) -> Self {
        Self { kind, stage: Stage::Connection, retry_after_ms: None, message, refusal: None }
    }

    /// For a success whose JSON is not what the hub answers.
    pub fn not_the_hub() -> Self {
        Self::new(FaultKind::Unavailable, "the answer is not the hub's: check the hub's address".into())
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.refusal.as_ref().is_some_and(|refusal| refusal.code == code)
    }
}

impl Reply {
    pub fn interpret<T: DeserializeOwned>(&self, token: &Token, now: Timestamp) -> Result<T, Fault> {
        let status = self.status;
        if (200..300).contains(&status)
            && let Ok(document) = serde_json::from_slice(&self.body)
        {
            return Ok(document);
        }
        let quoted = |text: &str| format!("{:.300}", text.replace(token.expose(), &token.to_string()));
        let detail = serde_json::from_slice::<ErrorBody>(&self.body).ok();
        let detail =
            detail.map(|body| ErrorDetail { code: quoted(&body.error.code), message: quoted(&body.error.message) });
        let refusal = detail.as_ref().map(|detail| format!("{status} {}: {}", detail.code, detail.message));
        let kind = match status {
            401 | 403 => FaultKind::Credentials,
            413 => FaultKind::Content,
            // A proxy's 400 says nothing about the samples, and must not get them dropped.
            400 | 422 if refusal.is_some() => FaultKind::Content,
            _ => FaultKind::Unavailable,
        };
        let message = match (status, refusal) {
            (200..=299, _) => {
                format!("the answer ({status}) is not the hub's: check hub_url, and look for a captive portal or proxy")
            }
            (300..=399, _) => {
                let place = quoted(self.location.as_deref().and_then(|to| to.split('?').next()).unwrap_or("nowhere"));
                format!("redirected ({status}) to {place}, which is not followed: set hub_url to the hub itself")
            }
            (401, refusal) => format!(
                "the hub refused the token {token} ({}): give this host a new one. A token file is read again \
                 without a restart",
                refusal.unwrap_or_else(|| status.to_string())
            ),
            (_, Some(refusal)) => format!("the hub answered {refusal}"),
            (404 | 405, None) => format!("there is no hub at this address ({status}): check hub_url"),
            (_, None) => format!("the hub, or a proxy before it, answered {status}"),
        };
        let retry_after_ms = self.retry_after.as_deref().and_then(|text| wait_ms(text, now));
        Err(Fault { kind, stage: Stage::Answered(status), message, retry_after_ms, refusal: detail })
    }
}

/// `Retry-After` is a number of seconds or a date.
fn wait_ms(header: &str, now: Timestamp) -> Option<i64> {
    let until = match header.trim().parse::<i64>() {
        Ok(seconds) => now.plus_seconds(seconds),
        Err(_) => jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(header).ok()?.into(),
    };
    Some(until.millis_since(now).clamp(0, MAX_RETRY_AFTER_MS))
}

#[cfg(test)]
mod tests {
    use cairn_protocol::delivery::Receipt;

    use super::*;

    const REFUSAL: &str = r#"{"error": {"code": "some_code", "message": "not 0123456789abcdef"}}"#;

    fn fault(status: u16, body: &str) -> Fault {
        let reply = Reply { status, retry_after: None, location: None, body: body.into() };
        reply.interpret::<Receipt>(&Token::new("0123456789abcdef"), Timestamp::default()).unwrap_err()
    }

    #[test]
    fn each_answer_has_its_kind() {
        let receipt = r#"{"host": "a", "received_at": "2026-01-01T00:00:00Z"}"#;
        let cases = [
            (200, "<html>", FaultKind::Unavailable),
            (200, "{}", FaultKind::Unavailable),
            (302, receipt, FaultKind::Unavailable),
            (400, "<html>", FaultKind::Unavailable),
            (400, REFUSAL, FaultKind::Content),
            (413, "<html>", FaultKind::Content),
            (401, REFUSAL, FaultKind::Credentials),
            (403, REFUSAL, FaultKind::Credentials),
            (503, REFUSAL, FaultKind::Unavailable),
        ];
        for (status, body, kind) in cases {
            assert_eq!(fault(status, body).kind, kind, "{status} {body}");
        }
    }

    #[test]
    fn a_token_that_the_server_repeats_is_not_logged() {
        assert_eq!(fault(403, REFUSAL).message, "the hub answered 403 some_code: not ...cdef");
    }

    #[test]
    fn retry_after_is_read_in_both_forms_and_capped() {
        let now = "2026-01-01T00:00:00Z".parse().unwrap();
        assert_eq!(wait_ms("7", now), Some(7000));
        assert_eq!(wait_ms("Thu, 01 Jan 2026 00:02:00 GMT", now), Some(120_000));
        assert_eq!(wait_ms("9223372036854775807", now), Some(MAX_RETRY_AFTER_MS));
        assert_eq!(wait_ms("-5", now), Some(0));
        assert_eq!(wait_ms("soon", now), None);
    }
}
