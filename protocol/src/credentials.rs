//! How a caller gets, inspects and replaces its own credential.

use serde::{Deserialize, Serialize};

use crate::{Timestamp, token::Token};

/// The body of `POST /enrol`. It carries a passphrase or an enrolment token, not both.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Enrol {
    /// The new host's name.
    #[cfg_attr(feature = "schema", schemars(pattern(r"^[A-Za-z0-9_.-]{1,64}$")))]
    pub name: String,
    /// Whose passphrase it is; `default` if left out. An enrolment token names its own customer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub customer: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passphrase: Option<Token>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enrolment_token: Option<Token>,
    /// A random secret of 32 characters or more, saved before the request is sent. Sending it again gets a fresh token
    /// for the host that it created, until that host first reports. Without it a lost reply cannot be retried.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub attempt: Option<Token>,
    /// Fingerprints (`SHA256:...`) that the hub's keys must have. This lets an honest hub refuse before it creates
    /// the host. The agent checks the reply itself all the same.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fingerprints: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Enrolled {
    /// The host's id.
    pub host: String,
    pub token: Token,
    pub keys: PinnedKeys,
}

/// Public keys in OpenSSH's form, `ssh-ed25519 AAAA...`, without comments.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct PinnedKeys {
    /// Sign destructive operations.
    pub operational: Vec<String>,
    /// Kept cold. Sign a change of pinned keys and nothing else.
    pub recovery: Vec<String>,
    /// The hub's own, for short-lived commands. Never authorises a destructive change.
    pub command: String,
}

/// The answer to `GET /self`, the one route that does not count as a token's first use.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Whoami {
    /// `user`, `api_token`, `service_account` or `host`.
    pub kind: String,
    pub id: String,
    pub name: String,
    /// API scopes, with `*` spelled out. A host's own token has the report scopes, for that host alone.
    pub scopes: Vec<String>,
    /// A user's role, or a service account's scope.
    pub role: Option<String>,
    /// Null when the caller is not limited to some customers.
    pub customers: Option<Vec<String>>,
    pub expires_at: Option<Timestamp>,
    /// When this token was made, where it is one that can be rotated.
    pub issued_at: Option<Timestamp>,
    /// True while this is a new token whose first use will retire the old one.
    pub pending: bool,
    pub now: Timestamp,
}

/// A token that replaces another. It is shown once.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Rotated {
    pub token: Token,
}
