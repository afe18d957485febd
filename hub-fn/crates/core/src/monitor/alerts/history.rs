//! Alerts that have ended, in one object for each day on which some did.

use cairn_model::Prefix;
use std::collections::{BTreeMap, HashSet};

use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::view::AlertView;
use crate::platform::{Hub, quota};

const PREFIX: &str = Prefix::AlertHistory.as_str();
const MAX_A_DAY: usize = 50_000;
const DAYS_AT_ONCE: usize = 8;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Day {
    alerts: Vec<AlertView>,
}

fn name(time: Timestamp) -> String {
    format!("{PREFIX}{}.json.gz", time.to_jiff().strftime("%Y-%m-%d"))
}

/// Safe to repeat.
pub async fn append(hub: &Hub, ended: &[AlertView]) -> StoreResult<()> {
    let mut by_day: BTreeMap<String, Vec<&AlertView>> = BTreeMap::new();
    for alert in ended {
        by_day.entry(name(alert.resolved_at.unwrap_or(alert.raised_at))).or_default().push(alert);
    }
    for (name, alerts) in by_day {
        let add = |day: &mut Day| {
            let known: HashSet<String> = day.alerts.iter().map(|alert| alert.id.clone()).collect();
            day.alerts.extend(alerts.iter().copied().filter(|alert| !known.contains(&alert.id)).cloned());
            let has_grown = day.alerts.len() > known.len();
            quota::evict(&mut day.alerts, MAX_A_DAY, |it| it.host.as_ref().map(|host| host.customer().clone()), |_| 1);
            has_grown
        };
        hub.records.amend_or_default(&ObjectKey::new(name), add).await?;
    }
    Ok(())
}

/// The wanted alerts from the last days of the range. It stops reading once it has `count`, and may return more.
pub async fn latest(
    hub: &Hub,
    [from, to]: [Timestamp; 2],
    count: usize,
    is_wanted: impl Fn(&AlertView) -> bool,
) -> StoreResult<Vec<AlertView>> {
    let mut names: Vec<String> = hub.records.list_all(PREFIX).await?.into_iter().map(|entry| entry.key).collect();
    names.retain(|day| name(from) <= *day && *day <= name(to));
    let mut found = Vec::new();
    for batch in names.rchunks(DAYS_AT_ONCE) {
        let days = hub.records.read_all::<Day>(batch.iter().map(ObjectKey::new).collect()).await?;
        found.extend(days.into_iter().flatten().flat_map(|day| day.alerts).filter(&is_wanted));
        if found.len() >= count {
            break;
        }
    }
    Ok(found)
}

pub async fn expire(hub: &Hub, cutoff: Timestamp) -> StoreResult<()> {
    hub.records.delete_all(&hub.records.list_range(PREFIX, None, Some(&name(cutoff))).await?).await
}
