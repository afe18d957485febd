//! Empties the shards' outboxes. Notices are copied to the channels and the events, and ended alerts to the history.
//! Only then are they removed from their shards.

use std::collections::HashSet;

use cairn_model::alerts::{Event, Notice};
use cairn_store::{Edit, StoreResult};

use super::shard::FollowUps;
use crate::{
    automation::events,
    monitor::{
        alerts::{history, state::Outbox, view::AlertView},
        fleet::Shard,
        notify,
    },
    platform::hub::Hub,
};

pub async fn flush(hub: &Hub, follow_ups: &FollowUps) -> StoreResult<()> {
    let unsent = || follow_ups.unsent.iter().map(|(_, unsent)| unsent);
    let held = |notice: &Notice| {
        let is_news = matches!(notice.event, Event::Raised | Event::Escalated);
        Notice { hold_until: follow_ups.looming.get(&notice.kind).copied().filter(|_| is_news), ..notice.clone() }
    };
    let notices: Vec<Notice> = unsent().flat_map(|unsent| &unsent.notices).map(held).collect();
    notify::enqueue(hub, &notices).await?;
    events::alerts::hand_over(hub, &notices).await?;
    let ended: Vec<AlertView> = unsent().flat_map(|unsent| &unsent.ended).cloned().collect();
    history::append(hub, &ended).await?;
    for (span, sent) in &follow_ups.unsent {
        hub.records.update(&span.key(), |shard| StoreResult::Ok(without(shard, sent))).await?;
    }
    Ok(())
}

fn without(shard: Option<Shard>, sent: &Outbox) -> Edit<Shard, ()> {
    let Some(mut shard) = shard.filter(|shard| !shard.unsent.is_empty()) else { return Edit::keep(()) };
    let notices: HashSet<&str> = sent.notices.iter().map(|notice| &*notice.id).collect();
    let ended: HashSet<&str> = sent.ended.iter().map(|alert| &*alert.id).collect();
    shard.unsent.notices.retain(|notice| !notices.contains(&*notice.id));
    shard.unsent.ended.retain(|alert| !ended.contains(&*alert.id));
    Edit::write(shard, ())
}
