//! The settings to go by while the stored ones are damaged. No retention falls back to its default, which could delete
//! what somebody chose to keep.

use cairn_model::{Bounded, Settings};
use serde::Deserialize;
use serde_json::{Map, Value, json};

fn keeping_everything(settings: Settings) -> Settings {
    Settings {
        raw_retention_hours: Bounded::clamped(u32::MAX),
        five_minute_retention_days: Bounded::clamped(u32::MAX),
        hourly_retention_days: Bounded::clamped(u32::MAX),
        audit_retention_days: Bounded::clamped(u32::MAX),
        alert_retention_days: Bounded::clamped(u32::MAX),
        event_retention_days: Bounded::clamped(u32::MAX),
        execution_retention_days: Bounded::clamped(u32::MAX),
        ..settings
    }
}

fn longest_retentions() -> Map<String, Value> {
    let (longest, usual) = (json!(keeping_everything(Settings::default())), json!(Settings::default()));
    let all = longest.as_object().into_iter().flatten();
    all.filter(|(name, value)| usual[name.as_str()] != **value).map(|(name, it)| (name.clone(), it.clone())).collect()
}

/// What can be used of stored settings, or of none, and the names of those that were left out in whole or in part.
pub fn salvage(stored: Option<Map<String, Value>>) -> (Map<String, Value>, Vec<String>) {
    let Some(stored) = stored else { return (longest_retentions(), Vec::new()) };
    let (mut kept, mut lost) = (Map::new(), Vec::new());
    for (name, value) in stored {
        let is_sound = |value: &Value| Settings::deserialize(json!({name.as_str(): value})).is_ok();
        if is_sound(&value) {
            kept.insert(name, value);
            continue;
        }
        let items = value.as_array().map(|items| items.iter().filter(|item| is_sound(&json!([item]))).cloned());
        let rest = items.map(Value::from_iter).filter(is_sound).or_else(|| longest_retentions().remove(&name));
        kept.extend(rest.map(|rest| (name.clone(), rest)));
        lost.push(name);
    }
    (kept, lost)
}

/// Makes settings safe to go by although the stored ones may differ.
pub(super) fn stand_in(settings: Settings) -> Settings {
    // This sorts after every key, so the migration, which could not note its progress, waits.
    Settings { migrated_to: "~".into(), ..keeping_everything(settings) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_retention_is_at_its_longest_when_all_is_lost() {
        let usual = json!(Settings::default());
        let retentions = usual.as_object().unwrap().keys().filter(|name| name.contains("retention"));
        assert_eq!(Vec::from_iter(salvage(None).0.keys()), Vec::from_iter(retentions));
        assert_eq!(salvage(None).0["audit_retention_days"], 3650);
    }

    #[test]
    fn a_bad_setting_costs_only_itself() {
        let stored = json!({"poll_seconds": 20, "flap_count": [1], "event_retention_days": true, "alert_rules": [7]});
        let (kept, mut lost) = salvage(stored.as_object().cloned());
        assert_eq!(json!(kept), json!({"poll_seconds": 20, "event_retention_days": 3650, "alert_rules": []}));
        lost.sort();
        assert_eq!(lost, ["alert_rules", "event_retention_days", "flap_count"]);
    }
}
