//! Empties the shards' outboxes. Notices are copied to the channels and the events, and ended alerts to the history.
//! Only then are they removed from their shards.

use std::collections::HashSet;

use cairn_model::alerts::Notice;
use cairn_store::StoreResult;

use super::shard::FollowUps;
use crate::{
    automation::events,
    monitor::{
        alerts::{history, state::Outbox, view::AlertView},
        notify,
    },
    platform::Hub,
};

pub async fn flush(hub: &Hub, follow_ups: &FollowUps) -> StoreResult<()> {
    let unsent = || follow_ups.unsent.iter().map(|(_, unsent)| unsent);
    let held = |notice: &Notice| Notice { hold_until: follow_ups.hold_until(notice), ..notice.clone() };
    let notices: Vec<Notice> = unsent().flat_map(|unsent| &unsent.notices).map(held).collect();
    notify::enqueue(hub, &notices).await?;
    events::alerts::hand_over(hub, &notices).await?;
    let ended: Vec<AlertView> = unsent().flat_map(|unsent| &unsent.ended).cloned().collect();
    history::append(hub, &ended).await?;
    for (span, sent) in &follow_ups.unsent {
        hub.records.amend(&span.key(), |shard| remove(&mut shard.unsent, sent)).await?;
    }
    Ok(())
}

/// False if the outbox was empty already.
fn remove(unsent: &mut Outbox, sent: &Outbox) -> bool {
    let had_any = !unsent.is_empty();
    let notices: HashSet<&str> = sent.notices.iter().map(|notice| &*notice.id).collect();
    let ended: HashSet<&str> = sent.ended.iter().map(|alert| &*alert.id).collect();
    unsent.notices.retain(|notice| !notices.contains(&*notice.id));
    unsent.ended.retain(|alert| !ended.contains(&*alert.id));
    had_any
}
