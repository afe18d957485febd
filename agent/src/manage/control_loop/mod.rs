//! One pass over the hub's orders, from the pinned keys to the account that goes in the report.

pub mod host_resources;
mod status;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use cairn_protocol::{
    orders::{Item, ItemState, Management, OpOutcome, Orders, Policy},
    report::Guest,
    signed::{Addressee, Deed},
};

use self::{host_resources::Premises, status::Tally};
use crate::{
    clock::{now, steady_ms},
    log,
    manage::{
        backup::restore,
        driver::{Driver, no_salt},
        gate::{Gate, journal::Journal},
        keys::{backup::BackupKey, pinned::Pins},
        mailbox::{Facilities, Link},
        reconcile::Reconciler,
        records::{desired::Held, requests::Slot, spare},
        update::Updater,
    },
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
    slot: Slot,
    premises: Premises,
    pub updater: Updater,
    #[cfg(feature = "actions")]
    pub actions: std::sync::Arc<crate::manage::actions::Actions>,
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
            actions: crate::manage::actions::Actions::new(settings, link.clone()),
            link,
            pins: Pins::new(settings),
            held: Held::load(&settings.state_dir),
            reconciler: Reconciler::new(drivers, &settings.state_dir, settings.manage.undo_days),
            slot: Slot::for_guests(&settings.state_dir),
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
            self.slot.idle(UNPROMPTED, &mut |longest| self.link.desk.wait(&mut seen, longest));
            if self.pass() {
                self.link.desk.report_now();
            }
        }
    }

    /// Does what a person on the host has asked for, which needs no hub.
    pub fn serve(&mut self) {
        let show = |guest: &str| {
            let (mut account, item) = (self.told.0.clone(), format!("guest {guest}"));
            account.items.retain(|it| it.item != item);
            account.items.push(Item { item, state: ItemState::Working, message: "undo its last change".into() });
            self.link.desk.leave_account(account, self.told.1.clone());
        };
        self.reconciler.serve(&self.slot, self.held.published(), now(), &show);
    }

    /// Returns whether there is news for the hub.
    pub fn pass(&mut self) -> bool {
        mend_state(&self.state_dir);
        self.serve();
        let mut tally = Tally::default();
        let letter = tally.or_note(self.read_letter()).flatten();
        let orders = letter.as_ref().map(|(_, orders)| orders);
        let is_current = orders.is_some_and(|orders| {
            tally.or_note(self.pins.command_key(orders.command_key.as_deref()));
            tally.or_note(self.follow(orders)).is_some()
        });
        let mut gate = tally.or_note(self.open_gate(letter.as_ref())).unwrap_or_else(|| Gate::shut(&now));
        self.change_keys(&mut gate);
        #[cfg(feature = "actions")]
        let unsigned = self.actions.let_through(orders, &mut gate, &mut tally.problems);
        #[cfg(not(feature = "actions"))]
        let unsigned = Some(Vec::new());

        let (desk, bare) = (self.link.desk.clone(), self.bare_account());
        let show = |items, guests| desk.leave_account(Management { items, ..bare.clone() }, guests);
        let wanted = self.held.published();
        let mut round = self.premises.pass(wanted, &mut self.reconciler, &mut gate, &|hold| {
            show(vec![Item { item: format!("guest {}", hold.guest), state: hold.state, message: hold.message }], None);
        });
        let guests = wanted.and_then(|wanted| {
            let survey = self.reconciler.converge(wanted, &mut gate, &steady_ms, |survey, items| {
                show([&items[..], &round.items].concat(), survey.guests().map(<[_]>::to_vec));
            });
            tally.add(self.reconciler.items(&survey), survey.blocked());
            tally.add_problems(survey.failures.iter().map(|(_, fault)| fault));
            round.brief.iter_mut().for_each(|brief| brief.incomplete = survey.incomplete());
            survey.guests().map(<[_]>::to_vec)
        });
        if wanted.is_none() && !self.reconciler.drivers().is_empty() {
            // Undo points still age, and backups are still taken.
            let survey = self.reconciler.observe(&no_salt());
            self.reconciler.expire_points(&survey, now(), steady_ms());
            round.brief.iter_mut().for_each(|brief| brief.incomplete = survey.incomplete());
        }
        tally.add(round.items.clone(), Some(round.blocked.clone()));
        tally.add_problems(&round.problems);
        if restore::has_begun(&self.state_dir) && bare.keys.as_ref().is_some_and(|keys| keys.operational.is_empty()) {
            tally.add_problems([&"no operator's key is pinned, so no op can run: set operator_keys_file".to_owned()]);
        }

        let update = self.updater.pass(orders, &mut gate, &|item| {
            show([&tally.items[..], &[item]].concat(), guests.clone());
        });
        // A version that is set for a tag or a customer is no part of the generation.
        let version = update.item.as_ref().filter(|_| wanted.is_some_and(|it| it.state.versions.agent.is_some()));
        if tally.is_converged() && round.brief.is_some() && version.is_none_or(|it| it.state == ItemState::Converged) {
            self.held.note_converged();
        }
        tally.add(Vec::from_iter(update.item), Some(Vec::from_iter(update.blocked)));
        tally.add(Vec::new(), unsigned.clone());

        // An op may be for a generation that could not be fetched, or for a guest that could not be seen.
        let op_results = gate.close(|intent, deed| match deed {
            Deed::ChangeKeys(_) => true,
            Deed::DowngradeAgent { .. } => !update.may_need_op,
            Deed::RunAction { .. } => unsigned.as_ref().is_some_and(|unsigned| !unsigned.contains(intent)),
            _ => round.has_looked_for(deed) && is_current && tally.is_known_not_to_need(intent),
        });

        let has_news = std::mem::replace(&mut self.facilities, round.facilities.without_usage()) != self.facilities;
        // After the guests, so that one which was just restored is whole before it is backed up.
        desk.leave_facilities(round.facilities, round.brief);
        let account = Management { op_results, ..tally.onto(self.bare_account()) };
        self.tell(account, guests) || has_news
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
            undo_days: (!self.reconciler.drivers.is_empty()).then_some(self.reconciler.undo.days),
            undo_points: self.reconciler.undo_points(),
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
                ItemState::Refused | ItemState::Failed | ItemState::Held => {
                    log::warn(&format!("{}: {}", item.item, item.message))
                }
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

/// Puts back each file of the state directory that is lost and has a spare.
pub fn mend_state(state_dir: &Path) {
    spare::mend_records(state_dir);
    BackupKey::mend(state_dir);
}
