//! One attempt to hand a message to a service.

pub mod chat;
mod http;
pub mod smtp;

use std::{thread, time::Duration};

use tokio::{sync::oneshot, time::timeout};

use super::{
    channel::{Channel, ChannelKind, Secrets},
    compose::Message,
    text::plain,
};
use crate::platform::{hub::Hub, outbound};

/// A success may come with a complaint: the mail went, but not to all of its addresses.
pub type Sent = Result<Option<String>, Failure>;

pub const LONGEST_WAIT_SECONDS: i64 = 86_400;

#[derive(Debug)]
pub struct Failure {
    pub cause: String,
    pub blame: Blame,
    pub retry_after_seconds: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blame {
    /// No other message would fare better.
    Service,
    /// This recipient cannot take mail just now.
    Recipient,
    /// The service refused this very message.
    Message,
}

impl<T: Into<String>> From<T> for Failure {
    fn from(cause: T) -> Self {
        Self { cause: cause.into(), blame: Blame::Service, retry_after_seconds: None }
    }
}

pub async fn send(hub: &Hub, channel: &Channel, message: &Message) -> Sent {
    let secrets = channel.secrets(hub).ok_or("the channel's secrets cannot be opened: enter them again")?;
    let is_mail = channel.kind == ChannelKind::Smtp;
    let (channel, message, now) = (channel.clone(), message.clone(), hub.clock.now());
    let attempt = move || {
        let sent = match channel.kind {
            ChannelKind::Smtp => smtp::send(&channel.options, &secrets, &message),
            _ => http::send(&channel, &secrets, &message, now).map(|()| None),
        };
        let for_log = |text| plain(&redact(text, &secrets), 300);
        sent.map(|complaint| complaint.map(for_log))
            .map_err(|failure| Failure { cause: for_log(failure.cause), ..failure })
    };
    let (report, outcome) = oneshot::channel();
    let work = move || drop(report.send(attempt()));
    if is_mail {
        // A mail server that drips its answers outlasts the time-out on each read. The thread is not the runtime's,
        // since `cairn sweep` would wait for it before exiting.
        thread::Builder::new().spawn(work).map_err(|error| format!("no thread: {error}"))?;
    } else {
        tokio::task::spawn_blocking(work);
    }
    match timeout(outbound::TIMEOUT + Duration::from_secs(1), outcome).await {
        Ok(ended) => ended.map_err(|_| "the attempt was cut short")?,
        Err(_) => Err(format!("it did not answer within {} s", outbound::TIMEOUT.as_secs()).into()),
    }
}

/// The pause between two messages that keeps within the service's rate limit.
pub fn spacing(kind: ChannelKind) -> Duration {
    Duration::from_millis(match kind {
        ChannelKind::Slack | ChannelKind::Telegram => 1000,
        ChannelKind::Resend | ChannelKind::Discord => 500,
        ChannelKind::Webhook | ChannelKind::Smtp | ChannelKind::Ntfy => 0,
    })
}

/// The service's limit, less room for a title where the two share it.
pub fn max_body_bytes(kind: ChannelKind) -> usize {
    match kind {
        ChannelKind::Discord => 1750,
        ChannelKind::Slack => 2750,
        ChannelKind::Ntfy | ChannelKind::Telegram => 3800,
        ChannelKind::Resend | ChannelKind::Smtp | ChannelKind::Webhook => 90_000,
    }
}

/// A service may quote the request in its refusal, whole or in part.
fn redact(mut text: String, secrets: &Secrets) -> String {
    let values = serde_json::json!(secrets);
    for secret in values.as_object().into_iter().flatten().filter_map(|(_, value)| value.as_str()) {
        let pieces = secret.split(['/', '?', '&', '=', ':']).filter(|piece| piece.len() >= 6);
        for piece in std::iter::once(secret).chain(pieces) {
            text = text.replace(piece, "***");
        }
    }
    text
}
