//! Routes notices into the channels' queues.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{
    CustomerId,
    alerts::{Event, Kind, Notice},
};
use cairn_store::{StoreResult, damaged::pass_over};
use futures_util::future::join_all;

use super::{
    channel::{self, Channel},
    choices, failing,
    message::Recipient,
    owners::{CUSTOMERS_AT_ONCE, Owners},
    queue::{self, Queue, Routed},
    routing::Kinds,
    schedule,
};
use crate::platform::{Hub, customers};

/// Few, as each holds a copy of the notices.
const QUEUES_AT_ONCE: usize = 4;

struct Subscriber {
    recipient: Recipient,
    kinds: Kinds,
    blocked: bool,
}

type Subscribers = BTreeMap<CustomerId, Subscriber>;

/// Commits the notices to every channel that wants them. After an error, hand them all in again: none is taken twice.
pub async fn enqueue(hub: &Hub, notices: &[Notice]) -> StoreResult<()> {
    if notices.is_empty() {
        return Ok(());
    }
    let channels = channel::all(hub).await?;
    let mails_customers = channels.iter().any(|channel| channel.options.for_customers);
    let subscribers = if mails_customers { subscribers(hub, notices).await? } else { Subscribers::new() };
    let has_readers = channels.iter().any(|it| it.serves_operators() && !it.kind.service().takes_json());
    let owners = if has_readers { Owners::of(hub, notices).await? } else { Owners::default() };

    let (mut filled, mut outcome) = (Vec::new(), Ok(()));
    for batch in channels.chunks(QUEUES_AT_ONCE) {
        let fill = |channel| fill(hub, channel, route(channel, &channels, &subscribers, notices), &owners);
        let results = join_all(batch.iter().map(fill)).await;
        for (channel, result) in batch.iter().zip(results) {
            match result {
                Ok(true) => filled.push(channel.id.clone()),
                Ok(false) => {}
                Err(error) => outcome = Err(error),
            }
        }
    }
    // Wake the queues even if no notice was new, since an earlier sweep may have died before it woke them.
    if !filled.is_empty() {
        schedule::wake(hub, &filled).await?;
    }
    outcome
}

/// True if the channel wants any of the notices.
async fn fill(hub: &Hub, channel: &Channel, routed: Vec<Routed<'_>>, owners: &Owners) -> StoreResult<bool> {
    if routed.is_empty() {
        return Ok(false);
    }
    let accept = |queue: &mut Queue| {
        queue.owners.0.extend(owners.0.clone());
        queue.accept(&routed, hub.clock.now())
    };
    hub.records.amend_or_default(&queue::key(&channel.id), accept).await.map(|()| true)
}

fn route<'a>(
    channel: &Channel,
    all: &[Channel],
    subscribers: &'a Subscribers,
    notices: &'a [Notice],
) -> Vec<Routed<'a>> {
    let mut routed = Vec::new();
    for notice in notices.iter().filter(|it| it.event != Event::Withdrawn || channel.kind.service().has_incidents()) {
        let is_wanted = match notice.kind {
            Kind::ChannelFailing => failing::is_for(channel, all, notice),
            _ => channel.routing.admits(notice, |_| true),
        };
        if channel.serves_operators() && is_wanted {
            routed.push((None, notice));
        }
        if channel.options.for_customers
            && let Some(owner) = notice.host.as_ref().and_then(|host| subscribers.get(host.customer()))
            // A blocked customer's hosts fall silent because the hub refuses their reports.
            && (!owner.blocked || notice.event == Event::Resolved)
            && channel.routing.admits(notice, |kind| owner.kinds.contains(&kind))
        {
            routed.push((Some(&owner.recipient), notice));
        }
    }
    routed
}

async fn subscribers(hub: &Hub, notices: &[Notice]) -> StoreResult<Subscribers> {
    let owners: BTreeSet<CustomerId> = notices.iter().flat_map(|n| &n.host).map(|id| id.customer().clone()).collect();
    let mut found = Subscribers::new();
    for batch in Vec::from_iter(owners).chunks(CUSTOMERS_AT_ONCE) {
        for result in join_all(batch.iter().map(|id| subscriber(hub, id))).await {
            let subscriber = pass_over(result, "a customer was not notified")?;
            found.extend(subscriber.map(|found| (found.recipient.customer.clone(), found)));
        }
    }
    Ok(found)
}

async fn subscriber(hub: &Hub, id: &CustomerId) -> StoreResult<Option<Subscriber>> {
    let kinds = choices::kinds_of(hub, id).await?;
    if kinds.is_empty() {
        return Ok(None);
    }
    let Some(customer) = customers::find(hub, id).await? else { return Ok(None) };
    Ok(Recipient::of(&customer).map(|recipient| Subscriber { recipient, kinds, blocked: customer.block_state.blocked }))
}
