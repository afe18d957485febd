//! What the services that take a message over HTTP have in common.

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_protocol::{Timestamp, text::trim};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::Outgoing;
use crate::{
    monitor::notify::{
        fields::{ChatId, Options, Secrets},
        message::{Blame, Failure, LONGEST_WAIT_SECONDS},
    },
    platform::outbound::{Post, Reply},
};

/// Takes an answer as text and as JSON, and adds to the refusal what only that service says.
pub type ReadRefusal = fn(&str, &Value, &mut Refusal);

/// What an answer other than 2xx means.
pub struct Refusal {
    pub status: u16,
    /// The service's own words, for the log.
    pub reason: Option<String>,
    pub blame: Blame,
    pub wait_seconds: Option<f64>,
    pub moved_to: Option<ChatId>,
}

/// A URL without its `user:password@`, and those two as Basic authentication encodes them.
pub fn split_credentials(url: &str) -> (String, Option<String>) {
    let split = || {
        let (scheme, rest) = trim(url).split_once("://")?;
        let at = rest.split(['/', '?', '#']).next()?.rfind('@')?;
        let mut pair = Vec::from_iter(percent_decode_str(&rest[..at]));
        pair.extend((!rest[..at].contains(':')).then_some(b':'));
        Some((format!("{scheme}://{}", &rest[at + 1..]), Some(BASE64_STANDARD.encode(pair))))
    };
    split().unwrap_or_else(|| (trim(url).into(), None))
}

/// From the channel's user name and password, or else from its URL.
pub fn basic_credentials(options: &Options, secrets: &Secrets) -> Option<String> {
    match options.username.as_ref().zip(secrets.password.as_ref()) {
        Some((name, password)) => Some(BASE64_STANDARD.encode(format!("{name}:{password}"))),
        None => split_credentials(secrets.url.as_ref()?.as_str()).1,
    }
}

impl Outgoing<'_> {
    /// Adds the channel's own headers and its Basic authentication.
    pub fn authorized(&self, mut post: Post) -> Post {
        let basic = basic_credentials(self.options, self.secrets);
        post.url = split_credentials(&post.url).0;
        post.headers.extend(basic.map(|basic| ("authorization".into(), format!("Basic {basic}"))));
        post.headers.extend(self.secrets.headers.iter().flat_map(|headers| headers.0.clone()));
        post
    }

    /// For a service that has no place for a title. The title is escaped, as the body is.
    pub fn with_title(&self, escape: fn(&str) -> String) -> String {
        format!("{}\n{}", escape(&self.message.title), self.message.body)
    }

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
        401..=405 | 410 => Blame::Channel,
        _ => Blame::Service,
    };
    let in_header = reply.retry_after.as_deref().and_then(|header| seconds_to_wait(header, now));
    let wait_seconds = body["retry_after"].as_f64().into_iter().chain(in_header).reduce(f64::max);
    let mut refusal = Refusal { status: reply.status, reason: None, blame, wait_seconds, moved_to: None };
    read(&reply.body, &body, &mut refusal);
    Err(Failure {
        cause: refusal.reason.map_or(fault.clone(), |reason| format!("{fault}: {reason}")),
        blame: refusal.blame,
        moved_to: refusal.moved_to,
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
    fn credentials_are_taken_only_from_before_the_host() {
        let split = |url| {
            let (url, basic) = split_credentials(url);
            (url, basic.map(|basic| String::from_utf8(BASE64_STANDARD.decode(basic).unwrap()).unwrap()))
        };
        assert_eq!(split("https://me:p%2Fa@ss@a.test/x@y"), ("https://a.test/x@y".into(), Some("me:p/a@ss".into())));
        assert_eq!(split(" https://key@a.test"), ("https://a.test".into(), Some("key:".into())));
        assert_eq!(split("https://a.test?to=b@c"), ("https://a.test?to=b@c".into(), None));
    }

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
            (Discord, 404, r#"{"message": "Unknown Webhook", "code": 10015}"#, ": Unknown Webhook", B::Channel, None),
            (Telegram, 400, r#"{"description": "chat not found"}"#, ": chat not found", B::Channel, None),
            (Telegram, 400, r#"{"description": "message is too long"}"#, ": message is too long", B::Message, None),
            (Gotify, 401, r#"{"error": "Unauthorized", "errorDescription": "no"}"#, ": no", B::Channel, None),
            (Pushover, 400, r#"{"user": "invalid", "errors": ["no"], "status": 0}"#, ": no", B::Channel, None),
            (Matrix, 429, r#"{"error": "slow", "retry_after_ms": 2500}"#, ": slow", B::Service, Some(3)),
            (
                Teams,
                400,
                r#"{"error": {"code": "WorkflowTriggerIsNotEnabled", "message": "x"}}"#,
                ": x",
                B::Channel,
                None,
            ),
            (Pagerduty, 400, "Invalid routing key", ": Invalid routing key", B::Channel, None),
            (Pagerduty, 400, r#"{"errors": ["no summary"]}"#, ": no summary", B::Message, None),
            (Apprise, 424, r#"{"error": "x", "details": [["INFO", "", "Sent it."]]}"#, ": x", B::Unconfirmed, None),
            (Apprise, 424, r#"{"error": "x", "details": []}"#, ": x", B::Message, None),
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
