//! The two objects that an op has beside its host's record: its text, and a marker while it is open.
//!
//! Their names hold the op's id and its host, so a listing finds and filters ops without reading any.

use cairn_model::{
    ApiError, ApiResult, Host, HostId,
    fields::is_word,
    host::{
        self,
        ops::{TEXTS, text},
    },
};
use cairn_store::StoreResult;

use crate::platform::{Call, Hub};

const ID_CHARS: usize = 20;

/// The ops in a folder whose ids begin with `start`. An object may outlive its op, so check the host's record.
pub async fn list(hub: &Hub, folder: &str, start: &str) -> StoreResult<Vec<(String, HostId)>> {
    let parse = |key: &str| {
        let (id, host) = key.strip_prefix(folder)?.strip_suffix(".json")?.split_once('-')?;
        Some((id.to_owned(), host.parse().ok()?))
    };
    Ok(hub.records.list_all(&format!("{folder}{start}")).await?.iter().filter_map(|entry| parse(&entry.key)).collect())
}

/// The host that has the op in the path, if the caller may know of it.
pub async fn host_of_named(call: &Call) -> ApiResult<Host> {
    if call.id.len() == ID_CHARS && is_word(&call.id, ID_CHARS, b"") {
        for (_, id) in list(&call.hub, TEXTS, &call.id.to_ascii_lowercase()).await? {
            let host = call.hub.records.read(&host::key(&id)).await?;
            let has_it = |host: &Host| host.is_live() && host.managed.ops.find(&call.id).is_ok();
            if let Some(host) = host.filter(has_it).filter(|_| call.caller.reach.covers(id.customer())) {
                return Ok(host);
            }
        }
    }
    Err(ApiError::not_found("op"))
}

pub async fn blob(hub: &Hub, host: &Host, id: &str) -> ApiResult<String> {
    Ok(hub.records.read(&text(id, &host.id)).await?.ok_or_else(|| ApiError::not_found("op"))?.op_blob)
}
