//! Commits a change of desired state or of ops, together with its objects and its audit events.

use std::{collections::BTreeSet, net::IpAddr};

use cairn_model::{Actor, ApiError, ApiResult, Host, HostId, access::refusal, host};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreError, StoreResult};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::Value;

use super::draft::{Draft, Step};
use crate::{
    monitor::fleet,
    platform::{
        Call, Hub,
        audit::{self, Audited, Event},
        heartbeat,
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

    /// The hub itself, as the author of what time alone causes.
    pub fn hub(hub: &'a Hub, now: Timestamp) -> Self {
        Self { hub, actor: Actor::new("hub", "", ""), source: None, now }
    }

    fn event(&self, step: Step, host: &HostId) -> Event {
        let Self { hub, actor, source, .. } = if step.is_expiry { Self::hub(self.hub, self.now) } else { self.clone() };
        let event = Event { source, ..Event::of_store_holder(hub, &step.action, step.target) };
        event.by(actor).under(host.customer()).with(step.detail)
    }
}

async fn begin<'a>(author: &Author<'a>, host: &Host) -> StoreResult<Draft<'a>> {
    let is_due = host.managed.ops.due_at().is_some_and(|at| at <= author.now);
    let time = heartbeat::trusted_time_if(is_due, author.hub, author.now).await?;
    Ok(Draft::new(host, time, &*author.hub.entropy))
}

/// Applies `decide` to a host that the caller has read, and returns the host as it is afterwards. A decision that
/// changes nothing costs no request. `decide` runs again if another writer wins, and never sees a later host of the
/// same name.
pub async fn revise<R>(
    author: Author<'_>,
    mut host: Host,
    decide: impl Fn(&mut Draft) -> ApiResult<R>,
) -> ApiResult<(Host, R)> {
    for _ in 0..TRIES {
        let mut draft = begin(&author, &host).await?;
        let result = decide(&mut draft)?;
        draft.managed.ops.forget_old(&draft.time);
        if draft.managed == host.managed {
            return Ok((host, result));
        }
        let has_won;
        (host, has_won) = commit(&author, &host, draft, |_| Ok(())).await?;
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
        let mut draft = begin(&author, &host).await?;
        decide(&mut draft);
        draft.managed.ops.forget_old(&draft.time);
        let has_won;
        (host, has_won) = commit(&author, &host, draft, &change).await?;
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

/// Returns the current record, and false if another writer changed it first.
async fn commit(
    author: &Author<'_>,
    base: &Host,
    draft: Draft<'_>,
    change: impl Fn(&mut Host) -> ApiResult<()>,
) -> ApiResult<(Host, bool)> {
    let (hub, Draft { managed, objects, steps, .. }) = (author.hub, draft);
    let events: Vec<Event> = steps.into_iter().map(|step| author.event(step, &base.id)).collect();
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
        // A report that the lost machine sent just before a restore must not bring back its guests' keys or its ops.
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

/// Deletes the objects among `keys` that the host's record does not refer to.
pub async fn discard(hub: &Hub, host: &HostId, keys: &BTreeSet<String>) -> StoreResult<()> {
    delete_unnamed(hub, hub.records.read(&host::key(host)).await?.as_ref(), keys).await
}

async fn delete_unnamed(hub: &Hub, host: Option<&Host>, keys: &BTreeSet<String>) -> StoreResult<()> {
    let named = host.map(|host| host.managed.objects(&host.id)).unwrap_or_default();
    let delete = |key: String| async move { hub.records.store().delete(&key).await };
    stream::iter(keys - &named).map(delete).buffer_unordered(OBJECTS_AT_ONCE).try_collect().await
}
