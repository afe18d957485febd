//! Keeps each row's guests in step with their heads, and deletes the heads of guests that are gone.

use cairn_model::{GuestId, HostId};
use cairn_protocol::desired::Name;
use cairn_store::{
    StoreResult,
    damaged::{pass_over, unless_damaged},
};

use super::{Sweep, listing::Listing, redate};
use crate::{monitor::fleet::Row, telemetry::guests::head};

/// The most hosts whose departed guests one sweep deletes. The rest wait for the next sweep.
const MAX_HOSTS_TO_CLEAR: usize = 200;

/// Reads the heads that have changed.
pub async fn follow_heads(sweep: &Sweep, row: &mut Row, listing: &Listing) -> StoreResult<()> {
    let among = row.guests.len();
    for (name, stamp) in listed(&row.id, listing) {
        let Some(summary) = row.guests.get_mut(&name) else { continue };
        if summary.head_stamp == Some(stamp) && !redate::is_due(sweep, summary.last_seen_at) {
            continue;
        }
        let id = GuestId::new(&row.id, &name);
        if let Some(head) = unless_damaged(head::read(&sweep.hub, &id, &row.incarnation, &summary.durable_id).await)? {
            summary.follow_head(&head, among, sweep.now);
            if redate::is_due(sweep, summary.last_seen_at) {
                redate::guest_head(sweep, &id, row.evaluated_at).await?;
            }
        }
        summary.head_stamp = Some(stamp);
    }
    for summary in row.guests.values_mut() {
        summary.last_seen_at = summary.last_seen_at.map(|at| redate::last_seen(sweep, at, row.evaluated_at));
    }
    Ok(())
}

/// The guests that have a head, and that the row does not name.
pub fn departed(row: &Row, listing: &Listing) -> Option<(HostId, Vec<Name>)> {
    let names = listed(&row.id, listing).into_iter().map(|(name, _)| name);
    let names: Vec<Name> = names.filter(|name| !row.guests.contains_key(name)).collect();
    (!names.is_empty()).then(|| (row.id.clone(), names))
}

pub async fn delete_departed(sweep: &Sweep, departed: &[(HostId, Vec<Name>)]) -> StoreResult<()> {
    for (host, names) in departed.iter().take(MAX_HOSTS_TO_CLEAR) {
        pass_over(head::discard(&sweep.hub, host, names).await, "the heads of a host's guests were left")?;
    }
    Ok(())
}

fn listed(host: &HostId, listing: &Listing) -> Vec<(Name, u64)> {
    let stem = head::stem(host);
    let own = listing.heads.range(stem.clone()..).map_while(|(key, stamp)| Some((key.strip_prefix(&stem)?, *stamp)));
    own.filter_map(|(name, stamp)| Some((name.parse().ok()?, stamp))).collect()
}
