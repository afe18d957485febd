//! Which agent version a host, a tag or a customer should run.

use cairn_protocol::{Timestamp, release::Version};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    access::Reach,
    fields::RecordId,
    ids::{CustomerId, HostId, Tag},
};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "VersionTarget", extend("additionalProperties" = true))]
pub struct Target {
    /// New each time that it is set, which is what makes an agent try again.
    pub id: RecordId,
    pub version: Version,
    /// Just one of these three is set.
    pub host: Option<HostId>,
    pub tag: Option<Tag>,
    pub customer: Option<CustomerId>,
    /// The host's, so that a namesake does not inherit it.
    pub incarnation: Option<String>,
    pub created_at: Timestamp,
}

impl Target {
    pub fn whom(&self) -> String {
        match (&self.host, &self.tag, &self.customer) {
            (Some(host), ..) => format!("host {host}"),
            (_, Some(tag), _) => format!("tag {tag}"),
            (.., Some(customer)) => format!("customer {customer}"),
            (None, None, None) => "nobody".into(),
        }
    }

    pub fn owner(&self) -> Option<&CustomerId> {
        self.host.as_ref().map(HostId::customer).or(self.customer.as_ref())
    }

    /// Whether the caller may see this target. A tag spans customers, so its target needs the whole fleet.
    pub fn is_within(&self, reach: &Reach) -> bool {
        reach.covers_owner(self.owner())
    }
}
