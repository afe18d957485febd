//! What is wrong with the hub itself, for every page and for `cairn status`.

use std::sync::{Mutex, MutexGuard, PoisonError};

use cairn_model::{
    Prefix,
    alerts::{Kind, Severity},
};
use cairn_protocol::Timestamp;
use cairn_store::{Finding, OnDamage, StoreError, damaged::unless_damaged, is_newer};
use schemars::JsonSchema;
use serde::Serialize;

use super::chain;
use crate::{
    monitor::alerts::state::AlertStates,
    platform::{Call, Hub, heartbeat},
};

const MAX_TROUBLES: usize = 20;
/// How long pages rely on a look that found all well, and how long a failure of the store is shown unconfirmed.
const TRUSTED_SECONDS: i64 = 30;
const SWEEP_OVERDUE_SECONDS: i64 = 300;

/// Something that is wrong with the hub.
#[derive(Clone, Serialize, JsonSchema)]
pub struct Trouble {
    pub kind: Kind,
    pub severity: Severity,
    pub summary: String,
    pub since: Timestamp,
}

/// What this instance knows without the store.
#[derive(Default)]
pub struct Known(Mutex<Memory>);

#[derive(Default)]
struct Memory {
    /// The alerts about the sweep and the store, while the store does not have them.
    unsaved: Option<AlertStates>,
    well_at: Option<Timestamp>,
}

impl Known {
    pub fn set_unsaved(&self, alerts: Option<AlertStates>) {
        self.memory().unsaved = alerts;
    }

    /// Makes the next page look at the store again.
    pub fn expire(&self) {
        self.memory().well_at = None;
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The kinds that are raised from memory, since they must be told when nothing can be stored.
pub fn is_watched(kind: Kind) -> bool {
    matches!(kind, Kind::SweepFailing | Kind::StoreFailing)
}

fn is_about_the_hub(kind: Kind) -> bool {
    !kind.is_about_a_host() && !matches!(kind, Kind::TokenExpiring | Kind::GeoFailed)
}

pub fn of_store(error: &StoreError) -> String {
    format!("The hub cannot use its store, so reports are refused and hosts are not judged: {error}")
}

/// The cause is left to the log and to `cairn doctor`, as it may quote the object.
pub fn of_damage(Finding { key, cause, kept_as, .. }: &Finding) -> String {
    match (kept_as, Prefix::on_damage_to(key)) {
        (None, _) if is_newer(cause) => format!("The object {key} seems to be from a newer hub: upgrade this one"),
        (None, _) => format!("The object {key} is damaged: restore it from a backup, or run cairn doctor --repair"),
        (_, OnDamage::Rebuilt) => format!("The object {key} was damaged, and has been set aside to be rebuilt"),
        _ => format!("The object {key} was damaged, and has been set aside: cairn doctor --repair says what is lost"),
    }
}

/// The worst first. `stored` is the alerts that have no host. A caller who is limited to some customers learns only
/// that the sweep or the store fails, since the details may name another's host.
pub fn troubles(call: &Call, stored: &AlertStates) -> Vec<Trouble> {
    let unsaved = call.hub.memory::<Known>().memory().unsaved.clone();
    let current = stored.values().filter(|state| unsaved.is_none() || !is_watched(state.kind));
    let mut states = Vec::from_iter(current.chain(unsaved.iter().flat_map(AlertStates::values)));
    // Damage that waits for a person goes before damage that is over.
    states
        .sort_by_key(|state| state.subject.as_deref().is_some_and(|key| Prefix::on_damage_to(key) != OnDamage::Waits));
    let open = states.iter().filter(|state| is_about_the_hub(state.kind)).filter_map(|state| state.finding());
    let mut all = Vec::from_iter(open.map(|found| Trouble {
        kind: found.kind,
        severity: found.severity,
        summary: found.summary.clone(),
        since: found.since,
    }));

    // What this instance has met shows at once, before a sweep has made an alert of it.
    if let Some((since, error)) = call.hub.records.failure()
        && error.is_lasting()
        && call.now.seconds_since(since).abs() < TRUSTED_SECONDS
        && all.iter().all(|trouble| trouble.kind != Kind::StoreFailing)
    {
        all.push(Trouble { kind: Kind::StoreFailing, severity: Severity::Critical, summary: of_store(&error), since });
    }
    let has_alert = |key: &str| states.iter().any(|it| it.subject.as_deref() == Some(key) && it.finding().is_some());
    all.extend(call.hub.records.findings().iter().filter(|finding| !has_alert(&finding.key)).map(|finding| Trouble {
        kind: Kind::ObjectDamaged,
        severity: Severity::Warning,
        summary: of_damage(finding),
        since: finding.found_at,
    }));

    all.sort_by_key(|trouble| (std::cmp::Reverse(trouble.severity), trouble.kind));
    if call.caller.reach.only().is_some() {
        all.retain(|trouble| is_watched(trouble.kind));
        all.dedup_by_key(|trouble| trouble.kind);
        all.iter_mut().for_each(|trouble| trouble.kind.phrases()[0].clone_into(&mut trouble.summary));
    }
    all.truncate(MAX_TROUBLES);
    all
}

/// What a page says above its own content.
#[derive(Default)]
pub struct Health {
    pub troubles: Vec<Trouble>,
    /// The time of the last sweep, if there has been none for too long. The inner `None` is never.
    pub overdue_sweep: Option<Option<Timestamp>>,
}

/// Two reads, which are saved while all was well a moment ago. If they fail, memory still answers.
pub async fn of_page(call: &Call) -> Health {
    let (hub, known): (&Hub, _) = (&call.hub, call.hub.memory::<Known>());
    let well_at = known.memory().well_at;
    if well_at.is_some_and(|at| (0..TRUSTED_SECONDS).contains(&call.now.seconds_since(at))) {
        return Health { troubles: troubles(call, &AlertStates::new()), overdue_sweep: None };
    }
    let (hostless, swept_at) = tokio::join!(chain::hostless(hub), heartbeat::last_sweep(hub));
    let is_overdue = |at: &Option<Timestamp>| at.is_none_or(|at| call.now.seconds_since(at) > SWEEP_OVERDUE_SECONDS);
    let overdue_sweep = unless_damaged(swept_at).ok().filter(is_overdue);
    let states = hostless.unwrap_or_default().states;
    let is_well = overdue_sweep.is_none() && states.values().all(|it| !is_about_the_hub(it.kind) || it.is_clear());
    known.memory().well_at = is_well.then_some(call.now);
    Health { troubles: troubles(call, &states), overdue_sweep }
}
