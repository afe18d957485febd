//! Lists the backups on the host's targets, and remembers which repositories have had backups.

use std::{collections::BTreeMap, path::Path, sync::Mutex};

use cairn_protocol::report::StorageTarget;

use super::{
    Driver,
    backups::{BackupDriver, Repository, StoredBackup},
};
use crate::{
    manage::{
        keys::{backup::BackupKey, pinned::Trust},
        records::spare,
    },
    threads::lock,
};

/// The folder on a drive that holds restic's repositories.
pub const DRIVE_FOLDER: &str = "cairn-backups";
pub const EMPTIED: &str = "it had backups, and now has none, like a share that is not mounted";
/// Both the control loop and the backup worker edit the file.
static NOTING: Mutex<()> = Mutex::new(());

/// The repositories that have had backups, by target id and key fingerprint. Each value names the line and the pinned
/// keys of the last backup there.
type Memory = BTreeMap<String, Option<String>>;

/// A backup, with the indexes of its target and its driver.
pub struct Found {
    pub saved: StoredBackup,
    pub target: usize,
    pub driver: usize,
}

/// Lists a repository's backups. It is an error if one that had some has none: that is usually a share that is not
/// mounted.
pub fn list(
    state_dir: &Path,
    repo: Repository,
    backup_driver: &mut dyn BackupDriver,
) -> Result<Vec<StoredBackup>, String> {
    let all = backup_driver.list(repo)?;
    if all.is_empty() && recall(state_dir).contains_key(&name(repo)) {
        return Err(EMPTIED.into());
    }
    Ok(all)
}

/// Every backup under this key. Each of the `needed` targets must be read, since it could have the newest. The others
/// are read too, so that a hub cannot hide a backup by leaving its target out.
pub fn find(
    state_dir: &Path,
    key: &BackupKey,
    targets: &[StorageTarget],
    needed: &[&str],
    drivers: &mut [Box<dyn Driver>],
) -> Result<Vec<Found>, String> {
    let is_there = |target: &StorageTarget| target.reachable != Some(false);
    let id_of = |target: &'_ StorageTarget| target.durable_id.clone().unwrap_or_default();
    if let Some(id) = needed.iter().find(|id| !targets.iter().any(|it| is_there(it) && id_of(it) == **id)) {
        return Err(format!("{id} is not attached"));
    }
    let mut found = Vec::new();
    for (at, target) in targets.iter().enumerate().filter(|(_, target)| is_there(target)) {
        let (repo, id) = (Repository { target, key }, id_of(target));
        for (by, driver) in drivers.iter_mut().enumerate() {
            if !driver.can_use(repo) {
                continue;
            }
            match list(state_dir, repo, driver.backups()?) {
                Ok(all) => found.extend(all.into_iter().map(|saved| Found { saved, target: at, driver: by })),
                Err(fault) if needed.contains(&id.as_str()) => return Err(format!("{id} cannot be read: {fault}")),
                Err(_) => {}
            }
        }
    }
    Ok(found)
}

/// The keys that the lost host had pinned when it last took a backup.
pub fn newest_trust(found: &[Found]) -> Option<&Trust> {
    let labels = found.iter().map(|it| &it.saved.label).filter(|label| label.trust.is_some());
    labels.max_by_key(|label| (label.line, label.at))?.trust.as_ref()
}

/// Records that this repository has backups. `seal` names the line and the pinned keys of one that was just taken.
pub fn note(state_dir: &Path, repo: Repository, seal: Option<String>) -> Result<(), String> {
    edit(state_dir, &|memory| {
        let sealed = memory.entry(name(repo)).or_default();
        *sealed = seal.clone().or(sealed.take());
    })
}

pub fn is_any_noted(state_dir: &Path) -> bool {
    state_dir.join(spare::REPOSITORIES).exists()
}

pub fn last_seal(state_dir: &Path, repo: Repository) -> Option<String> {
    recall(state_dir).remove(&name(repo))?
}

/// Forgets that a target had backups, once a person or an op has given them up.
pub fn forget(state_dir: &Path, target: &str) -> Result<(), String> {
    edit(state_dir, &|memory| memory.retain(|name, _| name.rsplit_once(' ').is_none_or(|(id, _)| id != target)))
}

/// The line that this host's backups continue.
pub fn line(state_dir: &Path) -> i64 {
    spare::read(&state_dir.join(spare::LINE)).ok().flatten().unwrap_or(0)
}

pub fn begin_line(state_dir: &Path, line: i64) -> Result<(), String> {
    spare::write(&state_dir.join(spare::LINE), &line)
}

fn name(repo: Repository) -> String {
    format!("{} {}", repo.target.durable_id.as_deref().unwrap_or_default(), repo.key.fingerprint())
}

fn recall(state_dir: &Path) -> Memory {
    spare::read(&state_dir.join(spare::REPOSITORIES)).ok().flatten().unwrap_or_default()
}

fn edit(state_dir: &Path, edit: &dyn Fn(&mut Memory)) -> Result<(), String> {
    let _alone = lock(&NOTING);
    let before = recall(state_dir);
    let mut memory = before.clone();
    edit(&mut memory);
    if memory == before { Ok(()) } else { spare::write(&state_dir.join(spare::REPOSITORIES), &memory) }
}
