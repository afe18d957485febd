//! `/alerts`: lists open and ended alerts, and acknowledges or silences one.

use cairn_model::{
    ApiError, ApiResult, CustomerId, HostId, Note,
    alerts::{Kind, Severity},
};
use cairn_protocol::Timestamp;
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    monitor::{
        alerts::{
            history, silences,
            view::{Acknowledgement, AlertView},
        },
        fleet::{self, Fleet},
        silence_api::{self, Minutes, NewSilence, SilenceView},
    },
    platform::{
        Call, Created, Json, Limit, List, Query,
        api::paging::{Place, page_of, page_size},
        audit::{self, Audited},
    },
};

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    pub host: Option<HostId>,
    pub customer: Option<CustomerId>,
    pub kind: Option<Kind>,
    pub severity: Option<Severity>,
    /// Only alerts that had not ended by then.
    pub from: Option<Timestamp>,
    /// Only alerts that had begun by then.
    pub to: Option<Timestamp>,
    /// The `next` of the previous page.
    pub cursor: Option<Place>,
    pub limit: Option<Limit>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAcknowledgement {
    pub note: Option<Note>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AlertSilence {
    /// 60 by default.
    pub minutes: Option<Minutes>,
    pub note: Option<Note>,
}

impl Filter {
    fn admits(&self, call: &Call, alert: &AlertView) -> bool {
        let customer = alert.host.as_ref().map(HostId::customer);
        call.caller.reach.covers_owner(customer)
            && (self.host.is_none() || self.host == alert.host)
            && (self.customer.is_none() || self.customer.as_ref() == customer)
            && self.kind.is_none_or(|kind| kind == alert.kind)
            && self.severity.is_none_or(|severity| severity == alert.severity)
            && self.from.zip(alert.resolved_at).is_none_or(|(from, end)| end >= from)
            && self.to.is_none_or(|to| alert.since <= to)
    }
}

/// Lists open alerts: critical before warning, and then the newest first.
pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<AlertView>>> {
    let (fleet, silences) = (Fleet::read(&call, filter.host.as_ref()).await?, silences::read(&call.hub).await?);
    let alerts = fleet.alerts().filter(|(alert, _)| filter.admits(&call, alert));
    let alerts = alerts.map(|(alert, tags)| AlertView { silenced: silences.cover(&alert, tags, call.now), ..alert });
    let place = |alert: &AlertView| {
        let head_start = if alert.severity == Severity::Critical { 1 << 50 } else { 0 };
        Place::new(-alert.raised_at.millis() - head_start, &alert.id)
    };
    Ok(Json(page_of(alerts, place, filter.cursor.as_ref(), filter.limit)))
}

/// Lists ended alerts, most recently ended first.
pub async fn ended(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<AlertView>>> {
    let place = |alert: &AlertView| Place::new(-alert.resolved_at.unwrap_or_default().millis(), &alert.id);
    let cursor = filter.cursor.as_ref();
    let until = cursor.map_or(Timestamp::MAX, |cursor| Timestamp::from_millis(cursor.rank.saturating_neg()));
    let is_wanted = |alert: &AlertView| filter.admits(&call, alert) && Some(&place(alert)) > cursor;
    let range = [filter.from.unwrap_or_default(), until];
    let found = history::latest(&call.hub, range, page_size(filter.limit) + 1, is_wanted).await?;
    Ok(Json(page_of(found, place, cursor, filter.limit)))
}

/// Acknowledges an alert, which stops its reminders until it gets worse.
pub async fn acknowledge(call: Call, Json(new): Json<NewAcknowledgement>) -> ApiResult<Json<AlertView>> {
    let by = call.caller.actor().name;
    let acknowledgement = Acknowledgement { by, at: call.now, note: new.note };
    mark(&call, "alert.acknowledge", Some(acknowledgement)).await.map(Json)
}

pub async fn unacknowledge(call: Call, (): ()) -> ApiResult<Json<AlertView>> {
    mark(&call, "alert.unacknowledge", None).await.map(Json)
}

pub async fn silence(call: Call, Json(new): Json<AlertSilence>) -> ApiResult<Created<SilenceView>> {
    let alert = named(&call).await?;
    let silence = NewSilence {
        host: alert.host,
        kind: Some(alert.kind),
        subject: alert.subject.and_then(|subject| subject.parse().ok()),
        minutes: new.minutes.or(Some(Minutes::clamped(60))),
        note: new.note,
        ..NewSilence::default()
    };
    silence_api::add(&call, silence_api::complete(&call, silence).await?).await.map(Created)
}

async fn named(call: &Call) -> ApiResult<AlertView> {
    let fleet = Fleet::read(call, None).await?;
    let found = fleet.alerts().map(|(alert, _)| alert).find(|alert| alert.id == call.id);
    found.ok_or_else(|| ApiError::not_found("open alert"))
}

async fn mark(call: &Call, action: &str, acknowledged: Option<Acknowledgement>) -> ApiResult<AlertView> {
    let alert = named(call).await?;
    let note = acknowledged.as_ref().map(|acknowledged| &acknowledged.note);
    let detail = json!({"host": alert.host, "kind": alert.kind, "note": note});
    let event = call.event(action, &alert.id).under(alert.host.as_ref().map(HostId::customer)).with(detail);
    let row = alert.host.as_ref().map(HostId::key).unwrap_or_default();
    // Retry if the shard was split between finding it and writing to it, and so no longer has the row.
    loop {
        let key = fleet::locate(&call.hub, &row).await?.key();
        let written = audit::commit(&call.hub, &key, |stored| {
            let Some(mut shard) = stored.filter(|shard| shard.covers(&row)) else { return Ok(Edit::keep(false)) };
            let mut states = shard.states_mut(&row).into_iter().flat_map(|states| states.values_mut());
            if !states.any(|state| state.acknowledge(&alert.id, acknowledged.clone())) {
                return Err(ApiError::not_found("open alert"));
            }
            Ok(Edit::write(shard, true).audited(event.clone()))
        });
        if written.await? {
            break;
        }
        named(call).await?;
    }
    let fleet = Fleet::read(call, alert.host.as_ref()).await?;
    let tags = fleet.alerts().find(|(found, _)| found.id == alert.id).map_or(&[][..], |(_, tags)| tags);
    let silenced = silences::read(&call.hub).await?.cover(&alert, tags, call.now);
    Ok(AlertView { acknowledged, silenced, ..alert })
}
