//! `/hosts`: creates, shows, changes and deletes a host, and rotates its token.

use cairn_model::{
    ApiError, ApiResult, CustomerId, Given, Host, HostId, HostName, Identity, Tags,
    access::{
        refusal,
        secrets::{Digest, Holder, Rotation, RotationRequest, TokenStatus},
    },
    alerts::{Kind, rule::Applicable},
    calendar,
};
use cairn_protocol::{Timestamp, credentials::Rotated, report::Report, token::Token};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::lifecycle::{self, Origin};
use crate::{
    control::desired::convergence::Convergence,
    monitor::fleet,
    platform::{
        Call, Created, Json, NoContent,
        access::{throttle::Limiter, tokens::registered},
        customers,
        hosts::{self, HostView, change, mint_token, named},
        settings,
    },
    telemetry::reports::{
        freshness::{LastReplaced, NotCurrent},
        head::{self, Latest},
        shown::shown_report,
    },
    workflows::leftovers::{self, Owner},
};

#[derive(Serialize, JsonSchema)]
pub struct HostDetail {
    #[serde(flatten)]
    pub view: HostView,
    /// Null until the host sends more than a heartbeat. That of a machine which was replaced has no `management`.
    pub report: Option<Report>,
    /// When that report arrived.
    pub report_at: Option<Timestamp>,
    /// For how long this host may be silent before it is `stale`, whether that is set or follows from its interval.
    pub stale_after_seconds: u64,
    pub down_after_seconds: u64,
    /// How far ahead of the hub's clock the host's is.
    pub clock_skew_seconds: Option<i64>,
    /// Two machines are reporting with this host's token.
    pub token_conflict: bool,
    /// A new token has been issued and the old one still works.
    pub rotation_pending: bool,
    pub blocked: bool,
    /// 0 if it was never given desired state.
    pub desired_generation: u64,
    /// Whether it is as that generation says, now. The agent's own account is in `report.management`.
    pub convergence: Convergence,
    pub traffic_this_month: MonthsTraffic,
}

#[derive(Serialize, JsonSchema)]
pub struct MonthsTraffic {
    /// The reset day of its `traffic_quota` rule, or the first of the month.
    pub since: Timestamp,
    pub rx_bytes: u64,
    pub tx_bytes: u64,
    pub quota_bytes: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
pub struct CreatedHost {
    #[serde(flatten)]
    pub view: HostView,
    /// Shown once.
    pub token: Token,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewHost {
    pub name: HostName,
    pub customer: Option<CustomerId>,
    #[serde(default)]
    pub tags: Tags,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HostPatch {
    /// Replaces the host's tags.
    #[serde(skip_serializing_if = "Given::is_absent")]
    pub tags: Given<Tags>,
    /// Another host of the same customer, or null.
    #[serde(skip_serializing_if = "Given::is_absent")]
    pub guest_of: Given<Option<HostId>>,
    /// True for a host that is often off or suspended: its silence then raises no alert.
    #[serde(skip_serializing_if = "Given::is_absent")]
    pub sleeps: Given<bool>,
}

pub async fn create(call: Call, Json(new): Json<NewHost>) -> ApiResult<Created<CreatedHost>> {
    let settings = settings::cached(&call.hub).await?;
    let id = HostId::new(customers::chosen(&call, new.customer)?, new.name);
    let token = mint_token(&call, &id);
    let host = lifecycle::create(&call, id, new.tags, Origin::Operator { token: Digest::of(&token) }).await?;
    let liveness = settings.tolerance_of(&host, None).liveness(None, None, call.now);
    Ok(Created(CreatedHost { view: HostView::of(&host, None, liveness), token }))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<HostDetail>> {
    let host = hosts::read_named(&call).await?;
    detail(&call, &host).await.map(Json)
}

/// Answers without the report, which `hosts:write` does not allow reading.
pub async fn patch(call: Call, Json(patch): Json<HostPatch>) -> ApiResult<Json<HostView>> {
    let id = named(&call)?;
    if let Some(Some(parent)) = &patch.guest_of.0 {
        check_parent(&call, &id, parent).await?;
    }
    let apply = |host: &mut Host| {
        patch.tags.apply_to(&mut host.tags);
        patch.guest_of.apply_to(&mut host.guest_of);
        patch.sleeps.apply_to(&mut host.sleeps);
        Ok(json!({"tags": host.tags, "guest_of": host.guest_of, "sleeps": host.sleeps}))
    };
    let host = change(&call, &id, "host.update", apply).await?;
    fleet::note_host(&call.hub, &host).await;
    Ok(Json(detail(&call, &host).await?.view))
}

pub async fn rotate(call: Call, Json(request): Json<RotationRequest>) -> ApiResult<Json<Rotated>> {
    replace_token(&call, &named(&call)?, request.rotation(call.now)?, None).await
}

/// Rotates the caller's own token. It is always staged, so the old token works if the reply is lost or the agent dies.
pub async fn rotate_own(call: Call, (): ()) -> ApiResult<Json<Rotated>> {
    // Without a limit, one host could fill the audit log.
    Limiter::target(&format!("rotation of {}", call.caller.actor().id)).spend(&call, "rotations").await?;
    let Identity::Host { host, token } = &call.caller.identity else { return Err(refusal::missing()) };
    replace_token(&call, &host.id, Rotation::Staged, Some(*token)).await
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let tombstone = |host: &mut Host| {
        let open = host.managed.ops.open_ids();
        host.delete(call.now);
        Ok(if open.is_empty() { Value::Null } else { json!({"ops_withdrawn": open}) })
    };
    let id = named(&call)?;
    let host =
        leftovers::after(&call.hub, Owner::Host(id.clone()), change(&call, &id, "host.delete", tombstone)).await?;
    registered::release(&call.hub, &host).await;
    fleet::note_host(&call.hub, &host).await;
    Ok(NoContent)
}

/// Checks `guest_of`. Chains are refused, since hosts that were each other's guests would never alert on silence.
async fn check_parent(call: &Call, guest: &HostId, parent: &HostId) -> ApiResult<()> {
    if parent == guest || parent.customer() != guest.customer() {
        return Err(ApiError::invalid("guest_of must be another host of the same customer"));
    }
    match hosts::read(&call.hub, parent).await?.guest_of {
        Some(_) => Err(ApiError::invalid(format!("{parent} is itself a guest; name the host that it runs on"))),
        None => Ok(()),
    }
}

async fn replace_token(call: &Call, id: &HostId, rotation: Rotation, held: Option<Digest>) -> ApiResult<Json<Rotated>> {
    let token = mint_token(call, id);
    let apply = |host: &mut Host| {
        // An operator may have revoked the caller's token since it was authenticated.
        if held.is_some_and(|held| !matches!(host.secrets.status(held, call.now), TokenStatus::Valid { .. })) {
            return Err(refusal::revoked());
        }
        let holder = if held.is_some() { Holder::Itself } else { Holder::Other(call.caller.actor()) };
        host.secrets.rotate_for(Some(holder), Digest::of(&token), rotation, call.now);
        host.enrolment_attempt = None;
        let mut detail = json!({"mode": rotation});
        // An immediate rotation is the remedy for a leak, so it also closes the restore window, whose token is another
        // way in.
        if rotation == Rotation::Immediate && host.restore_window.as_mut().is_some_and(|it| it.close(call.now)) {
            detail["restore_window_closed"] = true.into();
        }
        Ok(detail)
    };
    change(call, id, "host.rotate", apply).await?;
    Ok(Json(Rotated { token }))
}

async fn detail(call: &Call, host: &Host) -> ApiResult<HostDetail> {
    let settings = settings::cached(&call.hub).await?;
    let head = head::read(&call.hub, &host.id).await?;
    let latest = head.latest_of(host);
    let quota = Applicable::to(Some(&host.id), &host.tags, &settings.alert_rules).terms(Kind::TrafficQuota, None);
    let since = calendar::month_start(quota.reset_day.map_or(1, |day| day.get()), call.now).unwrap_or(call.now);
    let [rx_bytes, tx_bytes] = head.traffic.since(since);
    let (tolerance, last_seen_at) =
        (settings.tolerance_of(host, latest.and_then(Latest::pace)), latest.map(|latest| latest.last_seen_at));
    let liveness = tolerance.liveness(last_seen_at, call.hub.presence.absence(call.now), call.now);
    let not_current = NotCurrent::of(latest, LastReplaced::of(host), tolerance, call.now);
    let mut report = latest.and_then(Latest::report).map(|report| shown_report(call, report));
    report.iter_mut().filter(|_| not_current == Some(NotCurrent::TakenOver)).for_each(|lost| lost.management = None);
    Ok(HostDetail {
        convergence: Convergence::of(host.managed.desired.as_ref(), report.as_ref(), not_current),
        traffic_this_month: MonthsTraffic { since, rx_bytes, tx_bytes, quota_bytes: quota.quota_bytes },
        view: HostView::of(host, last_seen_at, liveness),
        report,
        report_at: latest.and_then(|latest| latest.report_at),
        stale_after_seconds: tolerance.stale_seconds.unsigned_abs(),
        down_after_seconds: tolerance.down_seconds.unsigned_abs(),
        clock_skew_seconds: latest.and_then(|latest| latest.clock_skew_seconds),
        token_conflict: latest.is_some_and(|latest| latest.runs.conflict()),
        rotation_pending: host.secrets.is_rotating(call.now),
        blocked: host.block_state.blocked,
        desired_generation: host.desired_generation(),
    })
}
