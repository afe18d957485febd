//! Making an op, and moving it from one status to the next. Each step leaves an audit event.

use cairn_model::{
    ApiError, ApiResult, HOUR, Settings,
    fields::is_word,
    host::ops::{self, Entry, MAX_NAME_BYTES, Status, Text},
};
use cairn_protocol::{
    orders::{MAX_ORDERS_BYTES, OpOutcome, OpResult, SignedOp},
    report::Report,
    signed::{Intent, KeySet, Op},
};
use serde_json::json;

use super::{Draft, summary};

/// Ops may fill two thirds of the orders. Commands and executions need the rest.
const MAX_BYTES_IN_ORDERS: usize = MAX_ORDERS_BYTES / 3 * 2;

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
            op_id: draft.managed.ops.next_id(now, draft.entropy().bytes()),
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
        let signatures_needed = to.keys.as_ref().map_or(1, |keys| keys.signatures_needed.max(1));
        let entry = Entry::new(op, summary::of(intent), signatures_needed);
        Ok(Self { entry: entry.ok_or_else(|| unfit("it is not canonical"))?, op_blob })
    }

    /// Adds the op to the ledger, and returns its id.
    pub fn enter(self, draft: &mut Draft) -> String {
        let id = self.entry.id.clone();
        draft.managed.ops.add(self.entry);
        draft.attach(&ops::text(&id, &draft.host), &Text { op_blob: self.op_blob });
        draft.attach(&ops::marker(&id, &draft.host), &());
        audit(draft, &id, "op.create");
        id
    }
}

/// Records a step that the op has just taken.
pub(super) fn audit(draft: &mut Draft, id: &str, action: &str) {
    let Ok(entry) = draft.managed.ops.find(id) else { return };
    let signed_by: Vec<_> = entry.signatures.iter().map(|signature| signature.key.fingerprint()).collect();
    let detail = json!({
        "host": draft.host, "op_type": entry.op_type, "summary": entry.summary,
        "status": entry.status, "message": entry.message, "signed_by": signed_by,
    });
    draft.audit(action, id, detail);
}

pub(super) fn finish(draft: &mut Draft, id: &str, status: Status, message: &str) {
    let now = draft.now();
    draft.managed.ops.finish(id, status, summary::one_line(message), now);
    audit(draft, id, &format!("op.{}", status.name()));
}

/// Takes in a result from the agent's report. The agent repeats it for as long as the op is in its orders.
pub fn record_result(draft: &mut Draft, result: &OpResult) {
    let status = match result.outcome {
        OpOutcome::Executed => Status::Executed,
        OpOutcome::Failed => Status::Failed,
        OpOutcome::Expired => Status::Expired,
        OpOutcome::Rejected => Status::Rejected,
    };
    if draft.managed.ops.find(&result.id).is_ok_and(|entry| entry.accepts_result(status)) {
        finish(draft, &result.id, status, &result.message);
    }
}

/// Withdraws an op at the request of the operator `name`. Safe to repeat.
pub(super) fn withdraw_by(draft: &mut Draft, id: &str, name: &str) -> ApiResult<()> {
    let why = match draft.managed.ops.find(id)?.status_at(draft.now()) {
        Status::Withdrawn => return Ok(()),
        Status::PendingSignature | Status::Signed => format!("withdrawn by {name}"),
        Status::Delivered => {
            format!("withdrawn by {name} after it was delivered, so the agent may have carried it out")
        }
        other => return Err(already_finished(other)),
    };
    finish(draft, id, Status::Withdrawn, &why);
    Ok(())
}

pub(super) fn already_finished(status: Status) -> ApiError {
    ApiError::conflict("op_finished", format!("the op is no longer open: its status is {}", status.name()))
}

/// Records the expiry of ops, which drops their signatures. It goes by trusted time, so that a clock which jumps ahead
/// and back costs no signature.
pub(super) fn expire(draft: &mut Draft) {
    let time = draft.time.clone();
    expire_if(draft, |entry| entry.lapses_at().is_some_and(|at| time.has_run_out(entry.created_at, at)));
}

/// Records the expiry of the chosen ops, if their time is up by the clock.
pub(super) fn expire_if(draft: &mut Draft, is_chosen: impl Fn(&Entry) -> bool) {
    let now = draft.now();
    for id in draft.managed.ops.ids(|entry| entry.status_at(now) != entry.status && is_chosen(entry)) {
        let why = draft.managed.ops.find(&id).map(Entry::why_it_lapsed).unwrap_or_default();
        finish(draft, &id, Status::Expired, why);
    }
}

/// The ops for an agent's orders. Each is recorded as delivered before it is sent.
pub fn deliver(draft: &mut Draft) -> Vec<SignedOp> {
    let now = draft.now();
    let (ops, first_sent) = draft.managed.ops.deliver(MAX_BYTES_IN_ORDERS, now);
    first_sent.iter().for_each(|id| audit(draft, id, "op.delivered"));
    ops
}
