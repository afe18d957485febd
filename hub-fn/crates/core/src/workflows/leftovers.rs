//! Ends what names a deleted host or customer: alert rules, silences, version targets and `guest_of`. A namesake would
//! otherwise inherit them, and could fail untold.
//!
//! Items are listed before their owner is found to be gone, and then removed by id. So what is set for a new host of
//! the same name is never removed, however late or often this runs.

use std::collections::BTreeSet;

use cairn_model::{Actor, ApiError, ApiResult, CustomerId, Host, HostId, RecordId, host};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, StoreError, StoreResult, damaged::unless_damaged};
use serde::Serialize;
use serde_json::json;

use crate::{
    monitor::{alerts::silences, fleet},
    platform::{
        Hub,
        audit::{self, Audited, Event},
        customers, hosts,
        pending::{self, Work},
        settings::{self, ALERT_RULES, VERSION_TARGETS},
    },
};

#[derive(Clone, PartialEq)]
pub enum Owner {
    Host(HostId),
    Customer(CustomerId),
}

/// Runs a deletion, and then ends what its owner leaves. After a crash, the sweep does that.
pub async fn after<T>(hub: &Hub, owner: Owner, deletion: impl Future<Output = ApiResult<T>>) -> ApiResult<T> {
    // The deletion will be refused, which should cost no write.
    if owner.is_gone(hub).await? {
        return deletion.await;
    }
    let work = match owner.clone() {
        Owner::Host(host) => Work::EndWithHost { host },
        Owner::Customer(customer) => Work::EndWithCustomer { customer },
    };
    let note = pending::note(hub, &work).await?;
    let deleted = deletion.await?;
    match end(hub, &owner).await {
        Ok(()) => pending::done(hub, &note).await,
        Err(error) => tracing::warn!(%error, "what names a deleted host or customer was left for the sweep"),
    }
    Ok(deleted)
}

/// Does nothing if the owner is live. Safe to repeat.
pub async fn end(hub: &Hub, owner: &Owner) -> StoreResult<()> {
    let ids: BTreeSet<RecordId> = owned(hub).await?.into_iter().filter(|it| it.1 == *owner).map(|it| it.0).collect();
    let guests = match owner {
        Owner::Host(id) => unless_damaged(guests_of(hub, id).await)?,
        Owner::Customer(_) => Vec::new(),
    };
    if (ids.is_empty() && guests.is_empty()) || !owner.is_gone(hub).await? {
        return Ok(());
    }
    remove(hub, owner, &ids).await?;
    for guest in &guests {
        release(hub, guest, owner).await?;
    }
    Ok(())
}

/// Ends what every deleted host and customer has left. It reads the record of each that something names.
pub async fn end_all(hub: &Hub) -> StoreResult<()> {
    let mut seen = Vec::new();
    for (_, owner) in owned(hub).await? {
        if !seen.contains(&owner) && owner.is_gone(hub).await? {
            end(hub, &owner).await?;
        }
        seen.push(owner);
    }
    Ok(())
}

/// Ends the item with this id if it was made for an earlier host of its host's name.
pub async fn end_if_inherited(hub: &Hub, id: &str, made_at: Timestamp) -> StoreResult<()> {
    let found = owned(hub).await?.into_iter().find(|(known, _)| known.as_str() == id);
    let Some((id, Owner::Host(host))) = found else { return Ok(()) };
    if hosts::find(hub, &host).await?.is_some_and(|host| host.created_at.seconds_since(made_at) > 0) {
        remove(hub, &Owner::Host(host), &[id].into()).await?;
    }
    Ok(())
}

impl Owner {
    fn of(host: &Option<HostId>, customer: &Option<CustomerId>) -> Option<Self> {
        host.clone().map(Self::Host).or(customer.clone().map(Self::Customer))
    }

    /// False if its record is damaged.
    async fn is_gone(&self, hub: &Hub) -> StoreResult<bool> {
        unless_damaged(match self {
            Self::Host(id) => hosts::find(hub, id).await.map(|found| found.is_none()),
            Self::Customer(id) => customers::find(hub, id).await.map(|found| found.is_none()),
        })
    }

    fn event(&self, hub: &Hub, action: &str) -> Event {
        let (target, customer) = match self {
            Self::Host(id) => (id.to_string(), id.customer()),
            Self::Customer(id) => (id.to_string(), id),
        };
        Event::of_store_holder(hub, action, target).by(Actor::new("hub", "", "")).under(customer)
    }
}

/// The id and the owner of each rule, target and silence that has one. A damaged list must not stop a deletion.
async fn owned(hub: &Hub) -> StoreResult<Vec<(RecordId, Owner)>> {
    let (settings, silences) =
        (unless_damaged(settings::fresh(hub).await)?, unless_damaged(silences::read(hub).await)?);
    let rules = settings.alert_rules.iter().map(|it| (&it.id, &it.host, &it.customer));
    let targets = settings.version_targets.iter().map(|it| (&it.id, &it.host, &it.customer));
    let all = rules.chain(targets).chain(silences.items.iter().map(|it| (&it.id, &it.host, &it.customer)));
    Ok(all.filter_map(|(id, host, customer)| Some((id.clone(), Owner::of(host, customer)?))).collect())
}

async fn remove(hub: &Hub, owner: &Owner, ids: &BTreeSet<RecordId>) -> StoreResult<()> {
    let event = |action| owner.event(hub, action);
    let rules = settings::edit_list(hub, ALERT_RULES, |rules| {
        Ok(take(rules, |rule| ids.contains(&rule.id), event("alert_rule.end")))
    });
    rules.await.or_else(as_store_failure)?;
    let targets = settings::edit_list(hub, VERSION_TARGETS, |targets| {
        Ok(take(targets, |target| ids.contains(&target.id), event("version_target.end")))
    });
    targets.await.or_else(as_store_failure)?;
    let edit = |stored: Option<silences::Silences>| {
        let mut stored = stored.unwrap_or_default();
        let event = take(&mut stored.items, |silence| ids.contains(&silence.id), event("silence.end"));
        Ok(event.map_or(Edit::keep(()), |event| Edit::write(stored, ()).audited(event)))
    };
    audit::commit(hub, &silences::key(), edit).await.or_else(as_store_failure)
}

/// Moves items from a list into the event's detail, from which someone can set them again. `None` if there are none.
fn take<T: Serialize>(items: &mut Vec<T>, is_over: impl Fn(&T) -> bool, event: Event) -> Option<Event> {
    let ended: Vec<T> = items.extract_if(.., |item| is_over(item)).collect();
    (!ended.is_empty()).then(|| event.with(json!({"ended": ended})))
}

async fn guests_of(hub: &Hub, parent: &HostId) -> StoreResult<Vec<HostId>> {
    let (first, last) = (format!("{}~", parent.customer()), format!("{}~~", parent.customer()));
    let mut guests = Vec::new();
    for span in fleet::spans(hub).await? {
        if span.overlaps(&first, &last) {
            let rows = span.read(hub).await?.into_iter().flat_map(|shard| shard.rows.into_values());
            guests.extend(rows.filter(|row| !row.deleted && row.guest_of.as_ref() == Some(parent)).map(|row| row.id));
        }
    }
    Ok(guests)
}

async fn release(hub: &Hub, guest: &HostId, parent: &Owner) -> StoreResult<()> {
    let edit = |host: Option<Host>| {
        let is_its_guest = |host: &Host| host.is_live() && Owner::of(&host.guest_of, &None).as_ref() == Some(parent);
        let Some(host) = host.filter(is_its_guest) else { return Ok(Edit::keep(None)) };
        let host = Host { guest_of: None, ..host };
        let event = Owner::Host(host.id.clone()).event(hub, "host.update");
        let event = event.with(json!({"tags": host.tags, "guest_of": null}));
        Ok(Edit::write(host.clone(), Some(host)).audited(event))
    };
    if let Some(host) = audit::commit(hub, &host::key(guest), edit).await.or_else(as_store_failure)? {
        fleet::note_host(hub, &host).await;
    }
    Ok(())
}

/// These edits refuse nothing, so only the store can fail them. A damaged record is passed over.
fn as_store_failure<T: Default>(error: ApiError) -> StoreResult<T> {
    if error.code == "store_corrupt" { Ok(T::default()) } else { Err(StoreError::Unavailable(error.message)) }
}
