//! A host's ops as its record holds them, and their transitions. An op's text is in an object of its own.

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
    signed::{Intent, KeySet, Op, PublicKey, canonical},
};
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use strum::{IntoStaticStr, VariantArray};

/// How many of a host's blocked changes can have an op at once, open or not.
pub const MAX_WAITING: usize = 32;
const FINISHED_KEPT: usize = 32;
const FINISHED_KEPT_SECONDS: i64 = 7 * DAY;
/// An agent may start an op just before it expires, and reports the result only while the op is in its orders.
const RESULT_GRACE_SECONDS: i64 = HOUR;

/// For an identity, a target and a guest's name, which the host's record repeats.
pub const MAX_NAME_BYTES: usize = 256;

pub const KEYS_CHANGE: &str = "keys.change";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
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
    pub fn is_open(self) -> bool {
        self.is_undelivered() || self == Self::Delivered
    }

    pub fn is_undelivered(self) -> bool {
        matches!(self, Self::PendingSignature | Self::Signed)
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    /// Oldest first.
    entries: Vec<Entry>,
    /// How many ops were made, modulo 256. It orders the ids of one second.
    made: u8,
}

/// One op. A ledger lends its entries only for reading, so they change through its methods alone.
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
    delivered_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    /// While this is true, the op's change gets no new op unless an operator asks, even after this one has finished.
    stands_for_change: bool,
    pub signatures_needed: u32,
    pub signatures: Vec<Signature>,
    /// The op's text, kept here from signing until it finishes, so that a poll needs no other object.
    blob: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub key: PublicKey,
    /// Dropped when the op finishes, since anyone who had it could use a withdrawn op until it expires.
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

    /// Ids sort by time, and within one second by the order in which they were made.
    pub fn next_id(&self, now: Timestamp, random: [u8; 5]) -> String {
        format!("{:08x}{:02x}{}", now.seconds() as u32, self.made, hex::encode(random))
    }

    /// The new op takes the place of any earlier one for the same change.
    pub fn add(&mut self, entry: Entry) {
        self.made = self.made.wrapping_add(1);
        for earlier in self.entries.iter_mut().filter(|earlier| earlier.digest == entry.digest) {
            earlier.stands_for_change = false;
        }
        self.entries.push(entry);
    }

    pub fn is_full(&self) -> bool {
        self.entries.iter().filter(|entry| entry.is_waiting()).count() >= MAX_WAITING
    }

    /// Whether the change has an op: one that is open, or one that has finished and was not released.
    pub fn has_op_for(&self, digest: &str) -> bool {
        self.entries.iter().any(|entry| entry.is_waiting() && entry.digest == digest)
    }

    /// Lets the changes of the chosen finished ops get new ones.
    pub fn release(&mut self, is_chosen: impl Fn(&Entry) -> bool) {
        for entry in self.entries.iter_mut().filter(|entry| !entry.status.is_open() && is_chosen(entry)) {
            entry.stands_for_change = false;
        }
    }

    /// `blob` is the op's text once it has enough signatures, which makes it `signed`.
    pub fn set_signatures(&mut self, id: &str, signatures: Vec<Signature>, needed: u32, blob: Option<&str>) {
        let Some(entry) = self.find_mut(id) else { return };
        (entry.signatures, entry.signatures_needed) = (signatures, needed);
        if let Some(blob) = blob {
            (entry.status, entry.blob) = (Status::Signed, Some(blob.to_owned()));
        }
    }

    /// Returns the ops to send, and the ids of those that are sent for the first time.
    pub fn deliver(&mut self, max_bytes: usize, now: Timestamp) -> (Vec<SignedOp>, Vec<String>) {
        let ops = self.to_send(max_bytes, now);
        let first_sent = self.ids(|entry| entry.status == Status::Signed && ops.iter().any(|op| op.id == entry.id));
        for entry in self.entries.iter_mut().filter(|entry| first_sent.contains(&entry.id)) {
            (entry.status, entry.delivered_at) = (Status::Delivered, Some(now));
        }
        (ops, first_sent)
    }

    pub fn finish(&mut self, id: &str, status: Status, message: String, now: Timestamp) {
        let Some(entry) = self.find_mut(id) else { return };
        (entry.status, entry.finished_at, entry.blob) = (status, Some(now), None);
        entry.message = Some(message).filter(|message| !message.is_empty());
        entry.signatures.iter_mut().for_each(|signature| signature.armored = None);
    }

    fn find_mut(&mut self, id: &str) -> Option<&mut Entry> {
        self.entries.iter_mut().find(|entry| entry.id == id)
    }

    /// The signed ops that have no result yet, oldest first, as far as they fit. The first is sent whatever its size.
    fn to_send(&self, max_bytes: usize, now: Timestamp) -> Vec<SignedOp> {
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
    /// `None` if the op's parameters have no canonical form.
    pub fn new(op: Op, summary: String, signatures_needed: u32) -> Option<Self> {
        Some(Self {
            digest: digest_of(&op.agent, &op.intent())?,
            guest: op.params["guest"].as_str().filter(|name| name.len() <= MAX_NAME_BYTES).map(Into::into),
            summary,
            status: Status::PendingSignature,
            message: None,
            created_at: op.issued_at,
            expires_at: op.expires_at,
            delivered_at: None,
            finished_at: None,
            stands_for_change: op.op_type != KEYS_CHANGE,
            signatures_needed,
            signatures: Vec::new(),
            blob: None,
            id: op.op_id,
            op_type: op.op_type,
            target: op.target,
            agent: op.agent,
        })
    }

    /// Whether the agent's result should replace the op's status.
    pub fn accepts_result(&self, result: Status) -> bool {
        match self.status {
            // A store that was restored from a backup may not know of the delivery.
            Status::Signed | Status::Delivered => true,
            // The record says that nothing was done, so it is corrected if something was.
            Status::Expired | Status::Withdrawn | Status::Rejected => {
                self.delivered_at.is_some() && matches!(result, Status::Executed | Status::Failed)
            }
            Status::PendingSignature | Status::Executed | Status::Failed => false,
        }
    }

    /// Refuses to reissue an op whose change is no longer wanted. `agent` and `pinned` are from the last report.
    pub fn check_still_needed(&self, agent: &str, pinned: Option<&KeySet>) -> ApiResult<()> {
        let why = if self.agent != agent {
            "the host's agent has a new identity since this op was made"
        } else if !self.stands_for_change && self.status == Status::Executed {
            "this op has been carried out"
        } else if !self.stands_for_change && self.follows_desired_state() {
            "its change is no longer waiting, or has a newer op"
        } else if self.op_type == KEYS_CHANGE && pinned.is_some_and(|keys| keys.durable_id() != self.target) {
            "the pinned keys have changed since this op was made: ask for a new change of keys"
        } else {
            return Ok(());
        };
        Err(ApiError::conflict("op_not_needed", why))
    }

    /// An op is expired as soon as its time is up, even if no sweep has recorded that yet.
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

    /// Whether desired state or a version target asks for the op. Such an op is needed for as long as the agent reports
    /// its change as blocked.
    pub fn follows_desired_state(&self) -> bool {
        self.op_type != KEYS_CHANGE
    }

    pub fn is_reissuable(&self, now: Timestamp) -> bool {
        let status = self.status_at(now);
        self.stands_for_change && !status.is_open() && status != Status::Executed
    }

    fn is_waiting(&self) -> bool {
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
