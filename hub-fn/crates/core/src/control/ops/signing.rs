//! Checks a posted signature as the agent will, and collects signatures until there are enough.

use axum::http::StatusCode;
use cairn_model::{
    ApiError, ApiResult,
    host::ops::{Entry, KEYS_CHANGE, Signature, Status},
};
use cairn_protocol::signed::{KeySet, MAX_SIGNATURES, Namespace, PublicKey, Refusal, SignatureFault, signer_of};

use super::{
    Draft,
    transitions::{already_finished, audit},
};

/// The key that made the signature, whether or not it is pinned.
pub fn signer(armored: &str, blob: &str) -> ApiResult<PublicKey> {
    if armored.contains("PRIVATE KEY") {
        return Err(refused("that is a private key, which must never leave your machine: send the .sig file"));
    }
    signer_of(armored, Namespace::Op, blob.as_bytes()).map_err(|fault| {
        let is_over = |ending: &&str| signer_of(armored, Namespace::Op, format!("{blob}{ending}").as_bytes()).is_ok();
        if ["\n", "\r\n"].iter().any(is_over) {
            refused(format!("{fault}, but over them and a trailing newline: save op_blob without one, as `jq -j` does"))
        } else {
            refused(fault)
        }
    })
}

/// `key` is the one that [`signer`] found, and `pinned` is what the agent last reported.
pub fn add(
    draft: &mut Draft,
    id: &str,
    blob: &str,
    (key, armored): (&PublicKey, &str),
    pinned: Option<&KeySet>,
) -> ApiResult<()> {
    let entry = draft.managed.ops.find(id)?;
    let has_signed = entry.signatures.iter().any(|signature| signature.key == *key);
    match entry.status_at(draft.now()) {
        Status::Signed | Status::Delivered | Status::Executed if has_signed => return Ok(()),
        status if !status.is_open() => return Err(already_finished(status)),
        _ => {}
    }
    let pinned = pinned.ok_or_else(keys_unknown)?;
    check_authority(entry, key, pinned)?;
    if entry.status != Status::PendingSignature {
        return Ok(());
    }
    // An agent refuses an op that carries any signature by a key which it no longer pins.
    let mut signatures = entry.signatures.clone();
    signatures.retain(|signature| check_authority(entry, &signature.key, pinned).is_ok());
    if !signatures.iter().any(|signature| signature.key.shares_secret_with(key)) {
        signatures.push(Signature { key: key.clone(), armored: Some(armored.to_owned()) });
    }
    if signatures.len() > MAX_SIGNATURES {
        return Err(refused(SignatureFault::TooLarge));
    }
    let needed = pinned.signatures_needed.max(1);
    let is_enough = is_recovery(key, pinned) || signatures.len() >= needed as usize;
    if is_enough || signatures != entry.signatures {
        draft.managed.ops.set_signatures(id, signatures, needed, is_enough.then_some(blob));
        audit(draft, id, if is_enough { "op.signed" } else { "op.add_signature" });
    }
    Ok(())
}

pub fn check_authority(entry: &Entry, key: &PublicKey, pinned: &KeySet) -> ApiResult<()> {
    if !pinned.operational.contains(key) && !pinned.recovery.contains(key) {
        Err(refused(SignatureFault::NotPinned(key.fingerprint())))
    } else if is_recovery(key, pinned) && entry.op_type != KEYS_CHANGE {
        Err(refused(Refusal::RecoveryKey))
    } else {
        Ok(())
    }
}

fn is_recovery(key: &PublicKey, pinned: &KeySet) -> bool {
    pinned.recovery.iter().any(|cold| cold.shares_secret_with(key))
}

pub fn keys_unknown() -> ApiError {
    ApiError::conflict("keys_unknown", "the host's last report does not say which keys its agent has pinned")
}

fn refused(fault: impl ToString) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, "invalid_signature", fault.to_string())
}
