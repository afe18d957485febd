//! The name of a trigger, such as `ci.deployed`.

use crate::{
    alerts,
    fields::{checked_text, is_word},
};

const TIMER: &str = "core.timer";
const ALERTS: &str = "core.alert";

checked_text! {
    TriggerRef,
    schema: {"pattern": "^[a-z0-9][a-z0-9_.-]{0,99}$"},
    rule: "a trigger's ref is 1 to 100 lower-case letters, digits, '.', '_' or '-', and starts with a letter or digit",
    check: |text| {
        is_word(text, 100, b"._-") && text.starts_with(char::is_alphanumeric) && !text.contains(char::is_uppercase)
    }
}

impl TriggerRef {
    pub fn timer() -> Self {
        Self(TIMER.into())
    }

    pub fn of_alert(event: alerts::Event) -> Self {
        Self(format!("{ALERTS}.{}", serde_json::json!(event).as_str().unwrap_or_default()))
    }

    /// Whether this is an alert trigger. Only the hub raises those, and users cannot create a name with their prefix.
    pub fn is_of_alerts(&self) -> bool {
        self.0.starts_with(ALERTS)
    }

    pub fn is_timer(&self) -> bool {
        self.0 == TIMER
    }

    /// The name to group by: all alert triggers share one, and any other trigger has its own.
    pub fn family(&self) -> &str {
        if self.is_of_alerts() { ALERTS } else { &self.0 }
    }
}
