//! Restore mode: a desired guest that is not there comes back from its newest backup, and is not made empty.

use std::{
    fs,
    path::{Path, PathBuf},
};

use cairn_protocol::{
    Timestamp,
    desired::{Kind, Published, Role},
    orders::ItemState,
    report::StorageTarget,
};
use serde::{Deserialize, Serialize};

use super::{
    keeper::newest_of_each,
    key::BackupKey,
    vault::{Saved, Shelf},
};
use crate::{
    clock::steady_ms,
    log,
    manage::{
        driver::Driver,
        reconcile::{Hold, Reconciler},
        storage::Stock,
    },
    state,
};

/// A guest whose last backup is this much older than the newest had been removed before the host was lost.
const CONTEMPORARY_SECONDS: i64 = 48 * 3600;
const RETRY_MS: i64 = 300_000;

#[derive(Default, Serialize, Deserialize)]
struct Progress {
    before: Option<Timestamp>,
    /// The guests that have a backup and are not back yet. `None` until every backup has been seen.
    awaited: Option<Vec<String>>,
    /// Those of them that are partly there: the name, the new durable id and the backup.
    begun: Vec<(String, String, String)>,
    /// Whether a desired guest was waiting at the last look.
    is_unfinished: bool,
    /// A digest of the tunnel's token, from the newest backup.
    tunnel: Option<String>,
}

/// A backup, with the places of its target and its driver.
type Found = (Saved, usize, usize);

pub struct Restorer {
    state_dir: PathBuf,
    /// The guests that failed, why, and when they may be tried again.
    failures: Vec<(String, String, i64)>,
}

#[derive(Default)]
pub struct Outlook {
    pub holds: Vec<Hold>,
    pub tunnel: Option<String>,
}

fn path(state_dir: &Path) -> PathBuf {
    state_dir.join("restore.json")
}

/// What was begun stays so, or a guest that is half there would be taken for whole.
pub fn begin(state_dir: &Path, before: Option<Timestamp>) -> Result<(), String> {
    let begun = state::read_json::<Progress>(&path(state_dir))?.unwrap_or_default().begun;
    state::write_json(&path(state_dir), &Progress { before, begun, is_unfinished: true, ..Progress::default() })
}

pub fn end(state_dir: &Path) -> Result<(), String> {
    match fs::remove_file(path(state_dir)) {
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(format!("cannot end the restore: {error}")),
        _ => Ok(()),
    }
}

pub fn has_begun(state_dir: &Path) -> bool {
    path(state_dir).exists()
}

/// No backup is taken meanwhile.
pub fn is_unfinished(state_dir: &Path) -> bool {
    state::read_json::<Progress>(&path(state_dir)).map_or(true, |progress| progress.is_some_and(|it| it.is_unfinished))
}

impl Restorer {
    pub fn new(state_dir: &Path) -> Self {
        Self { state_dir: state_dir.into(), failures: Vec::new() }
    }

    /// `on_progress` is told before each guest is restored.
    pub fn pass(
        &mut self,
        wanted: &Published,
        stock: Result<&Stock, &String>,
        reconciler: &mut Reconciler,
        on_progress: &dyn Fn(Hold),
    ) -> Outlook {
        let read = state::read_json::<Progress>(&path(&self.state_dir)).transpose();
        let read = match read {
            None => return Outlook::default(),
            Some(Ok(done)) if !done.is_unfinished && done.awaited.as_ref().is_some_and(Vec::is_empty) => {
                return Outlook { holds: Vec::new(), tunnel: done.tunnel };
            }
            Some(read) => read,
        };
        reconciler.holds.clear();
        let survey = reconciler.survey(wanted);
        let (mut progress, fault) = read.map_or_else(|fault| (Progress::default(), Some(fault)), |read| (read, None));
        let is_begun = |name: &str| progress.begun.iter().any(|(begun, ..)| begun == name);
        let is_awaited = |name: &str| progress.awaited.as_ref().is_none_or(|names| names.iter().any(|it| it == name));
        let mut missing: Vec<_> = wanted.state.guests.iter().map(|it| (it.name.to_string(), it.kind)).collect();
        missing.retain(|(name, _)| is_begun(name) || is_awaited(name) && survey.guest(name).is_none());

        let mut holds = Vec::new();
        if !missing.is_empty() || progress.awaited.is_none() && !wanted.state.guests.is_empty() {
            let blind = fault.clone().or(survey.failures.first().map(|(_, fault)| fault.clone()));
            let restored = blind.map_or(stock.map_err(String::clone), Err).and_then(|stock| {
                let key = BackupKey::read(&self.state_dir)?.ok_or("this host has no backup key")?;
                let mut work = Work { key, stock, drivers: reconciler.drivers(), progress: &mut progress };
                let found = work.find(wanted)?;
                work.take_stock(&found, wanted, &|name| survey.guest(name).is_some());
                for (name, kind) in &missing {
                    let refusal = survey.refusals.iter().find(|(refused, _)| refused == name);
                    let outcome = match refusal {
                        Some((_, why)) => Err(why.clone()),
                        None => self.try_one(name, *kind, &found, &mut work, on_progress),
                    };
                    holds.extend(outcome.err().map(|fault| hold(name, &fault)));
                }
                Ok(())
            });
            if let Err(fault) = restored {
                holds = missing.iter().map(|(name, _)| hold(name, &fault)).collect();
            }
        }
        let is_unfinished = !holds.is_empty() || progress.awaited.is_none();
        if fault.is_none() && std::mem::replace(&mut progress.is_unfinished, is_unfinished) != is_unfinished {
            state::write_json(&path(&self.state_dir), &progress).unwrap_or_else(|fault| log::warn(&fault));
            log::info(if is_unfinished { "a guest waits to be restored" } else { "the restore is finished" });
        }
        Outlook { holds, tunnel: progress.tunnel }
    }

    fn try_one(
        &mut self,
        name: &str,
        kind: Kind,
        found: &[Found],
        work: &mut Work,
        on_progress: &dyn Fn(Hold),
    ) -> Result<(), String> {
        self.failures.retain(|(.., retry_at)| steady_ms() < *retry_at);
        if let Some((_, fault, _)) = self.failures.iter().find(|(failed, ..)| failed == name) {
            return Err(fault.clone());
        }
        on_progress(Hold { guest: name.into(), state: ItemState::Working, message: "restore it".into() });
        let restored = work.restore(name, kind, found, &self.state_dir);
        restored.inspect_err(|fault| self.failures.push((name.into(), fault.clone(), steady_ms() + RETRY_MS)))
    }
}

struct Work<'a> {
    key: BackupKey,
    stock: &'a Stock,
    drivers: &'a mut [Box<dyn Driver>],
    progress: &'a mut Progress,
}

impl Work<'_> {
    /// Every backup, or an error: the newest could be on the one target that cannot be read.
    fn find(&mut self, wanted: &Published) -> Result<Vec<Found>, String> {
        let mut found = Vec::new();
        for id in wanted.state.storage.iter().filter(|it| it.role == Role::Backup).map(|it| &it.durable_id) {
            let is_ready = |target: &StorageTarget| {
                target.durable_id.as_ref() == Some(id)
                    && target.role.as_deref() == Some(Role::Backup.name())
                    && target.reachable != Some(false)
            };
            let advice = |fault: &str| format!("{id} {fault}. If it is lost, take it out of the desired state");
            let at = self.stock.targets.iter().position(is_ready).ok_or_else(|| advice("is not attached"))?;
            let shelf = Shelf { target: &self.stock.targets[at], key: &self.key };
            for (by, driver) in self.drivers.iter_mut().enumerate() {
                let Some(vault) = driver.vault().filter(|vault| vault.repository(shelf).is_some()) else { continue };
                let listed = vault.list(shelf).map_err(|fault| advice(&format!("cannot be read: {fault}")))?;
                found.extend(listed.into_iter().map(|saved| (saved, at, by)));
            }
        }
        let Some(oldest) = found.iter().map(|(saved, ..)| saved.label.at).min() else {
            return Err("no backup was found under this key. Give the storage that has them the role backup, or do \
                        without: cairn-agent restore --end"
                .into());
        };
        if let Some(before) = self.progress.before {
            found.retain(|(saved, ..)| saved.label.at < before);
            if found.is_empty() {
                return Err(format!(
                    "no backup is from before {before}: the oldest is of {oldest}. Run `cairn-agent restore` again, \
                     with a later --before or none"
                ));
            }
        }
        Ok(found)
    }

    /// A guest that is not desired yet is awaited too: after the loss of a hub, the state is typed in again bit by bit.
    fn take_stock(&mut self, found: &[Found], wanted: &Published, exists: &dyn Fn(&str) -> bool) {
        let all: Vec<_> = found.iter().map(|(saved, ..)| saved.clone()).collect();
        let newest = newest_of_each(&all);
        let Some(last) = newest.iter().map(|saved| &saved.label).max_by_key(|label| label.at) else { return };
        if self.progress.awaited.is_none() {
            let is_desired = |name: &str| wanted.state.guests.iter().any(|guest| guest.name.as_str() == name);
            let labels = newest.iter().map(|saved| &saved.label).filter(|label| !exists(&label.guest));
            let due = labels.filter(|it| is_desired(&it.guest) || last.at.seconds_since(it.at) < CONTEMPORARY_SECONDS);
            self.progress.awaited = Some(due.map(|label| label.guest.clone()).collect());
            self.progress.tunnel = last.tunnel.clone();
        }
    }

    /// A guest that has no backup is left for the next plan to make.
    fn restore(&mut self, name: &str, kind: Kind, found: &[Found], state_dir: &Path) -> Result<(), String> {
        let begun = self.progress.begun.iter().find(|(begun, ..)| begun == name).cloned();
        let its = found.iter().filter(|(saved, ..)| saved.label.guest == name);
        let choices = its.filter(|(saved, ..)| begun.as_ref().is_none_or(|(.., backup)| *backup == saved.id));
        let Some((saved, at, by)) = choices.max_by_key(|(saved, ..)| saved.label.at) else {
            let is_awaited = self.progress.awaited.iter().flatten().any(|awaited| awaited == name);
            return if begun.is_some() || is_awaited { Err("its backup is no longer there".into()) } else { Ok(()) };
        };
        let driver = &mut self.drivers[*by];
        if !driver.kinds().contains(&kind) {
            return Err(format!("its backup is not of a {} guest", kind.name()));
        }
        let new_id = match begun {
            Some((_, new_id, _)) => new_id,
            None => state::random_id()?,
        };
        self.progress.begun.retain(|(begun, ..)| begun != name);
        self.progress.begun.push((name.into(), new_id.clone(), saved.id.clone()));
        state::write_json(&path(state_dir), self.progress)?;
        let shelf = Shelf { target: &self.stock.targets[*at], key: &self.key };
        driver.vault().ok_or("no vault")?.restore(shelf, saved, &new_id)?;
        self.progress.begun.retain(|(begun, ..)| begun != name);
        self.progress.awaited.iter_mut().for_each(|names| names.retain(|awaited| awaited != name));
        state::write_json(&path(state_dir), self.progress)?;
        log::info(&format!("done: {name}: restore it, as it was at {}", saved.label.at));
        Ok(())
    }
}

fn hold(guest: &str, fault: &str) -> Hold {
    Hold { guest: guest.into(), state: ItemState::Failed, message: format!("cannot restore it: {fault}") }
}
