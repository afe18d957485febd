//! Reads the hub's own keys from the store, and changes which secrets open them.

use cairn_model::{
    ApiError, ApiResult,
    keyring::{HubKeys, HubSecret, Keyring, KeyringError, PURPOSES, Random, Wrapped, key, unwrap},
};
use cairn_store::{Edit, Records, Store, StoreError};

use crate::platform::{
    audit::{self, Audited, Event},
    hub::Hub,
};

pub async fn exists(store: &dyn Store) -> Result<bool, StoreError> {
    Ok(store.get(key().as_str()).await?.is_some())
}

/// An id for the hub that stays the same when it is copied to another store: the id of its first key.
pub async fn hub_id(records: &Records) -> Result<Option<String>, StoreError> {
    Ok(records.read(&key()).await?.and_then(|keyring| Some(keyring.keys.first()?.id.clone())))
}

/// Opens the store's keys, or answers `None` if it has none yet.
pub async fn open(records: &Records, secret: &HubSecret) -> Result<Option<HubKeys>, KeyringError> {
    records.read(&key()).await?.map(|keyring| unwrap(&keyring, secret)).transpose()
}

pub async fn open_or_create(records: &Records, secret: &HubSecret, entropy: &Random) -> Result<HubKeys, KeyringError> {
    let edit = |keyring: Option<Keyring>| match keyring {
        Some(keyring) => unwrap(&keyring, secret).map(Edit::keep),
        None => {
            let master = entropy.bytes();
            let keys = PURPOSES.map(|purpose| Wrapped::new(entropy.id(), purpose, &entropy.bytes(), &master, entropy));
            let wraps = vec![Wrapped::of_master(&master, secret, entropy)];
            let keyring = Keyring { wraps, keys: keys.into() };
            unwrap(&keyring, secret).map(|keys| Edit::write(keyring, keys))
        }
    };
    records.update(&key(), edit).await
}

/// Lets `secret` open the keys too. Answers how many secrets now do.
pub async fn add_secret(hub: &Hub, secret: &HubSecret) -> ApiResult<usize> {
    rewrap(hub, "secret.add", |wraps| {
        if !wraps.iter().any(|wrap| wrap.open_with(secret).is_some()) {
            wraps.push(Wrapped::of_master(&hub.keys.master, secret, &*hub.entropy));
        }
        Ok(())
    })
    .await
}

/// Leaves `secret` as the only one that opens the keys.
///
/// Run by mistake with the old secret, this would lock out every instance that has moved to the new one. So it refuses
/// to drop a newer secret unless `abandon_newer` is set.
pub async fn retire_other_secrets(hub: &Hub, secret: &HubSecret, abandon_newer: bool) -> ApiResult<usize> {
    rewrap(hub, "secret.retire", |wraps| {
        if !abandon_newer && wraps.last().is_some_and(|newest| newest.open_with(secret).is_none()) {
            let advice = "run this with the newest as CAIRN_SECRET, or pass --abandon-newer to go back to this one";
            return Err(ApiError::conflict("newer_secret", format!("a newer secret has been added: {advice}")));
        }
        *wraps = vec![Wrapped::of_master(&hub.keys.master, secret, &*hub.entropy)];
        Ok(())
    })
    .await
}

async fn rewrap(hub: &Hub, action: &str, change: impl Fn(&mut Vec<Wrapped>) -> ApiResult<()>) -> ApiResult<usize> {
    audit::commit(hub, &key(), |keyring| {
        let mut keyring = keyring.ok_or_else(|| ApiError::not_found("keyring"))?;
        change(&mut keyring.wraps)?;
        let count = keyring.wraps.len();
        Ok(Edit::write(keyring, count).audited(Event::of_store_holder(hub, action, "keyring")))
    })
    .await
}
