//! One version of a guest config, as a host's guests fetch it. It is immutable, and kept while a guest may need it.

use std::collections::BTreeSet;

use cairn_model::{ApiResult, Host, HostId, host::desired::ConfigVersion, keyring::Sealed};
use cairn_protocol::{
    desired::{Desired, Salt},
    digest,
    guest_env::CONFIG_VARIABLE,
};
use cairn_store::{ObjectKey, StoreError, StoreResult};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    control::{config_documents::merged, ops::Draft},
    platform::Hub,
};

/// The exact text that a guest fetches, and its digest.
pub struct Rendered {
    text: String,
    pub sha256: String,
}

#[derive(Serialize, Deserialize)]
pub struct Stored {
    text: Sealed,
}

pub async fn read(hub: &Hub, host: &Host, version: &ConfigVersion) -> StoreResult<String> {
    let key = ObjectKey::<Stored>::new(version.object(&host.id));
    let damage = |cause: &str| StoreError::corrupt(key.as_str(), cause);
    let stored = hub.records.read(&key).await?.ok_or_else(|| damage("it is missing"))?;
    hub.unseal(&context(host, &version.sha256), &stored.text).ok_or_else(|| damage("it cannot be decrypted"))
}

pub fn is_wanted(state: &Desired) -> bool {
    state.guests.iter().any(|guest| guest.config)
}

/// Renders the host's config. `None`, with no request to the store, if no guest asks for one.
pub async fn render(hub: &Hub, host: &HostId, state: &Desired, salt: &Salt) -> ApiResult<Option<Rendered>> {
    if !is_wanted(state) {
        return Ok(None);
    }
    // The digest is shown in ops. Without a salt, whoever reads one could test guesses at a secret in the config.
    let text = json!({"config": merged(hub, host.customer()).await?, "salt": salt.conceal("guest config")}).to_string();
    Ok(Some(Rendered { sha256: digest::sha256(text.as_bytes()), text }))
}

/// Replaces `config: true` with an environment variable that holds the config's digest, which any agent understands.
pub fn as_served(mut state: Desired, sha256: Option<&str>) -> Desired {
    for guest in state.guests.iter_mut().filter(|guest| guest.config) {
        guest.config = false;
        guest.env.extend(sha256.map(|sha256| (CONFIG_VARIABLE.to_owned(), sha256.to_owned())));
    }
    state
}

/// Adds the config of a state that is being published, and drops the versions that no guest needs.
pub fn follow_publication(draft: &mut Draft, hub: &Hub, host: &Host, state: &Desired, config: Option<&Rendered>) {
    let mut versions = std::mem::take(&mut draft.managed.configs);
    if let Some(Rendered { text, sha256 }) = config {
        let known = versions.iter().position(|version| version.sha256 == *sha256).map(|at| versions.remove(at));
        let mut version = known.unwrap_or_else(|| {
            let (sha256, id) = (sha256.clone(), hub.entropy.id());
            let version = ConfigVersion { sha256, id, guests: BTreeSet::new() };
            let text = hub.seal(&context(host, &version.sha256), text);
            draft.attach(&ObjectKey::new(version.object(&host.id)), &Stored { text });
            version
        });
        version.guests = state.guests.iter().filter(|guest| guest.config).map(|guest| guest.name.clone()).collect();
        versions.insert(0, version);
    }
    draft.managed.configs = versions;
    draft.managed.drop_unused_configs(config.is_some());
}

fn context(host: &Host, sha256: &str) -> String {
    format!("guest config {} {} {sha256}", host.id.key(), host.incarnation)
}
