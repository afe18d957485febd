//! One pass: makes Cloudflare's rules match the geo state for the domains that are due, and records the outcome.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use cairn_model::{Actor, CustomerId, RecordId, TrustedTime};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, Entry, StoreError, StoreResult};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;

use super::{
    alert, allow_lists,
    cloudflare::{Cloudflare, Failure, Ruleset, Zone, zone_of},
    countries::Countries,
    domain::RuleDomain,
    notes::Note,
    state::{self, GeoState},
    waf_rule::{Step, next_step},
};
use crate::{
    automation::geo,
    monitor::fleet,
    platform::{
        Hub,
        audit::{self, Audited, Event},
        heartbeat,
    },
};

/// A pass starts no new domain after this time or [`MAX_CALLS`] calls. Cloudflare allows 1,200 calls in five minutes,
/// shared by the operator and the hub.
const BUDGET: Duration = Duration::from_secs(15);
const MAX_CALLS: usize = 100;
const CUSTOMERS_AT_ONCE: usize = 8;
/// The most writes for one domain in one zone: enough to delete duplicates and then write the rule.
const MAX_STEPS: usize = 8;

/// Runs a pass if a geo note in the listing `pending` is due. Otherwise it makes no request.
pub async fn sweep(hub: &Hub, pending: &[Entry]) -> StoreResult<()> {
    let now = hub.clock.now();
    let notes: Vec<Note> = pending.iter().filter_map(|entry| Note::parse(&entry.key)).collect();
    if notes.iter().all(|note| note.due_at > now) {
        return Ok(());
    }
    let with_news = notes.iter().filter_map(|note| note.customer.clone()).collect();
    let state = match reconcile(hub, &with_news, now).await {
        Err(StoreError::Corrupt { .. }) => {
            fleet::track_hostless(hub, geo::KEY).await;
            return Ok(());
        }
        other => other?,
    };
    if alert::has_trouble(&state) {
        fleet::track_hostless(hub, geo::KEY).await;
    }
    if let Some(due_at) = state.next_due(now) {
        let next = Note { due_at: Timestamp::from_seconds(due_at.max(now).seconds()), customer: None };
        if !notes.iter().any(|note| note.due_at <= next.due_at && !note.is_spent(now)) {
            next.write(hub).await?;
        }
    }
    for note in notes.iter().filter(|note| note.is_spent(now)) {
        hub.records.store().delete(note.key().as_str()).await?;
    }
    Ok(())
}

async fn reconcile(hub: &Hub, with_news: &BTreeSet<CustomerId>, now: Timestamp) -> StoreResult<GeoState> {
    let stored = hub.records.load(&state::key()).await?;
    let to_ask = stored.as_ref().map(|stored| stored.data().to_ask(with_news, now)).unwrap_or_default();
    let ask = |id: CustomerId| async move { allow_lists::ask(hub, &id).await.map(|answer| (id, answer)) };
    let answers: Vec<_> = stream::iter(to_ask).map(ask).buffer_unordered(CUSTOMERS_AT_ONCE).try_collect().await?;

    let time = heartbeat::trusted_time_if(stored.as_ref().is_some_and(|it| it.data().has_fault()), hub, now).await?;
    let holder = hub.entropy.id();
    let claim = |state: Option<GeoState>| {
        let before = state.unwrap_or_default();
        let mut state = before.clone();
        answers.iter().for_each(|(id, answer)| state.take_in(id, answer, now));
        state.forget_former_domains(&time);
        let due = state.claim(&holder, hub.clock.now());
        StoreResult::Ok(Edit::write_if(state != before, state.clone(), (state, due)))
    };
    let (state, due) = hub.records.update_from(&state::key(), stored, claim).await?;
    if due.is_empty() {
        return Ok(state);
    }
    let state = run(hub, state, &due, Some(&holder)).await?;
    // A "remove all" that came while a rule was being written found nothing to remove, so remove that rule now.
    let is_overtaken = |domain: &RuleDomain| {
        let placement = state.placements.get(domain);
        state.is_held(domain) && placement.is_some_and(|it| !it.countries.is_empty() && it.fault.is_none())
    };
    let overtaken: Vec<RuleDomain> = due.into_iter().filter(is_overtaken).collect();
    remove(hub, state, &overtaken).await
}

/// Removes the rules of domains that are held. It waits for no lease, pause or back-off.
pub async fn remove(hub: &Hub, state: GeoState, domains: &[RuleDomain]) -> StoreResult<GeoState> {
    let mut held: Vec<RuleDomain> = domains.iter().filter(|domain| state.is_held(domain)).cloned().collect();
    held.sort_by_key(|domain| !state.placements.get(domain).is_some_and(|it| it.may_have_rule()));
    if held.is_empty() { Ok(state) } else { run(hub, state, &held, None).await }
}

struct Pass<'a> {
    hub: &'a Hub,
    state: &'a GeoState,
    /// The id that holds the lease. `None` in a pass that only removes.
    holder: Option<&'a str>,
    cloudflare: Cloudflare,
    zones: Option<Result<Vec<Zone>, Failure>>,
    rulesets: HashMap<RecordId, Option<Ruleset>>,
    changed: BTreeSet<RuleDomain>,
}

enum Stop {
    Failed(Failure),
    /// The lease or the wanted countries have changed, so the domain is left for a later pass.
    Overtaken,
    Store(StoreError),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

async fn run(hub: &Hub, state: GeoState, domains: &[RuleDomain], holder: Option<&str>) -> StoreResult<GeoState> {
    let Some(connection) = &state.connection else { return Ok(state) };
    let (began_at, cloudflare) = (hub.clock.now(), Cloudflare::new(hub, connection));
    let (rulesets, changed) = Default::default();
    let mut pass = Pass { hub, state: &state, holder, cloudflare, zones: None, rulesets, changed };
    let mut outcomes = Vec::new();
    for domain in domains {
        // However many pages of zones there are, each pass finishes some domain.
        if !outcomes.is_empty() && (pass.cloudflare.elapsed() > BUDGET || pass.cloudflare.calls >= MAX_CALLS) {
            break;
        }
        let wanted = state.wanted(domain);
        match pass.place(domain, &wanted).await {
            Ok(zone) => outcomes.push((domain, wanted, Ok(zone))),
            Err(Stop::Failed(failure)) => {
                tracing::warn!(%domain, cause = failure.cause, "a geo rule was not brought up to date");
                outcomes.push((domain, wanted, Err(failure)));
            }
            Err(Stop::Overtaken) => {}
            Err(Stop::Store(error)) => return Err(error),
        }
    }

    let (now, changed) = (hub.clock.now(), pass.changed);
    let record = |state: Option<GeoState>| {
        let (mut state, mut events) = (state.unwrap_or_default(), Vec::new());
        for (domain, wanted, outcome) in &outcomes {
            let Some(placement) = state.placements.get_mut(domain) else { continue };
            match outcome {
                Ok(zone) => {
                    if changed.contains(domain) || placement.countries != *wanted {
                        events.push(applied(hub, &placement.customer, domain, wanted));
                    }
                    placement.found(zone.clone(), wanted, began_at);
                }
                Err(failure) => {
                    placement.failed(&failure.cause, wanted, began_at);
                    state.paused_until = failure.pause_seconds.map(|it| now.plus_seconds(it)).or(state.paused_until);
                }
            }
        }
        state.release(holder.unwrap_or_default());
        // Giving up on a rule is left to the next pass.
        state.forget_former_domains(&TrustedTime::starting_at(now));
        events.into_iter().fold(Edit::write(state.clone(), state), Audited::audited)
    };
    let recorded = audit::commit(hub, &state::key(), |state| Ok(record(state))).await;
    recorded.map_err(|error| StoreError::Unavailable(error.message))
}

fn applied(hub: &Hub, customer: &CustomerId, domain: &RuleDomain, countries: &Countries) -> Event {
    let event = Event::of_store_holder(hub, "geo.apply", customer).by(Actor::new("hub", "", ""));
    event.under(customer).with(json!({"domain": domain, "countries": countries}))
}

impl Pass<'_> {
    /// Makes the domain's rule allow `wanted`, and returns its zone if it has one.
    async fn place(&mut self, domain: &RuleDomain, wanted: &Countries) -> Result<Option<Zone>, Stop> {
        let known = self.state.placements.get(domain).and_then(|placement| placement.zone.clone());
        if let Some(zone) = known.as_ref().filter(|_| wanted.is_empty()) {
            return self.converge(domain, zone, wanted).await.map(|()| known.clone());
        }
        let zones = match &self.zones {
            Some(zones) => zones,
            None => self.zones.insert(self.cloudflare.zones().await),
        };
        let zones = zones.as_ref().map_err(Failure::clone)?;
        let Some(zone) = zone_of(zones, domain).cloned() else {
            let cause = format!("the token sees no active Cloudflare zone for {domain}");
            let is_expected = self.state.site_at(domain).is_some() && !self.state.is_held(domain);
            return if is_expected { Err(Failure::from(cause).into()) } else { Ok(None) };
        };
        if let Some(former) = known.filter(|former| former.id != zone.id && zones.contains(former)) {
            self.converge(domain, &former, &Countries::new()).await?;
        }
        self.converge(domain, &zone, wanted).await.map(|()| Some(zone))
    }

    async fn converge(&mut self, domain: &RuleDomain, zone: &Zone, wanted: &Countries) -> Result<(), Stop> {
        // The ruleset returns to the cache only on success: after a failed write, the zone must be read again.
        let mut ruleset = match self.rulesets.remove(&zone.id) {
            Some(ruleset) => ruleset,
            None => self.cloudflare.ruleset(zone).await?,
        };
        let mut has_sent_rule = false;
        for _ in 0..MAX_STEPS {
            let Some(step) = next_step(ruleset.as_ref().map_or(&[][..], Ruleset::rules), domain, wanted) else {
                self.rulesets.insert(zone.id.clone(), ruleset);
                return Ok(());
            };
            let is_delete = matches!(step, Step::Delete { .. });
            if !is_delete && std::mem::replace(&mut has_sent_rule, true) {
                break;
            }
            self.announce(domain, zone).await?;
            ruleset = match self.cloudflare.take(&step, zone, ruleset.as_ref()).await {
                // Another instance, or a person, has already deleted it.
                Err(Failure { status: Some(404), .. }) if is_delete => self.cloudflare.ruleset(zone).await?,
                taken => Some(taken?),
            };
            self.changed.insert(domain.clone());
        }
        Err(Failure::from("Cloudflare took a change, and then did not show it".to_owned()).into())
    }

    /// Records the zone that is about to be written to. Fails if this pass has lost the lease or is out of date.
    async fn announce(&self, domain: &RuleDomain, zone: &Zone) -> Result<(), Stop> {
        let Some(holder) = self.holder else { return Ok(()) };
        let edit = |state: Option<GeoState>| {
            let (mut state, now) = (state.unwrap_or_default(), self.hub.clock.now());
            let is_current = state.renew(holder, now)
                && state.connection == self.state.connection
                && state.wanted(domain) == self.state.wanted(domain);
            let Some(placement) = state.placements.get_mut(domain).filter(|_| is_current) else {
                return Ok(Edit::keep(false));
            };
            placement.begin_write(zone, now);
            Ok(Edit::write(state, true))
        };
        let may_write = self.hub.records.update(&state::key(), edit).await.map_err(Stop::Store)?;
        if may_write { Ok(()) } else { Err(Stop::Overtaken) }
    }
}
