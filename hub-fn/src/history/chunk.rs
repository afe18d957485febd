//! Merges samples into the chunks of their hours.

use std::collections::HashSet;

use futures_util::future::try_join_all;

use super::{
    Row, SampleId, Sealed,
    layout::Part,
    recent::{Load, Plan},
};
use crate::{
    hosts::HostId,
    store::{Edit, Records, StoreResult},
};

/// Twice what the most series allowed would fill at the default interval.
const MAX_CHUNK_BYTES: usize = 8 << 20;

struct Merged {
    count: u64,
    full: bool,
    refused: HashSet<SampleId>,
}

pub async fn seal(records: &Records, host: &HostId, plan: Plan) -> StoreResult<Sealed> {
    // An hour is usually sealed once, so the chunk is taken to be absent rather than read.
    let merges = plan.chunks.iter().map(|(name, load)| async {
        records.update_from(&name.key(host), None, |chunk| StoreResult::Ok(merge(chunk, load))).await
    });
    let merged = try_join_all(merges).await?;
    let mut sealed = Sealed { open_hour: plan.open_hour, refused: plan.refused, ..Sealed::default() };
    for ((name, load), merged) in plan.chunks.into_iter().zip(merged) {
        let ids = load.held.iter().chain(&load.fresh).map(Row::id);
        sealed.durable.extend(ids.filter(|id| !merged.refused.contains(id)));
        sealed.refused.extend(merged.refused);
        sealed.counts.insert(name, merged.count);
        sealed.open_hour_full |= merged.full && name.hour == plan.open_hour;
    }
    Ok(sealed)
}

fn merge(chunk: Option<Part<f64>>, load: &Load) -> Edit<Part<f64>, Merged> {
    let mut chunk = chunk.unwrap_or_default();
    let (had, was_full) = (chunk.rows.ids(), chunk.rows.weight_bytes() >= MAX_CHUNK_BYTES);
    let is_new = |row: &&Row| !had.contains(&row.id());
    let (refused, fresh): (Vec<&Row>, Vec<&Row>) = load.fresh.iter().filter(is_new).partition(|_| was_full);
    load.held.iter().filter(is_new).chain(fresh).for_each(|row| chunk.rows.push(row));
    let merged = Merged {
        count: chunk.rows.row_count(),
        full: chunk.rows.weight_bytes() >= MAX_CHUNK_BYTES,
        refused: refused.into_iter().map(Row::id).collect(),
    };
    if merged.count == had.len() as u64 { Edit::keep(merged) } else { Edit::write(chunk, merged) }
}
