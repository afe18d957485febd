//! Works out what a document would change, and publishes it with the ops that it needs.

use axum::http::header;
use cairn_protocol::{
    desired::{Desired, Salt, Stamp},
    diff::{Difference, diff},
    plan::{Change, plan},
    signed::Intent,
    token::Token,
};
use serde_json::json;

use super::{
    Current, Document,
    revision::{self, Revision, Unsealed},
    warnings,
};
use crate::{
    api::{ApiError, ApiResult, Call},
    hosts::{self, Host},
    managed::{Author, revise},
    ops::{self, Recipient},
    reports::head,
    settings,
};

const CONFLICT: &str = "generation_conflict";
/// For a sender who named no generation, and so takes whichever is current.
const TRIES: usize = 10;

pub struct Proposal {
    pub host: Host,
    /// `None` for a host that has no state to compare with.
    old: Option<Desired>,
    pub new: Unsealed,
    pub changes: Vec<Difference>,
    pub warnings: Vec<String>,
    recipient: Option<Recipient>,
    /// The destructive changes, going by the guests that the host last reported.
    intents: Vec<Intent>,
}

pub async fn propose(call: &Call, document: &Document) -> ApiResult<Proposal> {
    let (hub, host) = (&call.hub, hosts::read_named(call).await?);
    check_generation(call, document, host.desired_generation())?;
    // Where a damaged revision has been deleted, this is the way to a sound one.
    let stored = match &host.managed.desired {
        Some(current) => hub.records.read(&revision::key(&host.id, &current.stamp.revision)).await?,
        None => None,
    };
    let (old, salt) = stored.map(|it| it.unseal(hub, &host)).transpose()?.map(|it| (it.state, it.salt)).unzip();
    let salt = salt.unwrap_or_else(|| Salt(Token::new(hex::encode(hub.entropy.bytes::<32>()))));
    let blank = Desired::default();
    let state = document.resolve(old.as_ref().unwrap_or(&blank))?;
    let changes = diff(old.as_ref().unwrap_or(&blank), &state);

    let (settings, report) = (settings::cached(hub).await?, head::report_of(hub, &host).await?);
    let guests = report.as_ref().and_then(|report| report.guests.as_deref());
    let planned: Vec<Change> = guests.map(|guests| plan(&state, guests, &salt)).unwrap_or_default();
    let intents: Vec<Intent> = planned.iter().filter_map(Change::intent).collect();
    let needs_signature = !intents.is_empty() || changes.iter().any(|change| change.destructive);
    let stale_seconds = settings.tolerance(&host.id, &host.tags).stale_seconds;
    let mut warnings = warnings::about(&state, needs_signature, report.as_ref(), stale_seconds);
    warnings.extend(unforeseen(&planned, &changes));
    if intents.len() > ops::MAX_WAITING {
        let (count, limit) = (intents.len(), ops::MAX_WAITING);
        warnings
            .push(format!("{count} changes need a signature: {limit} get an op at first, the rest as those are done"));
    }
    let recipient = report.as_ref().and_then(|report| Recipient::of(report, &settings));
    Ok(Proposal { host, old, new: Unsealed { state, salt }, changes, warnings, recipient, intents })
}

pub async fn publish(call: &Call, document: &Document) -> ApiResult<Proposal> {
    for _ in 0..TRIES {
        let proposal = propose(call, document).await?;
        if proposal.old.as_ref() == Some(&proposal.new.state) {
            return Ok(proposal);
        }
        match commit(call, &proposal).await {
            Ok(host) => return Ok(Proposal { host, ..proposal }),
            Err(lost) if lost.code == CONFLICT => {}
            Err(error) => return Err(error),
        }
    }
    Err(overtaken())
}

async fn commit(call: &Call, proposal: &Proposal) -> ApiResult<Host> {
    let Proposal { host, old, new, changes, recipient, intents, .. } = proposal;
    let spec = |state: &Desired, name: &str| state.guests.iter().find(|guest| guest.name.as_str() == name).cloned();
    let is_edited = |guest: &str| old.as_ref().and_then(|old| spec(old, guest)) != spec(&new.state, guest);
    let revised = revise(Author::of(call), host.clone(), |draft| {
        let earlier = draft.managed.desired.take();
        if earlier.as_ref().map_or(0, |earlier| earlier.stamp.generation) != host.desired_generation() {
            return Err(overtaken());
        }
        let revision = Revision::next(call, host, new, changes.clone());
        let epoch = earlier.as_ref().map_or_else(|| draft.entropy().id(), |earlier| earlier.stamp.epoch.clone());
        let stamp = Stamp { epoch, generation: revision.generation, revision: revision.id.clone() };
        draft.managed.desired = Some(Current::after(earlier, stamp, &new.state));
        draft.attach(&revision::key(&host.id, &revision.id), &revision);
        let destructive = changes.iter().filter(|change| change.destructive).count();
        let detail = json!({"generation": revision.generation, "changes": changes.len(), "destructive": destructive});
        draft.audit("desired.publish", &host.id, detail);
        ops::follow_publication(draft, recipient.as_ref(), intents, is_edited);
        Ok(())
    });
    Ok(revised.await?.0)
}

/// A diff takes the host to be as the earlier state says, and it may not be.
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
    unforeseen.take(ops::MAX_WAITING).map(warn).collect()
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
