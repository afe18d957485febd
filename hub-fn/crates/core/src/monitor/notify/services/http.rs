//! The services that take a POST: what each is sent, and what its answer means.

use cairn_model::{fields, keyring::mac};
use cairn_protocol::{Timestamp, text::trim};
use serde_json::{Value, json};

use super::{Blame, Failure, LONGEST_WAIT_SECONDS, chat, smtp};
use crate::{
    monitor::notify::{
        channel::{Channel, ChannelKind, Secrets},
        compose::Message,
    },
    platform::outbound::{self, Post, Reply},
};

pub fn send(channel: &Channel, secrets: &Secrets, message: &Message, now: Timestamp) -> Result<(), Failure> {
    let post = request(channel, secrets, message, now).ok_or("the channel lacks a field: edit it")?;
    judge(channel.kind, &outbound::post(&post, &channel.options.trust())?, now)
}

fn request(channel: &Channel, secrets: &Secrets, message: &Message, now: Timestamp) -> Option<Post> {
    let url = secrets.url.as_ref().map(|url| trim(url.as_str()));
    let base_url = channel.options.base_url.as_ref().map(|url| trim(url.as_str()).trim_end_matches('/'));
    let post = |url: String, headers, body: Value| Post { url, headers, json: body.to_string() };
    let bearer = |key| ("authorization", format!("Bearer {key}"));
    Some(match channel.kind {
        ChannelKind::Webhook => {
            // The hub returns no secret, so it cannot make one up. The URL is the one that both ends already have.
            let key = secrets.secret.as_ref().map(|secret| secret.as_str()).or(url)?;
            let signature = mac(key.as_bytes(), format!("{}.{}", now.seconds(), message.body).as_bytes());
            let headers = vec![
                ("idempotency-key", message.id.clone()),
                ("x-cairn-timestamp", now.seconds().to_string()),
                ("x-cairn-signature", format!("sha256={}", hex::encode(signature))),
            ];
            Post { url: url?.into(), headers, json: message.body.clone() }
        }
        ChannelKind::Resend => {
            let envelope = message.envelope.as_ref()?;
            let from = smtp::sender(envelope).ok()?.to_string();
            post(
                format!("{}/emails", base_url.unwrap_or("https://api.resend.com")),
                vec![bearer(secrets.api_key.as_ref()?), ("idempotency-key", message.id.clone())],
                json!({"from": from, "to": envelope.to, "subject": message.title, "text": message.body}),
            )
        }
        ChannelKind::Ntfy => post(
            format!("{}/", base_url.unwrap_or("https://ntfy.sh")),
            secrets.token.iter().map(bearer).collect(),
            chat::ntfy(message, secrets.topic.as_ref()?.as_str()),
        ),
        ChannelKind::Slack => post(url?.into(), Vec::new(), chat::slack(message)),
        ChannelKind::Discord => post(
            // Without `wait`, a message that Discord fails to save is not an error.
            format!("{}{}wait=true", url?, if url?.contains('?') { '&' } else { '?' }),
            vec![("user-agent", format!("DiscordBot (cairn, {})", crate::VERSION))],
            chat::discord(message),
        ),
        ChannelKind::Telegram => post(
            format!("{}/bot{}/sendMessage", base_url.unwrap_or("https://api.telegram.org"), secrets.token.as_ref()?),
            Vec::new(),
            chat::telegram(message, channel.options.chat_id.as_ref()?.as_str()),
        ),
        ChannelKind::Smtp => return None,
    })
}

fn judge(kind: ChannelKind, reply: &Reply, now: Timestamp) -> Result<(), Failure> {
    let Some(fault) = reply.fault() else { return Ok(()) };
    let body: Value = serde_json::from_str(&reply.body).unwrap_or_default();
    let said = match kind {
        ChannelKind::Resend | ChannelKind::Discord => body["message"].as_str(),
        ChannelKind::Telegram => body["description"].as_str(),
        ChannelKind::Ntfy => body["error"].as_str(),
        ChannelKind::Slack => Some(reply.body.trim()).filter(|code| fields::is_word(code, 64, b"_")),
        // Any server at all may be behind a webhook, and its pages are not for the log.
        ChannelKind::Webhook | ChannelKind::Smtp => None,
    };
    let blame = match reply.status {
        400 | 413 | 422 => Blame::Message,
        409 if body["name"] == "invalid_idempotent_request" => Blame::Message,
        // Resend's answer to a recipient that the account may not write to.
        403 => Blame::Recipient,
        _ => Blame::Service,
    };
    // Discord's older API counts in milliseconds, and a webhook's URL does not say which API answers.
    let longest_wait = if kind == ChannelKind::Discord { 300 } else { LONGEST_WAIT_SECONDS };
    let in_body = [&body["retry_after"], &body["parameters"]["retry_after"]].into_iter().filter_map(Value::as_f64);
    let in_header = reply.retry_after.as_deref().and_then(|header| seconds_to_wait(header, now));
    Err(Failure {
        cause: said.map_or(fault.clone(), |said| format!("{fault}: {said}")),
        blame,
        retry_after_seconds: in_body.chain(in_header).map(|seconds| (seconds.ceil() as i64).min(longest_wait)).max(),
    })
}

/// `Retry-After` is a number of seconds or a date.
fn seconds_to_wait(header: &str, now: Timestamp) -> Option<f64> {
    let date = || jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(header).ok();
    header.trim().parse().ok().or_else(|| Some(Timestamp::from(date()?).millis_since(now) as f64 / 1000.0))
}
