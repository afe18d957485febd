//! Blocking a customer. Each of its hosts' records is marked, so that a report learns of it from the read that it
//! makes anyway.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::{CustomerId, key};
use crate::{
    api::{ApiError, ApiResult},
    hosts::{self, Host},
    hub::Hub,
    store::{Edit, Entry, Key, StoreError, StoreResult},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    pub blocked: bool,
    /// Orders a block and an unblock whose marking overlaps.
    revision: u64,
}

impl Standing {
    pub fn set(&mut self, blocked: bool) {
        if self.blocked != blocked {
            *self = Self { blocked, revision: self.revision + 1 };
        }
    }

    pub fn check_not_blocked(self) -> ApiResult<()> {
        if self.blocked {
            Err(ApiError::forbidden("customer_blocked", "this host's customer is blocked"))
        } else {
            Ok(())
        }
    }
}

/// A deleted customer stands as blocked.
pub async fn standing_of(hub: &Hub, id: &CustomerId) -> StoreResult<Standing> {
    Ok(hub.records.read(&key(id)).await?.map(|customer| customer.standing).unwrap_or_default())
}

pub async fn mark_hosts(hub: &Hub, id: &CustomerId) -> StoreResult<()> {
    let standing = standing_of(hub, id).await?;
    let entries = hub.records.list_all(&format!("{}{id}~", hosts::PREFIX)).await?;
    // A damaged record is reported only at the end, so that it does not leave the hosts after it unmarked.
    let mark = |entry: Entry| async move {
        match mark_host(hub, &Key::new(entry.key), standing).await {
            Err(damage @ StoreError::Corrupt { .. }) => Ok(Err(damage)),
            other => other.map(Ok),
        }
    };
    let marked: Vec<StoreResult<()>> = stream::iter(entries).map(mark).buffer_unordered(16).try_collect().await?;
    marked.into_iter().collect()
}

pub async fn mark_host(hub: &Hub, key: &Key<Host>, standing: Standing) -> StoreResult<()> {
    let edit = |host: Option<Host>| {
        let Some(mut host) = host.filter(|host| host.is_live() && host.standing.revision < standing.revision) else {
            return Ok(Edit::keep(()));
        };
        host.standing = standing;
        Ok(Edit::write(host, ()))
    };
    hub.records.update(key, edit).await
}
