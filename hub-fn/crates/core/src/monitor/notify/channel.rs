//! A channel: where messages go, and which notices it wants. All channels share one object, so routing costs one read.

use cairn_model::{Label, Prefix, RecordId, keyring::Sealed};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreError, StoreResult};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    fields::{Field, Options, Secrets},
    routing::Routing,
    services::ChannelKind,
};
use crate::platform::Hub;

pub const MAX_CHANNELS: usize = 50;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Channels {
    pub channels: Vec<Channel>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Channel {
    pub id: RecordId,
    pub name: Label,
    pub kind: ChannelKind,
    pub routing: Routing,
    pub options: Options,
    pub sealed: Option<Sealed>,
    /// The address at which the hub was reached when the channel was last saved, unless that was on loopback.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hub_url: Option<String>,
    /// Counts edits. A queue that is backing off tries again at once after one.
    pub revision: u64,
    pub created_at: Timestamp,
}

impl Channel {
    pub fn serves_operators(&self) -> bool {
        !self.kind.takes(Field::To) || !self.options.to.is_empty()
    }

    /// The hub's address in the links of its messages.
    pub fn links_to(&self, hub: &Hub) -> Option<String> {
        hub.options.public_url.as_ref().map(ToString::to_string).or_else(|| self.hub_url.clone())
    }

    pub fn secrets(&self, hub: &Hub) -> Option<Secrets> {
        serde_json::from_str(&hub.unseal(&self.context(), self.sealed.as_ref()?)?).ok()
    }

    pub fn seal(&mut self, hub: &Hub, secrets: &Secrets) {
        self.sealed = Some(hub.seal(&self.context(), &json!(secrets).to_string()));
    }

    /// The options that decide which server is sent the secrets. Changing this text makes stored secrets unreadable.
    pub fn destination(&self) -> String {
        let Options { base_url, ca_pem, host, port, security, .. } = &self.options;
        json!([self.kind, base_url, ca_pem, host, port, security.unwrap_or_default()]).to_string()
    }

    /// The secrets are encrypted under this context, so changing the destination in the store makes them unreadable.
    fn context(&self) -> String {
        format!("channel {} {}", self.id, self.destination())
    }
}

pub fn key() -> ObjectKey<Channels> {
    Prefix::Channels.key()
}

/// While their object is damaged, these are the channels that this process knew last.
pub async fn all(hub: &Hub) -> StoreResult<Vec<Channel>> {
    match hub.records.read(&key()).await {
        Err(damage @ StoreError::Corrupt { .. }) => Ok(hub.records.last_good(&key()).ok_or(damage)?.channels),
        read => Ok(read?.unwrap_or_default().channels),
    }
}

/// For each channel that has secrets, whether they open.
pub async fn check_secrets(hub: &Hub) -> StoreResult<Vec<StoreResult<()>>> {
    let check = |channel: &Channel| {
        let (key, cause) = (format!("{}#{}", key().as_str(), channel.id), "its secrets cannot be decrypted".into());
        channel.secrets(hub).map(drop).ok_or(StoreError::Corrupt { key, cause })
    };
    Ok(all(hub).await?.iter().filter(|channel| channel.sealed.is_some()).map(check).collect())
}
