//! A host as the API shows it.

use cairn_model::{CustomerId, Host, HostId, HostName, Tags, host::status::Liveness};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Host")]
pub struct HostView {
    pub id: HostId,
    pub name: HostName,
    pub customer: CustomerId,
    pub tags: Tags,
    /// The host that this one runs on as a guest.
    pub guest_of: Option<HostId>,
    /// It is often off or suspended, so its silence raises no alert.
    pub sleeps: bool,
    #[serde(flatten)]
    pub liveness: Liveness,
    pub created_at: Timestamp,
    pub last_seen_at: Option<Timestamp>,
}

impl HostView {
    pub fn of(host: &Host, last_seen_at: Option<Timestamp>, liveness: Liveness) -> Self {
        Self {
            id: host.id.clone(),
            name: host.id.name().clone(),
            customer: host.id.customer().clone(),
            tags: host.tags.clone(),
            guest_of: host.guest_of.clone(),
            sleeps: host.sleeps,
            liveness,
            created_at: host.created_at,
            last_seen_at,
        }
    }
}
