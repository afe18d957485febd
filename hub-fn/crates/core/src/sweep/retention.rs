//! Once an hour, deletes expired records, and finds the tokens that will soon expire.

use cairn_model::{
    DAY, HOUR, Prefix, Settings, TrustedTime,
    access::account::{self, Account},
};
use cairn_protocol::Timestamp;
use cairn_store::{
    Edit, ObjectKey, StoreResult,
    damaged::{pass_over, unless_damaged},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    automation::{events, executions, geo},
    control::{commands, updates},
    monitor::{
        alerts::{self, expiry},
        fleet,
    },
    platform::{Hub, access, audit},
    workflows::enrolment::tokens::{self, EnrolmentToken},
};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Schedule {
    last_hour: Timestamp,
}

/// Claims the hour and then does its work. If the sweep dies, the rest waits for the next hour.
pub async fn hourly(hub: &Hub, settings: &Settings, time: &TrustedTime) -> StoreResult<()> {
    let now = time.now();
    let claim = |schedule: Option<Schedule>| {
        let is_due = schedule.unwrap_or_default().last_hour != now.floor(HOUR);
        StoreResult::Ok(Edit::write_if(is_due, Schedule { last_hour: now.floor(HOUR) }, is_due))
    };
    if !hub.records.update(&ObjectKey::new(format!("{}retention.json", Prefix::Sweep)), claim).await? {
        return Ok(());
    }
    geo::hourly(hub).await?;
    find_expiring(hub, settings, now).await?;
    audit::expire(hub, time.ago(settings.audit_retention_days.wide() * DAY)).await?;
    alerts::history::expire(hub, time.ago(settings.alert_retention_days.wide() * DAY)).await?;
    commands::logs::expire(hub, time).await?;
    executions::expire(hub, time.ago(settings.execution_retention_days.wide() * DAY)).await?;
    fleet::forget_orphans(hub, time.ago(HOUR)).await?;
    forget(hub, account::PREFIX, |account: &Account| account.is_forgettable(time)).await?;
    forget(hub, tokens::PREFIX, |token: &EnrolmentToken| token.is_forgettable(time)).await?;
    unless_damaged(updates::collect_garbage(hub, time).await)?;
    events::expire(hub, time.ago(settings.event_retention_days.wide() * DAY)).await
}

async fn find_expiring(hub: &Hub, settings: &Settings, now: Timestamp) -> StoreResult<()> {
    for prefix in [access::tokens::PREFIX, account::PREFIX] {
        for entry in hub.records.list_all(prefix).await? {
            let token = unless_damaged(expiry::read(hub, &entry.key).await)?;
            if token.is_some_and(|token| token.is_near(&settings.alert_rules, now)) {
                fleet::track_hostless(hub, &entry.key).await;
            }
        }
    }
    Ok(())
}

async fn forget<T: DeserializeOwned>(hub: &Hub, prefix: &str, is_over: impl Fn(&T) -> bool) -> StoreResult<()> {
    for entry in hub.records.list_all(prefix).await? {
        let stored = pass_over(hub.records.load(&ObjectKey::new(&entry.key)).await, "retention passed over a record")?;
        if stored.is_some_and(|stored| is_over(stored.data()) && stored.outbox().is_empty()) {
            hub.records.store().delete(&entry.key).await?;
        }
    }
    Ok(())
}
