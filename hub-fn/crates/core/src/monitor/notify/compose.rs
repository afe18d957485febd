//! Turns notices into a message.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{
    alerts::{Event, Notice, Severity},
    calendar,
};
use cairn_protocol::Timestamp;
use serde_json::{Value, json};

use super::{
    channel::Channel,
    event_notice::{self, EventNotice},
    grouping, languages,
    message::{Envelope, Message, Recipient},
    services::Service,
    text::{fit, plain},
};

/// Even when every character takes five bytes once escaped, a line fits the smallest limit.
const MAX_SUMMARY_CHARS: usize = 240;

/// `None` for what is not mail. With no operator's address, the operators' mail goes back to the sender.
pub fn envelope(channel: &Channel, recipient: Option<&Recipient>) -> Option<Envelope> {
    let (options, from) = (&channel.options, channel.options.from.clone()?);
    let to = match recipient {
        Some(recipient) => vec![recipient.email.clone()],
        None if options.to.is_empty() => vec![from.clone()],
        None => options.to.to_vec(),
    };
    Some(Envelope { from, from_name: options.from_name.clone(), to })
}

/// `None` if there are no notices.
pub fn message(
    channel: &Channel,
    recipient: Option<&Recipient>,
    notices: &[Notice],
    id: &str,
    now: Timestamp,
) -> Option<Message> {
    let first = notices.first()?;
    let worst = notices.iter().filter(|notice| notice.event != Event::Resolved).max_by_key(|notice| notice.severity);
    let (title, service) = (title(first, worst, notices), channel.kind.service());
    let (title, body) = match recipient {
        Some(recipient) => languages::mail(recipient, notices, service.max_body_bytes),
        None if service.takes_json() => (title.clone(), webhook_body(id, &title, first, notices)),
        None => (title, operator_body(service, notices)),
    };
    Some(Message {
        id: id.into(),
        made_at: now,
        title,
        body,
        severity: worst.map(|notice| notice.severity),
        notices: notices.len(),
        customer: recipient.map(|recipient| recipient.customer.clone()),
        envelope: envelope(channel, recipient),
    })
}

/// `None` if there are no events.
pub fn of_events(channel: &Channel, events: &[EventNotice], id: &str, now: Timestamp) -> Option<Message> {
    let (title, body) = event_notice::title_and_body(channel.kind.service(), id, events)?;
    let (id, notices, envelope) = (id.into(), events.len(), envelope(channel, None));
    Some(Message { id, made_at: now, title, body, severity: None, notices, customer: None, envelope })
}

pub fn test(channel: &Channel, id: String, now: Timestamp) -> Message {
    let (title, text) = ("[TEST] Cairn".to_owned(), "This is a test. The channel works.");
    let body = match channel.kind.service().takes_json() {
        true => json!({
            "id": id, "title": title, "kind": "test", "event": "test", "host": null, "at": now, "summary": text,
            "count": 0, "notices": [],
        })
        .to_string(),
        false => text.to_owned(),
    };
    let envelope = envelope(channel, None);
    Message { id, made_at: now, title, body, severity: None, notices: 0, customer: None, envelope }
}

fn state(notice: &Notice) -> &'static str {
    match (notice.event, notice.severity) {
        (Event::Resolved, _) => "RESOLVED",
        (Event::Withdrawn, _) => "WITHDRAWN",
        (Event::Flapping, _) => "FLAPPING",
        (Event::Reminder, Severity::Warning) => "STILL WARNING",
        (Event::Reminder, Severity::Critical) => "STILL CRITICAL",
        (Event::Escalated, _) => "NOW CRITICAL",
        (Event::Raised, Severity::Warning) => "WARNING",
        (Event::Raised, Severity::Critical) => "CRITICAL",
    }
}

/// Names the commonest kinds, so that a message which is cut short still tells what happened.
fn title(first: &Notice, worst: Option<&Notice>, notices: &[Notice]) -> String {
    const KINDS_NAMED: usize = 4;
    let mut counts = BTreeMap::new();
    for notice in notices {
        *counts.entry(notice.kind).or_insert(0_usize) += 1;
    }
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let mut kinds: Vec<&str> = counts.iter().take(KINDS_NAMED).map(|(kind, _)| kind.name()).collect();
    kinds.extend((counts.len() > KINDS_NAMED).then_some("…"));
    let hosts: BTreeSet<String> = notices.iter().flat_map(|notice| &notice.host).map(ToString::to_string).collect();
    let place = match (hosts.first(), hosts.len()) {
        (None, _) => String::new(),
        (Some(host), 1) => format!(" on {host}"),
        (_, count) => format!(" on {count} hosts"),
    };
    format!("[{}] {}{place}", state(worst.unwrap_or(first)), kinds.join(", "))
}

fn operator_body(service: &Service, notices: &[Notice]) -> String {
    let line = |notice: &Notice| {
        let host = notice.host.as_ref().map(|host| format!(" {host}")).unwrap_or_default();
        let summary = service.escape(plain(&notice.summary, MAX_SUMMARY_CHARS));
        let since = calendar::in_words(notice.since);
        format!("{}{host} {}: {summary} (began {since})", state(notice), notice.kind.name())
    };
    fit(notices.iter().map(line), grouping::priority_order(notices), service.max_body_bytes, |count| {
        format!("and {count} more")
    })
}

/// The first notice's fields are repeated at the top, for receivers that expect one alert a call.
fn webhook_body(id: &str, title: &str, first: &Notice, notices: &[Notice]) -> String {
    let public = |notice: &Notice| {
        let mut public = notice.public();
        public["id"] = notice.id.as_str().into();
        public
    };
    let mut body = public(first);
    body["id"] = id.into();
    body["title"] = title.into();
    body["severity"] = json!(notices.iter().map(|notice| notice.severity).max());
    body["count"] = notices.len().into();
    body["notices"] = notices.iter().map(public).collect::<Value>();
    body.to_string()
}
