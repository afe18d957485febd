//! Reading and changing a host's record.

mod view;

use cairn_model::{ApiError, ApiResult, Host, HostId, access::secrets::mint, host::key};
use cairn_protocol::{
    Timestamp,
    token::{Token, TokenKind},
};
use cairn_store::{Edit, StoreResult};
use serde_json::Value;

use crate::platform::{
    api::Call,
    audit::{self, Audited},
    hub::Hub,
};

pub use view::HostView;

pub fn mint_token(call: &Call, id: &HostId) -> Token {
    mint(TokenKind::Host, &id.to_string().to_ascii_lowercase(), &*call.hub.entropy)
}

/// Changes a live host. `change` answers with the detail for the audit log.
pub async fn change(
    call: &Call,
    id: &HostId,
    action: &str,
    change: impl Fn(&mut Host) -> ApiResult<Value>,
) -> ApiResult<Host> {
    audit::commit(&call.hub, &key(id), |host| {
        let mut host = live(host)?;
        let detail = change(&mut host)?;
        let event = call.event(action, &host.id).under(id.customer()).with(detail);
        Ok(Edit::write(host.clone(), host).audited(event))
    })
    .await
}

/// Claims the right to delete the tombstone of a host that was deleted before `cutoff`.
///
/// Deletes are unconditional, so the tombstone is marked first. The mark blocks a new host of the same name, which a
/// late delete could remove, and for an hour it blocks any other sweep's claim.
pub async fn claim_purge(hub: &Hub, id: &HostId, cutoff: Timestamp) -> StoreResult<bool> {
    let now = hub.clock.now();
    let is_ripe = |host: &Host| {
        host.deleted_at.is_some_and(|at| at < cutoff) && host.purged_at.is_none_or(|at| now.seconds_since(at) > 3600)
    };
    let mark = |host| Edit::write(Host { purged_at: Some(now), ..host }, true);
    hub.records.update(&key(id), |host| Ok(host.filter(is_ripe).map_or(Edit::keep(false), mark))).await
}

/// The id in the path, if the caller may know of such a host.
pub fn named(call: &Call) -> ApiResult<HostId> {
    let id = call.id.parse::<HostId>().ok().filter(|id| call.caller.reach.covers(id.customer()));
    id.ok_or_else(|| ApiError::not_found("host"))
}

/// The live host in the path.
pub async fn read_named(call: &Call) -> ApiResult<Host> {
    read(&call.hub, &named(call)?).await
}

pub async fn read(hub: &Hub, id: &HostId) -> ApiResult<Host> {
    live(find(hub, id).await?)
}

/// `None` unless the host is live.
pub async fn find(hub: &Hub, id: &HostId) -> StoreResult<Option<Host>> {
    Ok(hub.records.read(&key(id)).await?.filter(Host::is_live))
}

pub fn live(host: Option<Host>) -> ApiResult<Host> {
    host.filter(Host::is_live).ok_or_else(|| ApiError::not_found("host"))
}
