//! Action keys: named secrets that actions can read, encrypted in the store. The API calls them "keys".

pub mod api;

use cairn_model::{Actor, KeyName, Note, Prefix, keyring::Sealed};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreError, StoreResult, damaged::unless_damaged};
use serde::{Deserialize, Serialize};

use crate::platform::Hub;

const PREFIX: &str = Prefix::ActionKeys.as_str();

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ActionKey {
    name: KeyName,
    description: Option<Note>,
    /// `None` once it is deleted.
    sealed: Option<Sealed>,
    updated_at: Timestamp,
    updated_by: Actor,
}

impl ActionKey {
    /// Decrypts the value. `name` is the requested one, so a record that was copied over another does not decrypt.
    fn open(&self, hub: &Hub, name: &KeyName) -> StoreResult<Option<String>> {
        let key = key(name);
        let damage = || StoreError::corrupt(key.as_str(), "it does not decrypt");
        self.sealed.as_ref().map(|sealed| hub.unseal(key.as_str(), sealed).ok_or_else(damage)).transpose()
    }
}

fn key(name: &KeyName) -> ObjectKey<ActionKey> {
    ObjectKey::new(format!("{PREFIX}{}.json", name.as_str().to_ascii_lowercase()))
}

/// The values of these keys, for masking in output. Missing and damaged keys are skipped: no action can have read them.
pub async fn values(hub: &Hub, names: &[KeyName]) -> StoreResult<Vec<String>> {
    let mut values = Vec::new();
    for name in names {
        let value =
            hub.records.read(&key(name)).await.and_then(|found| found.map_or(Ok(None), |it| it.open(hub, name)));
        values.extend(unless_damaged(value)?);
    }
    Ok(values)
}
