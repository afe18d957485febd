//! What the services that take an HTTP POST have in common.

use cairn_protocol::{Timestamp, text::trim};
use serde_json::Value;

use super::Outgoing;
use crate::{
    monitor::notify::message::{Blame, Failure, LONGEST_WAIT_SECONDS},
    platform::outbound::Reply,
};

/// Takes an answer as text and as JSON, and adds to the refusal what only that service says.
pub type ReadRefusal = fn(&str, &Value, &mut Refusal);

/// What an answer other than 2xx means.
pub struct Refusal {
    /// The service's own words, for the log.
    pub reason: Option<String>,
    pub blame: Blame,
    pub wait_seconds: Option<f64>,
}

impl Outgoing<'_> {
    pub fn url(&self) -> Option<&str> {
        self.secrets.url.as_ref().map(|url| trim(url.as_str()))
    }

    /// The channel's own server, or else the public one. It has no slash at its end.
    pub fn base_url(&self, public: &'static str) -> &str {
        self.options.base_url.as_ref().map_or(public, |url| trim(url.as_str()).trim_end_matches('/'))
    }
}

pub fn interpret(reply: &Reply, read: ReadRefusal, now: Timestamp) -> Result<(), Failure> {
    let Some(fault) = reply.fault() else { return Ok(()) };
    let body: Value = serde_json::from_str(&reply.body).unwrap_or_default();
    let blame = match reply.status {
        400 | 413 | 422 => Blame::Message,
        // A mail service answers so for a recipient whom the account may not write to.
        403 => Blame::Recipient,
        _ => Blame::Service,
    };
    let in_header = reply.retry_after.as_deref().and_then(|header| seconds_to_wait(header, now));
    let wait_seconds = body["retry_after"].as_f64().into_iter().chain(in_header).reduce(f64::max);
    let mut refusal = Refusal { reason: None, blame, wait_seconds };
    read(&reply.body, &body, &mut refusal);
    Err(Failure {
        cause: refusal.reason.map_or(fault.clone(), |reason| format!("{fault}: {reason}")),
        blame: refusal.blame,
        retry_after_seconds: refusal.wait_seconds.map(|seconds| (seconds.ceil() as i64).min(LONGEST_WAIT_SECONDS)),
    })
}

/// `Retry-After` is a number of seconds or a date.
fn seconds_to_wait(header: &str, now: Timestamp) -> Option<f64> {
    let date = || jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(header).ok();
    header.trim().parse().ok().or_else(|| Some(Timestamp::from(date()?).millis_since(now) as f64 / 1000.0))
}

#[cfg(test)]
mod tests {
    use super::{super::*, *};

    #[test]
    fn each_service_reads_its_own_refusals() {
        use {Blame as B, ChannelKind::*};
        for (kind, status, body, reason, blame, wait) in [
            (Webhook, 500, r#"{"message": "private"}"#, "", B::Service, None),
            (Webhook, 429, r#"{"retry_after": 1e9}"#, "", B::Service, Some(LONGEST_WAIT_SECONDS)),
            (Slack, 400, "invalid_blocks\n", ": invalid_blocks", B::Message, None),
            (Slack, 502, "<html>", "", B::Service, None),
            (Discord, 429, r#"{"message": "slow", "retry_after": 4000}"#, ": slow", B::Service, Some(300)),
            (Telegram, 429, r#"{"description": "x", "parameters": {"retry_after": 6.5}}"#, ": x", B::Service, Some(7)),
            (Ntfy, 413, r#"{"error": "long"}"#, ": long", B::Message, None),
            (Resend, 403, r#"{"message": "no"}"#, ": no", B::Recipient, None),
            (Resend, 409, r#"{"name": "invalid_idempotent_request"}"#, "", B::Message, None),
            (Resend, 409, r#"{"name": "concurrent_idempotent_requests"}"#, "", B::Service, None),
        ] {
            let Transport::Http { refusal, .. } = kind.service().transport else { panic!("{kind:?}") };
            let reply = Reply { status, retry_after: None, body: body.into() };
            let failure = interpret(&reply, refusal, Timestamp::default()).unwrap_err();
            let expected = (format!("it answered {status}{reason}"), blame, wait);
            assert_eq!((failure.cause, failure.blame, failure.retry_after_seconds), expected, "{kind:?}");
        }
    }
}
