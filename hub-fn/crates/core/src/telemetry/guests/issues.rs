//! What a guest has found in its logs, grouped and counted.

use cairn_model::{Caller, DAY, Scope, TrustedTime, fields::cut, hidden::hide_in_text};
use cairn_protocol::{
    Timestamp,
    digest::sha256,
    guest::{self, MAX_MESSAGE_CHARS},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::ingest::MAX_WORD_CHARS;

/// Past this limit, the groups that were seen longest ago are dropped.
const MAX_GROUPS: usize = 100;
const KEPT_SECONDS: i64 = 30 * DAY;
const BATCHES_REMEMBERED: usize = 64;
/// The largest integer that every JSON parser reads exactly.
const MAX_COUNT: u64 = (1 << 53) - 1;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Issues {
    /// Most recently seen first.
    groups: Vec<Issue>,
    /// Digests of the ids of the latest batches.
    batches: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Issue {
    /// The same for the same trouble of the same app, in any guest.
    pub fingerprint: String,
    /// Null for the guest's own.
    pub app: Option<String>,
    pub level: String,
    /// The latest of the group.
    pub message: String,
    pub count: u64,
    /// When the hub heard of it.
    pub first_seen_at: Timestamp,
    pub last_seen_at: Timestamp,
}

impl Issues {
    pub(super) fn has_old(&self, now: Timestamp) -> bool {
        self.groups.iter().any(|group| now.seconds_since(group.last_seen_at) >= KEPT_SECONDS)
    }

    pub(super) fn forget_old(&mut self, time: &TrustedTime) {
        self.groups.retain(|group| group.last_seen_at > time.ago(KEPT_SECONDS));
    }

    pub(super) fn take_in(&mut self, batch_id: Option<&str>, reported: &[guest::Issue], now: Timestamp) {
        if let Some(batch) = batch_id.filter(|_| !reported.is_empty()).map(short_digest) {
            if self.batches.contains(&batch) {
                return;
            }
            self.batches.insert(0, batch);
            self.batches.truncate(BATCHES_REMEMBERED);
        }
        for mut issue in reported.iter().map(|issue| Issue::of(issue, now)).filter(|issue| issue.count > 0) {
            if let Some(at) = self.groups.iter().position(|group| group.fingerprint == issue.fingerprint) {
                let group = self.groups.remove(at);
                issue.count = issue.count.saturating_add(group.count).min(MAX_COUNT);
                issue.first_seen_at = group.first_seen_at;
            }
            self.groups.insert(0, issue);
        }
        // Among groups seen at the same time, the rarest are dropped first.
        self.groups.sort_by_key(|group| std::cmp::Reverse((group.is_current(now), group.last_seen_at, group.count)));
        self.groups.truncate(MAX_GROUPS);
    }

    pub fn current(&self, now: Timestamp) -> impl Iterator<Item = &Issue> {
        self.groups.iter().filter(move |group| group.is_current(now))
    }
}

impl Issue {
    /// The issue as `caller` may see it. Its message is a log line, so secrets are hidden unless they may fetch logs.
    pub fn shown_to(&self, caller: &Caller) -> Self {
        let mut issue = self.clone();
        if !caller.holds(Scope::DockerManage) {
            hide_in_text(&mut issue.message);
        }
        issue
    }

    /// Whether the issue is recent. One dated far ahead is not: the clock was wrong, and has since been corrected.
    fn is_current(&self, now: Timestamp) -> bool {
        (-DAY..KEPT_SECONDS).contains(&now.seconds_since(self.last_seen_at))
    }

    fn of(reported: &guest::Issue, now: Timestamp) -> Self {
        let word = |text: &Option<String>| text.as_ref().map(|it| cut(it, MAX_WORD_CHARS)).filter(|it| !it.is_empty());
        let (app, level) = (word(&reported.app), word(&reported.level).map_or("error".into(), |it| it.to_lowercase()));
        let message = cut(&reported.message, MAX_MESSAGE_CHARS);
        let fingerprint = short_digest(&json!([app, level, guest::pattern(&message)]).to_string());
        let count = reported.count.unwrap_or(1).min(MAX_COUNT);
        Self { fingerprint, app, level, message, count, first_seen_at: now, last_seen_at: now }
    }
}

fn short_digest(text: &str) -> String {
    format!("{:.16}", sha256(text.as_bytes()))
}
