//! Turns notices into a message.

use std::collections::BTreeSet;

use cairn_model::alerts::{Event, Kind, Notice};
use cairn_protocol::Timestamp;
use serde_json::{Value, json};

use super::{
    channel::Channel,
    event_notice::{self, EventNotice},
    languages,
    message::{About, Envelope, Message, Recipient},
    owners::Owners,
    wording::{self, Wording},
};
use crate::{platform::Hub, telemetry::reports::container_logs};

/// The services' limits leave room for a link this long.
const MAX_LINK_BYTES: usize = 300;

/// What a message is made from, besides what it tells. Of the hub, only its keys and its address are used.
pub struct Composer<'a> {
    pub hub: &'a Hub,
    pub channel: &'a Channel,
    pub id: &'a str,
    pub now: Timestamp,
}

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

impl Composer<'_> {
    /// `None` if there are no notices.
    pub fn notices(&self, recipient: Option<&Recipient>, notices: &[Notice], owners: &Owners) -> Option<Message> {
        let is_trouble = |notice: &&Notice| !matches!(notice.event, Event::Resolved | Event::Withdrawn);
        let worst = notices.iter().filter(is_trouble).max_by_key(|notice| notice.severity);
        let (lead, service) = (worst.or(notices.first())?, self.channel.kind.service());
        let host = lead.host.as_ref().map(|host| owners.host(host));
        let mut message = Message {
            severity: worst.map(|notice| notice.severity),
            about: Some(About { alert_id: lead.alert_id.clone(), kind: lead.kind, host }),
            notices: notices.len(),
            customer: recipient.map(|recipient| recipient.customer.clone()),
            envelope: envelope(self.channel, recipient),
            ..self.blank()
        };
        if let Some(recipient) = recipient {
            (message.title, message.body) = languages::mail(recipient, notices, service.max_body_bytes);
            return Some(message);
        }
        let words = Wording { service, owners };
        message.link = self.link(&page(notices));
        message.title = if service.takes_json() { webhook_title(lead, notices) } else { words.title(lead, notices) };
        let body = |notices: &[Notice]| match service.takes_json() {
            true => webhook_body(&message, notices),
            false => words.body(notices),
        };
        let sealed_body = with_logs(self.hub, notices).map(|it| self.hub.seal(&message.seal_context(), &body(&it)));
        Some(Message { body: body(notices), sealed_body, ..message })
    }

    /// `None` if there are no events.
    pub fn events(&self, events: &[EventNotice]) -> Option<Message> {
        let (title, body) = event_notice::title_and_body(self.channel.kind.service(), self.id, events)?;
        Some(Message { title, body, notices: events.len(), link: self.link("/events"), ..self.blank() })
    }

    pub fn test(&self) -> Message {
        let (title, text) = ("[TEST] Cairn".to_owned(), "This is a test. The channel works.");
        let body = match self.channel.kind.service().takes_json() {
            true => json!({
                "id": self.id, "title": title, "kind": "test", "event": "test", "host": null, "at": self.now,
                "summary": text, "count": 0, "notices": [],
            })
            .to_string(),
            false => text.to_owned(),
        };
        Message { title, body, link: self.link("/channels"), ..self.blank() }
    }

    fn blank(&self) -> Message {
        Message { id: self.id.into(), made_at: self.now, envelope: envelope(self.channel, None), ..Message::default() }
    }

    fn link(&self, page: &str) -> Option<String> {
        Some(self.channel.links_to(self.hub)? + page).filter(|link| link.len() <= MAX_LINK_BYTES)
    }
}

/// Copies of the notices, with their sealed log lines among their details. `None` if none has any.
fn with_logs(hub: &Hub, notices: &[Notice]) -> Option<Vec<Notice>> {
    notices
        .iter()
        .any(|notice| notice.log.is_some())
        .then(|| notices.iter().map(|notice| container_logs::opened(hub, notice)).collect())
}

fn page(notices: &[Notice]) -> String {
    match notices.first().and_then(|notice| notice.host.as_ref()) {
        Some(host) if notices.iter().all(|notice| notice.host.as_ref() == Some(host)) => format!("/hosts/{host}"),
        _ if notices.iter().all(|notice| notice.kind == Kind::ChannelFailing) => "/channels".into(),
        _ if notices.iter().all(|notice| notice.event == Event::Resolved) => "/alerts/history".into(),
        _ => "/alerts".into(),
    }
}

/// Programs read it, so it has the names that the API uses.
fn webhook_title(lead: &Notice, notices: &[Notice]) -> String {
    let hosts: BTreeSet<String> = notices.iter().flat_map(|notice| &notice.host).map(ToString::to_string).collect();
    let place = match (hosts.first(), hosts.len()) {
        (None, _) => String::new(),
        (Some(host), 1) => format!(" on {host}"),
        (_, count) => format!(" on {count} hosts"),
    };
    format!("[{}] {}{place}", wording::state(lead), wording::kinds(notices, Kind::name))
}

/// The first notice's fields are repeated at the top, for receivers that expect one alert a call.
fn webhook_body(message: &Message, notices: &[Notice]) -> String {
    /// Details are up to 2 kB a notice, and must not swell a flood past what receivers take.
    const MOST_WITH_DETAILS: usize = 50;
    let public = |(index, notice): (usize, &Notice)| {
        let mut public = notice.public();
        public["id"] = notice.id.as_str().into();
        public["sentence"] = notice.sentence().into();
        public["details"] = if index < MOST_WITH_DETAILS { json!(notice.details) } else { json!([]) };
        public
    };
    let listed: Value = notices.iter().enumerate().map(public).collect();
    let mut body = listed[0].clone();
    body["id"] = message.id.as_str().into();
    body["title"] = message.title.as_str().into();
    body["link"] = json!(message.link);
    body["severity"] = json!(notices.iter().map(|notice| notice.severity).max());
    body["count"] = notices.len().into();
    body["notices"] = listed;
    body.to_string()
}
