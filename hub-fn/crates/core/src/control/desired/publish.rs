//! Works out what a document would change, and publishes it with the ops that it needs.

use axum::http::header;
use cairn_model::host::reporting::Reporting;
use cairn_model::{
    ApiError, ApiResult, Host,
    host::{self, desired::Current},
    storage::needs::Needs,
};
use cairn_protocol::{
    desired::{Desired, Salt, Stamp},
    diff::{Difference, diff},
    plan::{Change, plan},
    signed::Intent,
    token::Token,
};
use cairn_store::ObjectKey;
use serde_json::json;

use super::{
    Document,
    config_version::{self, Rendered},
    revision::{self, Revision, Unsealed},
    served::{as_served, changes_for_the_hub},
    warnings,
};
use crate::{
    control::ops::{self, Author, Recipient, revise},
    monitor::fleet,
    platform::{
        Call, Hub, hosts,
        pending::{self, Work},
        settings,
    },
    telemetry::reports::head,
};

pub const CONFLICT: &str = "generation_conflict";
/// How often a publication is tried when it loses a race and the sender named no generation.
const TRIES: usize = 10;

pub struct Proposal {
    pub host: Host,
    /// `None` for a host that has no state to compare with.
    old: Option<Desired>,
    pub new: Unsealed,
    config: Option<Rendered>,
    pub changes: Vec<Difference>,
    pub warnings: Vec<String>,
    recipient: Option<Recipient>,
    /// The destructive changes, going by the guests that the host last reported.
    intents: Vec<Intent>,
    needs: Needs,
}

impl Proposal {
    fn config_sha256(&self) -> Option<&str> {
        self.config.as_ref().map(|config| config.sha256.as_str())
    }

    fn changes_nothing(&self) -> bool {
        self.old.as_ref() == Some(&self.new.state) && self.config_sha256() == self.host.config_sha256()
    }
}

pub async fn propose(call: &Call, document: &Document) -> ApiResult<Proposal> {
    let (hub, host) = (&call.hub, hosts::read_named(call).await?);
    check_generation(call, document, host.desired_generation())?;
    // A missing revision is no error here, so that publishing can replace a damaged one that was deleted.
    let stored = match &host.managed.desired {
        Some(current) => hub.records.read(&revision::key(&host.id, &current.stamp.revision)).await?,
        None => None,
    };
    let (old, salt) = stored.map(|it| it.unseal(hub, &host)).transpose()?.map(|it| (it.state, it.salt)).unzip();
    let salt = salt.unwrap_or_else(|| Salt(Token::new(hex::encode(hub.entropy.bytes::<32>()))));
    let state = document.resolve(old.as_ref().unwrap_or(&Desired::default()))?;
    evaluate(hub, host, old, Unsealed { state, salt }).await
}

/// Works out the changes, warnings and ops. It compares the states as the agent gets them, with a config as a variable.
async fn evaluate(hub: &Hub, host: Host, old: Option<Desired>, new: Unsealed) -> ApiResult<Proposal> {
    let config = config_version::render(hub, &host.id, &new.state, &new.salt).await?;
    let digests = (host.config_sha256(), config.as_ref().map(|config| config.sha256.as_str()));
    let (state, salt) = (as_served(new.state.clone(), digests.1), &new.salt);
    state.check().map_err(ApiError::invalid)?;
    let mut changes = diff(&as_served(old.clone().unwrap_or_default(), digests.0), &state);
    changes.extend(changes_for_the_hub(old.as_ref().unwrap_or(&Desired::default()), &new.state));
    if matches!(digests, (Some(was), Some(is)) if was != is) {
        changes.push(Difference { item: "config".into(), detail: "follow its documents".into(), destructive: false });
    }

    let (settings, report) = (settings::cached(hub).await?, head::own_report_of(hub, &host).await?);
    let guests = report.as_ref().and_then(|report| report.guests.as_deref());
    let planned: Vec<Change> = guests.map(|guests| plan(&state, guests, salt)).unwrap_or_default();
    let intents: Vec<Intent> = planned.iter().filter_map(Change::intent).collect();
    let needs_signature = !intents.is_empty() || changes.iter().any(|change| change.destructive);
    let reporting = Reporting { desired_seconds: state.agent.report_seconds, ..Reporting::default() };
    let asked_seconds = settings.tolerance(&host.id, &host.tags, reporting).asked_seconds;
    let mut warnings = warnings::about(&state, needs_signature, report.as_ref(), asked_seconds);
    warnings.extend(warnings::about_undo(&changes, report.as_ref()));
    warnings.extend(unforeseen(&planned, &changes));
    if intents.len() > host::MAX_WAITING {
        let (count, limit) = (intents.len(), host::MAX_WAITING);
        warnings
            .push(format!("{count} changes need a signature: {limit} get an op at first, the rest as those are done"));
    }
    let recipient = report.as_ref().and_then(|report| Recipient::of(report, &settings));
    let needs = host.managed.needs().after(&new.state, guests);
    Ok(Proposal { host, old, new, config, changes, warnings, recipient, intents, needs })
}

pub async fn publish(call: &Call, document: &Document) -> ApiResult<Proposal> {
    if !config_version::is_wanted(&document.state) {
        return publish_once(call, document).await;
    }
    // A config document may change after it is read here and before this host is known to use it, so check again after.
    let id = propose(call, document).await?.host.id;
    let note = pending::note(&call.hub, &Work::SpreadConfig { customer: Some(id.customer().clone()) }).await?;
    let published = publish_once(call, document).await?;
    refresh_config(Author::of(call), host::key(&id)).await?;
    pending::done(&call.hub, &note).await;
    Ok(published)
}

/// Publishes a host's state again if its config no longer matches the config documents. It checks again after each
/// publication, as they may have changed meanwhile.
pub async fn refresh_config(author: Author<'_>, key: ObjectKey<Host>) -> ApiResult<()> {
    let hub = author.hub;
    for _ in 0..TRIES {
        let Some(host) = hub.records.read(&key).await? else { return Ok(()) };
        let Some(current) = host.managed.desired.as_ref().filter(|it| it.config_sha256.is_some()) else {
            return Ok(());
        };
        let stored = revision::read(hub, &host, &current.stamp.revision).await?.unseal(hub, &host)?;
        let proposal = evaluate(hub, host, Some(stored.state.clone()), stored).await?;
        if proposal.changes_nothing() {
            return Ok(());
        }
        if let Some(error) = commit(&author, &proposal).await.err().filter(|lost| lost.code != CONFLICT) {
            return Err(error);
        }
    }
    Err(overtaken())
}

async fn publish_once(call: &Call, document: &Document) -> ApiResult<Proposal> {
    for _ in 0..TRIES {
        let proposal = propose(call, document).await?;
        if proposal.changes_nothing() {
            return Ok(proposal);
        }
        match commit(&Author::of(call), &proposal).await {
            Ok(host) => return Ok(Proposal { host, ..proposal }),
            Err(lost) if lost.code == CONFLICT => {}
            Err(error) => return Err(error),
        }
    }
    Err(overtaken())
}

async fn commit(author: &Author<'_>, proposal: &Proposal) -> ApiResult<Host> {
    let Proposal { host, old, new, config, changes, recipient, intents, needs, .. } = proposal;
    let before = as_served(old.clone().unwrap_or_default(), host.config_sha256());
    let after = as_served(new.state.clone(), proposal.config_sha256());
    let spec = |state: &Desired, name: &str| state.guests.iter().find(|guest| guest.name.as_str() == name).cloned();
    let is_edited = |guest: &str| spec(&before, guest) != spec(&after, guest);
    let revised = revise(author.clone(), host.clone(), |draft| {
        let earlier = draft.managed.desired.take();
        if earlier.as_ref().map_or(0, |earlier| earlier.stamp.generation) != host.desired_generation() {
            return Err(overtaken());
        }
        let revision = Revision::next(author, host, new, changes.clone());
        let epoch = earlier.as_ref().map_or_else(|| draft.entropy().id(), |earlier| earlier.stamp.epoch.clone());
        let stamp = Stamp { epoch, generation: revision.generation, revision: revision.id.clone() };
        draft.managed.desired =
            Some(Current::after(earlier, stamp, &new.state, proposal.config_sha256().map(Into::into), needs.clone()));
        config_version::follow_publication(draft, author.hub, host, &new.state, config.as_ref());
        draft.attach(&revision::key(&host.id, &revision.id), &revision);
        let destructive = changes.iter().filter(|change| change.destructive).count();
        let detail = json!({"generation": revision.generation, "changes": changes.len(), "destructive": destructive});
        draft.audit("desired.publish", &host.id, detail);
        ops::reconcile_with_published(draft, recipient.as_ref(), intents, is_edited);
        Ok(())
    });
    let (revised, ()) = revised.await?;
    // Update the fleet row now, or it would use the old state's backup exemptions until the next sweep.
    if !needs.exempts_the_same(&host.managed.needs()) {
        fleet::note_host(author.hub, &revised).await;
    }
    Ok(revised)
}

/// Warns of destructive changes that the diff does not show, because the host differs from its earlier state.
fn unforeseen(planned: &[Change], changes: &[Difference]) -> Vec<String> {
    let is_in_diff = |change: &Change| {
        changes.iter().any(|it| it.destructive && it.item.strip_prefix("guest ") == Some(change.guest.as_str()))
    };
    let unforeseen = planned.iter().filter(|change| change.is_destructive() && !is_in_diff(change));
    let warn = |change: &Change| {
        format!(
            "going by the host's last report, this needs a signature too: guest {}",
            ops::one_line(&change.to_string())
        )
    };
    unforeseen.take(host::MAX_WAITING).map(warn).collect()
}

fn check_generation(call: &Call, document: &Document, current: u64) -> ApiResult<()> {
    // A proxy that compresses an answer may weaken its tag.
    let names_current = |tag: &str| tag == "*" || tag.trim_start_matches("W/").trim_matches('"').parse() == Ok(current);
    let tags = call.headers.get(header::IF_MATCH).map(|tags| tags.to_str().unwrap_or_default());
    if tags.is_none_or(|tags| tags.split(',').map(str::trim).any(names_current))
        && document.desired_generation.is_none_or(|sent| sent == current)
    {
        return Ok(());
    }
    let advice = "read it again, and make your change to that";
    Err(ApiError::conflict(
        CONFLICT,
        format!("this edit is not of the current generation, which is {current}: {advice}"),
    ))
}

fn overtaken() -> ApiError {
    ApiError::conflict(CONFLICT, "others are publishing this host's desired state just now; try again")
}
