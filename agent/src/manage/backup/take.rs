//! Takes the backups that are due, prunes old ones, and tests that they can be restored.

use std::path::{Path, PathBuf};

use cairn_protocol::{
    Timestamp,
    plan::ABSENT,
    report::{Backup, Guest, Outcome, Snapshot, StorageTarget},
};

use super::{
    choice::{best_of_each, is_newly_empty, rank},
    restore, schedule,
};
use crate::{
    log,
    manage::{
        driver::{
            Driver,
            backups::{Label, Repository, StoredBackup},
            no_salt, repositories, retention,
        },
        keys::backup::BackupKey,
        mailbox::{BackupPlan, Job},
        records::requests::Answer,
    },
    state,
};

const RECORD: &str = "backups.json";

pub struct Backups {
    state_dir: PathBuf,
    /// These are apart from the control loop's drivers, so that the two threads never wait for each other.
    pub drivers: Vec<Box<dyn Driver>>,
    pub records: Vec<Backup>,
    /// Each pair of a target and a wrapped key that this process has tried to store.
    stored: Vec<String>,
}

/// The inputs of one pass.
#[derive(Clone, Copy)]
pub struct PassContext<'a> {
    pub backup_plan: &'a BackupPlan,
    pub key: &'a BackupKey,
    pub wrapped_keys: &'a [String],
    /// The guests as the control loop last saw them. Observing them again would cost a request for each.
    pub last_seen: Option<&'a [Guest]>,
    /// A person wants a backup of every guest now.
    pub is_asked: bool,
    pub clock: &'a dyn Fn() -> Timestamp,
    pub on_progress: &'a dyn Fn(&[Backup]),
}

impl Backups {
    pub fn new(state_dir: &Path, drivers: Vec<Box<dyn Driver>>) -> Self {
        // If the file is lost, the only cost is that a backup and a restore test come early.
        let records = state::read_json(&state_dir.join(RECORD)).ok().flatten().unwrap_or_default();
        Self { state_dir: state_dir.into(), drivers, records, stored: Vec::new() }
    }

    pub fn save(&self) -> Result<(), String> {
        state::write_json(&self.state_dir.join(RECORD), &self.records)
    }

    pub fn keep_only(&mut self, backup_plan: &BackupPlan) {
        self.records.retain(|record| backup_plan.targets().any(|target| target.durable_id == record.target));
    }

    /// Forgets that the repositories had backups, so that one which has lost them can be used again.
    pub fn begin_afresh(&mut self, backup_plan: &BackupPlan) -> Result<(), String> {
        self.records.iter_mut().for_each(|record| record.snapshots = None);
        self.save()?;
        let mut ids = backup_plan.targets().filter_map(|it| it.durable_id.as_ref());
        ids.try_for_each(|id| repositories::forget(&self.state_dir, id))
    }

    /// Takes the backups that are due. Returns the text for a person who asked for them.
    pub fn pass(&mut self, context: PassContext) -> Answer {
        let (mut summary, mut faults) = (String::new(), Vec::new());
        self.note_known_repositories(context).unwrap_or_else(|fault| log::warn(&fault));
        for job in &context.backup_plan.jobs {
            let id = &job.target.durable_id;
            let at = self.records.iter().position(|it| it.target == *id).unwrap_or(self.records.len());
            if at == self.records.len() {
                self.records.push(Backup { target: id.clone(), ..Backup::default() });
            }
            let repo = Repository { target: &job.target, key: context.key };
            if restore::is_unfinished(&self.state_dir) {
                return Err("no backup is taken until the restore is finished".into());
            }
            // A drive that is away has an alert of its own, and its backup is still due when it returns.
            if job.target.reachable == Some(false) {
                faults.push(format!("{}: {}", name_of(repo), job.target.message.as_deref().unwrap_or("it is missing")));
                continue;
            }
            if !context.is_asked && schedule::is_resting(self.records[at].last_backup.as_ref(), (context.clock)()) {
                continue;
            }
            let mut result = TargetResult::default();
            self.back_up(at, job, &mut result, context);
            if result.has_tried {
                (context.on_progress)(&self.records);
                summary.extend(result.guests.iter().map(|guest| format!("Backed up {guest} to {}.\n", name_of(repo))));
                faults.extend(result.faults.iter().map(|fault| format!("{}: {fault}", name_of(repo))));
            }
            // A target that is down gets no further requests, so its fault is reported only once.
            if !result.is_down {
                self.store_wrapped_keys(at, repo, context.wrapped_keys, !result.guests.is_empty());
                self.test(at, job, context);
            }
        }
        match (faults.is_empty(), summary.is_empty()) {
            (false, _) => Err(format!("{}The backup failed: {}", summary.replace('\n', " "), faults.join("; "))),
            (true, true) => Err("there is no guest to back up".into()),
            (true, false) => Ok(summary),
        }
    }

    /// If `repositories.json` is missing, as after version 0.1.0, this fills it from the last reported backups.
    fn note_known_repositories(&self, PassContext { backup_plan, key, .. }: PassContext) -> Result<(), String> {
        let had_any = |target: &&StorageTarget| {
            self.records.iter().any(|record| record.target == target.durable_id && record.snapshots.is_some())
        };
        let known: Vec<_> =
            backup_plan.targets().filter(had_any).filter(|_| !repositories::is_any_noted(&self.state_dir)).collect();
        known.into_iter().try_for_each(|target| repositories::note(&self.state_dir, Repository { target, key }, None))
    }

    /// Backs up the guests that are due, and prunes old backups. One guest's failure does not stop the others.
    fn back_up(&mut self, at: usize, job: &Job, result: &mut TargetResult, context: PassContext) {
        let PassContext { backup_plan, is_asked, clock, .. } = context;
        let (record, repo) = (&mut self.records[at], Repository { target: &job.target, key: context.key });
        let (directory, line) = (&self.state_dir, repositories::line(&self.state_dir));
        let must_retry = record.last_backup.as_ref().is_some_and(|last| last.ok == Some(false));
        // A restored host pins the keys that are in the newest backup, so a backup is due as soon as the keys or the
        // line change.
        let seal = backup_plan.trust_digest().map(|digest| format!("{line} {digest}"));
        let is_all_due = is_asked || seal.is_some() && seal != repositories::last_seal(directory, repo);
        let is_due = |guest: &Guest| {
            let newest = record.snapshots.iter().flatten().find(|it| it.guest == guest.name).and_then(|it| it.at);
            guest.state.as_deref() != Some(ABSENT)
                && !guest.name.as_ref().is_some_and(|name| backup_plan.incomplete.contains(name))
                && (is_all_due || schedule::is_backup_due(newest, job.policy.every_hours, clock()))
        };
        let Some(driver) = driver_for(&mut self.drivers, repo) else {
            result.faults.push("none of the kinds of guest that this agent manages can be backed up there".into());
            return result.close(record, repo, clock());
        };
        let is_its = |guest: &&Guest| driver.kinds().iter().any(|kind| guest.kind.as_deref() == Some(kind.name()));
        if !must_retry && !is_asked && context.last_seen.is_some_and(|all| !all.iter().filter(is_its).any(is_due)) {
            return;
        }
        let mut guests = driver.observe(&no_salt()).map_err(|fault| result.faults.push(fault)).unwrap_or_default();
        guests.retain(is_due);
        if guests.is_empty() && result.faults.is_empty() && !must_retry {
            return;
        }
        let list = |driver: &mut dyn Driver| {
            let all = repositories::list(directory, repo, driver.backups()?)?;
            if !all.is_empty() {
                repositories::note(directory, repo, None)?;
            }
            Ok::<_, String>(all)
        };
        if let Err(mut fault) = list(driver).and_then(|all| check_line(&all, line)) {
            if fault == repositories::EMPTIED {
                (record.snapshots, record.holds_wrapped_key) = (None, Some(false));
                fault += ". If they are lost, begin again with `cairn-agent backup --afresh`";
            }
            result.faults.push(fault);
            result.is_down = true;
            return result.close(record, repo, clock());
        }
        for guest in guests {
            let (Some(guest), Some(guest_id)) = (guest.name, guest.durable_id) else { continue };
            let (keep_days, tunnel, trust) =
                (job.policy.keep_days, backup_plan.tunnel.clone(), backup_plan.trust.clone());
            let label = Label { guest, guest_id, at: clock(), keep_days, tunnel, line, trust };
            // Observe again, since the previous guest's backup may have taken hours.
            let taken = driver.observe(&no_salt()).and_then(|_| driver.backups()?.back_up(repo, &label));
            match taken.and_then(|()| repositories::note(directory, repo, seal.clone())) {
                Ok(()) => {
                    log::info(&format!("backed up {} to {}", label.guest, name_of(repo)));
                    result.guests.push(label.guest);
                }
                Err(fault) => result.faults.push(format!("{}: {fault}", label.guest)),
            }
        }
        let pruned = list(driver).and_then(|all| {
            let own = best_of_each(all.iter().filter(|saved| saved.label.line == line), |saved| saved.label.at);
            // This is reported only once, since a guest can be empty for a good reason.
            for saved in own.iter().filter(|it| result.guests.contains(&it.label.guest) && is_newly_empty(it, &all)) {
                let guest = &saved.label.guest;
                result
                    .faults
                    .push(format!("{guest} had data, and now has none. A restore takes its last backup with data"));
            }
            record.snapshots = Some(own.into_iter().map(pointer).collect()).filter(|all: &Vec<_>| !all.is_empty());
            let expired = retention::expired(&all, job.policy.keep_days, job.shortened_at, clock());
            let forgotten = driver.backups()?.forget(repo, &expired);
            forgotten.map_err(|fault| format!("cannot prune old backups: {fault}"))
        });
        result.faults.extend(pruned.err());
        result.close(record, repo, clock());
    }

    fn test(&mut self, at: usize, job: &Job, context: PassContext) {
        let (record, repo) = (&mut self.records[at], Repository { target: &job.target, key: context.key });
        let is_due = |days| schedule::is_test_due(record.last_restore_test.as_ref(), days, (context.clock)());
        if record.snapshots.is_none() || !job.policy.test_days().is_some_and(is_due) {
            return;
        }
        let Some(driver) = driver_for(&mut self.drivers, repo) else { return };
        // If the engine is not up yet, the test has not failed. It stays due.
        let Some(backup_driver) = driver.observe(&no_salt()).ok().and_then(|_| driver.backup_driver()) else { return };
        let mut faults = Vec::new();
        let all = repositories::list(&self.state_dir, repo, backup_driver)
            .map_err(|fault| faults.push(fault))
            .unwrap_or_default();
        if all.is_empty() && faults.is_empty() {
            faults.push("there is no backup there".into());
        }
        for saved in best_of_each(all.iter(), rank) {
            faults.extend(backup_driver.test(repo, saved).err().map(|fault| format!("{}: {fault}", saved.label.guest)));
        }
        record.last_restore_test = Some(outcome("restore from", repo, &faults, (context.clock)()));
    }

    /// Stores the wrapped keys beside the backups. This is repeated after each backup, which may have gone to a new
    /// place.
    fn store_wrapped_keys(&mut self, at: usize, repo: Repository, wrapped_keys: &[String], has_backed_up: bool) {
        let mark = format!("{:?} {:?}", repo.target.durable_id, wrapped_keys.last());
        let is_new = !self.stored.contains(&mark);
        if !is_new && !has_backed_up {
            return;
        }
        self.stored.extend(is_new.then_some(mark));
        let backups = driver_for(&mut self.drivers, repo).and_then(|driver| driver.backup_driver());
        let stored = backups
            .filter(|_| !wrapped_keys.is_empty())
            .map_or(Ok(false), |it| it.store_wrapped_keys(repo, wrapped_keys));
        if let Err(fault) = &stored {
            log::warn(&format!("cannot leave the wrapped key on {}: {fault}", name_of(repo)));
        }
        self.records[at].holds_wrapped_key = Some(stored == Ok(true));
    }
}

/// What came of one target in one pass.
#[derive(Default)]
struct TargetResult {
    has_tried: bool,
    is_down: bool,
    /// The guests that were backed up.
    guests: Vec<String>,
    faults: Vec<String>,
}

impl TargetResult {
    fn close(&mut self, record: &mut Backup, repo: Repository, now: Timestamp) {
        self.has_tried = true;
        record.last_success_at = Some(now).filter(|_| self.faults.is_empty()).or(record.last_success_at);
        record.last_backup = Some(outcome("back up to", repo, &self.faults, now));
    }
}

/// The driver that can use this repository. There is never more than one.
fn driver_for<'a>(drivers: &'a mut [Box<dyn Driver>], repo: Repository) -> Option<&'a mut (dyn Driver + 'static)> {
    let at = drivers.iter_mut().position(|driver| driver.can_use(repo))?;
    Some(&mut *drivers[at])
}

fn check_line(all: &[StoredBackup], line: i64) -> Result<(), String> {
    match all.iter().filter(|saved| saved.label.line > line).map(|saved| saved.label.at).max() {
        Some(at) => Err(format!(
            "another machine was restored from these backups, and has carried them on, last at {at}. If this one has \
             the real data, run `cairn-agent restore` here. If both are to stay, run `cairn-agent escrow --new-key`"
        )),
        None => Ok(()),
    }
}

fn pointer(StoredBackup { id, label, size_bytes }: &StoredBackup) -> Snapshot {
    Snapshot { guest: Some(label.guest.clone()), id: Some(id.clone()), at: Some(label.at), size_bytes: *size_bytes }
}

fn outcome(verb: &str, repo: Repository, faults: &[String], now: Timestamp) -> Outcome {
    let message = (!faults.is_empty()).then(|| format!("{:.500}", faults.join("; ")));
    message.iter().for_each(|message| log::warn(&format!("cannot {verb} {}: {message}", name_of(repo))));
    Outcome { at: Some(now), ok: Some(faults.is_empty()), message }
}

fn name_of(repo: Repository<'_>) -> &str {
    repo.target.name.as_deref().unwrap_or_default()
}
