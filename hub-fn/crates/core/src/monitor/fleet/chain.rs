//! Finding shards, and splitting them without a transaction.
//!
//! Each shard names the next. A split writes its new shards first, and takes effect in the one write that shortens the
//! old shard and points it at them. The index lists the shards so that they can be read at once; it may lag, since a
//! reader follows the chain past any that it lacks.

use cairn_model::{DAY, Host, Prefix};
use std::collections::BTreeSet;

use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreResult, Stored};
use serde::{Deserialize, Serialize};

use super::{
    HostlessAlerts, Shard,
    shard::{Link, MAX_ROWS, PREFIX},
};
use crate::platform::{Call, Hub};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Index {
    links: BTreeSet<Link>,
}

/// The keys from one shard's start up to the next shard in the index. After a split it holds several shards, until the
/// index has caught up.
#[derive(Clone, Debug)]
pub struct Span {
    link: Link,
    until: Option<Link>,
}

fn index_key() -> ObjectKey<Index> {
    Prefix::FleetIndex.key()
}

pub async fn spans(hub: &Hub) -> StoreResult<Vec<Span>> {
    Ok(Span::between(hub.records.read(&index_key()).await?.unwrap_or_default().links))
}

impl Span {
    /// The spans that the index's links divide all keys into.
    pub(super) fn between(known: BTreeSet<Link>) -> Vec<Self> {
        let links: Vec<Link> = [Link::first()].into_iter().chain(known).collect();
        let span = |(index, link): (usize, &Link)| Self { link: link.clone(), until: links.get(index + 1).cloned() };
        links.iter().enumerate().map(span).collect()
    }

    pub fn key(&self) -> ObjectKey<Shard> {
        self.link.key()
    }

    pub fn start(&self) -> &str {
        &self.link.from
    }

    pub fn end(&self) -> Option<&str> {
        self.until.as_ref().map(|until| until.from.as_str())
    }

    pub fn overlaps(&self, lowest: &str, highest: &str) -> bool {
        self.start() <= highest && self.end().is_none_or(|end| lowest < end)
    }

    /// The empty shard to use if this one has never been written, or has been lost.
    pub fn blank(&self) -> Shard {
        Shard::with(Default::default(), self.until.clone())
    }

    /// The part of the span that comes after this shard of it, if it has been split.
    pub fn after(&self, shard: &Shard) -> Option<Self> {
        let is_within =
            |next: &Link| self.start() < next.from.as_str() && self.end().is_none_or(|end| *next.from < *end);
        shard.next.clone().filter(is_within).map(|link| Self { link, until: self.until.clone() })
    }

    pub async fn read(self, hub: &Hub) -> StoreResult<Vec<Shard>> {
        let (mut shards, mut rest) = (Vec::new(), Some(self));
        while let Some(span) = rest {
            let shard = hub.records.read(&span.key()).await?.unwrap_or_else(|| span.blank());
            rest = span.after(&shard);
            shards.push(shard);
        }
        Ok(shards)
    }

    /// Adds a shard that the index lacked, and that was found by following the chain.
    pub async fn add_to_index(&self, hub: &Hub) -> StoreResult<()> {
        add_to_index(hub, std::slice::from_ref(&self.link)).await
    }
}

async fn add_to_index(hub: &Hub, links: &[Link]) -> StoreResult<()> {
    let add = |index: &mut Index| {
        let known = index.links.len();
        index.links.extend(links.iter().cloned());
        index.links.len() > known
    };
    hub.records.amend_or_default(&index_key(), add).await
}

/// The span of the shard that holds a key. A split may move the key at any time.
pub async fn locate(hub: &Hub, key: &str) -> StoreResult<Span> {
    Ok(load(hub, key).await?.0)
}

async fn load(hub: &Hub, key: &str) -> StoreResult<(Span, Option<Stored<Shard>>)> {
    let nearest = spans(hub).await?.into_iter().rfind(|span| span.start() <= key);
    let mut span = nearest.unwrap_or(Span { link: Link::first(), until: None });
    loop {
        let stored = hub.records.load(&span.key()).await?;
        match stored.as_ref().map(Stored::data).filter(|shard| !shard.covers(key)).and_then(|shard| span.after(shard)) {
            Some(further) => span = further,
            None => return Ok((span, stored)),
        }
    }
}

/// `change` says whether it changed anything.
async fn edit(hub: &Hub, key: &str, change: impl Fn(&mut Shard) -> bool) -> StoreResult<()> {
    // A split may move the key, so this tries again. If it gives up, the next sweep makes the change.
    for _ in 0..3 {
        let (span, stored) = load(hub, key).await?;
        let apply = |shard: Option<Shard>| {
            let Some(mut shard) = Some(shard.unwrap_or_else(|| span.blank())).filter(|shard| shard.covers(key)) else {
                return StoreResult::Ok(Edit::keep(None));
            };
            let (has_changed, rows) = (change(&mut shard), Some(shard.rows.len()));
            Ok(Edit::write_if(has_changed, shard, rows))
        };
        if let Some(rows) = hub.records.update_from(&span.key(), stored, apply).await? {
            return split_if_large(hub, &span, rows).await;
        }
    }
    Ok(())
}

/// Updates a host's row at once. The host's record is already committed, so after a failure the next sweep does it.
pub async fn note_host(hub: &Hub, host: &Host) {
    let (key, now) = (host.id.key(), hub.clock.now());
    if let Err(error) = edit(hub, &key, |shard| shard.update_row(host, now)).await {
        tracing::warn!(%error, host = %host.id, "the fleet will show this change after the next sweep");
    }
}

/// Makes each sweep check an API token, a service account or the geo rules, until it finds no cause for an alert.
pub async fn track_hostless(hub: &Hub, record: &str) {
    if let Err(error) = edit(hub, "", |shard| shard.hostless.records.insert(record.into())).await {
        tracing::warn!(%error, "an alert about no host may come up to an hour late");
    }
}

/// The alerts that have no host.
pub async fn hostless(hub: &Hub) -> StoreResult<HostlessAlerts> {
    Ok(hub.records.read(&Link::first().key()).await?.unwrap_or_default().hostless)
}

/// Changes the shard that has those alerts. `change` says whether it changed anything.
pub async fn edit_first_shard(hub: &Hub, change: impl Fn(&mut Shard) -> bool) -> StoreResult<()> {
    edit(hub, "", change).await
}

/// `rows` is how many the shard had when it was last written.
pub async fn split_if_large(hub: &Hub, span: &Span, rows: usize) -> StoreResult<()> {
    if rows <= MAX_ROWS {
        return Ok(());
    }
    let Some(stored) = hub.records.load(&span.key()).await? else { return Ok(()) };
    let (mut shortened, mut links) = (stored.data().clone(), Vec::new());
    for (link, part) in shortened.split(|| format!("{}-{}", name_at(hub.clock.now()), hub.entropy.id())) {
        hub.records.create_once(&link.key(), &part).await?;
        links.push(link);
    }
    // Writes only over the version that was split. If that has changed, the new shards are orphans and the next writer
    // splits.
    let mut once = Some(shortened).filter(|_| !links.is_empty());
    let shorten = |_| StoreResult::Ok(once.take().map_or(Edit::keep(false), |shard| Edit::write(shard, true)));
    if hub.records.update_from(&span.key(), Some(stored), shorten).await? {
        add_to_index(hub, &links).await?;
    }
    Ok(())
}

fn name_at(time: Timestamp) -> String {
    format!("{:015}", time.millis())
}

/// Deletes the shards of splits that never took effect, and began before `cutoff`.
pub async fn forget_orphans(hub: &Hub, cutoff: Timestamp) -> StoreResult<()> {
    let old_enough = format!("{PREFIX}{}", name_at(cutoff));
    let mut suspects = hub.records.list_range(PREFIX, None, Some(&old_enough)).await?;
    let spans = spans(hub).await?;
    suspects.retain(|entry| spans.iter().all(|span| span.key().as_str() != entry.key));
    for span in spans {
        if suspects.is_empty() {
            break;
        }
        for link in span.read(hub).await?.into_iter().filter_map(|shard| shard.next) {
            suspects.retain(|entry| entry.key != link.key().as_str());
        }
    }
    hub.records.delete_all(&suspects).await
}

/// The hourly check of all tokens could be too late for one that expires within a day.
pub async fn track_token_expiry(call: &Call, record: &str, expires_at: Option<Timestamp>) {
    if expires_at.is_some_and(|at| at.seconds_since(call.now) < DAY) {
        track_hostless(&call.hub, record).await;
    }
}
