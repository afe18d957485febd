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
    /// What the hub's keys must be. This lets an honest hub refuse before it creates the host. The agent checks the
    /// reply itself all the same.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fingerprints: Option<Fingerprints>,
    /// Takes over the host of this name, for which an operator has opened a restore window.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub restore: bool,
}

/// Keys by role, as `ssh-keygen -l` prints them: `SHA256:...`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Fingerprints {
    /// All of them: a key that is not listed is a mismatch.
    pub operational: Vec<String>,
    /// All of them, likewise.
    pub recovery: Vec<String>,
    /// Left out, any command key will do.
    pub command: Option<String>,
}

impl Fingerprints {
    /// Names the first difference. An extra key, or a key in another role, would give a hostile hub the power to sign.
    pub fn check(&self, found: &Self) -> Result<(), String> {
        let roles = [
            ("operational", self.operational.as_slice(), found.operational.as_slice()),
            ("recovery", self.recovery.as_slice(), found.recovery.as_slice()),
            (
                "command",
                self.command.as_ref().or(found.command.as_ref()).map_or(&[], std::slice::from_ref),
                found.command.as_slice(),
            ),
        ];
        for (role, expected, found) in roles {
            if let Some(missing) = expected.iter().find(|one| !found.contains(one)) {
                return Err(format!("no {role} key has the fingerprint {missing:.60}"));
            }
            if let Some(extra) = found.iter().find(|one| !expected.contains(one)) {
                return Err(format!("the {role} key {extra} is not among the fingerprints given"));
            }
        }
        Ok(())
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Each letter stands for one key's fingerprint.
    fn keys(operational: &str, recovery: &str, command: &str) -> Fingerprints {
        let each = |letters: &str| letters.chars().map(String::from).collect::<Vec<_>>();
        Fingerprints { operational: each(operational), recovery: each(recovery), command: each(command).pop() }
    }

    #[test]
    fn order_and_an_unnamed_command_key_do_not_matter() {
        assert_eq!(keys("ba", "r", "").check(&keys("ab", "r", "c")), Ok(()));
    }

    #[test]
    fn a_missing_added_or_moved_key_is_named() {
        let cases = [
            (keys("", "r", "c"), "no operational key has the fingerprint a"),
            (keys("ax", "r", "c"), "the operational key x is not among the fingerprints given"),
            (keys("ac", "r", "c"), "the operational key c is not among the fingerprints given"),
            (keys("a", "rx", "c"), "the recovery key x is not among the fingerprints given"),
            (keys("r", "a", "c"), "no operational key has the fingerprint a"),
            (keys("a", "r", "x"), "no command key has the fingerprint c"),
        ];
        for (found, difference) in cases {
            assert_eq!(keys("a", "r", "c").check(&found).unwrap_err(), difference);
        }
    }
}
