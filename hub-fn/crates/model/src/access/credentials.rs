//! The credentials that a user has created, directly or through an API token. Deleting the user revokes them.

use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::user::UserName;
use crate::{actor::Actor, ids::CustomerId};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "UsersCredential")]
pub struct Credential {
    pub kind: Kind,
    /// Of the token or the account, or of the customer or host that it is for.
    pub id: String,
    pub name: String,
    pub customer: Option<CustomerId>,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "UsersCredentialKind")]
pub enum Kind {
    ApiToken,
    /// The secret that the user got by rotating another's API token.
    RotatedApiToken,
    ServiceAccount,
    /// The token that the user got by renewing another's account.
    RenewedServiceAccount,
    EnrolmentToken,
    Passphrase,
    RestoreWindow,
    /// One that the host has not used yet. The token that a host uses is the host's, and stays.
    StagedHostToken,
}

impl Kind {
    pub fn of(self, id: impl ToString, name: impl ToString, customer: Option<&CustomerId>) -> Credential {
        Credential { kind: self, id: id.to_string(), name: name.to_string(), customer: customer.cloned() }
    }

    /// The audit log's action for revoking a credential of this kind.
    pub fn action(self) -> &'static str {
        match self {
            Self::ApiToken => "token.delete",
            Self::RotatedApiToken => "token.revoke_secret",
            Self::ServiceAccount => "service_account.delete",
            Self::RenewedServiceAccount => "service_account.revoke_secret",
            Self::EnrolmentToken => "enrolment_token.delete",
            Self::Passphrase => "customer.delete_passphrase",
            Self::RestoreWindow => "restore.close",
            Self::StagedHostToken => "host.revoke_secret",
        }
    }
}

/// Whose credentials to look for: a user, and the API tokens that the user created.
pub struct Maker {
    pub user: UserName,
    /// When the user was created. Older credentials belong to an earlier user of the same name.
    pub since: Timestamp,
    pub tokens: Vec<String>,
}

impl Maker {
    /// Whether `actor`, acting at `at`, was this user or one of their tokens.
    pub fn was(&self, actor: Option<&Actor>, at: Timestamp) -> bool {
        actor.is_some_and(|actor| match actor.kind.as_str() {
            "user" => actor.id == self.user.as_str() && at >= self.since,
            "api_token" => self.tokens.contains(&actor.id),
            _ => false,
        })
    }
}

/// A record that can hold credentials.
pub trait HoldsCredentials: Serialize + DeserializeOwned + Clone {
    fn key(&self) -> ObjectKey<Self>;

    /// Revokes the credentials in this record that `maker` created and that still work, and returns them.
    fn revoke_from(&mut self, maker: &Maker, now: Timestamp) -> Vec<Credential>;
}
