//! One published state, as it is stored. It is never rewritten.

use std::collections::BTreeMap;

use cairn_model::{Actor, Host, HostId, host::desired, keyring::Sealed};
use cairn_protocol::{
    Timestamp,
    desired::{Desired, Salt},
    diff::Difference,
    token::Token,
};
use cairn_store::{ObjectKey, StoreError, StoreResult};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::UNCHANGED;
use crate::{control::ops::Author, platform::Hub};

#[derive(Serialize, Deserialize)]
pub struct Revision {
    pub id: String,
    pub generation: u64,
    pub published_at: Timestamp,
    pub actor: Actor,
    pub changes: Vec<Difference>,
    /// The state, with the placeholder in place of each secret.
    pub state: Desired,
    secrets: Sealed,
}

#[derive(Serialize, Deserialize)]
struct Secrets {
    salt: Salt,
    by_path: BTreeMap<String, Token>,
}

/// A state with its secrets in the clear.
pub struct Unsealed {
    pub state: Desired,
    pub salt: Salt,
}

impl Revision {
    /// The revision after the host's current one.
    pub fn next(author: &Author, host: &Host, plain: &Unsealed, changes: Vec<Difference>) -> Self {
        let hub = author.hub;
        let (mut state, id) = (plain.state.clone(), hub.entropy.id());
        let by_path = take_secrets(&mut state);
        let secrets = json!(Secrets { salt: plain.salt.clone(), by_path }).to_string();
        let secrets = hub.seal(&context(host, &id), &secrets);
        let generation = host.desired_generation() + 1;
        Self { id, generation, published_at: author.now, actor: author.actor.clone(), changes, state, secrets }
    }

    pub fn unseal(self, hub: &Hub, host: &Host) -> StoreResult<Unsealed> {
        let Self { id, mut state, secrets, .. } = self;
        let damaged = || damage(host, &id, "its secrets cannot be decrypted");
        let plain = hub.unseal(&context(host, &id), &secrets).ok_or_else(damaged)?;
        let Secrets { salt, mut by_path } = serde_json::from_str(&plain).map_err(|_| damaged())?;
        for (path, secret) in state.secrets_mut() {
            *secret = by_path.remove(&path).ok_or_else(damaged)?;
        }
        Ok(Unsealed { state, salt })
    }
}

/// Takes the secrets out of a state, and leaves the placeholder for each.
pub fn take_secrets(state: &mut Desired) -> BTreeMap<String, Token> {
    let take = |(path, secret): (String, &mut Token)| (path, std::mem::replace(secret, Token::new(UNCHANGED)));
    state.secrets_mut().into_iter().map(take).collect()
}

pub fn key(host: &HostId, id: &str) -> ObjectKey<Revision> {
    ObjectKey::new(desired::revision_object(host, id))
}

/// Reads a revision. A missing one is an error and never an empty state, which would ask to remove every guest.
pub async fn read(hub: &Hub, host: &Host, id: &str) -> StoreResult<Revision> {
    hub.records.read(&key(&host.id, id)).await?.ok_or_else(|| damage(host, id, "it is missing"))
}

fn context(host: &Host, id: &str) -> String {
    format!("desired {} {} {id}", host.id.key(), host.incarnation)
}

fn damage(host: &Host, id: &str, cause: &str) -> StoreError {
    StoreError::corrupt(key(&host.id, id).as_str(), cause)
}
