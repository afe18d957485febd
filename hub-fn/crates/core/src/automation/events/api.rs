//! `/events`.

use cairn_model::{ApiError, ApiResult, HostId, RecordId, TriggerRef, fields::checked_text};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Event, Facts, Outcome, dispatch, id_of, key, limits, log, plan::Planner, view::EventView};
use crate::{
    automation::{
        automations::registry::{self, Registry},
        triggers::{Visibility, schema},
    },
    platform::{
        Call, Created, Json, Limit, List, Query,
        api::timeline::{TimelineCursor, Window},
        settings,
    },
};

const MAX_PAYLOAD_BYTES: usize = 32 << 10;
/// Keeps a page of the largest events within what Lambda can answer.
const MAX_PAGE_ITEMS: u32 = 100;

checked_text! {
    IdempotencyKey,
    schema: {"minLength": 1, "maxLength": 255},
    rule: "an idempotency key is 1 to 255 characters",
    check: |text| (1..=255).contains(&text.chars().count())
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewEvent {
    pub trigger_type: TriggerRef,
    /// At most 32 KiB.
    pub payload: Option<Map<String, Value>>,
    /// Or the header `Idempotency-Key`. It counts within one trigger and `rule_id`.
    pub idempotency_key: Option<IdempotencyKey>,
    /// No other rule is tried.
    pub rule_id: Option<RecordId>,
    /// The id of the event that led to this one. By default, the payload's `cairn_event_id`.
    pub caused_by: Option<RecordId>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    pub trigger_type: Option<TriggerRef>,
    /// Those that this rule matched.
    pub rule_id: Option<RecordId>,
    /// Those of which some rule, or that one, had this outcome.
    pub outcome: Option<Outcome>,
    /// Alerts about this host.
    pub host: Option<HostId>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    /// The `next` of the previous page. A page looks at 1,000 events at most, so it can be short and not the last.
    pub cursor: Option<TimelineCursor>,
    /// A page has 100 at most.
    pub limit: Option<Limit>,
}

pub async fn create(call: Call, Json(new): Json<NewEvent>) -> ApiResult<Created<Facts>> {
    let hub = &*call.hub;
    let mut facts = new.into_facts(&call)?;
    // This comes first, so that a repeat gets the same answer even if the trigger has changed since.
    if facts.idempotency_key.is_some()
        && let Some(first) = hub.records.read(&key(&facts.id)).await?
    {
        return Ok(receipt(first.facts, &facts));
    }
    let registry = registry::read(hub).await?;
    check(&registry, &facts).await?;
    if let Some(cause) = &facts.caused_by {
        // A cause whose record has expired still adds one to the depth.
        facts.depth = hub.records.read(&key(cause)).await?.map_or(0, |cause| cause.facts.depth).saturating_add(1);
    }
    let planned = Planner::new(hub, &registry).plan(facts, call.now).await?;
    let admitted = limits::admit(hub, &planned, settings::cached(hub).await?.max_events_per_minute.wide()).await?;
    let event = admitted.map_err(|seconds| ApiError::rate_limited("events of this trigger", seconds))?;
    let kept = log::keep(hub, event).await?;
    let answer = receipt(kept.event.facts.clone(), &planned.facts);
    dispatch::begin(hub, kept, dispatch::deadline()).await;
    Ok(answer)
}

pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<EventView>>> {
    let reach = Visibility::of(&call.caller).reach;
    let folders: Vec<String> = match reach.only() {
        Some(customers) => customers.iter().map(Some).map(log::folder).collect(),
        None => vec![log::folder(None)],
    };
    let Filter { trigger_type, rule_id, outcome, host, from, to, cursor, limit } = filter;
    let admits = |event: &Event| {
        let has_match = event.matches_within(&reach).any(|found| {
            rule_id.as_ref().is_none_or(|id| *id == found.automation_id) && outcome.is_none_or(|it| it == found.outcome)
        });
        trigger_type.as_ref().is_none_or(|name| *name == event.facts.trigger_type)
            && (host.is_none() || host == event.facts.host)
            && (has_match || (rule_id.is_none() && outcome.is_none()))
    };
    let limit = limit.map(|limit| limit.min(Limit::clamped(MAX_PAGE_ITEMS)));
    let page = log::page(&call.hub, &folders, Window { from, to, cursor: cursor.as_ref(), limit }, admits).await?;
    Ok(Json(page.map(|event| event.view(&call.caller))))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<EventView>> {
    let (reach, missing) = (Visibility::of(&call.caller).reach, || ApiError::not_found("event"));
    let event = call.hub.records.read(&key(&call.id.parse().map_err(|_| missing())?)).await?;
    let is_seen = |event: &Event| reach.covers_owner(event.facts.customer());
    event.filter(is_seen).map(|event| Json(event.view(&call.caller))).ok_or_else(missing)
}

impl NewEvent {
    fn into_facts(self, call: &Call) -> ApiResult<Facts> {
        let Self { trigger_type, payload, idempotency_key, rule_id, caused_by } = self;
        Visibility::of(&call.caller).check(trigger_type.as_str())?;
        if trigger_type.is_of_alerts() {
            return Err(ApiError::insufficient("only the hub raises the events of its alerts"));
        }
        let payload = Value::from(payload.unwrap_or_default());
        if payload.to_string().len() > MAX_PAYLOAD_BYTES {
            return Err(ApiError::too_large("the payload is over the limit of 32 KiB"));
        }
        let idempotency_key = agreed_key(call, idempotency_key)?;
        let id = match &idempotency_key {
            Some(key) => id_of(&trigger_type, rule_id.as_ref(), key),
            None => RecordId::of_bytes(&call.hub.entropy.bytes()),
        };
        let caused_by = caused_by.or_else(|| payload["cairn_event_id"].as_str()?.parse().ok());
        let (source, host, created_at) = (call.caller.actor(), None, call.now);
        Ok(Facts { id, trigger_type, payload, rule_id, idempotency_key, source, host, created_at, caused_by, depth: 0 })
    }
}

fn agreed_key(call: &Call, in_body: Option<IdempotencyKey>) -> ApiResult<Option<String>> {
    let parse = |bytes| std::str::from_utf8(bytes).map_err(|_| "it is not UTF-8")?.parse::<IdempotencyKey>();
    let in_header = call.headers.get("idempotency-key").map(|value| parse(value.as_bytes())).transpose();
    match (in_header.map_err(|fault| ApiError::invalid(format!("Idempotency-Key: {fault}")))?, in_body) {
        (Some(one), Some(other)) if one != other => {
            Err(ApiError::invalid("idempotency_key and the header Idempotency-Key differ"))
        }
        (one, other) => Ok(one.or(other).map(|key| key.0)),
    }
}

async fn check(registry: &Registry, facts: &Facts) -> ApiResult<()> {
    let trigger = registry.trigger(&facts.trigger_type)?;
    if let Some(id) = &facts.rule_id
        && !registry
            .automations
            .iter()
            .any(|automation| automation.id == *id && automation.trigger_type == trigger.name)
    {
        return Err(ApiError::not_found("rule for this trigger"));
    }
    match &trigger.payload_schema {
        Some(schema) => schema::check_payload(schema.clone(), facts.payload.clone()).await,
        None => Ok(()),
    }
}

/// Guessing another sender's key must not be a way to read its payload.
fn receipt(stored: Facts, sent: &Facts) -> Created<Facts> {
    let is_known = stored.source == sent.source || stored.payload == sent.payload;
    Created(if is_known { stored } else { Facts { payload: Value::Null, ..stored } })
}
