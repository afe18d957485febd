//! What a guest says for itself with `POST /report`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Timestamp,
    report::{Cpu, Memory},
};

/// Apps, issues and countries, each.
pub const MAX_ENTRIES: usize = 256;
pub const MAX_MESSAGE_CHARS: usize = 500;

/// Every part is optional. One that is left out stays as it was, so `{}` is a heartbeat.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct GuestReport {
    pub controller_version: Option<String>,
    /// Shares are of what the guest may use.
    pub cpu: Option<Cpu>,
    pub memory: Option<Memory>,
    /// All of them.
    pub apps: Option<Vec<App>>,
    /// ISO 3166-1 alpha-2 codes of the countries that the customer lets in. Empty means no restriction.
    pub allowed_countries: Option<Vec<String>>,
    /// What has been logged since the last batch.
    pub issues: Option<Vec<Issue>>,
    /// Names this batch of issues, so that it counts once however often it is sent.
    pub batch_id: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ReportedApp"))]
pub struct App {
    pub name: String,
    pub version: Option<String>,
    /// The controller's word, such as `running` or `stopped`.
    pub state: Option<String>,
    /// 0-100 of what the guest may use.
    pub cpu_pct: Option<f64>,
    pub memory_bytes: Option<u64>,
    /// The app's own figures, with units in their names.
    pub metrics: Option<BTreeMap<String, f64>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ReportedIssue"))]
pub struct Issue {
    /// Left out, it is the guest's own.
    pub app: Option<String>,
    /// `error` by default.
    pub level: Option<String>,
    pub message: String,
    /// 1 by default.
    pub count: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct GuestReceipt {
    /// The ids that the report was filed under.
    pub guest: String,
    pub host: String,
    pub customer: String,
    pub received_at: Timestamp,
    /// How often the hub would like a report.
    pub report_seconds: u32,
}

/// A guest's id, which is also the record id in its key. A guest's name has no dot, so the last one parts the two.
pub fn id(host: &str, guest: &str) -> String {
    format!("{host}.{guest}")
}

/// What messages of one issue share: each word with a digit in it, such as a time, an id or an address, becomes `#`.
pub fn pattern(message: &str) -> String {
    let mut pattern = String::new();
    for word in message.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()) {
        let word = if word.contains(|c: char| c.is_ascii_digit()) { "#" } else { word };
        // A run of them is one, since the same thing can be spelled in more pieces or fewer.
        if word != "#" || !pattern.ends_with("# ") {
            pattern.extend([word, " "]);
        }
    }
    pattern
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_that_differ_only_in_their_particulars_share_a_pattern() {
        let first = pattern("2026-03-01T10:00:07Z ERROR job 17 (id=9f3c) timed out after 1.5s: 10.0.0.7:5432");
        assert_eq!(first, "# ERROR job # id # timed out after # ");
        assert_eq!(
            first,
            pattern("2026-03-02T09:10:00.123Z ERROR job 4 (id=77aa) timed out after 30s: [fd00::1]:5432")
        );
        assert_ne!(pattern("disk 1 is full"), pattern("disk 1 is gone"));
    }
}
