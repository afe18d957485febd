//! Names and ids of hosts.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::CustomerId;
use crate::fields::{Set, checked_text, is_word};

checked_text! {
    HostName,
    schema: {"pattern": "^[A-Za-z0-9_.-]*[A-Za-z0-9_-][A-Za-z0-9_.-]*$", "maxLength": 64},
    rule: "a host's name is 1 to 64 letters, digits, '-', '_' or '.', and not only dots",
    check: |text| is_word(text, 64, b"-_.") && text.contains(|c| c != '.')
}

checked_text! {
    Tag,
    schema: {"pattern": "^[A-Za-z0-9_.:=/-]{1,64}$"},
    rule: "a tag is 1 to 64 letters, digits or - _ . : = /",
    check: |text| is_word(text, 64, b"-_.:=/")
}

pub type Tags = Set<Tag, 32>;

/// `customer~name`, or just the name under the default customer. It keeps the case that it was given, and two ids
/// that differ only in case are the same host.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(extend("pattern" = "^([A-Za-z0-9-]{1,40}~)?[A-Za-z0-9_.-]{1,64}$"))]
pub struct HostId {
    customer: CustomerId,
    name: HostName,
}

impl HostId {
    pub fn new(customer: CustomerId, name: HostName) -> Self {
        Self { customer, name }
    }

    pub fn customer(&self) -> &CustomerId {
        &self.customer
    }

    pub fn name(&self) -> &HostName {
        &self.name
    }

    /// The id as object keys use it: in lower case, and always with the customer.
    pub fn key(&self) -> String {
        format!("{}~{}", self.customer, self.name.as_str().to_ascii_lowercase())
    }
}

impl PartialEq for HostId {
    fn eq(&self, other: &Self) -> bool {
        self.customer == other.customer && self.name.as_str().eq_ignore_ascii_case(other.name.as_str())
    }
}

impl fmt::Display for HostId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.customer.is_default() { self.name.fmt(f) } else { write!(f, "{}~{}", self.customer, self.name) }
    }
}

impl FromStr for HostId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text.split_once('~') {
            Some((customer, name)) => Self::new(customer.to_ascii_lowercase().parse()?, name.parse()?),
            None => Self::new(CustomerId::default(), text.parse()?),
        })
    }
}

impl TryFrom<String> for HostId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<HostId> for String {
    fn from(id: HostId) -> Self {
        id.to_string()
    }
}
