//! The hosts that a shared token has registered, which count against its `max_hosts`.
//!
//! They are kept apart from the token's record, which every report reads.

use cairn_model::{ApiError, ApiResult, Host, HostId, Prefix, RecordId, access::refusal};
use std::collections::{BTreeMap, BTreeSet};

use cairn_store::{Edit, ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use crate::platform::hub::Hub;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Registered {
    /// Host keys rather than a count, so that a retry or a race counts a host once.
    hosts: BTreeSet<String>,
}

fn key(token: &RecordId) -> ObjectKey<Registered> {
    ObjectKey::new(format!("{}{token}.json.gz", Prefix::Registered))
}

/// Counts a new host against the token's limit. Call it before creating the host, so a crash leaves none uncounted.
pub async fn claim(hub: &Hub, token: &RecordId, host: &HostId) -> ApiResult<()> {
    let limit = hub.records.read(&super::key(token)).await?.ok_or_else(refusal::revoked)?.max_hosts().get() as usize;
    let edit = |stored: Option<Registered>| {
        let mut registered = stored.unwrap_or_default();
        if !registered.hosts.insert(host.key()) {
            return Ok(Edit::keep(()));
        }
        if registered.hosts.len() > limit {
            let remedy = "raise the token's max_hosts, or delete hosts that are gone";
            let message = format!("this token has reached its limit of {limit} hosts, and {host} is new: {remedy}");
            return Err(ApiError::forbidden("limit_exceeded", message));
        }
        Ok(Edit::write(registered, ()))
    };
    hub.records.update(&key(token), edit).await
}

/// Stops counting a deleted host. If this fails, the token merely has room for one host fewer.
pub async fn release(hub: &Hub, host: &Host) {
    let Some(token) = &host.registered_by else { return };
    if let Err(error) = hub.records.amend(&key(token), |registered| registered.hosts.remove(&host.id.key())).await {
        tracing::warn!(%error, "a deleted host still counts against its token's limit");
    }
}

/// Counts hosts that exist already, whatever the limit.
pub async fn enter(hub: &Hub, hosts: &[Host]) -> StoreResult<()> {
    let mut by_token = BTreeMap::<&RecordId, BTreeSet<String>>::new();
    for host in hosts.iter().filter(|host| host.is_live()) {
        host.registered_by.iter().for_each(|token| by_token.entry(token).or_default().extend([host.id.key()]));
    }
    for (token, keys) in by_token {
        let add = |Registered { hosts: known }: &mut Registered| {
            let is_news = !keys.is_subset(known);
            known.extend(keys.iter().cloned());
            is_news
        };
        hub.records.amend_or_default(&key(token), add).await?;
    }
    Ok(())
}
