//! Who did something, as records and the audit log name them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Actor {
    /// `user`, `api_token`, `service_account`, `host`, `execution`, `enrolment_token`, `restore_token`,
    /// `passphrase`, `store_holder`, `hub` or `anonymous`.
    pub kind: String,
    pub id: String,
    pub name: String,
}

impl Actor {
    pub fn new(kind: &str, id: impl ToString, name: impl ToString) -> Self {
        Self { kind: kind.into(), id: id.to_string(), name: name.to_string() }
    }
}
