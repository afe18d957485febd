//! What keeps senders and rules within bounds, across all instances: rates, and the depth of a chain of events.

use cairn_model::{
    fields::RecordId,
    layout::Prefix,
    rate_limit::{LeakyBucket, Rate},
    trigger_ref::TriggerRef,
};
use std::collections::{BTreeMap, VecDeque};

use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::{Event, Facts, MAX_DEPTH, Outcome};
use crate::platform::hub::Hub;

const MAX_VERDICTS: usize = 128;
/// An alert that comes this soon after an alert's action on its host counts as caused by it.
const AFTERMATH_SECONDS: i64 = 900;

/// One for each trigger, and one for all those of alerts.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Limiter {
    senders: BTreeMap<String, LeakyBucket>,
    /// By rule and, for alerts, by customer too: one customer's flood must not hold the rule back for the others.
    #[serde(rename = "rules")]
    automations: BTreeMap<String, LeakyBucket>,
    /// Whether a rule was let act on an event. So a retry, or a rival with the same key, is not charged again.
    verdicts: VecDeque<(RecordId, RecordId, bool)>,
    /// By host key.
    #[serde(rename = "acted")]
    last_actions: BTreeMap<String, LastAction>,
}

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

/// The event with its limits applied, or the seconds that its sender must wait.
pub(super) async fn admit(hub: &Hub, event: &Event, sender_per_minute: i64) -> StoreResult<Result<Event, u64>> {
    let sender = format!("{}:{}", event.facts.source.kind, event.facts.source.id);
    let edit = |limiter: Option<Limiter>| {
        let (mut limiter, now) = (limiter.unwrap_or_default(), hub.clock.now());
        limiter.forget_old(now);
        let rate_limit = limiter.senders.entry(sender.clone()).or_default();
        match rate_limit.spend(per_minute(sender_per_minute), now) {
            Ok(left) => *rate_limit = left,
            Err(seconds) => return Ok(Edit::keep(Err(seconds))),
        }
        let event = limiter.limit(event.clone(), now);
        Ok(Edit::write(limiter, Ok(event)))
    };
    hub.records.update(&key(&event.facts.trigger_type), edit).await
}

/// The hub's own events are never turned away. They cost a write only if some rule matched.
pub(super) async fn admit_alerts(hub: &Hub, events: Vec<Event>) -> StoreResult<Vec<Event>> {
    let Some(first) = events.iter().find(|event| event.is_pending()) else { return Ok(events) };
    let edit = |limiter: Option<Limiter>| {
        let (mut limiter, now) = (limiter.unwrap_or_default(), hub.clock.now());
        limiter.forget_old(now);
        let limited: Vec<Event> = events.iter().map(|event| limiter.limit_alert(event.clone(), now)).collect();
        Ok(Edit::write(limiter, limited))
    };
    hub.records.update(&key(&first.facts.trigger_type), edit).await
}

/// One that is left behind is small, and holds nothing up.
pub async fn forget(hub: &Hub, trigger: &TriggerRef) {
    if let Err(error) = hub.records.store().delete(key(trigger).as_str()).await {
        tracing::warn!(%error, "a deleted trigger's meter was left");
    }
}

impl Limiter {
    fn forget_old(&mut self, now: Timestamp) {
        self.senders.retain(|_, rate_limit| !rate_limit.is_untouched(now));
        self.automations.retain(|_, rate_limit| !rate_limit.is_untouched(now));
        self.last_actions.retain(|_, action| now.seconds_since(action.at).abs() < AFTERMATH_SECONDS);
        // A repeat comes within moments, or else finds the allowance whole again.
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
        // Alerts of one sweep came together, and did not cause each other.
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
