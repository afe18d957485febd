//! A host's escrows: its backup keys, wrapped so that the hub cannot open them.
//!
//! They are one object, named after the host's id like its history. So they outlive the host's deletion, and a host
//! that is created again under the same name can be restored from them.

use cairn_model::{ApiError, ApiResult, CustomerId, HostId, Prefix};
use cairn_protocol::{Timestamp, digest, escrow::Escrow};
use cairn_store::{ObjectKey, StoreResult, read_together};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::platform::Hub;

const PREFIX: &str = Prefix::Escrows.as_str();
const MAX_ESCROWS: usize = 100;
/// The limit on all of a host's escrows together, since an agent must be able to read them in one reply.
const MAX_BYTES: usize = 256 << 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct HostEscrows {
    /// In the order of their arrival.
    pub entries: Vec<Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    /// The escrow as the host sent it. The hub cannot verify it.
    pub reported: Escrow,
    pub received_at: Timestamp,
    /// The incarnation of the host that first sent it.
    pub incarnation: String,
}

/// What an incoming escrow added.
#[derive(Debug, PartialEq)]
pub enum News {
    Escrow,
    Repositories,
    Nothing,
}

impl HostEscrows {
    pub fn newest_first(&self) -> impl Iterator<Item = &Escrow> {
        self.entries.iter().rev().map(|entry| &entry.reported)
    }

    pub fn has(&self, key_fingerprint: &str) -> bool {
        self.newest_first().any(|escrow| escrow.key_fingerprint == key_fingerprint)
    }

    /// Adds an escrow, or its new repositories, and returns its entry. After an error, `self` must not be stored.
    pub fn take_in(&mut self, came: &Escrow, incarnation: &str, now: Timestamp) -> ApiResult<(Entry, News)> {
        let known = self.entries.iter().position(|entry| entry.reported.wrapped_key == came.wrapped_key);
        let index = known.unwrap_or(self.entries.len());
        if known.is_none() {
            let reported = Escrow { repositories: Vec::new(), ..came.clone() };
            let incarnation = incarnation.into();
            self.entries.push(Entry { reported, received_at: now, incarnation });
        }
        let stored = &mut self.entries[index].reported;
        if stored.key_fingerprint != came.key_fingerprint {
            let message = format!("this wrapped_key is escrowed already, as the key {}", stored.key_fingerprint);
            return Err(ApiError::conflict("escrow_conflict", message));
        }
        let mut news = if known.is_none() { News::Escrow } else { News::Nothing };
        for repository in &came.repositories {
            if !stored.repositories.contains(repository) {
                stored.repositories.push(repository.clone());
                news = if known.is_none() { News::Escrow } else { News::Repositories };
            }
        }
        if news != News::Nothing {
            self.check_limits()?;
        }
        Ok((self.entries[index].clone(), news))
    }

    fn check_limits(&self) -> ApiResult<()> {
        let limit = if self.entries.len() > MAX_ESCROWS {
            format!("{MAX_ESCROWS} escrows")
        } else if json!(self.entries).to_string().len() > MAX_BYTES {
            format!("{} KiB of escrows", MAX_BYTES >> 10)
        } else {
            return Ok(());
        };
        let advice = "those that it has are kept, and an admin can delete one that is no longer needed";
        Err(ApiError::limit_exceeded(format!("the limit for a host is {limit}: {advice}")))
    }
}

impl Entry {
    /// The escrow's id in the API. It includes the host, so the id alone finds the escrow.
    pub fn id(&self, host: &HostId) -> String {
        format!("{host}~{}", self.short_id())
    }

    pub fn short_id(&self) -> String {
        digest::sha256(self.reported.wrapped_key.as_bytes()).chars().take(16).collect()
    }
}

pub fn key(host: &HostId) -> ObjectKey<HostEscrows> {
    ObjectKey::new(format!("{PREFIX}{}.json", host.key()))
}

pub async fn read(hub: &Hub, host: &HostId) -> StoreResult<HostEscrows> {
    Ok(hub.records.read(&key(host)).await?.unwrap_or_default())
}

/// Refuses while any of the customer's hosts, deleted or not, has an escrow. One may be the only way into a backup.
pub async fn check_none_left(hub: &Hub, customer: &CustomerId) -> ApiResult<()> {
    const HOSTS_NAMED: usize = 20;
    let listed = hub.records.list_all(&format!("{PREFIX}{customer}~")).await?;
    // One that is damaged must refuse too, so it cannot be passed over.
    let read = |key: ObjectKey<HostEscrows>| async move { hub.records.read(&key).await };
    let kept = read_together(listed.iter().map(|entry| read(ObjectKey::new(&entry.key))).collect()).await?;
    let left = listed.iter().zip(kept).filter(|(_, kept)| kept.as_ref().is_some_and(|kept| !kept.entries.is_empty()));
    let hosts: Vec<_> = left.filter_map(|(entry, _)| entry.key.strip_prefix(PREFIX)?.strip_suffix(".json")).collect();
    if hosts.is_empty() {
        return Ok(());
    }
    let more = if hosts.len() > HOSTS_NAMED { format!(" and {} more", hosts.len() - HOSTS_NAMED) } else { "".into() };
    let message = format!(
        "the hub keeps escrows of the deleted hosts {}{more}, which may be the only way into their backups: list them \
         with `cairn recovery escrows HOST`, and have an admin delete each with `cairn recovery delete-escrow ID`",
        hosts[..hosts.len().min(HOSTS_NAMED)].join(", ")
    );
    Err(ApiError::conflict("has_escrows", message))
}

/// Deletes the emptied objects of a customer that has been deleted.
pub async fn forget_customer(hub: &Hub, customer: &CustomerId) -> StoreResult<()> {
    hub.records.delete_all(&hub.records.list_all(&format!("{PREFIX}{customer}~")).await?).await
}

#[cfg(test)]
mod tests {
    use super::*;

    fn escrow(number: usize, repository: String) -> Escrow {
        Escrow {
            key_fingerprint: "0".repeat(32),
            wrapped_key: format!("cairn-escrow-1.{number}"),
            made_at: Timestamp::default(),
            repositories: vec![repository],
            custody: Vec::new(),
        }
    }

    #[test]
    fn past_either_limit_a_new_one_is_refused_and_a_repeat_is_not() {
        for (repository_bytes, fit, limit) in [(1, 100, "100 escrows"), (100_000, 2, "256 KiB")] {
            let mut kept = HostEscrows::default();
            let numbered = |number| escrow(number, "r".repeat(repository_bytes));
            let send = |kept: &mut HostEscrows, number| kept.take_in(&numbered(number), "", Timestamp::default());
            (0..fit).for_each(|number| assert_eq!(send(&mut kept, number).unwrap().1, News::Escrow));
            assert_eq!(send(&mut kept, 0).unwrap().1, News::Nothing);
            assert!(send(&mut kept, fit).err().unwrap().message.contains(limit));
        }
    }
}
