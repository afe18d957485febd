//! Brings the guests in line with a desired state: observe → plan → gate → apply, until nothing more can be done.

pub mod assessment;
mod backoff;
mod local_requests;

use std::path::Path;

use cairn_protocol::{
    Timestamp,
    desired::{self, Published, Salt},
    orders::{Item, ItemState, UndoPoint},
    plan::{self, Change, Step},
    signed::{Intent, OpKind},
};

use self::{
    assessment::{Assessment, Hold},
    backoff::{Backoff, Setback},
};
use crate::{
    log,
    manage::{
        driver::Driver,
        gate::Gate,
        records::data_history::DataHistory,
        undo::{
            Undo,
            cover::{self, Exposure},
            point::Point,
        },
    },
};

/// Within a pass, one point serves for all the neighbours that change this soon after it.
const FRESH_MS: i64 = 60_000;
const MAX_REPORTED_POINTS: usize = 256;

pub struct Reconciler {
    pub(crate) drivers: Vec<Box<dyn Driver>>,
    backoff: Backoff,
    pub(crate) data_history: DataHistory,
    pub(crate) undo: Undo,
    /// The holds on guests that wait to be restored.
    pub holds: Vec<Hold>,
}

/// A set of changes that all follow from one assessment.
struct Round<'a> {
    wanted: &'a Published,
    assessment: &'a Assessment,
    changes: &'a [Change],
    steady_ms: &'a dyn Fn() -> i64,
}

impl Reconciler {
    pub fn new(drivers: Vec<Box<dyn Driver>>, state_dir: &Path, undo_days: u32) -> Self {
        let (data_history, undo) = (DataHistory::load(state_dir), Undo::load(state_dir, undo_days));
        Self { drivers, backoff: Backoff::default(), data_history, undo, holds: Vec::new() }
    }

    /// Observes the guests, and plans nothing.
    pub fn observe(&mut self, salt: &Salt) -> Assessment {
        let mut assessment = Assessment::default();
        for driver in &mut self.drivers {
            let guests = driver.observe(salt).map_err(|fault| assessment.failures.push((driver.kinds(), fault)));
            for guest in guests.unwrap_or_default() {
                let loss = self.data_history.note_seen(&guest, driver.unnamed_data(&guest));
                assessment.losses.extend(guest.name.clone().zip(loss));
                assessment.observed.push(guest);
            }
            driver.remembered().iter().for_each(|(name, id)| self.data_history.note_elsewhere(name, id));
            for point in driver.kept().iter().filter(|point| point.has_data) {
                self.data_history.note_elsewhere(&point.guest, &point.guest_id);
            }
        }
        assessment
    }

    /// Observes the guests and plans the changes, but makes none.
    pub fn assess(&mut self, wanted: &Published) -> Assessment {
        let (mut assessment, state) = (self.observe(&wanted.salt), &wanted.state);
        let refusal = |guest: &desired::Guest| match self.drivers.iter().find(|it| it.kinds().contains(&guest.kind)) {
            Some(driver) => driver.refusal(guest),
            None => Some(format!("this agent's settings do not let it manage {} guests", guest.kind.name())),
        };
        assessment.refusals = state.guests.iter().filter_map(|it| Some((it.name.to_string(), refusal(it)?))).collect();
        let mut changes = plan::plan(state, &assessment.observed, &wanted.salt);
        let is_settled = |name: &str| match assessment.guest(name) {
            Some(_) => !changes.iter().any(|it| it.guest == name),
            None => self.data_history.loss_of_whole(name).is_none(),
        };
        self.undo.follow(&state.guests, &|name| assessment.failures.is_empty() && is_settled(name));
        self.undo
            .note_running(&|name| assessment.guest(name).is_some_and(|it| it.state.as_deref() == Some(plan::RUNNING)));
        let seen = state.guests.iter().filter(|guest| assessment.why_unseen(guest.kind).is_none());
        let names = seen.map(|guest| guest.name.to_string()).chain(self.undo.underway());
        assessment.holds = names.filter_map(|name| self.hold(&name, &assessment)).collect();

        // A guest that was undone is kept running on the program that it was put back to.
        let is_undone = |name: &str| assessment.hold(name).is_some_and(|it| it.state == ItemState::Undone);
        let mut state = state.clone();
        for spec in state.guests.iter_mut().filter(|spec| is_undone(spec.name.as_str())) {
            let Some(guest) = assessment.guest(spec.name.as_str()) else { continue };
            spec.image = guest.spec.as_ref().and_then(|it| it.image.as_ref()?.parse().ok()).or(spec.image.take());
            spec.version = guest.controller_version.clone().or(spec.version.take());
        }
        if state != wanted.state {
            changes = plan::plan(&state, &assessment.observed, &wanted.salt);
        }
        changes.retain(|change @ Change { guest, step, .. }| {
            let is_unseen = state.guest(guest).is_some_and(|spec| assessment.why_unseen(spec.kind).is_some());
            let is_repair = (*step == Step::Start || change.only_recreates()) && !self.undo.is_suspect(guest);
            assessment.refusal(guest).is_none()
                && !is_unseen
                && (assessment.hold(guest).is_none() || is_undone(guest) && is_repair)
        });
        let assessment = Assessment { state, changes, ..assessment };
        Assessment { waivers: self.waivers(&assessment), ..assessment }
    }

    fn hold(&self, name: &str, assessment: &Assessment) -> Option<Hold> {
        let of_undo = self.undo.hold(name).map(|(state, message)| Hold::new(name, state, message));
        if self.undo.underway().iter().any(|guest| guest == name) {
            return of_undo;
        }
        let is_any_left = assessment.guest(name).is_some();
        let whole = self.data_history.loss_of_whole(name).filter(|_| !is_any_left);
        let of_loss = whole.as_ref().or(assessment.loss(name)).map(|loss| {
            let has_points = self.drivers.iter().any(|driver| !cover::of_guest(&**driver, name).is_empty());
            Hold::for_loss(name, loss, is_any_left, has_points)
        });
        self.holds.iter().find(|hold| hold.guest == name).cloned().or(of_loss).or(of_undo)
    }

    /// Makes every change that it may, and returns the last assessment. `on_progress` gets the status before each round
    /// of changes.
    pub fn converge(
        &mut self,
        wanted: &Published,
        gate: &mut Gate,
        steady_ms: &dyn Fn() -> i64,
        mut on_progress: impl FnMut(&Assessment, Vec<Item>),
    ) -> Assessment {
        let mut assessment = self.assess(wanted);
        self.data_history.save();
        self.expire_points(&assessment, gate.now(), steady_ms());
        if self.clean_up(&assessment) {
            assessment = self.assess(wanted);
        }
        gate.account_for_crash(|intent| assessment.shows_done(intent));
        if self.reset(&assessment, gate) {
            assessment = self.assess(wanted);
        }
        let (mut tried, mut kept) = (Vec::<Change>::new(), Vec::new());
        loop {
            self.data_history.save();
            self.undo.save();
            let changes = self.next_round(&assessment, &gate.offered(), &tried, steady_ms());
            if changes.is_empty() {
                break;
            }
            on_progress(&assessment, self.items(&assessment));
            let (round, mut made) =
                (Round { wanted, assessment: &assessment, changes: &changes, steady_ms }, Vec::new());
            for (at, change) in changes.iter().enumerate() {
                // An earlier change in this round may have altered a neighbour, whose undo point must be current. So
                // this one waits for the next round.
                if at > 0 && self.exposure(change, &round).is_some_and(|it| !it.neighbours.is_empty()) {
                    continue;
                }
                let (spec, began) = (assessment.spec(&change.guest), steady_ms());
                match self.make(change, &round, gate, &mut kept) {
                    Some(Ok(())) => made.push(change),
                    Some(Err(setback)) => self.backoff.note(change, spec, setback, steady_ms() - began, steady_ms()),
                    None => {}
                }
                tried.push(change.clone());
            }
            assessment = self.assess(wanted);
            for change in made.into_iter().filter(|change| assessment.changes.contains(change)) {
                let state =
                    assessment.guest(&change.guest).and_then(|guest| guest.state.as_deref()).unwrap_or("not there");
                let fault = format!("that did not last, and the guest is {state}");
                self.backoff.note(change, assessment.spec(&change.guest), fault.into(), 0, steady_ms());
            }
        }
        if assessment.failures.is_empty() {
            self.backoff.keep_only(&assessment.changes);
        }
        Assessment { waivers: self.waivers(&assessment), ..assessment }
    }

    /// Clears up after a crash. True if the guests may have changed.
    fn clean_up(&mut self, assessment: &Assessment) -> bool {
        let sighted = self.drivers.iter_mut().filter(|driver| assessment.has_seen(driver.kinds()));
        let cleaned = sighted.map(|driver| driver.clean_up().inspect_err(|fault| log::warn(fault)).unwrap_or(true));
        cleaned.filter(|has_changed| *has_changed).count() > 0
    }

    pub fn expire_points(&mut self, assessment: &Assessment, now: Timestamp, steady_ms: i64) {
        for driver in self.drivers.iter_mut().filter(|driver| assessment.has_seen(driver.kinds())) {
            self.undo.expire(&mut **driver, &|name| assessment.loss(name).is_some(), now, steady_ms);
        }
    }

    /// Resets each held guest that has an op for it. Returns whether there was any.
    fn reset(&mut self, assessment: &Assessment, gate: &mut Gate) -> bool {
        let mut was_any = false;
        for hold in &assessment.holds {
            let Some(permit) = hold.reset.as_ref().and_then(|intent| gate.permit(intent)) else { continue };
            self.data_history.give_up(&hold.guest);
            gate.finish(permit, &Ok(()));
            was_any = true;
        }
        was_any
    }

    fn waivers(&self, assessment: &Assessment) -> Vec<Intent> {
        let waiver = |change: &Change| self.backoff.setback(change, assessment.spec(&change.guest))?.waiver.clone();
        assessment.changes.iter().filter_map(waiver).collect()
    }

    /// The changes to make next. There is at most one for each guest, since its next may depend on how that one goes.
    fn next_round(&self, assessment: &Assessment, offered: &[Intent], tried: &[Change], now: i64) -> Vec<Change> {
        let mut round = Vec::<Change>::new();
        for change in assessment.changes.iter().filter(|change| !tried.contains(change)) {
            let spec = assessment.spec(&change.guest);
            let waiver = self.backoff.setback(change, spec).and_then(|setback| setback.waiver.as_ref());
            let is_ready = !self.backoff.is_waiting(change, spec, now) || waiver.is_some_and(|it| offered.contains(it));
            let is_due = match change.intent() {
                Some(intent) => offered.contains(&intent) && (is_ready || waiver.is_none()),
                None => is_ready,
            };
            if is_due && !round.iter().any(|other| other.guest == change.guest) {
                round.push(change.clone());
            }
        }
        round
    }

    fn exposure<'a>(&self, change: &'a Change, round: &Round<'a>) -> Option<Exposure<'a>> {
        let spec = round.assessment.spec(&change.guest);
        let driver = &self.drivers[self.driver_for(&change.guest, spec, round.assessment)?];
        Some(Exposure::of(change, spec, &round.assessment.observed, &**driver, &self.undo))
    }

    /// Makes one change: prepares it, keeps its undo points, and passes it through the gate. `None` if its op has
    /// lapsed. `kept` has the points of this pass, each with its time.
    fn make(
        &mut self,
        change: &Change,
        round: &Round,
        gate: &mut Gate,
        kept: &mut Vec<(Point, i64)>,
    ) -> Option<Result<(), Setback>> {
        let Round { wanted, assessment, changes, steady_ms } = round;
        let (spec, mut exposure) = (assessment.spec(&change.guest), self.exposure(change, round)?);
        let at = self.driver_for(&change.guest, spec, assessment)?;
        let driver = &mut *self.drivers[at];
        let to_prepare = spec.filter(|_| change.step == Step::Create || change.rebuilds());
        // The limit on failed tries does not apply to a change that somebody has signed for.
        let attempt = exposure.attempt();
        let rested =
            if change.is_destructive() { Ok(()) } else { self.undo.check_tries(&change.guest, &attempt, gate.now()) };
        let prepared = rested.and_then(|()| to_prepare.map_or(Ok(()), |spec| driver.prepare(spec)));
        if let Err(fault) = prepared {
            return Some(Err(fault.into()));
        }
        let target = assessment.guest(&change.guest).and_then(|guest| guest.durable_id.as_deref()).unwrap_or_default();
        let waiver = exposure.waiver(target, &wanted.salt);
        kept.retain(|(_, at)| steady_ms() - at < FRESH_MS);
        exposure.pass_over(kept.iter().map(|(point, _)| point));
        let mut cover = exposure.cover(driver, (&wanted.stamp, changes), self.undo.days, gate.now());
        if let Err(fault) = &cover
            && exposure.leave_out_what_is_signed_for()
        {
            log::warn(&format!("{change}: {fault}"));
            cover = exposure.cover(driver, (&wanted.stamp, changes), self.undo.days, gate.now());
        }

        let mut outcome = gate.let_through(change, spec, cover.as_ref().map_err(|_| &waiver), |cleared| {
            if let Step::Destructive(op_kind, _) = &change.step {
                self.data_history.note_op_kind(op_kind);
            }
            if let Step::Destructive(OpKind::RemoveGuest { guest, .. }, _) = &change.step {
                cover::of_guest(driver, guest).iter().try_for_each(|point| driver.discard(point))?;
            }
            driver.apply(cleared)
        });
        let damaged = cover.iter().flat_map(|covered| covered.points()).find(|point| point.guest == change.guest);
        if let (Some(Err(fault)), Some(point)) = (&mut outcome, damaged.filter(|_| driver.has_left_damage())) {
            *fault += &match driver.observe(&wanted.salt).and_then(|_| self.undo.roll_back(point, spec, driver)) {
                Ok(()) => format!(". The guest and its data are put back from undo point {}", point.number),
                Err(second) => format!(". It has changed the data, and going back is not finished: {second}"),
            };
        }
        match (&outcome, cover) {
            (None, Err(message)) => return Some(Err(Setback { message, waiver: Some(waiver) })),
            (_, Err(fault)) => log::warn(&format!("{change}: {fault}")),
            (Some(Ok(())), Ok(covered)) => {
                self.undo.note_success(&change.guest, &attempt);
                kept.extend(covered.points().iter().map(|it| (it.clone(), steady_ms())));
            }
            (Some(Err(_)), Ok(covered)) if !covered.points().is_empty() && !driver.failed_harmlessly() => {
                self.undo.note_failure(&change.guest, attempt, gate.now());
            }
            (_, Ok(covered)) => covered.discard(driver),
        }
        Some(outcome?.inspect(|()| log::info(&format!("done: {change}"))).map_err(Setback::from))
    }

    /// Why this change would wait for a signature though it is benign. Changes nothing.
    pub fn lack_of_room(&mut self, change: &Change, assessment: &Assessment, now: Timestamp) -> Option<String> {
        let spec = assessment.spec(&change.guest);
        let at = self.driver_for(&change.guest, spec, assessment)?;
        let driver = &mut *self.drivers[at];
        let exposure = Exposure::of(change, spec, &assessment.observed, driver, &self.undo);
        exposure.check_room(driver, self.undo.days, now).err()
    }

    /// The index of the guest's driver.
    fn driver_for(&self, name: &str, spec: Option<&desired::Guest>, assessment: &Assessment) -> Option<usize> {
        let kind = assessment.guest(name).and_then(|guest| guest.kind.as_deref()).or(spec.map(|it| it.kind.name()));
        self.drivers.iter().position(|it| it.kinds().iter().any(|its| Some(its.name()) == kind))
    }

    /// A status item for each guest that is desired or owned.
    pub fn items(&self, assessment: &Assessment) -> Vec<Item> {
        assessment.items(&self.backoff)
    }

    /// As many undo points as a report has room for. Each guest's oldest are preferred, so that a flood of changes
    /// cannot hide them.
    pub fn undo_points(&self) -> Vec<UndoPoint> {
        let all: Vec<_> = self.drivers.iter().flat_map(|driver| driver.kept()).collect();
        let older = |point: &Point| all.iter().filter(|it| it.guest == point.guest && it.number < point.number).count();
        let ages: Vec<_> = all.iter().map(older).collect();
        let mut most = ages.len();
        while ages.iter().filter(|age| **age < most).count() > MAX_REPORTED_POINTS {
            most -= 1;
        }
        let shown = all.iter().zip(&ages).filter(|(_, age)| **age < most);
        shown.map(|(point, _)| self.undo.as_reported(point)).collect()
    }
}
