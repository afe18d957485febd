//! A host's ops, as its record holds them: all that changes about an op, and little else.

use crate::{
    calendar::{DAY, HOUR},
    error::{ApiError, ApiResult},
    ids::HostId,
    layout::Prefix,
    trusted_time::TrustedTime,
};
use cairn_protocol::{
    Timestamp, digest,
    orders::SignedOp,
    signed::{Intent, PublicKey, canonical},
};
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

/// Blocked changes of one host that have an op, open or not.
pub const MAX_WAITING: usize = 32;
const FINISHED_KEPT: usize = 32;
const FINISHED_KEPT_SECONDS: i64 = 7 * DAY;
/// An agent may take an op in its last second, and tells the result only while the op is in its orders.
const RESULT_GRACE_SECONDS: i64 = HOUR;

pub const KEYS_CHANGE: &str = "keys.change";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "OpStatus")]
pub enum Status {
    PendingSignature,
    Signed,
    Delivered,
    Executed,
    Failed,
    Expired,
    Rejected,
    Withdrawn,
}

impl Status {
    pub const ALL: [Self; 8] = [
        Self::PendingSignature,
        Self::Signed,
        Self::Delivered,
        Self::Executed,
        Self::Failed,
        Self::Expired,
        Self::Rejected,
        Self::Withdrawn,
    ];

    pub fn is_open(self) -> bool {
        self.is_undelivered() || self == Self::Delivered
    }

    pub fn is_undelivered(self) -> bool {
        matches!(self, Self::PendingSignature | Self::Signed)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::PendingSignature => "pending_signature",
            Self::Signed => "signed",
            Self::Delivered => "delivered",
            Self::Executed => "executed",
            Self::Failed => "failed",
            Self::Expired => "expired",
            Self::Rejected => "rejected",
            Self::Withdrawn => "withdrawn",
        }
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    /// Oldest first.
    pub entries: Vec<Entry>,
    /// Counts round, and orders the ids of one second.
    pub made: u8,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub id: String,
    pub op_type: String,
    pub target: String,
    /// The identity of the agent that it is for.
    pub agent: String,
    /// See [`digest_of`].
    pub digest: String,
    pub guest: Option<String>,
    pub summary: String,
    pub status: Status,
    pub message: Option<String>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub delivered_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    /// While this holds, its change gets no other op unless someone asks, even once it has finished.
    pub stands_for_change: bool,
    pub signatures_needed: u32,
    pub signatures: Vec<Signature>,
    /// From when it is signed until it finishes, so that a poll reads nothing more.
    pub blob: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub key: PublicKey,
    /// Dropped when the op finishes: a withdrawn op is valid until it expires, in the hands of whoever has this.
    pub armored: Option<String>,
}

/// Equal for two ops that ask the same of the same agent. `None` for an intent that no op can hold.
pub fn digest_of(agent: &str, intent: &Intent) -> Option<String> {
    canonical::write(&json!([agent, intent])).ok().map(|text| digest::sha256(text.as_bytes()))
}

impl Ledger {
    pub fn due_at(&self) -> Option<Timestamp> {
        self.entries.iter().filter_map(|entry| entry.lapses_at().or(entry.forgotten_at())).min()
    }

    pub fn objects(&self, host: &HostId) -> impl Iterator<Item = String> {
        self.entries.iter().flat_map(move |entry| {
            let marker = entry.status.is_open().then(|| marker(&entry.id, host).as_str().to_owned());
            marker.into_iter().chain([text(&entry.id, host).as_str().to_owned()])
        })
    }

    pub fn open_ids(&self) -> Vec<String> {
        self.ids(|entry| entry.status.is_open())
    }

    pub fn forget_old(&mut self, time: &TrustedTime) {
        let is_old = |(finished, forgotten)| time.has_run_out(finished, forgotten);
        self.entries.retain(|entry| !entry.finished_at.zip(entry.forgotten_at()).is_some_and(is_old));
        let mut times: Vec<_> =
            self.entries.iter().filter_map(|it| Some((it.forgotten_at()?, it.id.clone()))).collect();
        times.sort_unstable();
        times.truncate(times.len().saturating_sub(FINISHED_KEPT));
        self.entries.retain(|entry| !times.iter().any(|(_, id)| *id == entry.id));
    }

    pub fn find(&self, id: &str) -> ApiResult<&Entry> {
        self.entries.iter().find(|entry| entry.id == id).ok_or_else(|| ApiError::not_found("op"))
    }

    pub fn ids(&self, is_wanted: impl Fn(&Entry) -> bool) -> Vec<String> {
        self.entries.iter().filter(|entry| is_wanted(entry)).map(|entry| entry.id.clone()).collect()
    }

    /// The signed ops that have no result yet, oldest first, as far as they fit. The first always does.
    pub fn to_send(&self, max_bytes: usize, now: Timestamp) -> Vec<SignedOp> {
        let (mut ops, mut bytes) = (Vec::new(), 0);
        for entry in self.entries.iter().filter(|entry| entry.status_at(now).is_open()) {
            let Some(op_blob) = entry.blob.clone() else { continue };
            let signatures = entry.signatures.iter().filter_map(|signature| signature.armored.clone()).collect();
            let op = SignedOp { id: entry.id.clone(), op_blob, signatures };
            bytes += json!(op).to_string().len();
            if bytes > max_bytes && !ops.is_empty() {
                break;
            }
            ops.push(op);
        }
        ops
    }
}

impl Entry {
    /// Whether or not a sweep has come by.
    pub fn status_at(&self, now: Timestamp) -> Status {
        if self.lapses_at().is_some_and(|at| at <= now) { Status::Expired } else { self.status }
    }

    pub fn lapses_at(&self) -> Option<Timestamp> {
        let grace = if self.status == Status::Delivered { RESULT_GRACE_SECONDS } else { 0 };
        self.status.is_open().then(|| self.expires_at.plus_seconds(grace))
    }

    pub fn why_it_lapsed(&self) -> &'static str {
        match self.status {
            Status::PendingSignature => "it was not signed in time",
            Status::Signed => "the agent did not fetch it in time",
            _ => "it was delivered, and the agent gave no result",
        }
    }

    /// Whether desired state or a version target calls for it, so that it is needed while the agent finds it blocked.
    pub fn follows_desired_state(&self) -> bool {
        self.op_type != KEYS_CHANGE
    }

    pub fn is_reissuable(&self, now: Timestamp) -> bool {
        let status = self.status_at(now);
        self.stands_for_change && !status.is_open() && status != Status::Executed
    }

    pub fn is_waiting(&self) -> bool {
        self.status.is_open() || self.stands_for_change
    }

    fn forgotten_at(&self) -> Option<Timestamp> {
        self.finished_at.filter(|_| !self.is_waiting()).map(|at| at.plus_seconds(FINISHED_KEPT_SECONDS))
    }
}

pub const TEXTS: &str = Prefix::OpTexts.as_str();
pub const MARKERS: &str = Prefix::OpenOps.as_str();

#[derive(Serialize, Deserialize)]
pub struct Text {
    pub op_blob: String,
}

pub fn text(id: &str, host: &HostId) -> ObjectKey<Text> {
    ObjectKey::new(format!("{TEXTS}{id}-{}.json", host.key()))
}

pub fn marker(id: &str, host: &HostId) -> ObjectKey<()> {
    ObjectKey::new(format!("{MARKERS}{id}-{}.json", host.key()))
}
