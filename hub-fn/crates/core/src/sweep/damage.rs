//! Turns the notes of damaged objects into the alert `object_damaged`, and asks for what can be derived to be rebuilt.
//!
//! Whichever instance meets the damage writes a note under `pending/`, which each sweep lists anyway. So with no
//! damage this costs no request.

use std::collections::BTreeMap;

use cairn_model::{DAY, HOUR, HostId, Prefix, alerts::Kind, layout::DAMAGE_NOTES};
use cairn_store::{Entry, Finding, ObjectKey, OnDamage, StoreResult, damaged::unless_damaged};
use serde::de::IgnoredAny;

use crate::{
    monitor::{
        alerts::readings::{Reading, ReadingSet},
        fleet::{self, HostlessAlerts, health},
        notify::direct,
    },
    platform::Hub,
    telemetry::{history, reports::head},
};

/// As many as there can be alerts of one kind. Objects that wait for a person list first.
const MAX_TOLD: usize = 50;
/// The most notes that one sweep reads.
const MAX_READ: usize = 150;

/// Makes the next sweep read the notes, if `pending` lists any.
pub async fn track(hub: &Hub, pending: &[Entry]) {
    if pending.iter().any(|entry| entry.key.starts_with(DAMAGE_NOTES)) {
        fleet::track_hostless(hub, DAMAGE_NOTES).await;
    }
}

/// `None`, with no request, if no damage is known.
pub async fn readings(hub: &Hub, hostless: &mut HostlessAlerts) -> StoreResult<Option<ReadingSet>> {
    let open = hostless.states.values().filter(|state| state.kind == Kind::ObjectDamaged && !state.is_clear());
    let mut summaries: BTreeMap<String, Option<String>> =
        open.filter_map(|state| Some((state.subject.clone()?, None))).collect();
    let met = hub.records.findings();
    if met.is_empty() && summaries.is_empty() && !hostless.records.contains(DAMAGE_NOTES) {
        return Ok(None);
    }
    let notes = hub.records.store().list(DAMAGE_NOTES, None, MAX_READ).await?.entries;
    for (index, entry) in notes.iter().enumerate() {
        let has_room = index < MAX_TOLD;
        if let Some(finding) = unless_damaged(review(hub, &ObjectKey::new(&entry.key), has_room).await)?
            && has_room
        {
            summaries.entry(finding.key.clone()).or_default().get_or_insert_with(|| health::of_damage(&finding));
        }
    }
    for finding in met.iter().filter(|finding| summaries.get(&finding.key).is_none_or(Option::is_none)) {
        hub.records.forget_finding(&finding.key);
    }
    hostless.records.remove(DAMAGE_NOTES);
    hostless.records.extend((!notes.is_empty()).then(|| DAMAGE_NOTES.to_owned()));

    let mut readings = Vec::new();
    for (key, summary) in summaries {
        // An object that is lost has not recovered.
        let is_lost =
            summary.is_none() && unless_damaged(hub.records.read(&ObjectKey::<IgnoredAny>::new(&key)).await)?.is_none();
        let is_damaged = Some(summary.is_some());
        let say = |_| summary.unwrap_or_else(|| format!("The object {key} is no longer damaged"));
        readings.push(if is_lost { Reading::moot(Some(&key)) } else { Reading::fact(&key, is_damaged, say) });
    }
    Ok(Some(ReadingSet { kind: Kind::ObjectDamaged, readings, is_complete: false }))
}

/// The note's finding, if it still needs attention. Otherwise the note is deleted.
async fn review(hub: &Hub, note: &ObjectKey<Finding>, has_room: bool) -> StoreResult<Option<Finding>> {
    let store = hub.records.store();
    let Some(finding) = hub.records.read(note).await? else { return store.delete(note.as_str()).await.map(|()| None) };
    let is_open = if finding.kept_as.is_none() {
        store.get(&finding.key).await?.is_some_and(|object| finding.holds_for(&object))
    } else {
        if !finding.is_followed_up {
            unless_damaged(follow_up(hub, &finding.key).await)?;
            hub.records.amend(note, |finding| !std::mem::replace(&mut finding.is_followed_up, true)).await?;
        }
        // The damage is over, but people must have had time to see that it happened.
        let shown_for = if Prefix::on_damage_to(&finding.key) == OnDamage::Rebuilt { HOUR } else { DAY };
        has_room && hub.clock.now().seconds_since(finding.found_at).abs() < shown_for
    };
    if !is_open {
        store.delete(note.as_str()).await?;
    }
    Ok(is_open.then_some(finding))
}

/// Rebuilds what reports and sweeps would not rebuild by themselves, after the object with this key was set aside.
pub async fn follow_up(hub: &Hub, key: &str) -> StoreResult<()> {
    let Some(prefix) = Prefix::of(key) else { return Ok(()) };
    let name = &key[prefix.as_str().len()..];
    let host = match prefix {
        Prefix::DeliverySchedule => return direct::wake_all(hub).await,
        Prefix::Heads => name.strip_suffix(".json.gz").filter(|name| !name.contains(".~")),
        Prefix::History => name.split('/').next(),
        _ => None,
    };
    let Some(host) = host.and_then(|host| host.parse::<HostId>().ok()) else { return Ok(()) };
    // The head lists the chunks that are yet to be rolled up. Rolling one up twice changes nothing.
    let chunks = history::chunks_of(&hub.records, &host).await?;
    hub.records.amend_or_default(&head::key(&host), |head| head.recent.roll_up_again(&chunks)).await
}
