//! The control loop. Each pass takes the hub's latest orders, brings the host in line with them, and leaves a status
//! for the next report.

pub mod host_resources;
mod status;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use cairn_protocol::{
    orders::{Item, ItemState, Management, OpOutcome, Orders, Policy},
    report::Guest,
    signed::{Addressee, OpKind},
};

use self::{host_resources::HostResources, status::StatusBuilder};
use crate::{
    clock::{now, steady_ms},
    log,
    manage::{
        backup::restore,
        driver::{Driver, no_salt},
        gate::{Gate, journal::Journal},
        keys::{backup::BackupKey, pinned::Pins},
        mailbox::{BackupPlan, Link, ResourceStatus},
        reconcile::Reconciler,
        records::{desired::DesiredState, requests::RequestFile, spare},
        update::Updater,
    },
    settings::Settings,
};

/// A pass follows each reply of the hub. While no reply comes, one runs this often to repair drift.
const UNPROMPTED: Duration = Duration::from_secs(60);

pub struct ControlLoop {
    state_dir: PathBuf,
    identity: String,
    policy: Policy,
    link: Link,
    pins: Pins,
    desired: DesiredState,
    reconciler: Reconciler,
    request_file: RequestFile,
    resources: HostResources,
    pub updater: Updater,
    #[cfg(feature = "actions")]
    pub actions: std::sync::Arc<crate::manage::actions::Actions>,
    /// The status and the guests at the end of the last pass.
    told: (Management, Option<Vec<Guest>>),
    resource_status: ResourceStatus,
}

impl ControlLoop {
    pub fn new(settings: &Settings, identity: &str, drivers: Vec<Box<dyn Driver>>, link: Link) -> Self {
        let control_loop = Self {
            state_dir: settings.state_dir.clone(),
            identity: identity.to_owned(),
            policy: settings.manage.policy.clone(),
            updater: Updater::new(settings, link.clone()),
            #[cfg(feature = "actions")]
            actions: crate::manage::actions::Actions::new(settings, link.clone()),
            link,
            pins: Pins::new(settings),
            desired: DesiredState::load(&settings.state_dir),
            reconciler: Reconciler::new(drivers, &settings.state_dir, settings.manage.undo_days),
            request_file: RequestFile::for_guests(&settings.state_dir),
            resources: HostResources::new(settings),
            told: Default::default(),
            resource_status: ResourceStatus::default(),
        };
        control_loop.link.mailbox.set_status(control_loop.basic_status(), None);
        control_loop
    }

    /// Returns when another version of the agent is to take over.
    pub fn keep_working(mut self) {
        let mut seen = 0;
        while !self.updater.is_handing_over() {
            self.request_file.idle(UNPROMPTED, &mut |longest| self.link.mailbox.wait(&mut seen, longest));
            if self.pass() {
                self.link.mailbox.report_now();
            }
        }
    }

    /// Does what a person on the host has asked for, which needs no hub.
    pub fn serve(&mut self) {
        let show = |guest: &str| {
            let (mut management, item) = (self.told.0.clone(), format!("guest {guest}"));
            management.items.retain(|it| it.item != item);
            management.items.push(Item { item, state: ItemState::Working, message: "undo its last change".into() });
            self.link.mailbox.set_status(management, self.told.1.clone());
        };
        self.reconciler.serve(&self.request_file, self.desired.published(), now(), &show);
    }

    /// Returns whether there is news for the hub.
    pub fn pass(&mut self) -> bool {
        mend_state(&self.state_dir);
        self.serve();
        let mut status = StatusBuilder::default();
        let reply = status.or_note(self.read_reply()).flatten();
        let orders = reply.as_ref().map(|(_, orders)| orders);
        let is_current = orders.is_some_and(|orders| {
            status.or_note(self.pins.command_key(orders.command_key.as_deref()));
            status.or_note(self.follow(orders)).is_some()
        });
        let mut gate = status.or_note(self.open_gate(reply.as_ref())).unwrap_or_else(|| Gate::shut(&now));
        self.change_keys(&mut gate);
        #[cfg(feature = "actions")]
        let unsigned = self.actions.let_through(orders, &mut gate, &mut status.problems);
        #[cfg(not(feature = "actions"))]
        let unsigned = Some(Vec::new());

        let (mailbox, bare) = (self.link.mailbox.clone(), self.basic_status());
        let show = |items, guests| mailbox.set_status(Management { items, ..bare.clone() }, guests);
        let wanted = self.desired.published();
        let resource_pass = self.resources.pass(wanted, &mut self.reconciler, &mut gate, &|hold| {
            show(vec![Item { item: format!("guest {}", hold.guest), state: hold.state, message: hold.message }], None);
        });
        let mut incomplete = Vec::new();
        let guests = wanted.and_then(|wanted| {
            let assessment = self.reconciler.converge(wanted, &mut gate, &steady_ms, |assessment, items| {
                show([&items[..], &resource_pass.items].concat(), assessment.guests().map(<[_]>::to_vec));
            });
            status.add(self.reconciler.items(&assessment), assessment.blocked());
            status.add_problems(assessment.failures.iter().map(|(_, fault)| fault));
            incomplete = assessment.incomplete();
            assessment.guests().map(<[_]>::to_vec)
        });
        if wanted.is_none() && !self.reconciler.drivers.is_empty() {
            // With no desired state, undo points still expire and backups are still taken.
            let assessment = self.reconciler.observe(&no_salt());
            self.reconciler.expire_points(&assessment, now(), steady_ms());
            incomplete = assessment.incomplete();
        }
        status.add(resource_pass.items.clone(), Some(resource_pass.blocked.clone()));
        status.add_problems(&resource_pass.problems);
        if restore::has_begun(&self.state_dir) && bare.keys.as_ref().is_some_and(|keys| keys.operational.is_empty()) {
            status.add_problems([&"no operator's key is pinned, so no op can run: set operator_keys_file".to_owned()]);
        }

        let update = self.updater.pass(orders, &mut gate, &|item| {
            show([&status.items[..], &[item]].concat(), guests.clone());
        });
        // An agent version counts towards the generation only if the desired state sets it, and not a tag or a
        // customer.
        let version = update.item.as_ref().filter(|_| wanted.is_some_and(|it| it.state.versions.agent.is_some()));
        if status.is_converged()
            && resource_pass.backup_plan.is_some()
            && version.is_none_or(|it| it.state == ItemState::Converged)
        {
            self.desired.note_converged();
        }
        status.add(Vec::from_iter(update.item), Some(Vec::from_iter(update.blocked)));
        status.add(Vec::new(), unsigned.clone());

        // An unused op is rejected only if it is surely not needed. It may be for a generation that could not be
        // fetched, or for a guest that could not be seen.
        let op_results = gate.close(|intent, op_kind| match op_kind {
            OpKind::ChangeKeys(_) => true,
            OpKind::DowngradeAgent { .. } => !update.may_need_op,
            OpKind::RunAction { .. } => unsigned.as_ref().is_some_and(|unsigned| !unsigned.contains(intent)),
            _ => resource_pass.has_looked_for(op_kind) && is_current && status.is_known_not_to_need(intent),
        });

        let has_news = std::mem::replace(&mut self.resource_status, resource_pass.resource_status.without_usage())
            != self.resource_status;
        // The backup plan is published after the guests are done, so that a guest that was just restored is whole
        // before its backup.
        let backup_plan = resource_pass.backup_plan.map(|plan| BackupPlan { incomplete, ..plan });
        mailbox.set_resource_status(resource_pass.resource_status, backup_plan);
        let management = Management { op_results, ..status.onto(self.basic_status()) };
        self.tell(management, guests) || has_news
    }

    /// The host's id and the orders. `None` until the hub has answered.
    fn read_reply(&self) -> Result<Option<(String, Orders)>, String> {
        let Some(reply) = self.link.mailbox.reply() else { return Ok(None) };
        let orders = reply.orders.ok_or("the hub sends no orders: it needs an update, or this host its own token")?;
        Ok(Some((self.pins.host(&reply.host)?, orders)))
    }

    fn follow(&mut self, orders: &Orders) -> Result<(), String> {
        let link = &self.link;
        self.desired.follow(orders.desired.as_ref(), || link.client.desired(&link.token()?))
    }

    fn open_gate(&self, reply: Option<&(String, Orders)>) -> Result<Gate<'static>, String> {
        let (journal, keys) = (Journal::open(&self.state_dir, now())?, self.pins.keys()?);
        let (host, ops) = reply.map_or(("", &[][..]), |(host, orders)| (host, &orders.ops));
        let longest_window_seconds = i64::from(self.policy.max_op_hours) * 3600;
        let to = Addressee { host, agent: &self.identity, keys: &keys, longest_window_seconds };
        Ok(Gate::open(ops, &to, journal, &now))
    }

    /// Applies an op that changes the signing keys. This precedes all other ops, so that a revoked key allows nothing
    /// more.
    fn change_keys(&self, gate: &mut Gate) {
        let Ok(keys) = self.pins.keys() else { return };
        gate.account_for_crash(|intent| match intent.op_kind() {
            Ok(OpKind::ChangeKeys(change)) => {
                Some((change.operational, change.recovery) == (keys.operational.clone(), keys.recovery.clone()))
            }
            _ => None,
        });
        let mut offered = gate.offered().into_iter();
        let change =
            offered.find(|it| it.target == keys.durable_id() && matches!(it.op_kind(), Ok(OpKind::ChangeKeys(_))));
        let Some(permit) = change.and_then(|intent| gate.permit(&intent)) else { return };
        let outcome = self.pins.change(&permit);
        gate.finish(permit, &outcome);
        if outcome.is_ok() {
            gate.defer_unused();
        }
    }

    /// The part of the status that needs no look at the guests.
    fn basic_status(&self) -> Management {
        let (keys, command_key) = (self.pins.keys(), self.pins.command_key(None));
        Management {
            policy: self.policy.clone(),
            problems: keys.as_ref().err().or(command_key.as_ref().err()).cloned().into_iter().collect(),
            keys: keys.ok(),
            command_key: command_key.ok().flatten(),
            desired: self.desired.published().map(|published| published.stamp.clone()),
            converged_generation: self.desired.converged_generation(),
            undo_days: (!self.reconciler.drivers.is_empty()).then_some(self.reconciler.undo.days),
            undo_points: self.reconciler.undo_points(),
            ..Management::default()
        }
    }

    /// Logs what is new, and puts the status in the mailbox. Returns whether it differs from the last pass's.
    fn tell(&mut self, management: Management, guests: Option<Vec<Guest>>) -> bool {
        let told = &self.told.0;
        for problem in management.problems.iter().filter(|problem| !told.problems.contains(problem)) {
            log::warn(problem);
        }
        for item in management.items.iter().filter(|item| !told.items.contains(item)) {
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
        for result in management.op_results.iter().filter(|result| !told.op_results.contains(result)) {
            match result.outcome {
                OpOutcome::Executed => log::info(&format!("op {}: {}", result.id, result.message)),
                _ => log::warn(&format!("op {} was not carried out: {}", result.id, result.message)),
            }
        }
        self.link.mailbox.set_status(management.clone(), guests.clone());
        let before = std::mem::replace(&mut self.told, (management, guests));
        before != self.told
    }
}

/// Restores each lost or damaged file of the state directory from its spare.
pub fn mend_state(state_dir: &Path) {
    spare::mend_records(state_dir);
    BackupKey::mend(state_dir);
}
