//! `cairn doctor --repair`: sets aside the damaged objects that the hub leaves to a person.

mod kinds;

use cairn_model::{Prefix, layout::DAMAGE_NOTES};
use cairn_store::{
    Finding, ObjectKey, Records, Store, StoreResult,
    damaged::{read_undamaged, unless_damaged},
    format, is_newer, keep_bytes, record_bytes, vacancy,
};
use serde_json::{Value, json};

use crate::{
    platform::{
        Hub,
        audit::{self, Event},
        settings,
    },
    sweep::damage::follow_up,
};

pub use kinds::{fault, loss};

pub enum Outcome {
    /// Its bytes are now under this key. `dropped` names the settings that could not be kept.
    SetAside { kept_as: String, dropped: Vec<String> },
    /// It has been mended or deleted since it was found.
    Sound,
    /// It is as it was, for this reason.
    Left(&'static str),
}

/// Repairs one object. One that seems to be from a newer hub is left, unless `even_if_newer`.
pub async fn object(hub: &Hub, key: &str, even_if_newer: bool) -> StoreResult<Outcome> {
    let store = hub.records.store();
    let Some(object) = store.get(key).await? else { return Ok(Outcome::Sound) };
    let Some(cause) = fault(key, &object.bytes) else { return Ok(Outcome::Sound) };
    let prefix = match Prefix::of(key) {
        None => return Ok(Outcome::Left("this version of Cairn writes no such object")),
        Some(Prefix::Keyring) => return Ok(Outcome::Left("new keys would open none of the stored secrets")),
        Some(_) if is_newer(&cause) && !even_if_newer => {
            return Ok(Outcome::Left("it seems to be from a newer hub. Upgrade Cairn, or add --even-if-newer"));
        }
        Some(prefix) => prefix,
    };
    let kept_as = keep_bytes(store, Prefix::Damaged.as_str(), key, &object.bytes).await?;
    let (replacement, dropped) = if prefix == Prefix::Settings {
        // Absent settings would mean the default retentions.
        let stored = serde_json::from_slice::<Value>(&object.bytes).ok();
        let (kept, dropped) = settings::salvage(stored.and_then(|stored| stored.get("data")?.as_object().cloned()));
        (record_bytes(&ObjectKey::new(key), kept, hub.entropy.id())?, dropped)
    } else {
        (vacancy(&kept_as, hub.clock.now()), Vec::new())
    };
    // The event comes first, so that there is never a change without one.
    audit::append(hub, &Event::of_store_holder(hub, "store.repair", key).with(json!({"kept_as": kept_as}))).await?;
    store.replace(key, replacement, &object.version).await?;
    unless_damaged(follow_up(hub, key).await)?;
    Ok(Outcome::SetAside { kept_as, dropped })
}

/// Writes the format marker again, and answers with the key of its old bytes. It needs no hub, as none starts without.
pub async fn marker(store: &dyn Store) -> StoreResult<Option<String>> {
    let Some(object) = store.get(format::MARKER).await? else { return Ok(None) };
    let kept_as = keep_bytes(store, Prefix::Damaged.as_str(), format::MARKER, &object.bytes).await?;
    store.replace(format::MARKER, format::new_marker(), &object.version).await.map(|_| Some(kept_as))
}

/// The objects that the hub has set aside by itself, and still has an alert about.
pub async fn set_aside_by_hub(records: &Records) -> StoreResult<Vec<Finding>> {
    let mut findings: Vec<Finding> = read_undamaged(records, &records.list_all(DAMAGE_NOTES).await?).await?;
    findings.retain(|finding| finding.kept_as.is_some());
    Ok(findings)
}

/// Ends the alerts about these findings, and about no later one.
pub async fn settle(hub: &Hub, seen: &[Finding]) -> StoreResult<()> {
    for entry in hub.records.list_all(DAMAGE_NOTES).await? {
        let Some(finding) = unless_damaged(hub.records.read(&ObjectKey::<Finding>::new(&entry.key)).await)? else {
            continue;
        };
        if seen.iter().any(|seen| seen.kept_as == finding.kept_as) {
            if !finding.is_followed_up {
                unless_damaged(follow_up(hub, &finding.key).await)?;
            }
            hub.records.store().delete(&entry.key).await?;
        }
    }
    Ok(())
}
