//! What a hub keeps so that a lost host's backups can be opened. The hub can open none of it.

use serde::{Deserialize, Serialize};

use crate::Timestamp;

/// Every wrapped key is one word that starts with this, so that it can be found in any text.
pub const WRAPPED_KEY_PREFIX: &str = "cairn-escrow-1.";

/// The body of `POST /escrows`. Sending the same `wrapped_key` again only adds to its `repositories`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Escrow {
    /// Names the backup key: 32 hexadecimal digits.
    pub key_fingerprint: String,
    /// The backup key, under a recovery code.
    pub wrapped_key: String,
    /// By the host's clock.
    pub made_at: Timestamp,
    /// Where the backups are: the `durable_id` of each storage target, a space, and the repository or namespace on it.
    #[serde(default)]
    pub repositories: Vec<String>,
    /// Copies that an operator can open without the code.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub custody: Vec<Custody>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Custody {
    /// The fingerprint of an operator's key: `SHA256:...`.
    pub operator_key: String,
    /// An armored age file, which that key's private half opens.
    pub wrapped_key: String,
}

/// The answer to `POST /enrol/escrows`, newest first.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Escrows {
    pub items: Vec<Escrow>,
}
