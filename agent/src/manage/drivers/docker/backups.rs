//! A Docker guest's backup is a restic snapshot of each volume, followed by a snapshot whose tag holds a manifest. A
//! backup counts only once it has that last one.

use std::{
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
    path::{Path, PathBuf},
};

use cairn_protocol::{digest, report::StorageTarget};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Docker,
    actions::explain,
    config::ContainerConfig,
    inventory::{OWNER, OwnedGuest, Volume, container_name, volume_name},
    lock::ContainerLock,
    pause::Pause,
    restic::{self, BRIEF, LONG, Restic, Snapshot},
    volumes,
};
use crate::{
    manage::{
        driver::{
            backups::{BackupDriver, Label, Repository, StoredBackup},
            retention::Expired,
        },
        keys::{
            backup::BackupKey,
            escrow::{self, WRAPPED_KEYS_FILE},
        },
        system,
    },
    state::{self, cannot},
};

const BACKUP: &str = "backup=";
const PART: &str = "part=";
const MANIFEST: &str = "manifest=";
/// The tag of a first snapshot, taken while the guest runs so that its pause is short. It is no part of any backup.
const DRAFT: &str = "draft";
/// As many ids as surely fit on a command line.
const IDS_AT_ONCE: usize = 500;

#[derive(Serialize, Deserialize)]
struct Manifest {
    label: Label,
    #[serde(rename = "blueprint")]
    config: ContainerConfig,
    parts: Vec<Part>,
}

#[derive(Serialize, Deserialize)]
struct Part {
    /// The engine's name for the volume.
    source: String,
    /// `None` for an anonymous volume.
    name: Option<String>,
    /// The owner, group and mode of its top folder, which restic does not save.
    top: [u32; 3],
    /// `None` if it was empty, which restic does not save either.
    bytes: Option<u64>,
}

/// A whole backup: its id, its manifest, and the snapshot of each part that has one.
type Whole = (String, Manifest, Vec<Option<String>>);

impl Docker {
    fn restic(&self, repo: Repository) -> Result<Restic, String> {
        Restic::open(repo, &self.storage, &self.state_dir)
    }

    /// Creates a volume, and returns its folder. It fails if a volume of that name exists with other labels.
    fn own_volume(&self, name: &str, labels: &Value) -> Result<PathBuf, String> {
        let volumes = self.volumes()?;
        volumes.folder_of(&volumes.make(name, labels)?)
    }
}

impl BackupDriver for Docker {
    fn location(&self, repo: Repository) -> Option<String> {
        restic::place(repo)
    }

    fn list(&mut self, repo: Repository) -> Result<Vec<StoredBackup>, String> {
        let saved = |(id, manifest, _): Whole| {
            let size_bytes = Some(manifest.parts.iter().filter_map(|part| part.bytes).sum());
            StoredBackup { id, label: manifest.label, size_bytes }
        };
        Ok(wholes(&self.restic(repo)?.snapshots()?.unwrap_or_default(), repo).into_iter().map(saved).collect())
    }

    fn back_up(&mut self, repo: Repository, label: &Label) -> Result<(), String> {
        let (restic, engine) = (self.restic(repo)?, self.engine()?);
        let owned = self.owned(&label.guest).filter(|owned| owned.id == label.guest_id).ok_or("it is gone")?;
        let container = owned.current().ok_or("it has no container")?;
        let mut sources: Vec<_> = owned.volumes.iter().map(|it| (&it.engine_name, Some(it.name.clone()))).collect();
        sources.extend(container.config.unnamed().map(|(_, source)| (source, None)));
        let folder = |(source, _): &(&String, _)| {
            self.volumes()?.folder_of(&engine.get(&format!("/volumes/{source}")).map_err(explain)?)
        };
        let folders = sources.iter().map(folder).collect::<Result<Vec<_>, String>>()?;
        if !restic.folder().is_some_and(|it| it.join("config").exists()) && restic.snapshots()?.is_none() {
            restic.run(&["init"], BRIEF)?;
        }

        let is_running = container.status == "running";
        let pauses = is_running && self.storage.pauses && !folders.is_empty();
        for folder in folders.iter().filter(|_| pauses) {
            if has_files(folder)? {
                restic.save(folder, DRAFT, true, LONG)?;
            }
        }
        let id = digest::hex(&state::random::<8>()?);
        let tags = format!("{BACKUP}{id},guest={}", label.guest);
        let lock = (pauses || !is_running).then(|| ContainerLock::take(container_name(&label.guest)));
        let pause = pauses.then(|| Pause::begin(engine, &container.id)).transpose()?;
        let mut parts = Vec::new();
        for (number, ((source, name), folder)) in sources.into_iter().zip(&folders).enumerate() {
            let tags = format!("{tags},{PART}{number},volume={}", name.as_ref().unwrap_or(source));
            let save = || restic.save(folder, &tags, false, if pauses { BRIEF } else { LONG });
            let (bytes, top) =
                (has_files(folder)?.then(save).transpose()?, fs::metadata(folder).map_err(cannot("use", folder))?);
            parts.push(Part { source: source.clone(), name, top: [top.uid(), top.gid(), top.mode()], bytes });
        }
        pause.map_or(Ok(()), Pause::end)?;
        drop(lock);
        // Whatever replaces the volumes, such as an undo, removes the container first. So this shows that they were not
        // replaced.
        let is_there = engine.get::<serde::de::IgnoredAny>(&format!("/containers/{}/json", container.id));
        is_there.map_err(|fault| format!("it was replaced meanwhile: {}", explain(fault)))?;

        let manifest = Manifest { label: label.clone(), config: container.config.clone(), parts };
        let sealed = repo.key.seal(&serde_json::to_vec(&manifest).map_err(|error| error.to_string())?)?;
        // The manifest is read from its tag, which the list of snapshots shows. The file is there because a snapshot
        // cannot be empty.
        let folder = self.state_dir.join("restic-manifest");
        state::create_private_dir(&folder).map_err(cannot("use", &folder))?;
        state::write_json(&folder.join("manifest.json"), &manifest)?;
        restic.save(&folder, &format!("{tags},{MANIFEST}{sealed}"), false, BRIEF).map(drop)
    }

    /// Also clears away drafts, and the parts of backups that were never finished.
    fn forget(&mut self, repo: Repository, expired: &[Expired]) -> Result<(), String> {
        let restic = self.restic(repo)?;
        let all = restic.snapshots()?.unwrap_or_default();
        let finished: Vec<_> = all.iter().filter(|it| it.tag(MANIFEST).is_some()).map(|it| it.tag(BACKUP)).collect();
        let is_needless = |snapshot: &&Snapshot| match snapshot.tag(BACKUP) {
            Some(id) => !finished.contains(&Some(id)) || expired.iter().any(|it| it.saved().id == id),
            None => snapshot.tag(DRAFT) == Some(""),
        };
        let ids: Vec<_> = all.iter().filter(is_needless).map(|snapshot| snapshot.id.as_str()).collect();
        for some in ids.chunks(IDS_AT_ONCE) {
            restic.run(&[&["forget", "--quiet"], some].concat(), BRIEF)?;
        }
        if expired.is_empty() { Ok(()) } else { restic.run(&["prune", "--quiet"], LONG).map(drop) }
    }

    fn test(&mut self, repo: Repository, saved: &StoredBackup) -> Result<(), String> {
        let restic = self.restic(repo)?;
        let (_, manifest, snapshots) = find(&restic, repo, saved)?;
        let name = format!("cairn.restore-test.{}", self.owner);
        let remove = || self.volumes()?.delete(&name);
        for (part, snapshot) in manifest.parts.iter().zip(snapshots) {
            let (Some(bytes), Some(snapshot)) = (part.bytes, snapshot) else { continue };
            remove()?;
            let folder = self.own_volume(&name, &json!({OWNER: self.owner}))?;
            // A test must not fill the disk that the guests live on.
            let tried = match system::space(&folder).map(|space| space.available).filter(|free| *free / 2 < bytes) {
                Some(free) => Err(format!("the test needs {} MiB free, and there are {}", bytes >> 19, free >> 20)),
                None => restic.restore(&snapshot, &folder),
            };
            tried.and(remove())?;
        }
        Ok(())
    }

    /// Restores the volumes, and records what last ran on them. The next plan creates the container, or asks for an op.
    fn restore(&mut self, repo: Repository, saved: &StoredBackup, new_id: &str) -> Result<(), String> {
        let restic = self.restic(repo)?;
        let (_, Manifest { label, mut config, parts }, snapshots) = find(&restic, repo, saved)?;
        // The ids are the same at each try, so that a restore which was cut short finds its own volumes.
        let id_of = |source: &str| digest::sha256(format!("{new_id} {source}").as_bytes());
        config.mounts.values_mut().filter(|it| digest::is_sha256(it)).for_each(|source| *source = id_of(source));
        let guest = OwnedGuest::empty(label.guest, new_id.into());
        for (part, snapshot) in parts.iter().zip(snapshots) {
            let id = id_of(&part.source);
            let named = |name: &String| Volume {
                name: name.clone(),
                id: id[..32].into(),
                engine_name: volume_name(&guest.name, name),
            };
            let volume = part.name.as_ref().map(named);
            let engine_name = volume.as_ref().map_or(&id, |volume| &volume.engine_name);
            let folder = self.own_volume(engine_name, &guest.labels(&self.owner, volume.as_ref()))?;
            if let Some(snapshot) = snapshot {
                // Empty the folder, since restic cannot overwrite a link that an interrupted try has left.
                volumes::clear(&folder).map_err(cannot("use", &folder))?;
                restic.restore(&snapshot, &folder)?;
            }
            let [user, group, mode] = part.top;
            chown(&folder, Some(user), Some(group)).map_err(cannot("use", &folder))?;
            fs::set_permissions(&folder, PermissionsExt::from_mode(mode)).map_err(cannot("use", &folder))?;
        }
        // The data must be on the disk before the caller records the restore as done.
        rustix::fs::sync();
        self.last_configs.note(&guest, &config);
        Ok(())
    }

    fn store_wrapped_keys(&mut self, repo: Repository, wrapped_keys: &[String]) -> Result<bool, String> {
        let restic = self.restic(repo)?;
        let lacks = |text: &str, key: &String| !escrow::wrapped_keys_in(text).any(|there| there == key);
        if let Some(folder) = restic.folder() {
            let path = folder.join(WRAPPED_KEYS_FILE);
            let bytes = state::if_found(fs::read(&path)).map_err(cannot("use", &path))?.unwrap_or_default();
            let there = String::from_utf8_lossy(&bytes);
            let more: String =
                wrapped_keys.iter().filter(|key| lacks(&there, key)).map(|key| format!("{key}\n")).collect();
            if folder.is_dir() && !more.is_empty() {
                state::write_atomically(&path, (more + &there).as_bytes()).map_err(|error| error.to_string())?;
            }
            return Ok(folder.is_dir());
        }
        if restic.snapshots()?.is_none() {
            return Ok(false);
        }
        // Only restic can write to a remote repository. The one thing that it leaves unencrypted there is the user and
        // host of each of its keys, so a wrapped key is stored as such a host's name.
        let (there, password) = (restic.run(&["key", "list", "--json"], BRIEF)?, BackupKey::path(&self.state_dir));
        let password = std::path::absolute(password).unwrap_or_default().display().to_string();
        for key in wrapped_keys.iter().filter(|key| lacks(&there, key)) {
            restic.run(&["key", "add", "--user", "cairn", "--host", key, "--new-password-file", &password], BRIEF)?;
        }
        Ok(true)
    }

    fn find_wrapped_keys(&mut self, target: &StorageTarget) -> Result<Vec<String>, String> {
        let folder = target.location.as_deref().map(Path::new).filter(|folder| folder.is_absolute());
        Ok(folder.map(escrow::wrapped_key_files_in).unwrap_or_default())
    }
}

fn wholes(all: &[Snapshot], repo: Repository) -> Vec<Whole> {
    let whole = |last: &Snapshot| {
        let manifest: Manifest = serde_json::from_slice(&repo.key.open(last.tag(MANIFEST)?)?).ok()?;
        let id = last.tag(BACKUP)?;
        let mut snapshots = Vec::new();
        for (number, part) in manifest.parts.iter().enumerate() {
            let is_it = |it: &&Snapshot| it.tag(BACKUP) == Some(id) && it.tag(PART) == Some(&number.to_string());
            snapshots.push(if part.bytes.is_some() { Some(all.iter().find(is_it)?.id.clone()) } else { None });
        }
        Some((id.to_owned(), manifest, snapshots))
    };
    all.iter().filter_map(whole).collect()
}

fn find(restic: &Restic, repo: Repository, saved: &StoredBackup) -> Result<Whole, String> {
    let all = wholes(&restic.snapshots()?.unwrap_or_default(), repo);
    all.into_iter().find(|(id, ..)| *id == saved.id).ok_or_else(|| "its backup is no longer there".into())
}

fn has_files(folder: &Path) -> Result<bool, String> {
    Ok(fs::read_dir(folder).map_err(cannot("use", folder))?.next().is_some())
}
