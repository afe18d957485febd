//! `/silences`.

use cairn_model::{
    ApiError, ApiResult, CustomerId, HostId, Note, RecordId, Set, Tag,
    alerts::{Kind, rule::SubjectPattern},
    calendar::ClockTime,
    fields,
};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    alerts::silences::{Purpose, Repeat, Silence, Silences, Weekday, key, read},
    names,
};
use crate::platform::{
    Call, Created, Json, List, NoContent, Saved,
    audit::{self, Event},
    customers::{self, Zone},
    heartbeat, quota,
};

/// The limit on one customer's silences. All silences are in one object, which every sweep reads.
const MAX_MIB: usize = 1;

pub type Minutes = fields::Minutes<1, 527_040>;

/// Needs one of `minutes`, `ends_at` and `repeat`. With nothing to narrow it, it covers every alert.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NewSilence {
    pub purpose: Option<Purpose>,
    pub customer: Option<CustomerId>,
    pub host: Option<HostId>,
    pub tag: Option<Tag>,
    pub kind: Option<Kind>,
    pub subject: Option<SubjectPattern>,
    /// True by default, but for quiet hours.
    pub holds_critical: Option<bool>,
    /// Now by default.
    pub starts_at: Option<Timestamp>,
    pub ends_at: Option<Timestamp>,
    /// How long it lasts, in place of `ends_at`: a number, or a duration such as `2h`.
    pub minutes: Option<Minutes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeat: Option<NewRepeat>,
    pub note: Option<Note>,
    /// For a tag that no host has: true accepts it, and false refuses it. By default it is refused if it looks misspelt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_unmatched: Option<bool>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRepeat {
    pub from: ClockTime,
    pub to: ClockTime,
    /// By default the customer's, or the default customer's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_zone: Option<Zone>,
    #[serde(default)]
    pub days: Set<Weekday, 7>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(extend("additionalProperties" = true))]
pub struct SilenceView {
    #[serde(flatten)]
    pub silence: Silence,
    pub in_force: bool,
}

impl SilenceView {
    fn of(silence: Silence, now: Timestamp) -> Self {
        Self { in_force: silence.is_in_force(now), silence }
    }
}

pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<SilenceView>>> {
    let shown = read(&call.hub).await?.items.into_iter().filter(|silence| is_visible(&call, silence));
    Ok(Json(List::whole(shown.map(|silence| SilenceView::of(silence, call.now)))))
}

pub async fn create(call: Call, Json(new): Json<NewSilence>) -> ApiResult<Created<Saved<SilenceView>>> {
    check_can_match(&new)?;
    let allow_unmatched = new.allow_unmatched;
    let silence = complete(&call, new).await?;
    let remark = names::tag(&call, silence.tag.as_ref(), silence.customer.as_ref(), allow_unmatched).await?;
    Ok(Created(Saved { item: add(&call, silence).await?, remark }))
}

pub(super) async fn add(call: &Call, silence: Silence) -> ApiResult<SilenceView> {
    let time = heartbeat::trusted_time(&call.hub, call.now).await?;
    audit::change(&call.hub, &key(), |stored| {
        stored.items.retain(|silence| !silence.has_run_out(&time));
        check_room(call, stored, &silence)?;
        stored.items.push(silence.clone());
        Ok(((), event(call, "silence.create", &silence)))
    })
    .await?;
    Ok(SilenceView::of(silence, call.now))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    audit::change(&call.hub, &key(), |stored| {
        let index = stored.items.iter().position(|found| found.id.as_str() == call.id && is_visible(&call, found));
        let silence = stored.items.remove(index.ok_or_else(|| ApiError::not_found("silence"))?);
        Ok((NoContent, event(&call, "silence.delete", &silence)))
    })
    .await
}

fn check_room(call: &Call, stored: &Silences, new: &Silence) -> ApiResult<()> {
    let (owner, reach) = (new.customer.as_ref(), &call.caller.reach);
    let counts = |silence: &&Silence| silence.customer == new.customer && !silence.is_over(call.now);
    let theirs: Vec<&Silence> = stored.items.iter().filter(counts).collect();
    quota::check_count("silences", theirs.len(), owner, reach)?;
    let mib = quota::limit_for(MAX_MIB, owner, reach);
    if owner.is_some() && serde_json::to_vec(&theirs).map_err(ApiError::internal)?.len() >= mib << 20 {
        let message = format!("the limit is {mib} MiB of silences for a customer; shorten their notes");
        return Err(ApiError::limit_exceeded(message));
    }
    Ok(())
}

fn is_visible(call: &Call, silence: &Silence) -> bool {
    !silence.is_over(call.now) && call.caller.reach.covers_owner(silence.customer.as_ref())
}

fn event(call: &Call, action: &str, silence: &Silence) -> Event {
    call.event(action, &silence.id).under(&silence.customer).with(json!(silence))
}

pub(super) async fn complete(call: &Call, new: NewSilence) -> ApiResult<Silence> {
    let starts_at = new.starts_at.unwrap_or(call.now);
    let ends_at = match (new.ends_at, new.minutes) {
        (Some(_), Some(_)) => return Err(ApiError::invalid("give ends_at or minutes, not both")),
        (None, None) if new.repeat.is_none() => {
            return Err(ApiError::invalid("a silence must end or repeat: give minutes, ends_at or repeat"));
        }
        (ends_at, minutes) => ends_at.or(minutes.map(|minutes| starts_at.plus_seconds(minutes.wide() * 60))),
    };
    if ends_at.is_some_and(|end| end <= starts_at.max(call.now)) {
        return Err(ApiError::invalid("it would end before it starts, or has ended already"));
    }
    let customer = names::owner(call, new.host.as_ref(), new.customer.as_ref()).await?;
    if let Some(kind) = new.kind.filter(|kind| customer.is_some() && !kind.is_about_a_host()) {
        return Err(ApiError::invalid(format!(
            "{} is about no host, so a customer's silence cannot hold it",
            kind.name()
        )));
    }
    let usual_zone = customers::live(&call.hub, &customer.clone().unwrap_or_default()).await?.time_zone;
    let repeat = new.repeat.map(|NewRepeat { from, to, time_zone, days }| Repeat {
        from,
        to,
        time_zone: time_zone.unwrap_or(usual_zone),
        days,
    });
    let purpose = new.purpose.unwrap_or_default();
    Ok(Silence {
        id: RecordId::random(&*call.hub.entropy),
        purpose,
        customer,
        host: new.host,
        tag: new.tag,
        kind: new.kind,
        subject: new.subject,
        holds_critical: new.holds_critical.unwrap_or(purpose != Purpose::QuietHours),
        starts_at,
        ends_at,
        repeat,
        note: new.note,
        created_by: call.caller.actor().name,
        created_at: Some(call.now),
    })
}

/// Refuses filters that no alert could fit together.
fn check_can_match(new: &NewSilence) -> ApiResult<()> {
    let Some(kind) = new.kind.map(Kind::family) else { return Ok(()) };
    if new.subject.is_some() && kind.subject().is_none() {
        return Err(ApiError::invalid(format!("{} has no subjects", kind.name())));
    }
    if (new.host.is_some() || new.tag.is_some() || new.customer.is_some()) && !kind.is_about_a_host() {
        return Err(ApiError::invalid(format!(
            "{} is about no host, so it takes no host, tag or customer",
            kind.name()
        )));
    }
    Ok(())
}
