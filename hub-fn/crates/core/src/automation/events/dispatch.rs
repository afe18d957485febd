//! Carries out what a stored event's automations asked for. Every step is safe to repeat.

use std::time::Duration;

use cairn_model::{DAY, RecordId, execution::NewExecution};
use cairn_store::{Edit, StoreResult};
use futures_util::future::join_all;
use serde_json::Value;
use tokio::time::Instant;

use super::{Event, Facts, Match, Outcome, Target, key, log::Kept};
use crate::{
    automation::{
        automations::{Notify, PayloadPath},
        executions,
    },
    monitor::notify::{self, EventNotice},
    platform::{Hub, pending},
};

/// No step starts after this much time. The sweep finishes the rest.
const BUDGET: Duration = Duration::from_secs(5);
const HOSTS_AT_ONCE: usize = 16;
const MAX_SUMMARY_CHARS: usize = 2000;

pub(super) fn deadline() -> Instant {
    Instant::now() + BUDGET
}

/// The event is already stored, so a failure here only leaves the rest to the sweep.
pub(super) async fn begin(hub: &Hub, Kept { event, note }: Kept, deadline: Instant) {
    let id = event.facts.id.clone();
    for found in event.matches.iter().filter(|found| matches!(found.outcome, Outcome::RateLimited | Outcome::TooDeep)) {
        tracing::warn!(event = %id, rule = %found.automation_id, reason = found.reason, "a rule was held back");
    }
    match (advance(hub, event, deadline).await, note) {
        (Ok(true), Some(note)) => pending::done(hub, &note).await,
        (Ok(_), _) => {}
        (Err(error), _) => tracing::warn!(%error, event = %id, "an event was left for the sweep"),
    }
}

/// Continues an event, and returns true if it is finished.
pub async fn resume(hub: &Hub, id: &RecordId) -> StoreResult<bool> {
    match hub.records.read(&key(id)).await? {
        Some(event) => advance(hub, event, deadline()).await,
        None => Ok(true),
    }
}

async fn advance(hub: &Hub, mut event: Event, deadline: Instant) -> StoreResult<bool> {
    if !event.is_pending() {
        return Ok(true);
    }
    if Instant::now() >= deadline {
        return Ok(false);
    }
    let mut outcome = Ok(());
    for found in event.matches.iter_mut().filter(|found| found.is_pending()) {
        // One automation's damaged channel must not hold up the others.
        let step = match found.notify.clone() {
            Some(notify) => send_message(hub, &event.facts, found, &notify).await,
            None => create_executions(hub, &event.facts, found, deadline).await,
        };
        outcome = outcome.and(step);
        if Instant::now() >= deadline {
            break;
        }
    }
    let record = |stored: Option<Event>| {
        let stored = stored.filter(|stored| stored.is_pending() && stored.facts.created_at == event.facts.created_at);
        let Some(mut stored) = stored else { return StoreResult::Ok(Edit::keep(true)) };
        stored.matches.iter_mut().zip(&event.matches).for_each(|(stored, own)| stored.catch_up_with(own));
        let is_done = !stored.is_pending();
        Ok(Edit::write(stored, is_done))
    };
    let is_done = hub.records.update(&key(&event.facts.id), record).await?;
    outcome.map(|()| is_done)
}

impl Match {
    /// Takes the other copy of this match if it has got further.
    pub(super) fn catch_up_with(&mut self, other: &Self) {
        let made = |found: &Self| found.targets.iter().filter(|target| target.execution.is_some()).count();
        if self.is_pending() && (!other.is_pending() || made(other) > made(self)) {
            *self = other.clone();
        }
    }
}

async fn send_message(hub: &Hub, facts: &Facts, found: &mut Match, notify: &Notify) -> StoreResult<()> {
    // A channel's queue drops duplicates for two days, so a later try could send the message twice.
    if hub.clock.now().seconds_since(facts.created_at) >= 2 * DAY {
        found.stop(Outcome::Skipped, "the hub could not finish it for two days");
        return Ok(());
    }
    let summary =
        notify.message.as_ref().map_or_else(|| facts.payload.to_string(), |text| fill(text.as_str(), &facts.payload));
    let notice = EventNotice {
        event_id: facts.id.clone(),
        rule_id: found.automation_id.clone(),
        rule_name: found.automation_name.to_string(),
        trigger_type: facts.trigger_type.clone(),
        at: facts.created_at,
        customer: facts.customer().cloned(),
        summary: summary.chars().take(MAX_SUMMARY_CHARS).collect(),
        payload: facts.payload.clone(),
    };
    match notify::post(hub, &notify.channel, notice).await? {
        Ok(()) => found.outcome = Outcome::Dispatched,
        Err(reason) => found.stop(Outcome::Skipped, reason),
    }
    Ok(())
}

async fn create_executions(hub: &Hub, facts: &Facts, found: &mut Match, deadline: Instant) -> StoreResult<()> {
    let action = found.action.as_ref();
    let Some((action, parameters)) = action.and_then(|it| Some((it, it.parameters_for(&facts.payload).ok()?))) else {
        found.stop(Outcome::Skipped, "this version of the hub does not know what the rule does");
        return Ok(());
    };
    let secret_parameters = action.secret_parameters(&facts.payload);
    let new = |target: &Target| NewExecution {
        event: facts.id.to_string(),
        event_at: facts.created_at,
        automation: found.automation_id.to_string(),
        automation_name: found.automation_name.to_string(),
        host: target.host.clone(),
        incarnation: Some(target.incarnation.clone()),
        action: action.name.clone(),
        parameters: parameters.clone().into(),
        secret_parameters: secret_parameters.clone(),
        keys: action.keys.clone(),
    };
    let mut waiting: Vec<&mut Target> = found.targets.iter_mut().filter(|target| target.execution.is_none()).collect();
    let mut outcome = Ok(());
    for batch in waiting.chunks_mut(HOSTS_AT_ONCE) {
        let wanted: Vec<NewExecution> = batch.iter().map(|target| new(target)).collect();
        let made = join_all(wanted.iter().map(|new| executions::create(hub, new))).await;
        for (target, made) in batch.iter_mut().zip(made) {
            outcome = outcome.and(made.map(|id| target.execution = Some(id.to_string())));
        }
        if Instant::now() >= deadline {
            break;
        }
    }
    if found.targets.iter().all(|target| target.execution.is_some()) {
        found.outcome = Outcome::Dispatched;
    }
    outcome
}

/// Replaces each `{path}` in one pass, so that a payload is never read as a template. An unknown path stays as written.
pub(super) fn fill(template: &str, payload: &Value) -> String {
    notify::text::fill_from(template, |path| {
        let value = path.parse::<PayloadPath>().ok()?.find(payload)?;
        Some(value.as_str().map_or_else(|| value.to_string(), Into::into))
    })
}
