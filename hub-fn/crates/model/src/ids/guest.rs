//! A guest's id: its host's, a dot, and its name.

use std::{fmt, str::FromStr};

use cairn_protocol::{desired::Name, guest};
use schemars::JsonSchema;
use serde::Serialize;

use super::HostId;

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(into = "String")]
#[schemars(with = "String")]
pub struct GuestId {
    pub host: HostId,
    pub name: Name,
}

impl GuestId {
    pub fn new(host: &HostId, name: &Name) -> Self {
        Self { host: host.clone(), name: name.clone() }
    }

    /// The id as object keys use it: in lower case, and always with the customer.
    pub fn key(&self) -> String {
        guest::id(&self.host.key(), self.name.as_str())
    }
}

impl fmt::Display for GuestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&guest::id(&self.host.to_string(), self.name.as_str()))
    }
}

impl FromStr for GuestId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (host, name) = text.rsplit_once('.').ok_or("a guest's id is its host's, a dot and its name")?;
        Ok(Self { host: host.parse()?, name: name.parse()? })
    }
}

impl From<GuestId> for String {
    fn from(id: GuestId) -> Self {
        id.to_string()
    }
}
