//! The open alerts that customers were told of. One who was blocked, or had not yet chosen the kind, is owed no end.

use std::collections::BTreeMap;

use cairn_model::{
    alerts::{Event, Notice},
    trusted_time::TrustedTime,
};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// For alerts whose end never comes here, as when the host is deleted.
const KEPT_SECONDS: i64 = 400 * 86_400;

#[derive(Default, Serialize, Deserialize)]
pub struct Told(BTreeMap<String, Timestamp>);

impl Told {
    /// False for the end of an alert whose beginning was not told.
    pub fn admit(&mut self, notice: &Notice, now: Timestamp) -> bool {
        if notice.event == Event::Resolved {
            return self.0.remove(&notice.alert_id).is_some();
        }
        self.0.insert(notice.alert_id.clone(), now);
        true
    }

    pub fn has_old(&self, now: Timestamp) -> bool {
        self.0.values().any(|at| now.seconds_since(*at) >= KEPT_SECONDS)
    }

    pub fn expire(&mut self, time: &TrustedTime) {
        self.0.retain(|_, at| *at > time.ago(KEPT_SECONDS));
    }
}
