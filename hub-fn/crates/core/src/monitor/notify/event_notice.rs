//! What an automation sends to a channel. Events have a backlog of their own, so a flood of them displaces no alert.

use cairn_model::{CustomerId, RecordId, TriggerRef};
use cairn_protocol::Timestamp;
use cairn_store::StoreResult;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    channel,
    queue::{self, Queue},
    schedule,
    services::Service,
    text::fit,
};
use crate::platform::Hub;

const MAX_LINE_CHARS: usize = 280;
const MAX_IN_A_MESSAGE: usize = 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct EventNotice {
    pub event_id: RecordId,
    pub rule_id: RecordId,
    pub rule_name: String,
    pub trigger_type: TriggerRef,
    pub at: Timestamp,
    /// Whose alert it is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub customer: Option<CustomerId>,
    /// Untrusted, as it quotes the payload.
    pub summary: String,
    pub payload: Value,
}

impl EventNotice {
    pub(super) fn id(&self) -> String {
        format!("{}/{}/{}", self.event_id, self.at.millis(), self.rule_id)
    }

    pub(super) fn bytes(&self) -> usize {
        self.summary.len() + self.payload.to_string().len()
    }

    fn line(&self, service: &Service) -> String {
        service.line(&format!("{}: {}", self.rule_name, self.summary), MAX_LINE_CHARS)
    }
}

pub async fn has_channel(hub: &Hub, id: &RecordId) -> StoreResult<bool> {
    Ok(channel::all(hub).await?.iter().any(|channel| channel.id == *id))
}

/// Commits an event to a channel's queue, or says why the channel will not have it. Safe to repeat.
pub async fn post(hub: &Hub, id: &RecordId, mut event: EventNotice) -> StoreResult<Result<(), &'static str>> {
    let Some(channel) = channel::all(hub).await?.into_iter().find(|channel| channel.id == *id) else {
        return Ok(Err("its channel has been deleted"));
    };
    if event.customer.as_ref().is_some_and(|customer| !channel.routing.customers.covers(customer)) {
        return Ok(Err("its channel is limited to other customers"));
    }
    if !channel.kind.service().takes_json() {
        event.payload = Value::Null;
    }
    let accept = |queue: &mut Queue| queue.accept_event(&event, hub.clock.now());
    hub.records.amend_or_default(&queue::key(id), accept).await?;
    schedule::wake(hub, &[channel.id]).await.map(Ok)
}

/// Takes out as many as one message shows in full.
pub(super) fn take(waiting: &mut Vec<EventNotice>, service: &Service) -> Vec<EventNotice> {
    let room = service.max_body_bytes - 32;
    let ends = waiting.iter().take(MAX_IN_A_MESSAGE).scan(0, |end, event| {
        *end += event.line(service).len() + 1;
        Some(*end)
    });
    let count = ends.take_while(|end| *end <= room).count().max(1).min(waiting.len());
    waiting.drain(..count).collect()
}

/// A message's title and body. `None` if there are no events.
pub(super) fn title_and_body(service: &Service, id: &str, events: &[EventNotice]) -> Option<(String, String)> {
    let first = events.first()?;
    let title = match events.len() {
        1 => format!("[EVENT] {}", first.trigger_type),
        count => format!("[EVENT] {} and {} more", first.trigger_type, count - 1),
    };
    if !service.takes_json() {
        let lines = events.iter().map(|event| event.line(service));
        return Some((title, fit(lines, 0..events.len(), service.max_body_bytes, |count| format!("and {count} more"))));
    }
    let public =
        |EventNotice { event_id, rule_id, rule_name, trigger_type, at, summary, payload, .. }: &EventNotice| {
            json!({
                "cairn_event_id": event_id, "rule_id": rule_id, "rule_name": rule_name, "trigger_type": trigger_type,
                "at": at, "summary": summary, "payload": payload,
            })
        };
    let mut body = public(first);
    for (name, value) in [
        ("id", json!(id)),
        ("title", json!(title)),
        ("kind", json!("event")),
        ("host", Value::Null),
        ("count", json!(events.len())),
        ("events", events.iter().map(public).collect()),
    ] {
        body[name] = value;
    }
    Some((title, body.to_string()))
}
