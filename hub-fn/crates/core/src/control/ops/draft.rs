//! Commits a change of desired state or of ops, together with its objects and its audit events.

use std::{collections::BTreeSet, net::IpAddr};

use cairn_model::{
    access::refusal,
    actor::Actor,
    error::{ApiError, ApiResult},
    host::{self, Host, managed::Managed},
    ids::HostId,
    trusted_time::TrustedTime,
};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreError, StoreResult, ambient::Entropy};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    control::ops,
    monitor::fleet,
    platform::{
        api::Call,
        audit::{self, Audited, Event},
        heartbeat,
        hub::Hub,
        pending::{self, Work},
    },
};

const TRIES: usize = 20;
const OBJECTS_AT_ONCE: usize = 16;

/// Who makes a change, and when.
#[derive(Clone)]
pub struct Author<'a> {
    pub hub: &'a Hub,
    pub actor: Actor,
    source: Option<IpAddr>,
    pub now: Timestamp,
}

impl<'a> Author<'a> {
    pub fn of(call: &'a Call) -> Self {
        Self { hub: &call.hub, actor: call.caller.actor(), source: call.source, now: call.now }
    }

    #[must_use]
    pub fn by(self, actor: Actor) -> Self {
        Self { actor, ..self }
    }

    /// For what happens because time passes.
    pub fn hub(hub: &'a Hub, now: Timestamp) -> Self {
        Self { hub, actor: Actor::new("hub", "", ""), source: None, now }
    }
}

/// A change that is being decided. Nothing is written unless `managed` ends up different.
pub struct Draft<'a> {
    pub host: HostId,
    pub managed: Managed,
    /// What ops expire and are forgotten by.
    pub time: TrustedTime,
    author: Author<'a>,
    objects: Vec<(String, Value)>,
    events: Vec<Event>,
}

impl<'a> Draft<'a> {
    async fn begin(author: &Author<'a>, host: &Host) -> StoreResult<Self> {
        let is_due = host.managed.ops.due_at().is_some_and(|at| at <= author.now);
        let time = heartbeat::trusted_time_if(is_due, author.hub, author.now).await?;
        let (host, managed) = (host.id.clone(), host.managed.clone());
        let mut draft = Self { host, managed, author: author.clone(), time, objects: Vec::new(), events: Vec::new() };
        draft.catch_up();
        Ok(draft)
    }

    pub fn now(&self) -> Timestamp {
        self.author.now
    }

    pub fn entropy(&self) -> &(dyn Entropy + 'static) {
        &*self.author.hub.entropy
    }

    /// The key must be one that was never used.
    pub fn attach<T: Serialize>(&mut self, key: &ObjectKey<T>, object: &T) {
        self.objects.push((key.as_str().to_owned(), json!(object)));
    }

    pub fn audit(&mut self, action: &str, target: impl ToString, detail: Value) {
        let mut event = Event::of_store_holder(self.author.hub, action, target).by(self.author.actor.clone());
        event.source = self.author.source;
        self.events.push(event.under(self.host.customer()).with(detail));
    }

    /// Whoever happens to find an op expired did not make it so.
    fn catch_up(&mut self) {
        let hub = Author::hub(self.author.hub, self.now());
        let author = std::mem::replace(&mut self.author, hub);
        self.managed.abandoned.clear();
        ops::expire(self);
        self.author = author;
    }
}

/// Applies `decide` to a host that the caller has read, and answers with the host as it is afterwards. A decision that
/// changes nothing costs no request. `decide` may run several times, and never sees a namesake.
pub async fn revise<R>(
    author: Author<'_>,
    mut host: Host,
    decide: impl Fn(&mut Draft) -> ApiResult<R>,
) -> ApiResult<(Host, R)> {
    let hub = author.hub;
    for _ in 0..TRIES {
        let mut draft = Draft::begin(&author, &host).await?;
        let result = decide(&mut draft)?;
        draft.managed.ops.forget_old(&draft.time);
        if draft.managed == host.managed {
            return Ok((host, result));
        }
        let has_won;
        (host, has_won) = commit(hub, &host, draft, |_| Ok(())).await?;
        if has_won {
            return Ok((host, result));
        }
    }
    Err(contended(&host))
}

/// As [`revise`], in one write with a change to the rest of the record. `change` may refuse, and then nothing changes.
pub async fn revise_with_record(
    author: Author<'_>,
    mut host: Host,
    decide: impl Fn(&mut Draft),
    change: impl Fn(&mut Host) -> ApiResult<()>,
) -> ApiResult<()> {
    for _ in 0..TRIES {
        let mut draft = Draft::begin(&author, &host).await?;
        decide(&mut draft);
        draft.managed.ops.forget_old(&draft.time);
        let has_won;
        (host, has_won) = commit(author.hub, &host, draft, &change).await?;
        if has_won {
            fleet::note_host(author.hub, &host).await;
            return Ok(());
        }
    }
    Err(contended(&host))
}

fn contended(host: &Host) -> ApiError {
    StoreError::Unavailable(format!("too many writers at once on {}", host.id)).into()
}

/// Gives the record as it is now, and whether the draft is in it.
async fn commit(
    hub: &Hub,
    base: &Host,
    draft: Draft<'_>,
    change: impl Fn(&mut Host) -> ApiResult<()>,
) -> ApiResult<(Host, bool)> {
    let Draft { managed, objects, events, author, .. } = draft;
    let mut keys = &base.managed.objects(&base.id) - &managed.objects(&base.id);
    keys.extend(objects.iter().map(|(key, _)| key.clone()));
    let work = Work::Discard { host: base.id.clone(), keys: keys.clone() };
    let note = if keys.is_empty() { None } else { Some(pending::note(hub, &work).await?) };
    let write = |(key, object): (String, Value)| async move {
        hub.records.create_once(&ObjectKey::new(key), &object).await.map(drop)
    };
    stream::iter(objects).map(write).buffer_unordered(OBJECTS_AT_ONCE).try_collect::<()>().await?;

    let (host, has_won) = audit::commit(hub, &host::key(&base.id), |host| {
        let is_same = |host: &Host| host.incarnation == base.incarnation && host.is_live() == base.is_live();
        let mut host = host.filter(is_same).ok_or_else(|| ApiError::not_found("host"))?;
        // A lost machine's report that was already on its way must not bring its guests' keys or its ops back.
        if host.restored_at != base.restored_at && author.actor.kind == "host" {
            return Err(refusal::revoked());
        }
        if host.managed != base.managed {
            return Ok(Edit::keep((host, false)));
        }
        host.managed = managed.clone();
        change(&mut host)?;
        Ok(events.iter().cloned().fold(Edit::write(host.clone(), (host, true)), Audited::audited))
    })
    .await?;

    if let Some(note) = note {
        match delete_unnamed(hub, Some(&host), &keys).await {
            Ok(()) => pending::done(hub, &note).await,
            Err(error) => tracing::warn!(%error, "objects were left for the sweep to delete"),
        }
    }
    Ok((host, has_won))
}

/// Deletes those of `keys` that the host's record does not name.
pub async fn discard(hub: &Hub, host: &HostId, keys: &BTreeSet<String>) -> StoreResult<()> {
    delete_unnamed(hub, hub.records.read(&host::key(host)).await?.as_ref(), keys).await
}

async fn delete_unnamed(hub: &Hub, host: Option<&Host>, keys: &BTreeSet<String>) -> StoreResult<()> {
    let named = host.map(|host| host.managed.objects(&host.id)).unwrap_or_default();
    let delete = |key: String| async move { hub.records.store().delete(&key).await };
    stream::iter(keys - &named).map(delete).buffer_unordered(OBJECTS_AT_ONCE).try_collect().await
}
