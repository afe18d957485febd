//! Seals samples: moves them from a host's head into chunks, which are objects that each hold one hour.

use std::collections::HashSet;

use cairn_model::{HostId, settings::Retention};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, Records, StoreResult};
use futures_util::future::try_join_all;

use super::{
    Recent, Row, SampleId, Sealed,
    layout::{ChunkName, Part, folder},
    recent::{Load, Plan},
};
use crate::platform::{Hub, heartbeat};

/// Twice what a host with the most series allowed fills in an hour, at the default interval.
const MAX_CHUNK_BYTES: usize = 8 << 20;

struct Merged {
    count: u64,
    full: bool,
    durable: HashSet<SampleId>,
    refused: HashSet<SampleId>,
}

/// Seals the samples that must leave the head before `incoming` is added.
pub async fn make_room(
    hub: &Hub,
    host: &HostId,
    recent: &Recent,
    incoming: &[Row],
    mut retention: Retention,
    now: Timestamp,
) -> StoreResult<Sealed> {
    // Late samples are deleted as soon as they are rolled up, so a clock jump must not make any look late.
    if recent.is_overdue(&retention, now) {
        retention = retention.extended_by_gaps(&heartbeat::trusted_time(hub, now).await?);
    }
    seal(&hub.records, host, recent.plan(incoming, &retention, now)).await
}

pub async fn seal(records: &Records, host: &HostId, plan: Plan) -> StoreResult<Sealed> {
    let merges = plan.chunks.iter().map(|(name, load)| async {
        let key = name.key(host);
        // An hour is usually sealed once, so the write assumes that its chunk is absent, which saves a read.
        let current = if load.held.is_empty() { records.load(&key).await? } else { None };
        records.update_from(&key, current, |chunk| StoreResult::Ok(merge(chunk, load))).await
    });
    let merged = try_join_all(merges).await?;
    let mut sealed = Sealed { open_hour: plan.open_hour, refused: plan.refused, ..Sealed::default() };
    for (name, merged) in plan.chunks.into_keys().zip(merged) {
        if !merged.durable.is_empty() {
            sealed.counts.insert(name, merged.count);
        }
        sealed.durable.extend(merged.durable);
        sealed.refused.extend(merged.refused);
        sealed.open_hour_full |= merged.full && name.hour == plan.open_hour;
    }
    Ok(sealed)
}

/// The host's chunks, from a listing.
pub async fn chunks_of(records: &Records, host: &HostId) -> StoreResult<Vec<ChunkName>> {
    let prefix = format!("{}raw-", folder(host));
    let name = |key: &str| ChunkName::try_from(key.strip_prefix(&prefix)?.strip_suffix(".json.gz")?.to_owned()).ok();
    Ok(records.list_all(&prefix).await?.iter().filter_map(|entry| name(&entry.key)).collect())
}

fn merge(chunk: Option<Part<f64>>, load: &Load) -> Edit<Part<f64>, Merged> {
    let mut chunk = chunk.unwrap_or_default();
    let had = chunk.rows.ids();
    load.held.iter().filter(|row| !had.contains(&row.id())).for_each(|row| chunk.rows.push(row));
    let full = chunk.rows.weight_bytes() >= MAX_CHUNK_BYTES;
    let (known, new): (Vec<_>, Vec<_>) = load.fresh.iter().cloned().partition(|id| had.contains(id));
    let merged = Merged {
        count: chunk.rows.row_count(),
        full,
        durable: load.held.iter().map(Row::id).chain(known).collect(),
        refused: new.into_iter().filter(|_| full).collect(),
    };
    Edit::write_if(merged.count != had.len() as u64, chunk, merged)
}
