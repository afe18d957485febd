//! `/escrows`, and `GET /hosts/{id}/escrows`.

use cairn_model::{ApiError, ApiResult, Host, HostId};
use cairn_protocol::{Timestamp, escrow::Escrow};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use super::check::check;
use crate::{
    platform::{
        Call, Created, Json, List, NoContent,
        audit::{self, Audited, Event},
        hosts,
    },
    telemetry::{
        escrows::{self, Entry, HostEscrows, News, key},
        reports::head,
    },
};

#[derive(Serialize, JsonSchema)]
pub struct EscrowView {
    pub id: String,
    pub host: HostId,
    /// Always `box`: the host said so, and the hub cannot check it.
    pub reported_by: &'static str,
    /// By the hub's clock.
    pub received_at: Timestamp,
    /// It was sent by a host of this name that has since been deleted.
    pub of_deleted_host: bool,
    #[serde(flatten)]
    pub escrow: Escrow,
}

impl EscrowView {
    /// All of a host's escrows, newest first. `live` is the host that has the id now.
    pub fn all(kept: HostEscrows, id: &HostId, live: Option<&Host>) -> Vec<Self> {
        kept.entries.into_iter().rev().map(|entry| Self::of(entry, id, live)).collect()
    }

    fn of(entry: Entry, id: &HostId, live: Option<&Host>) -> Self {
        Self {
            id: entry.id(id),
            host: id.clone(),
            reported_by: "box",
            received_at: entry.received_at,
            of_deleted_host: live.is_none_or(|host| host.incarnation != entry.incarnation),
            escrow: entry.reported,
        }
    }
}

pub async fn create(call: Call, Json(escrow): Json<Escrow>) -> ApiResult<Created<EscrowView>> {
    let host = call.caller.host()?;
    check(&escrow).map_err(ApiError::invalid)?;
    let entry = audit::commit(&call.hub, &key(&host.id), |kept| {
        let mut kept = kept.unwrap_or_default();
        let (entry, news) = kept.take_in(&escrow, &host.incarnation, call.now)?;
        let action = match news {
            News::Escrow => "escrow.create",
            News::Repositories => "escrow.update",
            News::Nothing => return Ok(Edit::keep(entry)),
        };
        let event = event(&call, action, &host.id, &entry);
        Ok(Edit::write(kept, entry).audited(event))
    })
    .await?;
    Ok(Created(EscrowView::of(entry, &host.id, Some(host))))
}

/// Lists a host's escrows, newest first and on one page. The host may have been deleted.
pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<EscrowView>>> {
    let id = hosts::named(&call)?;
    let (host, kept) = tokio::try_join!(hosts::find(&call.hub, &id), escrows::read(&call.hub, &id))?;
    if host.is_none() && kept.entries.is_empty() {
        return Err(ApiError::not_found("host"));
    }
    Ok(Json(List::whole(EscrowView::all(kept, &id, host.as_ref()))))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let absent = || ApiError::not_found("escrow");
    let (id, short_id) = call.id.rsplit_once('~').ok_or_else(absent)?;
    let id: HostId = id.parse().map_err(|_| absent())?;
    let report = match hosts::find(&call.hub, &id).await? {
        Some(host) => head::report_of(&call.hub, &host).await?,
        None => None,
    };
    let in_use = report.and_then(|report| report.recovery?.key_fingerprint);
    audit::commit(&call.hub, &key(&id), |kept: Option<HostEscrows>| {
        let mut kept = kept.ok_or_else(absent)?;
        let index = kept.entries.iter().position(|entry| entry.short_id() == short_id).ok_or_else(absent)?;
        let entry = kept.entries.remove(index);
        let fingerprint = &entry.reported.key_fingerprint;
        if in_use.as_ref() == Some(fingerprint) && !kept.has(fingerprint) {
            return Err(ApiError::conflict("escrow_in_use", "this is the only escrow of the key that the host uses"));
        }
        Ok(Edit::write(kept, NoContent).audited(event(&call, "escrow.delete", &id, &entry)))
    })
    .await
}

/// The audit event for an escrow. It leaves out repositories' addresses, which may hold passwords.
fn event(call: &Call, action: &str, host: &HostId, entry: &Entry) -> Event {
    let Escrow { key_fingerprint, repositories, custody, .. } = &entry.reported;
    let custodians: Vec<_> = custody.iter().map(|copy| &copy.operator_key).collect();
    call.event(action, host).under(host.customer()).with(json!({
        "escrow": entry.id(host), "key_fingerprint": key_fingerprint, "repositories": repositories.len(),
        "custody": custodians,
    }))
}
