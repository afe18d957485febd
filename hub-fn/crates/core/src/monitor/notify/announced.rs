//! The open alerts that customers were told of. A customer hears of a recovery only after hearing of the problem.

use std::collections::BTreeMap;

use cairn_model::{
    TrustedTime,
    alerts::{Event, Notice},
};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// Some alerts are never resolved, as when their host is deleted. They are forgotten after this long.
const KEPT_SECONDS: i64 = 400 * 86_400;

#[derive(Default, Serialize, Deserialize)]
pub struct Announced(BTreeMap<String, Timestamp>);

impl Announced {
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
