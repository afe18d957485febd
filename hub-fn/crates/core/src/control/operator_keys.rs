//! The public halves of operators' signing keys, which an agent pins when it enrols. Changing them here changes nothing
//! on hosts that are already enrolled.

use cairn_model::{ApiError, ApiResult, Label, Prefix, RecordId};
use std::collections::BTreeMap;

use cairn_protocol::{
    Timestamp,
    credentials::{Fingerprints, PinnedKeys},
};
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use ssh_key::{
    Algorithm, HashAlg, PublicKey,
    public::{Ed25519PublicKey, KeyData},
};

use crate::platform::{Call, Created, Hub, Json, NoContent, audit, quota};

pub const MAX_KEYS: usize = 32;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Registry {
    keys: Vec<OperatorKey>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("additionalProperties" = true))]
pub struct OperatorKey {
    pub id: RecordId,
    pub name: Label,
    pub role: KeyRole,
    pub public_key: String,
    /// As `ssh-keygen -l` prints it.
    pub fingerprint: String,
    pub created_at: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum KeyRole {
    Operational,
    Recovery,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewOperatorKey {
    pub name: Label,
    pub role: KeyRole,
    /// The line in an OpenSSH `.pub` file: Ed25519, in a file or on a hardware key.
    #[schemars(example = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIGh4ZXhhbXBsZWV4YW1wbGVleGFtcGxlZXhhbXBs")]
    pub public_key: String,
}

#[derive(Serialize, JsonSchema)]
pub struct OperatorKeys {
    pub items: Vec<OperatorKey>,
    /// Always null: there is one page.
    pub next: Option<String>,
    pub command_key: String,
    pub command_key_fingerprint: String,
}

fn key() -> ObjectKey<Registry> {
    Prefix::OperatorKeys.key()
}

pub async fn list(call: Call, (): ()) -> ApiResult<Json<OperatorKeys>> {
    read(&call.hub).await.map(Json)
}

pub async fn create(call: Call, Json(new): Json<NewOperatorKey>) -> ApiResult<Created<OperatorKey>> {
    let (public_key, fingerprint) = describe(parse(&new.public_key)?)?;
    let id = RecordId::random(&*call.hub.entropy);
    let added = OperatorKey { id, name: new.name, role: new.role, public_key, fingerprint, created_at: call.now };
    audit::change(&call.hub, &key(), |registry| {
        if let Some(same) = registry.keys.iter().find(|known| known.fingerprint == added.fingerprint) {
            return Err(ApiError::conflict("already_exists", format!("that key is registered as {}", same.name)));
        }
        quota::check_room(registry.keys.len(), MAX_KEYS, "keys")?;
        registry.keys.push(added.clone());
        Ok((Created(added.clone()), call.event("operator_key.create", &added.id).with(json!(added))))
    })
    .await
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    audit::change(&call.hub, &key(), |registry| {
        let index = registry.keys.iter().position(|known| known.id.as_str() == call.id);
        let removed = registry.keys.remove(index.ok_or_else(|| ApiError::not_found("operator key"))?);
        Ok((NoContent, call.event("operator_key.delete", &call.id).with(json!(removed))))
    })
    .await
}

/// The keys for a new host to pin. Fails if they differ from the fingerprints that it expects.
pub async fn to_pin(hub: &Hub, expected: Option<&Fingerprints>) -> ApiResult<PinnedKeys> {
    let keys = read(hub).await?;
    let of_role = |role| -> (Vec<String>, Vec<String>) {
        let keys = keys.items.iter().filter(|key| key.role == role);
        keys.map(|key| (key.public_key.clone(), key.fingerprint.clone())).unzip()
    };
    let mut found = Fingerprints { command: Some(keys.command_key_fingerprint), ..Fingerprints::default() };
    let (operational, recovery);
    (operational, found.operational) = of_role(KeyRole::Operational);
    (recovery, found.recovery) = of_role(KeyRole::Recovery);
    if let Some(Err(difference)) = expected.map(|expected| expected.check(&found)) {
        return Err(ApiError::conflict("fingerprint_mismatch", format!("the hub's keys differ: {difference}")));
    }
    Ok(PinnedKeys { operational, recovery, command: keys.command_key })
}

/// The keys' names, by fingerprint.
pub async fn names(hub: &Hub) -> ApiResult<BTreeMap<String, String>> {
    Ok(read(hub).await?.items.into_iter().map(|key| (key.fingerprint, key.name.to_string())).collect())
}

/// The public command key, as an OpenSSH line and a fingerprint.
pub fn command_key(hub: &Hub) -> ApiResult<(String, String)> {
    describe(Ed25519PublicKey(hub.keys.commands.signing_key().verifying_key().to_bytes()).into())
}

/// The line of a `.pub` file, without its comment.
pub fn without_comment(line: &str) -> ApiResult<String> {
    Ok(describe(parse(line)?)?.0)
}

async fn read(hub: &Hub) -> ApiResult<OperatorKeys> {
    let (command_key, command_key_fingerprint) = command_key(hub)?;
    let items = hub.records.read(&key()).await?.unwrap_or_default().keys;
    Ok(OperatorKeys { items, next: None, command_key, command_key_fingerprint })
}

fn parse(line: &str) -> ApiResult<KeyData> {
    if line.contains("PRIVATE KEY") {
        return Err(ApiError::invalid(
            "that is a private key, which must never leave your machine: send the .pub file",
        ));
    }
    if cairn_protocol::text::trim(line).contains(['\n', '\r']) {
        return Err(ApiError::invalid("public_key has more than one line: register one key at a time"));
    }
    let words: Vec<&str> = cairn_protocol::text::trim(line).split_whitespace().take(2).collect();
    let key = PublicKey::from_openssh(&words.join(" "));
    // The library does not know every algorithm, so a sound key of another kind can fail here too.
    let key = key.map_err(|error| {
        ApiError::invalid(format!("public_key is not the line in the .pub file of `ssh-keygen -t ed25519`: {error}"))
    })?;
    match key.algorithm() {
        Algorithm::Ed25519 | Algorithm::SkEd25519 => Ok(key.key_data().clone()),
        other => {
            Err(ApiError::invalid(format!("{other} keys are not accepted: make one with `ssh-keygen -t ed25519`")))
        }
    }
}

/// The key's line and its fingerprint.
fn describe(key: KeyData) -> ApiResult<(String, String)> {
    let fingerprint = key.fingerprint(HashAlg::Sha256).to_string();
    Ok((PublicKey::from(key).to_openssh().map_err(ApiError::internal)?, fingerprint))
}
