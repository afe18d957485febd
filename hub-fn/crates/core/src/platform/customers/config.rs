//! Encrypts and decrypts guest config documents, which may hold secrets.

use cairn_model::keyring::Sealed;
use cairn_store::{StoreError, StoreResult};
use serde_json::{Map, Value, json};

use crate::platform::hub::Hub;

pub type Document = Map<String, Value>;

/// Encrypts a document for the record at `key`. An empty document gives `None`.
pub fn seal(hub: &Hub, key: &str, document: &Document) -> Option<Sealed> {
    (!document.is_empty()).then(|| hub.seal(&context(key), &json!(document).to_string()))
}

pub fn open(hub: &Hub, key: &str, sealed: Option<&Sealed>) -> StoreResult<Document> {
    let Some(sealed) = sealed else { return Ok(Document::new()) };
    let document = hub.unseal(&context(key), sealed).and_then(|plain| serde_json::from_str(&plain).ok());
    document.ok_or_else(|| StoreError::corrupt(key, "its config cannot be decrypted"))
}

fn context(key: &str) -> String {
    format!("guest config {key}")
}
