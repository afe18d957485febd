//! The settings as the API shows them. The stale and down times are always numbers, whether or not someone has set them.

use cairn_model::{
    Settings,
    alerts::rule::Applicable,
    fields::Silence,
    host::reporting::{Pace, Reporting},
    settings::Tolerance,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value, json};

/// The settings that follow each host's interval until they are set.
pub const DERIVABLE: [&str; 2] = ["stale_after_seconds", "down_after_seconds"];
pub const DERIVED: &str = "derived";

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Settings")]
pub struct ShownSettings {
    #[serde(flatten)]
    pub settings: Settings,
    /// The settings that nobody has set, and that follow each host's interval. Their values here are for `report_seconds`.
    pub derived: Vec<&'static str>,
    /// The interval that agents are asked for. It is below `report_seconds` if a stale time needs that.
    #[serde(skip)]
    pub asked_seconds: u32,
}

impl ShownSettings {
    pub fn of(mut settings: Settings) -> Self {
        let rules = Applicable::to(None, &[], &[]);
        let asked_seconds = Tolerance::of(&rules, &settings, Reporting::default()).asked_seconds;
        let pace = Some(Pace { seconds: asked_seconds, is_declared: true, is_rebooting: false });
        let usual = Tolerance::of(&rules, &settings, Reporting { pace, ..Reporting::default() });
        let mut derived = Vec::new();
        let times = [
            (&mut settings.stale_after_seconds, usual.stale_seconds),
            (&mut settings.down_after_seconds, usual.down_seconds),
        ];
        for (name, (setting, seconds)) in DERIVABLE.into_iter().zip(times).filter(|(_, (setting, _))| setting.is_none())
        {
            *setting = Some(Silence::clamped(u32::try_from(seconds).unwrap_or(u32::MAX)));
            derived.push(name);
        }
        Self { settings, derived, asked_seconds }
    }

    /// A program may send back all that it was shown, which it shows by `derived`. That must not fix the derived times.
    pub fn drop_echoes(&self, patch: &mut Map<String, Value>) {
        if patch.remove(DERIVED).is_some() {
            let shown = json!(self.settings);
            patch.retain(|name, value| !self.derived.contains(&name.as_str()) || shown[name] != *value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(settings: Value) -> ShownSettings {
        ShownSettings::of(serde_json::from_value(settings).unwrap())
    }

    #[test]
    fn a_time_that_is_not_set_is_shown_as_it_holds_at_the_fleets_interval() {
        let times = |settings| {
            let shown = json!(shown(settings));
            json!([shown[DERIVABLE[0]], shown[DERIVABLE[1]], shown[DERIVED]])
        };
        assert_eq!(times(json!({"report_seconds": 10})), json!([50, 100, DERIVABLE]));
        assert_eq!(times(json!({"stale_after_seconds": 900})), json!([900, 1800, ["down_after_seconds"]]));
    }

    #[test]
    fn sending_back_what_was_shown_sets_only_the_time_that_was_edited() {
        let kept = |patch: Value| {
            let mut patch = patch.as_object().unwrap().clone();
            shown(json!({})).drop_echoes(&mut patch);
            json!(patch)
        };
        let edited = json!({"stale_after_seconds": 150, "down_after_seconds": 900, "derived": DERIVABLE});
        assert_eq!(kept(edited), json!({"down_after_seconds": 900}));
        assert_eq!(kept(json!({"stale_after_seconds": 150})), json!({"stale_after_seconds": 150}));
    }
}
