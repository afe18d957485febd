//! The hub's own alerts as events: one for each notice.

use cairn_model::{
    Actor, TriggerRef,
    alerts::{Event, Notice},
};
use cairn_store::StoreResult;
use futures_util::future::join_all;

use super::{Facts, dispatch, id_of, key, limits, log, plan::Planner};
use crate::{
    automation::automations::registry,
    platform::{
        Hub,
        pending::{self, Work},
    },
};

const AT_ONCE: usize = 16;
const BATCH: usize = 100;

/// Safe to repeat. Only the first batch is raised now. The rest is left as pending work, so that a flood delays no
/// alert.
pub async fn hand_over(hub: &Hub, notices: &[Notice]) -> StoreResult<()> {
    let notices = Vec::from_iter(notices.iter().filter(|notice| notice.event != Event::Withdrawn).cloned());
    for (index, batch) in notices.chunks(BATCH).enumerate() {
        if index == 0 {
            let Err(error) = raise(hub, batch).await else { continue };
            tracing::warn!(%error, "the events of some alerts were left for a later sweep");
        }
        pending::note(hub, &Work::AlertEvents { notices: batch.to_vec() }).await?;
    }
    Ok(())
}

pub async fn raise(hub: &Hub, notices: &[Notice]) -> StoreResult<()> {
    let (registry, deadline, now) = (registry::read(hub).await?, dispatch::deadline(), hub.clock.now());
    let all: Vec<Facts> = notices.iter().map(|notice| facts_of(notice, now)).collect();
    let stored = hub.records.read_all(all.iter().map(|facts| key(&facts.id)).collect()).await?;
    let (mut planner, mut fresh) = (Planner::new(hub, &registry), Vec::new());
    for ((facts, notice), stored) in all.into_iter().zip(notices).zip(stored) {
        if stored.is_none() {
            fresh.push(planner.plan(facts, notice.at).await?);
        }
    }
    for batch in limits::admit_alerts(hub, fresh).await?.chunks(AT_ONCE) {
        // One after another, so that a host or a channel gets them in order.
        for kept in join_all(batch.iter().map(|event| log::keep(hub, event.clone()))).await {
            dispatch::begin(hub, kept?, deadline).await;
        }
    }
    Ok(())
}

fn facts_of(notice: &Notice, now: cairn_protocol::Timestamp) -> Facts {
    let trigger_type = TriggerRef::of_alert(notice.event);
    Facts {
        id: id_of(&trigger_type, None, &notice.id),
        trigger_type,
        payload: notice.public(),
        rule_id: None,
        idempotency_key: None,
        source: Actor::new("hub", "", ""),
        host: notice.host.clone(),
        created_at: now,
        caused_by: None,
        depth: 0,
    }
}
