//! The output of `logs` commands. It can hold secrets, so it is encrypted, stored separately and soon deleted.

use cairn_model::{HOUR, Host, Prefix, TrustedTime, host::commands::Entry, keyring::Sealed};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use crate::platform::Hub;

const PREFIX: &str = Prefix::CommandLogs.as_str();
/// How long a log is kept after its command's `expires_at`. That time is known in advance, so it can be in the key.
const KEPT_SECONDS: i64 = HOUR;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Tail {
    sealed: Sealed,
}

fn key_at(time: Timestamp) -> String {
    format!("{PREFIX}{:015}", time.millis())
}

fn key(entry: &Entry) -> ObjectKey<Tail> {
    ObjectKey::new(format!("{}-{}.json", key_at(entry.expires_at), entry.id))
}

fn context(host: &Host, entry: &Entry) -> String {
    format!("command-log/{}/{}", host.incarnation, entry.id)
}

pub(super) async fn keep(hub: &Hub, host: &Host, entry: &Entry, log: &str) -> StoreResult<()> {
    let sealed = hub.seal(&context(host, entry), log);
    hub.records.create_once(&key(entry), &Tail { sealed }).await.map(drop)
}

pub(super) async fn read(hub: &Hub, host: &Host, entry: &Entry, now: Timestamp) -> StoreResult<Option<String>> {
    if now.seconds_since(entry.expires_at) >= KEPT_SECONDS {
        return Ok(None);
    }
    let tail = hub.records.read(&key(entry)).await?;
    Ok(tail.and_then(|tail| hub.unseal(&context(host, entry), &tail.sealed)))
}

pub async fn expire(hub: &Hub, time: &TrustedTime) -> StoreResult<()> {
    let old = hub.records.list_range(PREFIX, None, Some(&key_at(time.ago(KEPT_SECONDS)))).await?;
    hub.records.delete_all(&old).await
}
