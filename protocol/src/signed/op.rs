//! A signed op, and the checks that need nothing but its bytes, the pinned keys and the time.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Intent, KeySet, Namespace, OpKind, PublicKey, SignatureFault, canonical, quorum};
use crate::Timestamp;

pub const MAX_OP_BYTES: usize = 64 << 10;
/// How far behind the hub's an agent's clock may be.
pub const CLOCK_TOLERANCE_SECONDS: i64 = 300;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Op {
    pub op_id: String,
    pub op_type: String,
    /// The host's id.
    pub host: String,
    /// The identity that the agent made for itself.
    pub agent: String,
    pub target: String,
    pub params: Value,
    pub nonce: String,
    pub issued_at: Timestamp,
    pub expires_at: Timestamp,
}

/// The agent that an op must be addressed to, and the keys that this agent trusts.
pub struct Addressee<'a> {
    pub host: &'a str,
    pub agent: &'a str,
    pub keys: &'a KeySet,
    pub longest_window_seconds: i64,
}

/// Only [`verify`] makes one. What is left to check is that its nonce is new and that it matches what is planned.
#[derive(Debug)]
pub struct Verified {
    op: Op,
    op_kind: OpKind,
    signers: Vec<PublicKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the op is over the limit of {} KiB", MAX_OP_BYTES >> 10)]
    TooLarge,
    #[error("{0}")]
    Signature(SignatureFault),
    #[error("the op cannot be read: {0}")]
    Malformed(String),
    #[error("a recovery key can sign a change of keys, and nothing else")]
    RecoveryKey,
    #[error("the op is for another host")]
    OtherHost,
    #[error("the op is for another agent, or for this one before it lost its state")]
    OtherAgent,
    #[error("the op lasts longer than the {} hours that this host allows", .longest_seconds / 3600)]
    WindowTooLong { longest_seconds: i64 },
    #[error("the op is dated {seconds} s ahead of this machine's clock")]
    Early { seconds: i64 },
    #[error("the op expired at {at}")]
    Expired { at: Timestamp },
}

impl Op {
    /// The exact text to sign.
    pub fn to_blob(&self) -> Result<String, String> {
        let blob = canonical::write(self)?;
        if blob.len() > MAX_OP_BYTES { Err(Refusal::TooLarge.to_string()) } else { Ok(blob) }
    }

    /// Strict: see [`canonical::read`]. It says nothing of who wrote the text.
    pub fn from_blob(blob: &str) -> Result<(Self, OpKind), Refusal> {
        if blob.len() > MAX_OP_BYTES {
            return Err(Refusal::TooLarge);
        }
        let op: Self = canonical::read(blob).map_err(Refusal::Malformed)?;
        if !(16..=128).contains(&op.nonce.len()) || !(1..=256).contains(&op.op_id.len()) {
            return Err(Refusal::Malformed("a nonce has 16 to 128 bytes, and an id 1 to 256".into()));
        }
        let op_kind = op.intent().op_kind().map_err(Refusal::Malformed)?;
        Ok((op, op_kind))
    }

    /// Fails if the op has expired, or is dated in the future.
    pub fn check_current(&self, now: Timestamp) -> Result<(), Refusal> {
        if now >= self.expires_at {
            Err(Refusal::Expired { at: self.expires_at })
        } else if self.issued_at > now.plus_seconds(CLOCK_TOLERANCE_SECONDS) {
            Err(Refusal::Early { seconds: self.issued_at.seconds_since(now) })
        } else {
            Ok(())
        }
    }

    pub fn intent(&self) -> Intent {
        Intent { op_type: self.op_type.clone(), target: self.target.clone(), params: self.params.clone() }
    }
}

/// Nothing in the blob is parsed until a pinned key is known to have signed it.
pub fn verify(blob: &str, signatures: &[String], to: &Addressee, now: Timestamp) -> Result<Verified, Refusal> {
    if blob.len() > MAX_OP_BYTES {
        return Err(Refusal::TooLarge);
    }
    let pinned = [&to.keys.operational[..], &to.keys.recovery].concat();
    let signers = quorum(signatures, Namespace::Op, blob.as_bytes(), &pinned, 1).map_err(Refusal::Signature)?;
    let (op, op_kind) = Op::from_blob(blob)?;
    check_authority(&op_kind, &signers, to.keys)?;
    if op.host != to.host {
        return Err(Refusal::OtherHost);
    }
    if op.agent != to.agent {
        return Err(Refusal::OtherAgent);
    }
    if op.expires_at > op.issued_at.plus_seconds(to.longest_window_seconds) {
        return Err(Refusal::WindowTooLong { longest_seconds: to.longest_window_seconds });
    }
    op.check_current(now)?;
    Ok(Verified { op, op_kind, signers })
}

fn check_authority(op_kind: &OpKind, signers: &[PublicKey], keys: &KeySet) -> Result<(), Refusal> {
    let is_cold = |signer: &PublicKey| keys.recovery.iter().any(|key| key.shares_secret_with(signer));
    let (found, needed) = (signers.len(), keys.signatures_needed as usize);
    match (signers.iter().any(is_cold), op_kind) {
        (true, OpKind::ChangeKeys(_)) => Ok(()),
        (true, _) => Err(Refusal::RecoveryKey),
        (false, _) if found < needed => Err(Refusal::Signature(SignatureFault::TooFew { found, needed })),
        (false, _) => Ok(()),
    }
}

impl Verified {
    pub fn op(&self) -> &Op {
        &self.op
    }

    pub fn op_kind(&self) -> &OpKind {
        &self.op_kind
    }

    pub fn signers(&self) -> &[PublicKey] {
        &self.signers
    }
}
