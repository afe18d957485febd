//! An op as callers see it.

use std::collections::BTreeMap;

use cairn_model::{
    ApiError, ApiResult, CustomerId, Host, HostId, Scope, hidden,
    host::ops::{self, Entry, Status},
};
use cairn_protocol::{
    Timestamp,
    signed::{KeySet, PublicKey},
};
use cairn_store::damaged::unless_damaged;
use futures_util::{StreamExt, TryStreamExt, stream};
use schemars::JsonSchema;
use serde::Serialize;

use super::signing;
use crate::{
    control::operator_keys,
    platform::{Call, Hub},
    telemetry::reports::head,
};

/// These types of op quote an action's parameters or a guest's variables. Only a signer sees the secrets in them.
const QUOTING: [&str; 3] = ["action.run", "guest.rebuild", "guest.replace"];
const HEADS_AT_ONCE: usize = 16;

#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "Op")]
pub struct OpView {
    pub id: String,
    pub status: Status,
    /// The exact text to sign.
    pub op_blob: String,
    pub op_type: String,
    pub host: HostId,
    pub customer: CustomerId,
    /// In the hub's words. Only `op_blob` says what a signature allows.
    pub summary: String,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub finished_at: Option<Timestamp>,
    /// Why it finished as it did.
    pub message: Option<String>,
    /// It has ended, and its change still waits for an op.
    pub reissuable: bool,
    pub signatures_needed: u32,
    /// Fingerprints.
    pub signed_by: Vec<String>,
    /// The pinned keys that could still sign it.
    pub waiting_for: Vec<Signer>,
}

#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "OpSigner")]
pub struct Signer {
    pub fingerprint: String,
    /// As it is registered at `/operator-keys`.
    pub name: Option<String>,
}

pub async fn one(call: &Call, host: &Host, id: &str) -> ApiResult<OpView> {
    many(call, &[(host, host.managed.ops.find(id)?)]).await?.pop().ok_or_else(|| ApiError::not_found("op"))
}

/// Leaves out an op that has been forgotten since its host's record was read.
pub(super) async fn many(call: &Call, ops: &[(&Host, &Entry)]) -> ApiResult<Vec<OpView>> {
    let hub = &*call.hub;
    let (mut texts, mut unsigned) = (Vec::new(), BTreeMap::new());
    for (host, entry) in ops {
        texts.push(ops::text(&entry.id, &host.id));
        if entry.status_at(call.now) == Status::PendingSignature {
            unsigned.insert(host.id.key(), Host::clone(host));
        }
    }
    let texts = hub.records.read_all(texts).await?;
    let names = if unsigned.is_empty() { BTreeMap::new() } else { operator_keys::names(hub).await? };
    let read = |(key, host): (String, Host)| async move { pinned_keys(hub, &host).await.map(|keys| (key, keys)) };
    let pinned: BTreeMap<_, _> = stream::iter(unsigned).map(read).buffered(HEADS_AT_ONCE).try_collect().await?;

    let views = ops.iter().zip(texts).filter_map(|((host, entry), text)| {
        let status = entry.status_at(call.now);
        let has_lapsed = status != entry.status;
        let pinned = pinned.get(&host.id.key()).and_then(Option::as_ref).filter(|_| status == Status::PendingSignature);
        let named =
            |key: &PublicKey| Signer { name: names.get(&key.fingerprint()).cloned(), fingerprint: key.fingerprint() };
        let (mut op_blob, mut summary) = (text?.op_blob, entry.summary.clone());
        if QUOTING.contains(&entry.op_type.as_str()) && !call.caller.holds(Scope::OpsSign) {
            if let Ok(mut op) = serde_json::from_str::<serde_json::Value>(&op_blob)
                && op["params"]["parameters"].is_string()
            {
                hidden::hide_in_params(&mut op["params"]);
                op_blob = op.to_string();
            }
            [&mut op_blob, &mut summary].into_iter().for_each(hidden::hide_in_text);
        }
        Some(OpView {
            id: entry.id.clone(),
            status,
            op_blob,
            op_type: entry.op_type.clone(),
            host: host.id.clone(),
            customer: host.id.customer().clone(),
            summary,
            created_at: entry.created_at,
            expires_at: entry.expires_at,
            finished_at: if has_lapsed { entry.lapses_at() } else { entry.finished_at },
            message: if has_lapsed { Some(entry.why_it_lapsed().into()) } else { entry.message.clone() },
            reissuable: entry.is_reissuable(call.now),
            signatures_needed: pinned.map_or(entry.signatures_needed, |keys| keys.signatures_needed.max(1)),
            signed_by: entry.signatures.iter().map(|signature| signature.key.fingerprint()).collect(),
            waiting_for: pinned.into_iter().flat_map(|keys| yet_to_sign(entry, keys)).map(named).collect(),
        })
    });
    Ok(views.collect())
}

/// One host's damaged head must not hide the others' ops.
pub async fn pinned_keys(hub: &Hub, host: &Host) -> ApiResult<Option<KeySet>> {
    Ok(unless_damaged(head::report_of(hub, host).await)?.and_then(|report| report.management?.keys))
}

pub(super) fn yet_to_sign<'a>(entry: &'a Entry, pinned: &'a KeySet) -> impl Iterator<Item = &'a PublicKey> {
    pinned.operational.iter().chain(&pinned.recovery).filter(move |key| {
        let has_signed = entry.signatures.iter().any(|signature| signature.key.shares_secret_with(key));
        !has_signed && signing::check_authority(entry, key, pinned).is_ok()
    })
}
