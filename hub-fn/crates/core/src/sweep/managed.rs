//! Expires ops, forgets finished ones, and deletes what a deleted host has left.

use axum::http::StatusCode;
use cairn_model::{ApiResult, HostId, host};
use cairn_store::{StoreError, StoreResult};
use futures_util::{StreamExt, stream};

use super::Sweep;
use crate::control::ops::{Author, revise};

const HOSTS_AT_ONCE: usize = 8;
/// The most hosts that one sweep handles. The rest wait for the next.
const MAX_HOSTS: usize = 200;

pub async fn catch_up_all(sweep: &Sweep, hosts: &[HostId]) -> StoreResult<()> {
    let passes: Vec<_> = hosts.iter().take(MAX_HOSTS).map(|id| catch_up(sweep, id)).collect();
    let mut outcomes = stream::iter(passes).buffer_unordered(HOSTS_AT_ONCE);
    while let Some(outcome) = outcomes.next().await {
        // A host that is damaged, or was deleted meanwhile, must not hold up the others.
        if let Some(error) = outcome.err().filter(|it| it.status != StatusCode::NOT_FOUND && it.code != "store_corrupt")
        {
            return Err(StoreError::Unavailable(error.message));
        }
    }
    Ok(())
}

/// Revises the host with no change of its own, since every revision first does whatever is due.
async fn catch_up(sweep: &Sweep, id: &HostId) -> ApiResult<()> {
    let Some(host) = sweep.hub.records.read(&host::key(id)).await? else { return Ok(()) };
    revise(Author::hub(&sweep.hub, sweep.now), host, |_| Ok(())).await.map(drop)
}
