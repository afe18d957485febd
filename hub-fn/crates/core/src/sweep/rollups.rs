//! Every six hours, rolls one host's history up and deletes what has expired. A pass that dies waits for the next.

use cairn_model::{HOUR, HostId, host};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, StoreResult, damaged::pass_over};
use futures_util::{StreamExt, stream};
use sha2::{Digest, Sha256};

use super::Sweep;
use crate::{
    platform::{Hub, hosts},
    telemetry::{
        history::{self, Recent, rollup},
        reports::head::{self, Head},
    },
};

const PERIOD_SECONDS: i64 = 6 * HOUR;
/// The number is small because each host holds a month of rollups in memory.
const HOSTS_AT_ONCE: usize = 4;

/// The number of the host's current period. Each host's periods start at a different time, which spreads the work.
pub fn period(host_key: &str, now: Timestamp) -> i64 {
    let digest = Sha256::digest(host_key);
    let offset = i64::from(u16::from_be_bytes([digest[0], digest[1]])) * PERIOD_SECONDS / 65_536;
    (now.seconds() + offset).div_euclid(PERIOD_SECONDS)
}

pub async fn roll_up_all(sweep: &Sweep, hosts: &[HostId]) -> StoreResult<usize> {
    let passes: Vec<_> = hosts.iter().map(|id| roll_up_host(sweep, id)).collect();
    let mut outcomes = stream::iter(passes).buffer_unordered(HOSTS_AT_ONCE);
    while let Some(outcome) = outcomes.next().await {
        pass_over(outcome, "a host's history was not rolled up")?;
    }
    Ok(hosts.len())
}

async fn roll_up_host(sweep: &Sweep, id: &HostId) -> StoreResult<()> {
    let hub = &*sweep.hub;
    let (records, key, now) = (&hub.records, head::key(id), hub.clock.now());
    let retention = sweep.settings.retention().extended_by_gaps(&sweep.time.clone().at(now));
    let mut recent = records.read(&key).await?.unwrap_or_default().recent;
    // Samples leave the head before they enter a rollup, or a chart would count them in both.
    let idle = recent.plan_idle(&retention, now);
    if !idle.is_empty() {
        let sealed = history::seal(records, id, idle).await?;
        recent = edit_recent(hub, id, |recent| drop(recent.absorb(&[], &sealed, now))).await?;
    }
    let rolled = rollup::roll_up(records, id, &recent, &retention, now).await?;
    let recent = edit_recent(hub, id, |recent| recent.note_rolled(&rolled, &retention, now)).await?;

    let has_history = rollup::expire(records, id, &recent, &retention, now).await?;
    if !has_history && hosts::claim_purge(hub, id, retention.oldest(now)).await? {
        records.store().delete(key.as_str()).await?;
        records.store().delete(host::key(id).as_str()).await?;
    }
    Ok(())
}

async fn edit_recent(hub: &Hub, id: &HostId, change: impl Fn(&mut Recent)) -> StoreResult<Recent> {
    let edit = |head: Option<Head>| {
        let Some(mut head) = head else { return Ok(Edit::keep(Recent::default())) };
        change(&mut head.recent);
        let recent = head.recent.clone();
        Ok(Edit::write(head, recent))
    };
    hub.records.update(&head::key(id), edit).await
}
