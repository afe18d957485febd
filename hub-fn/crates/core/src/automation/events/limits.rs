//! Rate limits on senders and automations, and the limit on a chain of events. They hold across all instances.

use cairn_model::{
    Prefix, RecordId, TriggerRef,
    rate_limit::{LeakyBucket, Rate},
};
use std::collections::{BTreeMap, VecDeque};

use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::{Event, Facts, MAX_DEPTH, Outcome};
use crate::platform::Hub;

const MAX_VERDICTS: usize = 128;
/// If an alert made an automation act on a host, that host's next alert within this time counts as caused by it.
const CAUSE_WINDOW_SECONDS: i64 = 900;

/// One is stored for each trigger, except that the triggers of alerts share one.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Limiter {
    senders: BTreeMap<String, LeakyBucket>,
    /// By automation, and for alerts by customer too, so that one customer's flood does not hold back the others.
    #[serde(rename = "rules")]
    automations: BTreeMap<String, LeakyBucket>,
    /// Whether an automation was allowed to act on an event, so that a repeat of the event is not counted again.
    verdicts: VecDeque<(RecordId, RecordId, bool)>,
    /// By host key.
    #[serde(rename = "acted")]
    last_actions: BTreeMap<String, LastAction>,
}

/// The last alert that made an automation act on a host.
#[derive(Serialize, Deserialize)]
struct LastAction {
    event: RecordId,
    depth: u32,
    at: Timestamp,
}

fn key(trigger: &TriggerRef) -> ObjectKey<Limiter> {
    ObjectKey::new(format!("{}meters/{}.json", Prefix::Events, trigger.family()))
}

fn per_minute(count: i64) -> Rate {
    Rate { burst: count, every_millis: 60_000 / count }
}

/// Returns the event with the limits applied to its matches, or the seconds that its sender must wait.
pub(super) async fn admit(hub: &Hub, event: &Event, sender_per_minute: i64) -> StoreResult<Result<Event, u64>> {
    let edit = |limiter: Option<Limiter>| {
        let mut limiter = limiter.unwrap_or_default();
        Ok(match limiter.admit(event, sender_per_minute, hub.clock.now()) {
            Ok(event) => Edit::write(limiter, Ok(event)),
            refused => Edit::keep(refused),
        })
    };
    hub.records.update(&key(&event.facts.trigger_type), edit).await
}

/// The hub's own events have no limit on their sender. They cost a write only if an automation matched.
pub(super) async fn admit_alerts(hub: &Hub, events: Vec<Event>) -> StoreResult<Vec<Event>> {
    let Some(first) = events.iter().find(|event| event.is_pending()) else { return Ok(events) };
    let edit = |limiter: Option<Limiter>| {
        let mut limiter = limiter.unwrap_or_default();
        let limited = limiter.admit_alerts(&events, hub.clock.now());
        Ok(Edit::write(limiter, limited))
    };
    hub.records.update(&key(&first.facts.trigger_type), edit).await
}

/// Deletes a trigger's limiter. A failure is only logged, since the object is small and harmless.
pub async fn forget(hub: &Hub, trigger: &TriggerRef) {
    if let Err(error) = hub.records.store().delete(key(trigger).as_str()).await {
        tracing::warn!(%error, "a deleted trigger's meter was left");
    }
}

impl Limiter {
    pub fn admit(&mut self, event: &Event, sender_per_minute: i64, now: Timestamp) -> Result<Event, u64> {
        self.forget_old(now);
        let sender = self.senders.entry(format!("{}:{}", event.facts.source.kind, event.facts.source.id)).or_default();
        *sender = sender.spend(per_minute(sender_per_minute), now)?;
        Ok(self.limit(event.clone(), now))
    }

    pub fn admit_alerts(&mut self, events: &[Event], now: Timestamp) -> Vec<Event> {
        self.forget_old(now);
        events.iter().map(|event| self.limit_alert(event.clone(), now)).collect()
    }

    fn forget_old(&mut self, now: Timestamp) {
        self.senders.retain(|_, rate_limit| !rate_limit.is_untouched(now));
        self.automations.retain(|_, rate_limit| !rate_limit.is_untouched(now));
        self.last_actions.retain(|_, action| now.seconds_since(action.at).abs() < CAUSE_WINDOW_SECONDS);
        // Once every bucket has drained, counting a repeat again does no harm.
        if self.automations.is_empty() {
            self.verdicts.clear();
        }
        self.verdicts.drain(..self.verdicts.len().saturating_sub(MAX_VERDICTS));
    }

    fn limit(&mut self, mut event: Event, now: Timestamp) -> Event {
        let facts = &event.facts;
        for found in event.matches.iter_mut().filter(|found| found.is_pending()) {
            let limit = found.max_per_minute.wide();
            if facts.depth >= MAX_DEPTH {
                let reason = format!("{} events led to this one, each through a rule: this may be a loop", facts.depth);
                found.stop(Outcome::TooDeep, reason);
            } else if !self.lets_act(facts, &found.automation_id, per_minute(limit), now) {
                found.stop(Outcome::RateLimited, format!("the rule is over its limit of {limit} a minute"));
            }
        }
        event
    }

    fn limit_alert(&mut self, mut event: Event, now: Timestamp) -> Event {
        let action = event.facts.host.as_ref().and_then(|host| self.last_actions.get(&host.key()));
        // Alerts from the same sweep have the same time, and did not cause each other.
        if let Some(action) = action.filter(|action| action.at < event.facts.created_at) {
            (event.facts.caused_by, event.facts.depth) = (Some(action.event.clone()), action.depth.saturating_add(1));
        }
        let event = self.limit(event, now);
        for target in event.matches.iter().flat_map(|found| &found.targets) {
            let (id, depth, at) = (event.facts.id.clone(), event.facts.depth, event.facts.created_at);
            self.last_actions.insert(target.host.key(), LastAction { event: id, depth, at });
        }
        event
    }

    fn lets_act(&mut self, facts: &Facts, automation: &RecordId, rate: Rate, now: Timestamp) -> bool {
        let event = &facts.id;
        if let Some((.., verdict)) = self.verdicts.iter().find(|known| (&known.0, &known.1) == (event, automation)) {
            return *verdict;
        }
        let payer = facts.customer().map_or(automation.to_string(), |customer| format!("{automation}-{customer}"));
        let rate_limit = self.automations.entry(payer).or_default();
        let verdict = rate_limit.spend(rate, now).map(|left| *rate_limit = left).is_ok();
        self.verdicts.push_back((event.clone(), automation.clone(), verdict));
        verdict
    }
}
