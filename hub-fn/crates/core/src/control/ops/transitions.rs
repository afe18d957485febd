//! Making an op, and moving it from one status to the next. Each step leaves an audit event.

use cairn_model::{
    calendar::HOUR,
    error::{ApiError, ApiResult},
    fields::is_word,
    host::ops::{self, Entry, KEYS_CHANGE, Status, Text, digest_of},
    settings::Settings,
};
use cairn_protocol::{
    orders::{MAX_ORDERS_BYTES, SignedOp},
    report::Report,
    signed::{Intent, KeySet, Op},
};
use serde_json::json;

use super::{Draft, objects, summary};
use crate::control;

/// The rest is for the other orders.
const MAX_BYTES_IN_ORDERS: usize = MAX_ORDERS_BYTES / 3 * 2;
/// For an identity, a target and a guest's name, which the host's record repeats.
const MAX_NAME_BYTES: usize = 256;

/// The agent that an op is for, as it last described itself.
pub struct Recipient {
    pub(super) identity: String,
    pub(super) keys: Option<KeySet>,
    life_hours: u32,
}

impl Recipient {
    pub fn of(report: &Report, settings: &Settings) -> Option<Self> {
        let identity = report.agent.as_ref()?.identity.clone().filter(|it| (1..=MAX_NAME_BYTES).contains(&it.len()))?;
        let management = report.management.as_ref();
        let longest = management.map(|it| it.policy.max_op_hours).filter(|hours| *hours > 0);
        let life_hours = settings.op_life_hours.get().min(longest.unwrap_or(u32::MAX));
        Some(Self { identity, keys: management.and_then(|it| it.keys.clone()), life_hours })
    }
}

/// An op that is not in the ledger yet.
pub(super) struct NewOp {
    entry: Entry,
    op_blob: String,
}

impl NewOp {
    pub fn of(draft: &Draft, to: &Recipient, intent: &Intent) -> ApiResult<Self> {
        let unfit = |why: &str| ApiError::invalid(format!("no op can be made of this change: {why}"));
        if !is_word(&intent.op_type, 64, b"._-") || intent.target.len() > MAX_NAME_BYTES {
            return Err(unfit("its type or its target is malformed"));
        }
        let now = draft.now();
        let op = Op {
            op_id: objects::new_id(now.seconds(), draft.managed.ops.made, draft.entropy().bytes()),
            op_type: intent.op_type.clone(),
            host: draft.host.to_string(),
            agent: to.identity.clone(),
            target: intent.target.clone(),
            params: intent.params.clone(),
            nonce: hex::encode(draft.entropy().bytes::<16>()),
            issued_at: now,
            expires_at: now.plus_seconds(i64::from(to.life_hours) * HOUR),
        };
        let op_blob = op.to_blob().map_err(|why| unfit(&why))?;
        let entry = Entry {
            digest: digest_of(&op.agent, intent).ok_or_else(|| unfit("it is not canonical"))?,
            guest: op.params["guest"].as_str().filter(|name| name.len() <= MAX_NAME_BYTES).map(Into::into),
            summary: summary::of(intent),
            status: Status::PendingSignature,
            message: None,
            created_at: now,
            expires_at: op.expires_at,
            delivered_at: None,
            finished_at: None,
            stands_for_change: op.op_type != KEYS_CHANGE,
            signatures_needed: to.keys.as_ref().map_or(1, |keys| keys.signatures_needed.max(1)),
            signatures: Vec::new(),
            blob: None,
            id: op.op_id,
            op_type: op.op_type,
            target: op.target,
            agent: op.agent,
        };
        Ok(Self { entry, op_blob })
    }

    /// Answers with its id.
    pub fn enter(self, draft: &mut Draft) -> String {
        let (id, ledger) = (self.entry.id.clone(), &mut draft.managed.ops);
        ledger.made = ledger.made.wrapping_add(1);
        for earlier in ledger.entries.iter_mut().filter(|earlier| earlier.digest == self.entry.digest) {
            earlier.stands_for_change = false;
        }
        ledger.entries.push(self.entry);
        draft.attach(&ops::text(&id, &draft.host), &Text { op_blob: self.op_blob });
        draft.attach(&ops::marker(&id, &draft.host), &());
        change(draft, &id, "op.create", |_| ());
        id
    }
}

pub(super) fn change(draft: &mut Draft, id: &str, action: &str, apply: impl FnOnce(&mut Entry)) {
    let Some(entry) = draft.managed.ops.entries.iter_mut().find(|entry| entry.id == id) else { return };
    apply(entry);
    let signed_by: Vec<_> = entry.signatures.iter().map(|signature| signature.key.fingerprint()).collect();
    let detail = json!({
        "host": draft.host, "op_type": entry.op_type, "summary": entry.summary,
        "status": entry.status, "message": entry.message, "signed_by": signed_by,
    });
    draft.audit(action, id, detail);
}

pub fn finish(draft: &mut Draft, id: &str, status: Status, message: &str) {
    let now = draft.now();
    change(draft, id, &format!("op.{}", status.name()), |entry| {
        (entry.status, entry.finished_at, entry.blob) = (status, Some(now), None);
        entry.message = Some(control::ops::one_line(message)).filter(|message| !message.is_empty());
        entry.signatures.iter_mut().for_each(|signature| signature.armored = None);
    });
}

/// An op lapses by the clock, but loses its signatures only once its time has been seen to pass.
pub fn expire(draft: &mut Draft) {
    let time = draft.time.clone();
    expire_if(draft, |entry| entry.lapses_at().is_some_and(|at| time.has_run_out(entry.created_at, at)));
}

/// Finishes those of the lapsed ops that are chosen.
pub(super) fn expire_if(draft: &mut Draft, is_chosen: impl Fn(&Entry) -> bool) {
    let now = draft.now();
    let lapsed = draft.managed.ops.entries.iter().filter(|it| it.status_at(now) != it.status && is_chosen(it));
    let lapsed: Vec<_> = lapsed.map(|entry| (entry.id.clone(), entry.why_it_lapsed())).collect();
    for (id, why) in lapsed {
        finish(draft, &id, Status::Expired, why);
    }
}

/// The ops for an agent's orders. Each is on record as delivered before it leaves.
pub fn deliver(draft: &mut Draft) -> Vec<SignedOp> {
    let now = draft.now();
    let ops = draft.managed.ops.to_send(MAX_BYTES_IN_ORDERS, now);
    for id in draft.managed.ops.ids(|entry| entry.status == Status::Signed && ops.iter().any(|op| op.id == entry.id)) {
        change(draft, &id, "op.delivered", |entry| (entry.status, entry.delivered_at) = (Status::Delivered, Some(now)));
    }
    ops
}
