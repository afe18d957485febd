//! One attempt to hand a message to a service.

use std::{
    thread,
    time::{Duration, Instant},
};

use cairn_model::Actor;
use cairn_protocol::Timestamp;
use cairn_store::Edit;
use serde_json::{Value, json};
use tokio::{sync::oneshot, time::timeout};

use super::{
    channel::{self, Channel, Channels},
    fields::{ChatId, Options, Secrets},
    message::{Blame, Failure, Message, Sent},
    services::{Outgoing, Service, basic_credentials},
    text::plain,
};
use crate::platform::{
    Hub,
    audit::{self, Audited},
    outbound,
};

pub async fn send(hub: &Hub, channel: &Channel, message: &Message) -> Sent {
    send_within(hub, channel, message, channel.kind.service().patience()).await
}

pub async fn send_within(hub: &Hub, channel: &Channel, message: &Message, limit: Duration) -> Sent {
    let unreadable = || Blame::Channel.because("the channel's secrets cannot be opened: enter them again");
    let (secrets, service, began) =
        (channel.secrets(hub).ok_or_else(unreadable)?, channel.kind.service(), Instant::now());
    let whole = message.sealed_body.as_ref().and_then(|sealed| hub.unseal(&message.seal_context(), sealed));
    let message = Message { body: whole.unwrap_or_else(|| message.body.clone()), ..message.clone() };
    let attempt = |options, limit| attempt(service, options, secrets.clone(), message.clone(), hub.clock.now(), limit);
    match attempt(channel.options.clone(), limit).await {
        Err(Failure { moved_to: Some(chat), .. }) => {
            let moved = Options { chat_id: Some(chat.clone()), ..channel.options.clone() };
            let sent = attempt(moved, limit.saturating_sub(began.elapsed())).await;
            remember_move(hub, channel, chat).await;
            sent
        }
        other => other,
    }
}

async fn attempt(
    service: &'static Service,
    options: Options,
    secrets: Secrets,
    message: Message,
    now: Timestamp,
    limit: Duration,
) -> Sent {
    let (report, outcome) = oneshot::channel();
    let work = move || {
        let sent = service.send(&Outgoing { options: &options, secrets: &secrets, message: &message, now, limit });
        let for_log = |text| plain(&redact(text, &options, &secrets), 300);
        let sent = sent.map(|complaint| complaint.map(for_log));
        drop(report.send(sent.map_err(|failure| Failure { cause: for_log(failure.cause), ..failure })));
    };
    // Not one of the runtime's threads, which the program would wait for before it exits.
    thread::Builder::new().spawn(work).map_err(|error| format!("no thread: {error}"))?;
    // The simulation's clock stands still while a blocking task runs. This one ends with the attempt, or if that is dropped.
    let (_in_flight, ended) = std::sync::mpsc::channel::<()>();
    tokio::task::spawn_blocking(move || ended.recv());
    // A server that answers a byte at a time never trips the time-out on a read.
    match timeout(limit + Duration::from_secs(1), outcome).await {
        Ok(ended) => ended.map_err(|_| "the attempt was cut short")?,
        Err(_) => Err(outbound::too_slow(limit).into()),
    }
}

/// A failure is only logged: the next message is told of the move again.
async fn remember_move(hub: &Hub, channel: &Channel, to: ChatId) {
    let from = &channel.options.chat_id;
    let edit = |stored: Option<Channels>| {
        let mut stored = stored.unwrap_or_default();
        let same = stored.channels.iter_mut().find(|it| it.id == channel.id && it.options.chat_id == *from);
        let Some(same) = same else { return Ok(Edit::keep(())) };
        same.options.chat_id = Some(to.clone());
        let event = audit::Event::of_store_holder(hub, "channel.update", &channel.id).by(Actor::new("hub", "", ""));
        Ok(Edit::write(stored, ()).audited(event.with(json!({"chat_id": to, "former_chat_id": from}))))
    };
    if let Err(error) = audit::commit(hub, &channel::key(), edit).await {
        tracing::warn!(channel = %channel.id, cause = error.message, "a chat's new id was not stored");
    }
}

/// A service may quote the request in its refusal, whole or in part.
fn redact(mut text: String, options: &Options, secrets: &Secrets) -> String {
    let (values, basic) = (json!(secrets), basic_credentials(options, secrets));
    let values = values.as_object().into_iter().flatten().filter_map(|(_, value)| Value::as_str(value));
    let headers = secrets.headers.iter().flat_map(|headers| headers.0.values().map(String::as_str));
    // A header such as `X-Priority: 4` is no secret, and would garble the text.
    for secret in values.chain(headers.filter(|value| value.len() >= 6)).chain(basic.as_deref()) {
        let pieces = secret.split(['/', '?', '&', '=', ':', '@', ' ']).filter(|piece| piece.len() >= 6);
        for piece in std::iter::once(secret).chain(pieces) {
            text = text.replace(piece, "***");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use std::{
        io::{BufRead, BufReader, Write},
        net::{TcpListener, TcpStream},
    };

    use super::{
        super::{message::Envelope, services::ChannelKind},
        *,
    };

    /// The failure of an attempt that has two seconds, at a server on loopback.
    async fn failure(kind: ChannelKind, serve: fn(TcpStream)) -> (String, Blame) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        thread::spawn(move || serve(listener.accept().unwrap().0));
        let options = serde_json::from_value(json!({"host": "127.0.0.1", "port": address.port(), "security": "none"}));
        let secrets = serde_json::from_value(json!({"url": format!("http://{address}")}));
        let to = vec!["ops@a.test".parse().unwrap()];
        let envelope = Some(Envelope { from: "hub@a.test".parse().unwrap(), from_name: None, to });
        let (message, limit) = (Message { envelope, ..Message::default() }, Duration::from_secs(2));
        let sent = attempt(kind.service(), options.unwrap(), secrets.unwrap(), message, Timestamp::default(), limit);
        sent.await.map_err(|failure| (failure.cause, failure.blame)).unwrap_err()
    }

    #[tokio::test]
    async fn a_server_that_never_answers_or_never_stops_is_timed_out_and_a_mail_that_was_sent_is_unconfirmed() {
        let (silent, endless, unconfirmed) = tokio::join!(
            failure(ChannelKind::Webhook, |stream| BufReader::new(stream).lines().map_while(Result::ok).for_each(drop)),
            failure(ChannelKind::Smtp, |mut stream| {
                while stream.write_all(b"220-one moment\r\n").is_ok() {
                    thread::sleep(Duration::from_millis(100));
                }
            }),
            failure(ChannelKind::Smtp, |mut stream| {
                let mut lines = BufReader::new(stream.try_clone().unwrap()).lines().map_while(Result::ok);
                for reply in ["220 a.test", "250 a.test", "250 OK", "250 OK", "354 Go on"] {
                    stream.write_all(format!("{reply}\r\n").as_bytes()).unwrap();
                    lines.next();
                }
                lines.for_each(drop);
            }),
        );
        assert_eq!(silent, ("it did not answer within 2 s".to_owned(), Blame::Service));
        assert_eq!(endless, ("it did not answer within 1 s".to_owned(), Blame::Service));
        assert_eq!(unconfirmed.1, Blame::Unconfirmed, "{unconfirmed:?}");
    }
}
