//! `/hosts`.

use cairn_protocol::{Timestamp, credentials::Rotated, report::Report, token::Token};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Host, HostId, HostName, Origin, PREFIX, Status, Tags, change, key, live, mint_token, named};
use crate::{
    access::{
        Identity, refusal,
        secrets::{Digest, Rotation, RotationRequest, Standing},
    },
    api::{
        ApiResult, Call, Created, Json, NoContent, Query,
        fields::Given,
        paging::{List, Paging, list_records},
    },
    customers::{self, CustomerId},
    reports::head::{self, Latest},
    settings::{self, Settings},
};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Host")]
pub struct HostView {
    pub id: HostId,
    pub name: HostName,
    pub customer: CustomerId,
    pub tags: Tags,
    pub status: Status,
    pub created_at: Timestamp,
    pub last_seen_at: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
pub struct HostDetail {
    #[serde(flatten)]
    pub view: HostView,
    /// Null until the host sends more than a heartbeat.
    pub report: Option<Report>,
    /// When that report arrived.
    report_at: Option<Timestamp>,
    /// How far ahead of the hub's clock the host's is.
    clock_skew_seconds: Option<i64>,
    /// Two machines are reporting with this host's token.
    token_conflict: bool,
    /// A new token has been issued and the old one still works.
    rotation_pending: bool,
    blocked: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct CreatedHost {
    #[serde(flatten)]
    view: HostView,
    /// Shown once.
    token: Token,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewHost {
    name: HostName,
    customer: Option<CustomerId>,
    #[serde(default)]
    tags: Tags,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HostPatch {
    /// Replaces the host's tags.
    tags: Given<Tags>,
}

impl HostView {
    fn of(host: &Host, last_seen_at: Option<Timestamp>, settings: &Settings, now: Timestamp) -> Self {
        Self {
            id: host.id.clone(),
            name: host.id.name().clone(),
            customer: host.id.customer().clone(),
            tags: host.tags.clone(),
            status: Status::of(
                last_seen_at,
                settings.stale_after_seconds.wide(),
                settings.down_after_seconds.wide(),
                now,
            ),
            created_at: host.created_at,
            last_seen_at,
        }
    }
}

pub async fn details(call: &Call, paging: &Paging) -> ApiResult<List<HostDetail>> {
    let show = |host: Host| (host.is_live() && call.caller.reach.covers(host.id.customer())).then_some(host);
    let page = list_records(&call.hub.records, PREFIX, paging, show).await?;
    let items = futures_util::future::try_join_all(page.items.iter().map(|host| detail(call, host))).await?;
    Ok(List { items, next: page.next })
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<HostView>>> {
    let page = details(&call, &paging).await?;
    Ok(Json(List { items: page.items.into_iter().map(|detail| detail.view).collect(), next: page.next }))
}

pub async fn create(call: Call, Json(new): Json<NewHost>) -> ApiResult<Created<CreatedHost>> {
    let settings = settings::cached(&call.hub).await?;
    let id = HostId::new(customers::chosen(&call, new.customer)?, new.name);
    let token = mint_token(&call, &id);
    let host = super::create(&call, id, new.tags, Origin::Operator { token: Digest::of(&token) }).await?;
    Ok(Created(CreatedHost { view: HostView::of(&host, None, &settings, call.now), token }))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<HostDetail>> {
    let host = live(call.hub.records.read(&key(&named(&call)?)).await?)?;
    detail(&call, &host).await.map(Json)
}

/// Answers without the report, which `hosts:write` does not allow reading.
pub async fn patch(call: Call, Json(patch): Json<HostPatch>) -> ApiResult<Json<HostView>> {
    let apply = |host: &mut Host| {
        patch.tags.apply_to(&mut host.tags);
        Ok(json!({"tags": host.tags}))
    };
    let host = change(&call, &named(&call)?, "host.update", apply).await?;
    Ok(Json(detail(&call, &host).await?.view))
}

pub async fn rotate(call: Call, Json(request): Json<RotationRequest>) -> ApiResult<Json<Rotated>> {
    replace_token(&call, &named(&call)?, request.rotation(call.now)?, None).await
}

/// Always staged: if the reply is lost or the agent dies, the token that it has goes on working.
pub async fn rotate_own(call: Call, (): ()) -> ApiResult<Json<Rotated>> {
    let Identity::Host { host, token } = &call.caller.identity else { return Err(refusal::missing()) };
    replace_token(&call, &host.id, Rotation::Staged, Some(*token)).await
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let tombstone = |host: &mut Host| {
        host.secrets.revoke();
        host.deleted_at = Some(call.now);
        Ok(Value::Null)
    };
    change(&call, &named(&call)?, "host.delete", tombstone).await.map(|_| NoContent)
}

async fn replace_token(call: &Call, id: &HostId, rotation: Rotation, held: Option<Digest>) -> ApiResult<Json<Rotated>> {
    let token = mint_token(call, id);
    let apply = |host: &mut Host| {
        // An operator may have revoked the caller's token since it was authenticated.
        if held.is_some_and(|held| !matches!(host.secrets.standing(held, call.now), Standing::Valid { .. })) {
            return Err(refusal::revoked());
        }
        host.secrets.rotate(Digest::of(&token), rotation, call.now);
        host.enrolment_attempt = None;
        Ok(json!({"mode": rotation}))
    };
    change(call, id, "host.rotate", apply).await?;
    Ok(Json(Rotated { token }))
}

async fn detail(call: &Call, host: &Host) -> ApiResult<HostDetail> {
    let settings = settings::cached(&call.hub).await?;
    let head = head::read(&call.hub, &host.id).await?;
    let latest = head.latest_of(host);
    Ok(HostDetail {
        view: HostView::of(host, latest.map(|latest| latest.last_seen_at), &settings, call.now),
        report: latest.and_then(Latest::report),
        report_at: latest.and_then(|latest| latest.report_at),
        clock_skew_seconds: latest.and_then(|latest| latest.clock_skew_seconds),
        token_conflict: latest.is_some_and(|latest| latest.senders.conflict()),
        rotation_pending: host.secrets.is_rotating(call.now),
        blocked: host.standing.blocked,
    })
}
