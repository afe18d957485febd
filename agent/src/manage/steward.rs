//! One pass over the hub's orders, from the pinned keys to the account that goes in the report.

use std::{path::PathBuf, time::Duration};

use cairn_protocol::{
    orders::{Item, ItemState, Management, OpOutcome, Orders, Policy},
    report::Guest,
    signed::{Addressee, Deed},
};

use super::{
    Link, desk::Facilities, driver::Driver, gate::Gate, held::Held, journal::Journal, pins::Pins, premises::Premises,
    reconcile::Reconciler, update::Updater,
};
use crate::{
    clock::{now, steady_ms},
    log,
    settings::Settings,
};

/// Drift is looked for after each reply of the hub, and this often without one.
const UNPROMPTED: Duration = Duration::from_secs(60);

pub struct Steward {
    state_dir: PathBuf,
    identity: String,
    policy: Policy,
    link: Link,
    pins: Pins,
    held: Held,
    reconciler: Reconciler,
    premises: Premises,
    pub updater: Updater,
    #[cfg(feature = "actions")]
    pub actions: std::sync::Arc<super::actions::Actions>,
    /// What the last pass ended with.
    told: (Management, Option<Vec<Guest>>),
    facilities: Facilities,
}

impl Steward {
    pub fn new(settings: &Settings, identity: &str, drivers: Vec<Box<dyn Driver>>, link: Link) -> Self {
        let steward = Self {
            state_dir: settings.state_dir.clone(),
            identity: identity.to_owned(),
            policy: settings.manage.policy.clone(),
            updater: Updater::new(settings, link.clone()),
            #[cfg(feature = "actions")]
            actions: super::actions::Actions::new(settings, link.clone()),
            link,
            pins: Pins::new(settings),
            held: Held::load(&settings.state_dir),
            reconciler: Reconciler::new(drivers),
            premises: Premises::new(settings),
            told: Default::default(),
            facilities: Facilities::default(),
        };
        steward.link.desk.leave_account(steward.bare_account(), None);
        steward
    }

    /// Returns when another version of the agent is to take over.
    pub fn keep_working(mut self) {
        let mut seen = 0;
        while !self.updater.is_handing_over() {
            self.link.desk.wait(&mut seen, UNPROMPTED);
            if self.pass() {
                self.link.desk.report_now();
            }
        }
    }

    /// Returns whether there is news for the hub.
    pub fn pass(&mut self) -> bool {
        let mut problems = Vec::new();
        let letter = self.read_letter().unwrap_or_else(|fault| {
            problems.push(fault);
            None
        });
        let is_current = letter.as_ref().is_some_and(|(_, orders)| {
            let offered = self.pins.command_key(orders.command_key.as_deref());
            problems.extend(offered.err());
            self.follow(orders).map_err(|fault| problems.push(fault)).is_ok()
        });
        let mut gate = self.open_gate(letter.as_ref()).unwrap_or_else(|fault| {
            problems.push(fault);
            Gate::shut(&now)
        });
        self.change_keys(&mut gate);
        #[cfg(feature = "actions")]
        let unsigned = self.actions.let_through(letter.as_ref().map(|(_, orders)| orders), &mut gate, &mut problems);
        #[cfg(not(feature = "actions"))]
        let unsigned = Some(Vec::new());

        let (desk, bare) = (self.link.desk.clone(), self.bare_account());
        let round = self.premises.pass(self.held.published(), &mut self.reconciler, &mut gate, &|hold| {
            let item = Item { item: format!("guest {}", hold.guest), state: hold.state, message: hold.message };
            desk.leave_account(Management { items: vec![item], ..bare.clone() }, None);
        });
        let survey = self.held.published().map(|wanted| {
            self.reconciler.converge(wanted, &mut gate, &steady_ms, |survey, mut items| {
                items.extend(round.items.iter().cloned());
                desk.leave_account(Management { items, ..bare.clone() }, survey.guests().map(<[_]>::to_vec));
            })
        });
        let wanted = self.held.published().map(|wanted| &wanted.state);
        let items = survey.as_ref().zip(wanted).map(|(survey, state)| self.reconciler.items(survey, state));
        let mut items = items.unwrap_or_default();
        items.extend(round.items.iter().cloned());
        let mut blocked = survey.as_ref().map_or(Some(Vec::new()), |survey| survey.blocked());
        blocked.iter_mut().for_each(|blocked| blocked.extend(round.blocked.iter().cloned()));
        let guests = survey.as_ref().and_then(|survey| survey.guests()).map(<[_]>::to_vec);
        let update = self.updater.pass(letter.as_ref().map(|(_, orders)| orders), &mut gate, &|item| {
            let items = items.iter().cloned().chain([item]).collect();
            desk.leave_account(Management { items, ..bare.clone() }, guests.clone());
        });
        // A version that is set for a tag or a customer is no part of the generation.
        let version = update.item.as_ref().filter(|_| wanted.is_some_and(|state| state.versions.agent.is_some()));
        if blocked.is_some()
            && round.brief.is_some()
            && items.iter().chain(version).all(|item| item.state == ItemState::Converged)
        {
            self.held.note_converged();
        }
        items.extend(update.item);
        blocked.iter_mut().for_each(|blocked| blocked.extend(update.blocked.clone()));
        // To leave one out would withdraw its op.
        blocked = blocked.zip(unsigned.clone()).map(|(blocked, unsigned)| [blocked, unsigned].concat());
        problems.extend(survey.iter().flat_map(|survey| &survey.failures).map(|(_, fault)| fault.clone()));
        // An op may be for a generation that could not be fetched, or for a guest that could not be seen.
        let op_results = gate.close(|intent, deed| match deed {
            Deed::ChangeKeys(_) => true,
            Deed::DowngradeAgent { .. } => !update.may_need_op,
            Deed::RunAction { .. } => unsigned.as_ref().is_some_and(|unsigned| !unsigned.contains(intent)),
            _ if !round.has_looked_for(deed) => false,
            _ => is_current && blocked.as_ref().is_some_and(|blocked| !blocked.contains(intent)),
        });

        problems.extend(round.problems.into_iter().filter(|it| !problems.contains(it)).collect::<Vec<_>>());
        let steady = round.facilities.without_usage();
        let has_news = std::mem::replace(&mut self.facilities, steady) != self.facilities;
        // After the guests, so that one which was just restored is whole before it is backed up.
        desk.leave_facilities(round.facilities, round.brief);
        let bare = self.bare_account();
        problems.extend(bare.problems.iter().filter(|it| !problems.contains(it)).cloned().collect::<Vec<_>>());
        self.tell(Management { items, blocked, op_results, problems, ..bare }, guests) || has_news
    }

    /// The host's id and the orders. `None` until the hub has answered.
    fn read_letter(&self) -> Result<Option<(String, Orders)>, String> {
        let Some(letter) = self.link.desk.letter() else { return Ok(None) };
        let orders = letter.orders.ok_or("the hub sends no orders: it needs an update, or this host its own token")?;
        Ok(Some((self.pins.host(&letter.host)?, orders)))
    }

    fn follow(&mut self, orders: &Orders) -> Result<(), String> {
        let link = &self.link;
        self.held.follow(orders.desired.as_ref(), || link.client.desired(&link.token()?))
    }

    fn open_gate(&self, letter: Option<&(String, Orders)>) -> Result<Gate<'static>, String> {
        let (journal, keys) = (Journal::open(&self.state_dir, now())?, self.pins.keys()?);
        let (host, ops) = letter.map_or(("", &[][..]), |(host, orders)| (host, &orders.ops));
        let longest_window_seconds = i64::from(self.policy.max_op_hours) * 3600;
        let to = Addressee { host, agent: &self.identity, keys: &keys, longest_window_seconds };
        Ok(Gate::open(ops, &to, journal, &now))
    }

    /// Comes first, so that a key which is being revoked signs nothing more.
    fn change_keys(&self, gate: &mut Gate) {
        let Ok(keys) = self.pins.keys() else { return };
        gate.account_for_crash(|intent| match intent.deed() {
            Ok(Deed::ChangeKeys(change)) => {
                Some((change.operational, change.recovery) == (keys.operational.clone(), keys.recovery.clone()))
            }
            _ => None,
        });
        let mut offered = gate.offered().into_iter();
        let change = offered.find(|it| it.target == keys.durable_id() && matches!(it.deed(), Ok(Deed::ChangeKeys(_))));
        let Some(permit) = change.and_then(|intent| gate.permit(&intent)) else { return };
        let outcome = self.pins.change(&permit);
        gate.finish(permit, &outcome);
        if outcome.is_ok() {
            gate.defer_unused();
        }
    }

    /// What can be said without looking at the guests.
    fn bare_account(&self) -> Management {
        let (keys, command_key) = (self.pins.keys(), self.pins.command_key(None));
        Management {
            policy: self.policy.clone(),
            problems: keys.as_ref().err().or(command_key.as_ref().err()).cloned().into_iter().collect(),
            keys: keys.ok(),
            command_key: command_key.ok().flatten(),
            desired: self.held.published().map(|published| published.stamp.clone()),
            converged_generation: self.held.converged_generation(),
            ..Management::default()
        }
    }

    /// Logs each trouble once. Returns whether anything differs from the last time.
    fn tell(&mut self, account: Management, guests: Option<Vec<Guest>>) -> bool {
        let told = &self.told.0;
        account
            .problems
            .iter()
            .filter(|problem| !told.problems.contains(problem))
            .for_each(|problem| log::warn(problem));
        for item in account.items.iter().filter(|item| !told.items.contains(item)) {
            match item.state {
                ItemState::PendingSignature => {
                    log::info(&format!("{} waits for a signature: {}", item.item, item.message))
                }
                ItemState::Refused | ItemState::Failed => log::warn(&format!("{}: {}", item.item, item.message)),
                _ => {}
            }
        }
        for result in account.op_results.iter().filter(|result| !told.op_results.contains(result)) {
            match result.outcome {
                OpOutcome::Executed => log::info(&format!("op {}: {}", result.id, result.message)),
                _ => log::warn(&format!("op {} was not carried out: {}", result.id, result.message)),
            }
        }
        self.link.desk.leave_account(account.clone(), guests.clone());
        let before = std::mem::replace(&mut self.told, (account, guests));
        before != self.told
    }
}
