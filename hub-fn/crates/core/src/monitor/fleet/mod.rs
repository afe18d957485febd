//! The whole fleet in a few objects: a summary row and the alerts of each host, in shards by range of id.
//!
//! Host records and heads are the source of truth, and the sweep keeps the rows in step with them. So losing a shard
//! loses only its open alerts, which are then raised again.

pub mod chain;
pub mod health;
pub mod listing;
pub mod prometheus;
mod row;
mod shard;
pub mod storage;
#[cfg(test)]
mod tests;

use cairn_model::{ApiError, ApiResult, HostId, Tag};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{monitor::alerts::view::AlertView, platform::Call};

pub use chain::{
    Span, edit_first_shard, forget_orphans, hostless, locate, note_host, spans, split_if_large, track_hostless,
};
pub use row::Row;
pub use shard::{HostlessAlerts, Shard};

const SHARDS_AT_ONCE: usize = 16;

/// The part of the fleet that one caller may see.
#[derive(Default)]
pub struct Fleet {
    /// Live hosts, in the order of their keys.
    pub rows: Vec<Row>,
    pub(super) hostless: HostlessAlerts,
}

impl Fleet {
    /// With `only`, reads just that host's shard.
    pub async fn read(call: &Call, only: Option<&HostId>) -> ApiResult<Self> {
        let reach = &call.caller.reach;
        let mut spans = spans(&call.hub).await?;
        if let Some(host) = only {
            spans.retain(|span| span.overlaps(&host.key(), &host.key()));
        } else if let Some(customers) = reach.only() {
            spans.retain(|span| customers.iter().any(|id| span.overlaps(&format!("{id}~"), &format!("{id}~~"))));
        }
        // Each shard is read on its own task, so that all cores share the decompressing and parsing.
        let read = |span: Span| {
            let hub = call.hub.clone();
            async move {
                ApiResult::Ok(tokio::spawn(async move { span.read(&hub).await }).await.map_err(ApiError::internal)??)
            }
        };
        let shards: Vec<Vec<Shard>> = stream::iter(spans).map(read).buffered(SHARDS_AT_ONCE).try_collect().await?;

        let mut fleet = Self::default();
        for shard in shards.into_iter().flatten() {
            fleet.rows.extend(shard.rows.into_values().filter(|row| !row.deleted && reach.covers(row.id.customer())));
            if reach.only().is_none() {
                fleet.hostless.states.extend(shard.hostless.states);
            }
        }
        Ok(fleet)
    }

    /// Each open alert, with its host's tags.
    pub fn alerts(&self) -> impl Iterator<Item = (AlertView, &[Tag])> {
        let of_hosts = self.rows.iter().flat_map(|row| row.alerts().map(|alert| (alert, &*row.tags)));
        of_hosts.chain(self.hostless.states.values().filter_map(|state| Some((state.view(None)?, &[][..]))))
    }
}
