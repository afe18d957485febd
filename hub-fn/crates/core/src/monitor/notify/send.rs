//! One attempt to hand a message to a service.

use std::{thread, time::Duration};

use tokio::{sync::oneshot, time::timeout};

use super::{
    channel::Channel,
    fields::Secrets,
    message::{Failure, Message, Sent},
    services::Outgoing,
    text::plain,
};
use crate::platform::{Hub, outbound};

pub async fn send(hub: &Hub, channel: &Channel, message: &Message) -> Sent {
    let secrets = channel.secrets(hub).ok_or("the channel's secrets cannot be opened: enter them again")?;
    let (service, options, message, now) =
        (channel.kind.service(), channel.options.clone(), message.clone(), hub.clock.now());
    let attempt = move || {
        let sent = service.send(&Outgoing { options: &options, secrets: &secrets, message: &message, now });
        let for_log = |text| plain(&redact(text, &secrets), 300);
        sent.map(|complaint| complaint.map(for_log))
            .map_err(|failure| Failure { cause: for_log(failure.cause), ..failure })
    };
    let (report, outcome) = oneshot::channel();
    let work = move || drop(report.send(attempt()));
    if service.is_http() {
        tokio::task::spawn_blocking(work);
    } else {
        // A mail server that answers a byte at a time never trips the time-out on a read. So this runs on a thread of
        // its own: `cairn sweep` would wait for one of the runtime's before exiting.
        thread::Builder::new().spawn(work).map_err(|error| format!("no thread: {error}"))?;
    }
    match timeout(outbound::TIMEOUT + Duration::from_secs(1), outcome).await {
        Ok(ended) => ended.map_err(|_| "the attempt was cut short")?,
        Err(_) => Err(format!("it did not answer within {} s", outbound::TIMEOUT.as_secs()).into()),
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
