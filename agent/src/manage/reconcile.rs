//! Brings the guests in line with a desired state: observe → plan → gate → apply, until nothing more can be done.

use cairn_protocol::{
    desired::{self, Desired, Kind, Published},
    gather::Gather,
    orders::{Item, ItemState},
    plan::{self, Change, Step},
    report::Guest,
    signed::{Deed, Intent},
};

use super::{backoff::Backoff, driver::Driver, gate::Gate};
use crate::log;

pub struct Reconciler {
    drivers: Vec<Box<dyn Driver>>,
    backoff: Backoff,
    pub holds: Vec<Hold>,
}

/// A guest to which nothing may be done for now, and why.
pub struct Hold {
    pub guest: String,
    pub state: ItemState,
    pub message: String,
}

/// One look at the host, and what follows from it.
pub struct Survey {
    observed: Vec<Guest>,
    /// The drivers that could not look, by their kinds. Nothing is planned for those.
    pub failures: Vec<(&'static [Kind], String)>,
    /// Without the changes to a guest that is refused.
    pub changes: Vec<Change>,
    /// By the guest's name.
    pub refusals: Vec<(String, String)>,
}

impl Reconciler {
    pub fn new(drivers: Vec<Box<dyn Driver>>) -> Self {
        Self { drivers, backoff: Backoff::default(), holds: Vec::new() }
    }

    pub fn drivers(&mut self) -> &mut [Box<dyn Driver>] {
        &mut self.drivers
    }

    /// Changes nothing.
    pub fn survey(&mut self, wanted: &Published) -> Survey {
        let (mut observed, mut failures) = (Vec::new(), Vec::new());
        for driver in &mut self.drivers {
            match driver.observe(&wanted.salt) {
                Ok(guests) => observed.extend(guests),
                Err(fault) => failures.push((driver.kinds(), fault)),
            }
        }
        let refusal = |guest: &desired::Guest| match self.drivers.iter().find(|it| it.kinds().contains(&guest.kind)) {
            Some(driver) => driver.refusal(guest),
            None => Some(format!("this agent's settings do not let it manage {} guests", guest.kind.name())),
        };
        let guests = &wanted.state.guests;
        let refusals: Vec<_> = guests.iter().filter_map(|it| Some((it.name.to_string(), refusal(it)?))).collect();
        let is_unseen = |guest: &desired::Guest| failures.iter().any(|(kinds, _)| kinds.contains(&guest.kind));
        let mut changes = plan::plan(&wanted.state, &observed, &wanted.salt);
        changes.retain(|change| {
            let is_refused = refusals.iter().any(|(name, _)| *name == change.guest);
            let is_held = self.holds.iter().any(|hold| hold.guest == change.guest);
            !is_refused && !is_held && !spec_of(&wanted.state, change).is_some_and(is_unseen)
        });
        Survey { observed, failures, changes, refusals }
    }

    /// Returns the last survey. `on_progress` gets the account so far before each round of changes.
    pub fn converge(
        &mut self,
        wanted: &Published,
        gate: &mut Gate,
        steady_ms: &dyn Fn() -> i64,
        mut on_progress: impl FnMut(&Survey, Vec<Item>),
    ) -> Survey {
        let mut survey = self.survey(wanted);
        if self.tidy(&survey) {
            survey = self.survey(wanted);
        }
        gate.account_for_crash(|intent| survey.shows_done(intent));
        let mut tried = Vec::<Change>::new();
        loop {
            let round = self.next_round(&survey, &wanted.state, &gate.offered(), &tried, steady_ms());
            if round.is_empty() {
                break;
            }
            on_progress(&survey, self.items(&survey, &wanted.state));
            let mut made = Vec::new();
            for change in round {
                let spec = spec_of(&wanted.state, &change);
                match self.make(&change, spec, &survey, gate) {
                    Some(Ok(())) => made.push(change.clone()),
                    Some(Err(fault)) => self.backoff.note(&change, spec, fault, steady_ms()),
                    None => {}
                }
                tried.push(change);
            }
            survey = self.survey(wanted);
            for change in made.iter().filter(|change| survey.changes.contains(change)) {
                let state = survey.guest(&change.guest).and_then(|guest| guest.state.as_deref()).unwrap_or("not there");
                let fault = format!("that did not last, and the guest is {state}");
                self.backoff.note(change, spec_of(&wanted.state, change), fault, steady_ms());
            }
        }
        if survey.failures.is_empty() {
            self.backoff.keep_only(&survey.changes);
        }
        survey
    }

    fn tidy(&mut self, survey: &Survey) -> bool {
        let sighted =
            self.drivers.iter_mut().filter(|it| !survey.failures.iter().any(|(kinds, _)| *kinds == it.kinds()));
        let tidied = sighted.map(|driver| driver.tidy().inspect_err(|fault| log::warn(fault)).unwrap_or(true));
        tidied.filter(|has_changed| *has_changed).count() > 0
    }

    /// At most one change to each guest, since the next may depend on how that one went.
    fn next_round(
        &self,
        survey: &Survey,
        state: &Desired,
        offered: &[Intent],
        tried: &[Change],
        now: i64,
    ) -> Vec<Change> {
        let mut round = Vec::<Change>::new();
        for change in survey.changes.iter().filter(|change| !tried.contains(change)) {
            let is_due = match change.intent() {
                Some(intent) => offered.contains(&intent),
                None => !self.backoff.is_waiting(change, spec_of(state, change), now),
            };
            if is_due && !round.iter().any(|other| other.guest == change.guest) {
                round.push(change.clone());
            }
        }
        round
    }

    fn make(
        &mut self,
        change: &Change,
        spec: Option<&desired::Guest>,
        survey: &Survey,
        gate: &mut Gate,
    ) -> Option<Result<(), String>> {
        let kind =
            survey.guest(&change.guest).and_then(|guest| guest.kind.as_deref()).or(spec.map(|it| it.kind.name()));
        let driver = self.drivers.iter_mut().find(|it| it.kinds().iter().any(|its| Some(its.name()) == kind))?;
        let is_made_anew =
            matches!(change.step, Step::Create | Step::Replace | Step::Destructive(Deed::RebuildGuest { .. }, _));
        if let Some(spec) = spec.filter(|_| is_made_anew)
            && let Err(fault) = driver.prepare(spec)
        {
            return Some(Err(fault));
        }
        let outcome = gate.let_through(change, spec, |cleared| driver.apply(cleared))?;
        Some(outcome.inspect(|()| log::info(&format!("done: {change}"))))
    }

    /// One for each guest that is desired or owned.
    pub fn items(&self, survey: &Survey, state: &Desired) -> Vec<Item> {
        let desired = state.guests.iter().map(|guest| guest.name.as_str());
        let owned = survey.observed.iter().filter_map(|guest| guest.name.as_deref());
        let names: std::collections::BTreeSet<_> = desired.chain(owned).gather();
        let guests = names.into_iter().map(|name| {
            let (state, message) = self.standing(name, survey, state);
            Item { item: format!("guest {name}"), state, message: format!("{message:.500}") }
        });
        guests.collect()
    }

    fn standing(&self, name: &str, survey: &Survey, state: &Desired) -> (ItemState, String) {
        if let Some((_, refusal)) = survey.refusals.iter().find(|(refused, _)| refused == name) {
            return (ItemState::Refused, refusal.clone());
        }
        if let Some(hold) = self.holds.iter().find(|hold| hold.guest == name) {
            return (hold.state, hold.message.clone());
        }
        let spec = state.guests.iter().find(|guest| guest.name.as_str() == name);
        if let Some((_, fault)) =
            survey.failures.iter().find(|(kinds, _)| spec.is_some_and(|it| kinds.contains(&it.kind)))
        {
            return (ItemState::Unknown, fault.clone());
        }
        let of_change = |change: &Change| match self.backoff.message(change, spec) {
            Some(fault) => (ItemState::Failed, format!("cannot {}: {fault}", change.detail)),
            None if change.is_destructive() => (ItemState::PendingSignature, change.detail.clone()),
            None => (ItemState::Working, change.detail.clone()),
        };
        let each: Vec<_> = survey.changes.iter().filter(|change| change.guest == name).map(of_change).collect();
        let worst = each.iter().map(|(state, _)| *state).max().unwrap_or(ItemState::Converged);
        (worst, each.into_iter().map(|(_, message)| message).collect::<Vec<_>>().join("; "))
    }
}

impl Survey {
    /// `None` unless every driver could look: a part of the list would say that the rest are gone.
    pub fn guests(&self) -> Option<&[Guest]> {
        self.failures.is_empty().then_some(&self.observed)
    }

    pub fn blocked(&self) -> Option<Vec<Intent>> {
        self.guests().map(|_| self.changes.iter().filter_map(Change::intent).collect())
    }

    pub fn guest(&self, name: &str) -> Option<&Guest> {
        self.observed.iter().find(|guest| guest.name.as_deref() == Some(name))
    }

    /// `None` for what is not about guests.
    fn shows_done(&self, intent: &Intent) -> Option<bool> {
        let (guests, target) = (self.guests()?, Some(&intent.target));
        let guest = guests.iter().find(|guest| guest.durable_id.as_ref() == target);
        let mut volumes = guests.iter().filter_map(|guest| guest.spec.as_ref()?.volumes.as_ref()).flatten();
        let volume = volumes.find(|volume| volume.durable_id.as_ref() == target);
        match intent.deed().ok()? {
            Deed::RemoveGuest { .. } => Some(guest.is_none()),
            Deed::DropVolume { .. } => Some(volume.is_none()),
            Deed::ShrinkVolume { size_gib, .. } => Some(volume?.size_bytes == Some(u64::from(size_gib) << 30)),
            Deed::RebuildGuest { image, .. } => {
                let is_alike = |other: &Intent| (&other.op_type, &other.target) == (&intent.op_type, &intent.target);
                let has_image = guest.is_some_and(|guest| plan::image_of(guest) == image);
                Some(has_image && !self.blocked()?.iter().any(is_alike))
            }
            _ => None,
        }
    }
}

fn spec_of<'a>(state: &'a Desired, change: &Change) -> Option<&'a desired::Guest> {
    state.guests.iter().find(|guest| guest.name.as_str() == change.guest)
}
