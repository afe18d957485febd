//! Restores the desired guests that are missing. In restore mode such a guest comes back from its backup. At other
//! times it is held if a backup has its data, so that it is never created empty.

use std::path::{Path, PathBuf};

use cairn_protocol::{
    Timestamp,
    desired::{self, Published, Role},
    orders::ItemState,
    report::StorageTarget,
};
use serde::{Deserialize, Serialize};

use super::choice::{best_of_each, rank};
use crate::{
    log,
    manage::{
        driver::{
            backups::Repository,
            repositories::{self, Found},
        },
        keys::{
            backup::BackupKey,
            pinned::{Inheritance, Pins},
        },
        reconcile::{
            Reconciler,
            assessment::{Assessment, Hold},
        },
        records::spare,
    },
    state,
};

/// A guest whose last backup is this much older than the newest had been removed before the host was lost.
const CONTEMPORARY_SECONDS: i64 = 48 * 3600;
const RETRY_SECONDS: i64 = 300;
const HALF_RESTORED: &str = "only a part of it is back. To do without, remove that part and end the restore again";

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Progress {
    before: Option<Timestamp>,
    /// The guests that have a backup and are not back yet. `None` until every backup has been seen.
    awaited: Option<Vec<String>>,
    /// The guests that are partly restored, each as its name, its new durable id and its backup's id.
    begun: Vec<(String, String, String)>,
    /// Whether a desired guest was waiting at the last look.
    is_unfinished: bool,
    /// A digest of the tunnel's token, from the newest backup.
    tunnel: Option<String>,
    /// What this host has yet to inherit of the lost host's pinned keys.
    inheritance: Option<Inheritance>,
    /// A person has said to do without the guests that are missing.
    #[serde(default)]
    is_ending: bool,
}

pub struct Restorer {
    state_dir: PathBuf,
    pins: Pins,
    /// The guests that failed, why, and when.
    failures: Vec<(String, String, Timestamp)>,
}

/// The inputs of one pass.
#[derive(Clone, Copy)]
pub struct RestoreContext<'a> {
    pub wanted: &'a Published,
    /// The storage targets as just observed, or why they could not be.
    pub targets: Result<&'a [StorageTarget], &'a String>,
    pub now: Timestamp,
    /// Called before each guest is restored. With `None` nothing is changed, and the holds say what would happen.
    pub on_progress: Option<&'a dyn Fn(Hold)>,
}

fn path(state_dir: &Path) -> PathBuf {
    state_dir.join(spare::RESTORE)
}

fn read(state_dir: &Path) -> Result<Option<Progress>, String> {
    spare::read(&path(state_dir))
}

/// Turns restore mode on. It keeps the list of partly restored guests, so that none is mistaken for a whole one.
pub fn begin(state_dir: &Path, before: Option<Timestamp>, inheritance: Option<Inheritance>) -> Result<(), String> {
    let old = read(state_dir)?.unwrap_or_default();
    let (begun, inheritance) = (old.begun, inheritance.or(old.inheritance));
    spare::write(&path(state_dir), &Progress { before, begun, inheritance, is_unfinished: true, ..Progress::default() })
}

/// Asks the agent to leave restore mode. Returns false if no restore was ever begun.
pub fn end(state_dir: &Path) -> Result<bool, String> {
    let Some(progress) = read(state_dir).unwrap_or_else(|_| Some(Progress::default())) else { return Ok(false) };
    spare::write(&path(state_dir), &Progress { is_ending: true, is_unfinished: false, ..progress }).map(|()| true)
}

pub fn has_begun(state_dir: &Path) -> bool {
    read(state_dir) != Ok(None)
}

/// Whether a restore is under way. No backup is taken until it is finished.
pub fn is_unfinished(state_dir: &Path) -> bool {
    read(state_dir).map_or(true, |progress| progress.is_some_and(|it| it.is_unfinished))
}

impl Restorer {
    pub fn new(state_dir: &Path, pins: Pins) -> Self {
        Self { state_dir: state_dir.into(), pins, failures: Vec::new() }
    }

    /// Leaves the reconciler a hold on each guest that must wait. Returns the digest of the lost host's tunnel token.
    pub fn pass(&mut self, context: RestoreContext, reconciler: &mut Reconciler) -> Option<String> {
        reconciler.holds.clear();
        let (mut holds, tunnel) = match read(&self.state_dir).transpose() {
            None => (Vec::new(), None),
            Some(Ok(done)) if done.is_done() => (Vec::new(), done.tunnel),
            Some(Ok(mut progress)) => (self.restore_all(&mut progress, context, reconciler), progress.tunnel),
            Some(Err(fault)) => {
                let fault = format!("{fault}: begin again with `cairn-agent restore --end`");
                (context.wanted.state.guests.iter().map(|guest| failed(guest, &fault)).collect(), None)
            }
        };
        holds.extend(self.check_unknown_guests(&holds, context, reconciler));
        reconciler.holds = holds;
        tunnel
    }

    /// Looks in the backups for each desired guest that this host has no record of, so that one which has data there is
    /// not created empty.
    fn check_unknown_guests(&self, holds: &[Hold], context: RestoreContext, reconciler: &mut Reconciler) -> Vec<Hold> {
        let unknown = |reconciler: &Reconciler| -> Vec<&desired::Guest> {
            let is_known =
                |name: &str| reconciler.data_history.knows(name) || holds.iter().any(|hold| hold.guest == name);
            context.wanted.state.guests.iter().filter(|guest| !is_known(guest.name.as_str())).collect()
        };
        if unknown(reconciler).is_empty() || matches!(BackupKey::read(&self.state_dir), Ok(None)) {
            return Vec::new();
        }
        let assessment = reconciler.assess(context.wanted);
        let mut unknown = unknown(reconciler);
        unknown.retain(|guest| {
            assessment.refusal(guest.name.as_str()).is_none() && assessment.why_unseen(guest.kind).is_none()
        });
        if unknown.is_empty() {
            return Vec::new();
        }
        // Only a restored host can have backups of guests that it has never seen.
        let is_restored_host = repositories::line(&self.state_dir) > 0 || has_begun(&self.state_dir);
        match self.find(context, is_restored_host, reconciler) {
            Ok((_, found)) => {
                note_backed_up(&found, reconciler);
                Vec::new()
            }
            Err(_) if !is_restored_host => Vec::new(),
            Err(fault) => {
                let message = format!("it is not made until it is known to have no backup: {fault}");
                unknown.iter().map(|it| Hold::new(it.name.as_str(), ItemState::Failed, message.clone())).collect()
            }
        }
    }

    fn find(
        &self,
        context: RestoreContext,
        needs_all: bool,
        reconciler: &mut Reconciler,
    ) -> Result<(BackupKey, Vec<Found>), String> {
        let key = BackupKey::read(&self.state_dir)?.ok_or("this host has no backup key")?;
        let needed = context.wanted.state.storage.iter().filter(|it| needs_all && it.role == Role::Backup);
        let needed: Vec<_> = needed.map(|it| it.durable_id.as_str()).collect();
        let found = repositories::find(&self.state_dir, &key, context.targets?, &needed, &mut reconciler.drivers);
        Ok((key, found.map_err(|fault| format!("{fault}. If it is lost, take it out of the desired state"))?))
    }

    fn restore_all(
        &mut self,
        progress: &mut Progress,
        context: RestoreContext,
        reconciler: &mut Reconciler,
    ) -> Vec<Hold> {
        let (assessment, before) = (reconciler.assess(context.wanted), progress.clone());
        let is_awaited = |name: &str| progress.awaited.as_ref().is_none_or(|names| names.iter().any(|it| it == name));
        let is_missing = |guest: &&desired::Guest| {
            let name = guest.name.as_str();
            let is_undoing = reconciler.undo.underway().iter().any(|it| it == name);
            progress.begun(name).is_some()
                || !is_undoing && assessment.guest(name).is_none() && (progress.is_ending || is_awaited(name))
        };
        let missing: Vec<_> = context.wanted.state.guests.iter().filter(is_missing).collect();
        let outcome = match assessment.failures.first() {
            Some((_, fault)) => Err(fault.clone()),
            None if progress.is_ending => Ok(give_up(progress, &missing, &assessment, context, reconciler)),
            None if missing.is_empty() && progress.awaited.is_some() => Ok(Vec::new()),
            None => self.restore_missing(progress, &missing, &assessment, context, reconciler),
        };
        let holds = outcome.unwrap_or_else(|fault| missing.iter().map(|guest| failed(guest, &fault)).collect());
        progress.is_unfinished = !before.is_ending && (!holds.is_empty() || progress.awaited.is_none());
        if context.on_progress.is_some() && *progress != before {
            self.save(progress, &before).unwrap_or_else(|fault| log::warn(&fault));
        }
        holds
    }

    /// Saves the progress. If a person has run `restore` since `before` was read, that newer request is kept.
    fn save(&self, progress: &Progress, before: &Progress) -> Result<(), String> {
        let order = |it: &Progress| (it.before, it.is_ending);
        let newer = read(&self.state_dir)?.filter(|on_disk| order(on_disk) != order(before));
        if progress.is_unfinished != before.is_unfinished {
            log::info(if progress.is_unfinished { "a guest waits to be restored" } else { "the restore is finished" });
        }
        let merged = newer.map_or(progress.clone(), |newer| Progress { begun: progress.begun.clone(), ..newer });
        spare::write(&path(&self.state_dir), &merged)
    }

    fn restore_missing(
        &mut self,
        progress: &mut Progress,
        missing: &[&desired::Guest],
        assessment: &Assessment,
        context: RestoreContext,
        reconciler: &mut Reconciler,
    ) -> Result<Vec<Hold>, String> {
        let (key, found) = self.find(context, true, reconciler)?;
        if progress.awaited.is_none() {
            // Remember which guests have backups: one may be added much later, when the backups are out of reach.
            note_backed_up(&found, reconciler);
            if context.on_progress.is_some() {
                reconciler.data_history.save();
            }
            self.begin_restore(progress, (&key, &found), assessment, context)?;
        }
        let mut holds = Vec::new();
        for guest in missing {
            let name = guest.name.as_str();
            let chosen = assessment.refusal(name).map_or_else(|| progress.choose(name, &found), |why| Err(why.clone()));
            let outcome = match (chosen, context.on_progress) {
                (Ok(None), _) => Ok(()),
                (Ok(Some(found)), on_progress) => {
                    let message = format!("restore it, as it was at {}", found.saved.label.at);
                    let working = Hold::new(name, ItemState::Working, message);
                    let Some(on_progress) = on_progress else {
                        holds.push(working);
                        continue;
                    };
                    self.unless_resting(name, context.now, &mut |restorer| {
                        on_progress(working.clone());
                        restorer.restore(progress, guest, (&key, found), context, reconciler)
                    })
                }
                (Err(fault), _) => Err(fault),
            };
            holds.extend(outcome.err().map(|fault| failed(guest, &fault)));
        }
        Ok(holds)
    }

    /// Runs once, when all the backups have first been read, and decides which guests to wait for. That includes guests
    /// that are not desired yet, because after the loss of a hub the state is typed in again bit by bit.
    fn begin_restore(
        &self,
        progress: &mut Progress,
        (key, found): (&BackupKey, &[Found]),
        assessment: &Assessment,
        context: RestoreContext,
    ) -> Result<(), String> {
        let all = || found.iter().map(|it| &it.saved);
        let last = all().map(|saved| &saved.label).max_by_key(|label| (label.line, label.at)).ok_or(
            "no backup was found under this key. Give the storage that has them the role backup, or do without: \
             cairn-agent restore --end",
        )?;
        if context.on_progress.is_some() {
            for (at, target) in context.targets?.iter().enumerate() {
                if found.iter().any(|it| it.target == at) {
                    repositories::note(&self.state_dir, Repository { target, key }, None)?;
                }
            }
            repositories::begin_line(&self.state_dir, (last.line + 1).max(context.now.millis()))?;
            progress.inheritance.map_or(Ok(()), |what| self.pins.inherit(repositories::newest_trust(found), what))?;
            progress.inheritance = None;
        }
        let is_desired = |name: &str| context.wanted.state.guest(name).is_some();
        let newest = best_of_each(all(), |saved| (saved.label.line, saved.label.at));
        let labels = newest.iter().map(|saved| &saved.label).filter(|label| assessment.guest(&label.guest).is_none());
        let due = labels.filter(|it| is_desired(&it.guest) || last.at.seconds_since(it.at) < CONTEMPORARY_SECONDS);
        progress.awaited = Some(due.map(|label| label.guest.clone()).collect());
        progress.tunnel = last.tunnel.clone();
        Ok(())
    }

    fn unless_resting(
        &mut self,
        name: &str,
        now: Timestamp,
        work: &mut dyn FnMut(&Self) -> Result<(), String>,
    ) -> Result<(), String> {
        self.failures.retain(|(.., at)| (0..RETRY_SECONDS).contains(&now.seconds_since(*at)));
        if let Some((_, fault, _)) = self.failures.iter().find(|(failed, ..)| failed == name) {
            return Err(fault.clone());
        }
        work(self).inspect_err(|fault| self.failures.push((name.into(), fault.clone(), now)))
    }

    fn restore(
        &self,
        progress: &mut Progress,
        guest: &desired::Guest,
        (key, Found { saved, target, driver }): (&BackupKey, &Found),
        context: RestoreContext,
        reconciler: &mut Reconciler,
    ) -> Result<(), String> {
        let (name, before) = (guest.name.as_str(), progress.clone());
        if !reconciler.drivers[*driver].kinds().contains(&guest.kind) {
            return Err(format!("its backup is not of a {} guest", guest.kind.name()));
        }
        let new_id = progress.begun(name).map_or_else(state::random_id, |(_, new_id, _)| Ok(new_id.clone()))?;
        progress.begun.retain(|(begun, ..)| begun != name);
        progress.begun.push((name.into(), new_id.clone(), saved.id.clone()));
        self.save(progress, &before)?;
        let repo = Repository { target: &context.targets?[*target], key };
        reconciler.drivers[*driver].backups()?.restore(repo, saved, &new_id)?;
        reconciler.data_history.note_restored(name, &new_id);
        progress.begun.retain(|(begun, ..)| begun != name);
        progress.awaited.iter_mut().for_each(|names| names.retain(|awaited| awaited != name));
        self.save(progress, &before)?;
        log::info(&format!("done: {name}: restore it, as it was at {}", saved.label.at));
        Ok(())
    }
}

impl Progress {
    fn is_done(&self) -> bool {
        !self.is_unfinished
            && !self.is_ending
            && self.begun.is_empty()
            && self.awaited.as_ref().is_some_and(Vec::is_empty)
    }

    fn begun(&self, name: &str) -> Option<&(String, String, String)> {
        self.begun.iter().find(|(begun, ..)| begun == name)
    }

    /// The backup to restore. `None` for a guest that has no backup at all, which the next plan creates.
    fn choose<'a>(&self, name: &str, found: &'a [Found]) -> Result<Option<&'a Found>, String> {
        let its = || found.iter().filter(|it| it.saved.label.guest == name);
        let is_awaited = self.awaited.iter().flatten().any(|awaited| awaited == name);
        let chosen = match self.begun(name) {
            Some((.., backup)) => its().find(|it| it.saved.id == *backup),
            None => its()
                .filter(|it| self.before.is_none_or(|before| it.saved.label.at < before))
                .max_by_key(|it| rank(&it.saved)),
        };
        match (chosen, its().map(|it| it.saved.label.at).min().zip(self.before)) {
            (Some(chosen), _) => Ok(Some(chosen)),
            (None, Some((oldest, before))) if self.begun(name).is_none() => Err(format!(
                "it has no backup from before {before}: the oldest is of {oldest}. Run `cairn-agent restore` again, with \
                 a later --before or none"
            )),
            _ if is_awaited || self.begun(name).is_some() => Err("its backup is no longer there".into()),
            _ => Ok(None),
        }
    }
}

/// Carries out `restore --end`. A partly restored guest must never run, so it is held until its remains are removed.
fn give_up(
    progress: &mut Progress,
    missing: &[&desired::Guest],
    assessment: &Assessment,
    context: RestoreContext,
    reconciler: &mut Reconciler,
) -> Vec<Hold> {
    let mut holds = Vec::new();
    for guest in missing {
        match (assessment.guest(guest.name.as_str()), context.on_progress) {
            (Some(_), _) => holds.push(failed(guest, HALF_RESTORED)),
            (None, Some(_)) => reconciler.data_history.give_up(guest.name.as_str()),
            (None, None) => holds.push(Hold::new(guest.name.as_str(), ItemState::Working, "create it empty".into())),
        }
    }
    progress.begun.retain(|(name, ..)| assessment.guest(name).is_some());
    (progress.awaited, progress.is_ending) = (Some(Vec::new()), false);
    holds
}

fn note_backed_up(found: &[Found], reconciler: &mut Reconciler) {
    for saved in found.iter().map(|it| &it.saved).filter(|saved| !saved.is_empty()) {
        reconciler.data_history.note_elsewhere(&saved.label.guest, &saved.label.guest_id);
    }
}

fn failed(guest: &desired::Guest, fault: &str) -> Hold {
    Hold::new(guest.name.as_str(), ItemState::Failed, format!("cannot restore it: {fault}"))
}
