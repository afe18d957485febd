//! Lets a destructive change through only with an op for exactly that change. In order:
//!
//! 1. size, signature, namespace and pinned key, then a strict parse;
//! 2. this host, this agent, the time window, and a nonce never seen;
//! 3. the op's intent equals the planned one;
//! 4. the nonce is on the disk before anything is done.
//!
//! Every change needs its undo points too, or an op that does without them. A driver takes only a [`Cleared`], and only
//! this module can make one.

pub mod journal;

use cairn_protocol::{
    Timestamp, desired, digest,
    orders::{OpOutcome, OpResult, SignedOp},
    plan::Change,
    signed::{self, Addressee, Intent, OpKind, Refusal, Verified},
};

use self::journal::{Journal, Progress};
use crate::{log, manage::undo::cover::Covered};

/// The gate of one pass.
pub struct Gate<'a> {
    /// `None` if the gate is shut: then it lets only benign changes through.
    journal: Option<Journal>,
    clock: &'a dyn Fn() -> Timestamp,
    /// The ops that passed steps 1 and 2, each with the id that it was delivered under.
    waiting: Vec<(String, Verified)>,
    /// The ids of ops that were begun before a crash, with their nonces.
    interrupted: Vec<(String, String)>,
    results: Vec<OpResult>,
}

/// An op that passed all four steps. Hand it back to [`Gate::finish`].
#[must_use]
pub struct Permit {
    id: String,
    verified: Verified,
}

/// A change that may be made.
pub struct Cleared<'a> {
    change: &'a Change,
    spec: Option<&'a desired::Guest>,
}

impl<'a> Gate<'a> {
    /// A gate for when the keys or the journal cannot be trusted. It answers no op, so the hub sends them again.
    pub fn shut(clock: &'a dyn Fn() -> Timestamp) -> Self {
        Self { journal: None, clock, waiting: Vec::new(), interrupted: Vec::new(), results: Vec::new() }
    }

    pub fn open(ops: &[SignedOp], to: &Addressee, journal: Journal, clock: &'a dyn Fn() -> Timestamp) -> Self {
        let mut gate = Self::shut(clock);
        for op in ops {
            gate.admit(op, to, &journal);
        }
        Self { journal: Some(journal), ..gate }
    }

    fn admit(&mut self, op: &SignedOp, to: &Addressee, journal: &Journal) {
        // Answer from the journal first. The hub resends an op until it has the result, by when the op may no longer
        // verify.
        let digest = digest::sha256(op.op_blob.as_bytes());
        if let Some(entry) = journal.entries().iter().find(|entry| entry.digest == digest && entry.op_id == op.id) {
            match &entry.progress {
                Progress::Ended(outcome, message) => self.answer(&op.id, *outcome, message),
                Progress::Begun(_) => self.interrupted.push((op.id.clone(), entry.nonce.clone())),
            }
            return;
        }
        match signed::verify(&op.op_blob, &op.signatures, to, (self.clock)()) {
            Ok(verified) => match journal.check_unused(verified.op()) {
                Ok(()) => self.waiting.push((op.id.clone(), verified)),
                Err(fault) => self.answer(&op.id, OpOutcome::Rejected, &fault),
            },
            Err(refusal @ Refusal::Expired { .. }) => self.answer(&op.id, OpOutcome::Expired, &refusal.to_string()),
            Err(refusal) => self.answer(&op.id, OpOutcome::Rejected, &refusal.to_string()),
        }
    }

    /// The intents of the verified ops that are still unused.
    pub fn offered(&self) -> Vec<Intent> {
        self.waiting.iter().map(|(_, verified)| verified.op().intent()).collect()
    }

    /// Steps 3 and 4. `None` if no op allows this.
    pub fn permit(&mut self, planned: &Intent) -> Option<Permit> {
        let at = self.waiting.iter().position(|(_, verified)| verified.op().intent() == *planned)?;
        let (id, verified) = self.waiting.remove(at);
        let (op, now) = (verified.op(), (self.clock)());
        // The op may have expired since the pass began.
        if now >= op.expires_at {
            self.answer(&id, OpOutcome::Expired, &Refusal::Expired { at: op.expires_at }.to_string());
            return None;
        }
        if let Err(fault) = self.journal.as_mut()?.begin(op, now) {
            self.answer(&id, OpOutcome::Rejected, &fault);
            return None;
        }
        let signers: Vec<_> = verified.signers().iter().map(|key| key.fingerprint()).collect();
        log::info(&format!("carrying out the op {} ({}), signed by {}", op.op_id, op.op_type, signers.join(" and ")));
        Some(Permit { id, verified })
    }

    pub fn finish(&mut self, permit: Permit, outcome: &Result<(), String>) {
        let (outcome, message) = match outcome {
            Ok(()) => (OpOutcome::Executed, format!("carried out at {}", (self.clock)())),
            Err(fault) => (OpOutcome::Failed, fault.clone()),
        };
        self.record(&permit.verified.op().nonce, outcome, &message);
        self.answer(&permit.id, outcome, &message);
    }

    pub fn now(&self) -> Timestamp {
        (self.clock)()
    }

    /// Runs `apply` if the change is benign or has its op, and if it has its undo points or an op that waives them.
    /// Returns `None` if the change has to wait.
    ///
    /// `cover` has the change's undo points, or else what an op must say to do without them.
    pub fn let_through(
        &mut self,
        change: &Change,
        spec: Option<&desired::Guest>,
        cover: Result<&Covered, &Intent>,
        apply: impl FnOnce(&Cleared) -> Result<(), String>,
    ) -> Option<Result<(), String>> {
        let (needed, offered) = ([change.intent(), cover.err().cloned()], self.offered());
        // If the change needs two ops, neither is used until both are there.
        if !needed.iter().flatten().all(|intent| offered.contains(intent)) {
            return None;
        }
        let permits: Vec<_> = needed.iter().flatten().map(|intent| self.permit(intent)).collect();
        let is_allowed = permits.iter().all(Option::is_some);
        let outcome = is_allowed.then(|| apply(&Cleared { change, spec }));
        let told = outcome.clone().unwrap_or_else(|| Err("the other op that its change needs has lapsed".into()));
        permits.into_iter().flatten().for_each(|permit| self.finish(permit, &told));
        outcome
    }

    /// Settles the ops that a crash cut short, and never runs them again. `is_done` looks at the machine, and answers
    /// `None` where it cannot tell. Call this before anything is changed.
    pub fn account_for_crash(&mut self, is_done: impl Fn(&Intent) -> Option<bool>) {
        self.settle(&|intent| match is_done(intent)? {
            true => Some((OpOutcome::Executed, "the agent stopped while carrying it out, and then found it done")),
            false => Some((OpOutcome::Failed, "the agent stopped before it had finished: reissue it to try again")),
        });
    }

    /// Gives their results to the ops that an earlier process began.
    pub fn settle<'m>(&mut self, result_of: &dyn Fn(&Intent) -> Option<(OpOutcome, &'m str)>) {
        for entry in self.journal.as_ref().map(|journal| journal.entries().to_vec()).unwrap_or_default() {
            let Progress::Begun(intent) = &entry.progress else { continue };
            let Some((outcome, message)) = result_of(intent) else { continue };
            self.record(&entry.nonce, outcome, message);
            for (id, _) in self.interrupted.clone().iter().filter(|(_, nonce)| *nonce == entry.nonce) {
                self.answer(id, outcome, message);
            }
        }
    }

    /// Drops the unused ops unanswered. They come again, and are checked afresh.
    pub fn defer_unused(&mut self) {
        self.waiting.clear();
    }

    /// Rejects the unused ops that are surely not needed, and returns all results. The hub sends the other ops again.
    pub fn close(mut self, is_surely_unplanned: impl Fn(&Intent, &OpKind) -> bool) -> Vec<OpResult> {
        for (id, verified) in std::mem::take(&mut self.waiting) {
            if is_surely_unplanned(&verified.op().intent(), verified.op_kind()) {
                self.answer(&id, OpOutcome::Rejected, "the op matches no change that is planned on this host");
            }
        }
        self.results
    }

    /// If this fails the entry stays as begun, and a later pass looks at what happened.
    fn record(&mut self, nonce: &str, outcome: OpOutcome, message: &str) {
        let now = (self.clock)();
        if let Some(Err(fault)) = self.journal.as_mut().map(|journal| journal.end(nonce, outcome, message, now)) {
            log::warn(&fault);
        }
    }

    fn answer(&mut self, id: &str, outcome: OpOutcome, message: &str) {
        self.results.push(OpResult { id: format!("{id:.256}"), outcome, message: format!("{message:.500}") });
    }
}

impl Permit {
    pub fn op_kind(&self) -> &OpKind {
        self.verified.op_kind()
    }

    #[cfg(feature = "actions")]
    pub fn expires_at(&self) -> Timestamp {
        self.verified.op().expires_at
    }
}

impl Cleared<'_> {
    pub fn change(&self) -> &Change {
        self.change
    }

    /// The guest's desired spec. A guest that is to be removed has none.
    pub fn spec(&self) -> Result<&desired::Guest, String> {
        self.spec.ok_or_else(|| "the guest has no spec".into())
    }
}
