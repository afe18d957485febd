//! The log of attempts, which each queue holds, and `GET /deliveries`.

use cairn_model::{ApiResult, CustomerId, DAY, Label, RecordId, TrustedTime};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    channel::{self, Channel},
    message::{Message, Sent},
    queue,
};
use crate::platform::{Call, Json, Limit, List, Query};

const KEPT_SECONDS: i64 = 30 * DAY;
const MAX_ATTEMPTS: usize = 1000;

/// Oldest first.
#[derive(Default, Serialize, Deserialize)]
pub struct Log(Vec<Attempt>);

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "DeliveryOutcome")]
pub enum Outcome {
    Delivered,
    Failed,
    /// The hub died during the attempt, so the message may arrive twice.
    Interrupted,
    #[default]
    GivenUp,
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Attempt {
    /// Rises with each entry of a channel's log.
    pub number: u64,
    pub at: Timestamp,
    /// Also the idempotency key. Null for notices that a full queue dropped.
    pub message_id: Option<String>,
    /// Which attempt at this message it was, from 1.
    pub attempt: u32,
    pub title: String,
    /// How many notices the message holds.
    pub notices: usize,
    /// Null for the operators.
    pub customer: Option<CustomerId>,
    pub outcome: Outcome,
    /// Why it failed. Of mail that was delivered: which of its addresses were refused.
    pub error: Option<String>,
    pub retry_at: Option<Timestamp>,
}

impl Attempt {
    pub(super) fn of(message: &Message, attempt: u32, at: Timestamp, result: &Sent) -> Self {
        Self {
            at,
            message_id: Some(message.id.clone()),
            attempt,
            title: message.title.clone(),
            notices: message.notices,
            customer: message.customer.clone(),
            outcome: if result.is_ok() { Outcome::Delivered } else { Outcome::Failed },
            error: result.as_ref().map_or_else(|failure| Some(failure.cause.clone()), Clone::clone),
            ..Self::default()
        }
    }

    pub(super) fn overflow(notices: usize, limit: usize, at: Timestamp) -> Self {
        let error = Some(format!("more than {limit} notices were waiting"));
        Self { at, title: "The oldest notices were dropped".into(), notices, error, ..Self::default() }
    }
}

impl Log {
    /// Answers with the entry as it was numbered.
    pub fn add(&mut self, attempt: Attempt) -> Attempt {
        let attempt = Attempt { number: self.0.last().map_or(1, |last| last.number.saturating_add(1)), ..attempt };
        self.0.push(attempt.clone());
        self.0.drain(..self.0.len().saturating_sub(MAX_ATTEMPTS));
        attempt
    }

    pub fn has_old(&self, now: Timestamp) -> bool {
        self.0.iter().any(|attempt| now.seconds_since(attempt.at) >= KEPT_SECONDS)
    }

    /// True if any entry went.
    pub fn expire(&mut self, time: &TrustedTime) -> bool {
        self.0.extract_if(.., |attempt| attempt.at <= time.ago(KEPT_SECONDS)).count() > 0
    }

    /// Rounded up to a midnight, so that retention costs one write a day at most.
    pub fn expires_at(&self, now: Timestamp) -> Option<Timestamp> {
        let first = self.0.iter().map(|attempt| attempt.at.plus_seconds(KEPT_SECONDS)).min()?;
        Some(first.max(now).floor(DAY).plus_seconds(DAY))
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "DeliveryAttempt")]
pub struct AttemptView {
    pub channel: RecordId,
    pub channel_name: Label,
    #[serde(flatten)]
    pub attempt: Attempt,
}

impl AttemptView {
    pub(super) fn of(channel: &Channel, attempt: Attempt) -> Self {
        Self { channel: channel.id.clone(), channel_name: channel.name.clone(), attempt }
    }

    fn position(&self) -> String {
        format!("{:015}-{:012}-{}", self.attempt.at.millis(), self.attempt.number, self.channel)
    }
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    pub channel: Option<RecordId>,
    pub customer: Option<CustomerId>,
    pub outcome: Option<Outcome>,
    /// The `next` of the previous page.
    pub cursor: Option<String>,
    pub limit: Option<Limit>,
}

/// Reads a queue without building its backlog in memory. Never written.
#[derive(Default, Deserialize)]
struct LogOnly {
    log: Log,
}

pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<AttemptView>>> {
    let mut channels = channel::all(&call.hub).await?;
    channels.retain(|channel| filter.channel.as_ref().is_none_or(|id| *id == channel.id));
    let queues = call.hub.records.read_all::<LogOnly>(channels.iter().map(|c| queue::key(&c.id)).collect()).await?;
    let mut items = Vec::new();
    for (channel, queue) in channels.iter().zip(queues) {
        let mut log = queue.unwrap_or_default().log;
        log.expire(&TrustedTime::unbroken_until(call.now));
        items.extend(log.0.into_iter().map(|attempt| AttemptView::of(channel, attempt)));
    }
    items.retain(|item| {
        filter.outcome.is_none_or(|outcome| outcome == item.attempt.outcome)
            && (filter.customer.is_none() || filter.customer == item.attempt.customer)
            && filter.cursor.as_ref().is_none_or(|cursor| item.position() < *cursor)
    });
    items.sort_by_cached_key(|item| std::cmp::Reverse(item.position()));
    Ok(Json(List::first_page(items, filter.limit, AttemptView::position)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_attempts_are_kept() {
        let mut log = Log::default();
        for _ in 0..MAX_ATTEMPTS + 5 {
            log.add(Attempt::default());
        }
        assert_eq!((log.0.len(), log.0[0].number), (MAX_ATTEMPTS, 6));
    }
}
