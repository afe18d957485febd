//! An execution's id is derived from its event, automation and host, so creating it twice yields one execution.
//!
//! The id is 36 hex digits in three parts. The event's time is counted down, so a listing has the newest first. A short
//! hash (a "hint") of each of event, automation and host lets a filter skip most records unread. Last is a digest of
//! all three.

use cairn_protocol::{Timestamp, digest::sha256};
use serde_json::json;

use super::HostId;
use crate::fields::checked_text;

const TIME_CHARS: usize = 8;
const HINT_CHARS: usize = 4;

checked_text! {
    ExecutionId,
    schema: {"pattern": "^[0-9a-f]{36}$"},
    rule: "an execution's id is 36 lower-case hex digits",
    check: |text| text.len() == 36 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

impl ExecutionId {
    pub fn of(event_at: Timestamp, event: &str, rule: &str, host: &HostId) -> Self {
        let parts = [event, rule, &host.key()];
        let whole = sha256(json!(parts).to_string().as_bytes());
        Self(format!("{}{}{whole:.16}", countdown(event_at), parts.map(hint).concat()))
    }

    /// Whether the id fits the given hints, which are of an event, an automation and a host's key, in that order.
    pub fn may_match(&self, hints: &[Option<String>; 3]) -> bool {
        let own = self.0.as_bytes()[TIME_CHARS..].chunks(HINT_CHARS);
        own.zip(hints).all(|(own, hint)| hint.as_ref().is_none_or(|hint| hint.as_bytes() == own))
    }

    /// The hint of its host's key.
    pub fn host_hint(&self) -> &str {
        &self.0[TIME_CHARS + 2 * HINT_CHARS..][..HINT_CHARS]
    }
}

pub fn hint(part: &str) -> String {
    format!("{:.HINT_CHARS$}", sha256(part.as_bytes()))
}

/// A listing that starts after this name finds exactly the executions of events from before `time`.
pub fn first_before(time: Timestamp) -> String {
    countdown(time.plus_seconds(-1))
}

fn countdown(time: Timestamp) -> String {
    let last = i64::from(u32::MAX);
    format!("{:0TIME_CHARS$x}", last - time.seconds().clamp(0, last))
}
