//! Backups on a Proxmox Backup Server, all through the node's API.
//!
//! A listing shows only the first line of a backup's notes. That line holds the sealed label, and then any wrapped
//! keys.

use std::num::NonZeroU32;

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_protocol::{desired::Kind, digest, escrow::WRAPPED_KEY_PREFIX, report::StorageTarget};
use ring::{digest::SHA256, pbkdf2};
use serde_json::Value;

use super::{
    Done, Executor, Proxmox,
    api::{Api, Form, Method, escape, number, text},
    inventory::Inventory,
    machine::{Machine, option},
    mark::{self, Mark},
    random_id,
    roots::set_under_test,
    storage::{PBS, durable_id},
};
use crate::manage::{
    driver::{
        backups::{BackupDriver, Label, Repository, StoredBackup},
        retention::Expired,
    },
    keys::{backup::BackupKey, guest::is_bootstrap_variable},
};

const LABEL_PREFIX: &str = "cairn-label-1.";
/// Proxmox's limit on the notes that are given when a backup is taken. Notes that are written later can be longer.
const MAX_TEMPLATE_BYTES: usize = 1024;

/// One allowed storage of the type `pbs`.
struct Server {
    api: Api,
    name: String,
    config: Value,
}

impl BackupDriver for Proxmox {
    fn location(&self, repo: Repository) -> Option<String> {
        repo.target.location.clone().filter(|_| self.allowed_name(repo.target).is_some())
    }

    fn list(&mut self, repo: Repository) -> Result<Vec<StoredBackup>, String> {
        Ok(self.server(repo.target)?.backups(repo.key)?.into_iter().map(|(saved, _)| saved).collect())
    }

    fn back_up(&mut self, repo: Repository, label: &Label) -> Done {
        let (server, executor) = (self.server(repo.target)?, self.executor()?);
        let guest = executor.settled(&label.guest)?;
        let is_left_out = |slot: &str| match option(guest.setting(slot), "backup") {
            Some(flag) => !matches!(flag, "1" | "on" | "yes" | "true"),
            None => guest.kind == Kind::Lxc,
        };
        if let Some(volume) = guest.volumes().iter().find(|volume| is_left_out(volume.slot)) {
            return Err(format!("backup is switched off in Proxmox for its volume {} ({})", volume.name, volume.slot));
        }
        server.check_unshared()?;
        server.give_key(repo.key)?;
        // A label always fits without its pinned keys. So the backup is recognised even if the agent is killed before
        // it adds them.
        let (notes, short) = (notes_for(label, repo.key)?, Label { trust: None, ..label.clone() });
        let fits = notes.len() <= MAX_TEMPLATE_BYTES;
        let template = if fits { notes.clone() } else { notes_for(&short, repo.key)? };
        let mut form = Form::default();
        form.set("vmid", &guest.vmid).set("storage", &server.name).set("mode", &"snapshot");
        // Without `remove=0`, Proxmox would prune by the storage's own rules.
        form.set("remove", &0).set("notes-template", &template);
        server.api.act(Method::Post, "vzdump", &form)?;
        // Proxmox only warns if it cannot write the notes.
        let listed = |notes: &str| {
            let found = server.backups(repo.key)?.into_iter().find(|(_, its)| its == notes);
            found.ok_or_else(|| "the backup ended well, but is not listed with its label and key".to_owned())
        };
        let (saved, _) = listed(&template)?;
        if fits {
            return Ok(());
        }
        let written = server.api.act(Method::Put, &server.path(&saved), Form::default().set("notes", &notes));
        written.map_err(|fault| format!("cannot put the pinned keys in the backup's notes: {fault}"))?;
        listed(&notes).map(drop)
    }

    fn forget(&mut self, repo: Repository, expired: &[Expired]) -> Done {
        let server = self.server(repo.target)?;
        let mut outcome = Ok(());
        // A backup that somebody has protected cannot be deleted, and the others still are.
        for backup in expired {
            outcome = outcome.and(server.api.act(Method::Delete, &server.path(backup.saved()), &Form::default()));
        }
        outcome
    }

    fn test(&mut self, repo: Repository, saved: &StoredBackup) -> Done {
        let id = random_id()?;
        set_under_test(&id);
        let outcome = self.with_backup(repo, &id, &|executor| executor.destroy(&executor.fetch(saved, &id)?.0));
        set_under_test("");
        outcome
    }

    fn restore(&mut self, repo: Repository, saved: &StoredBackup, new_id: &str) -> Done {
        self.with_backup(repo, new_id, &|executor| {
            if executor.inventory.at_stage("", new_id).is_some() {
                return Ok(());
            }
            executor.inventory.check_name_is_free(&saved.label.guest)?;
            let (draft, old) = executor.fetch(saved, new_id)?;
            executor.adopt(&draft, &old)
        })
    }

    fn store_wrapped_keys(&mut self, repo: Repository, wrapped_keys: &[String]) -> Result<bool, String> {
        let server = self.server(repo.target)?;
        let backups = server.backups(repo.key)?;
        for (saved, notes) in &backups {
            let is_newer = |other: &Label| other.guest == saved.label.guest && other.at > saved.label.at;
            let missing = wrapped_keys.iter().filter(|key| !notes.contains(key.as_str()));
            let fuller = missing.fold(notes.clone(), |notes, key| notes + " " + key);
            if fuller != *notes && !backups.iter().any(|(other, _)| is_newer(&other.label)) {
                // The listing has only the first line, and people may have written more.
                let whole = server.api.get(&server.path(saved))?;
                let rest = text(&whole["notes"]).strip_prefix(notes.as_str()).unwrap_or_default();
                server.api.act(Method::Put, &server.path(saved), Form::default().set("notes", &(fuller + rest)))?;
            }
        }
        Ok(!backups.is_empty())
    }

    fn find_wrapped_keys(&mut self, target: &StorageTarget) -> Result<Vec<String>, String> {
        if self.allowed_name(target).is_none() {
            return Ok(Vec::new());
        }
        let notes = self.server(target)?.contents()?.into_iter().map(|backup| text(&backup["notes"]).to_owned());
        Ok(notes.filter(|notes| notes.contains(WRAPPED_KEY_PREFIX)).collect())
    }
}

impl Proxmox {
    fn allowed_name<'a>(&self, target: &'a StorageTarget) -> Option<&'a String> {
        let is_allowed = |name: &&String| self.settings.backup_storages.contains(name);
        target.name.as_ref().filter(is_allowed).filter(|_| target.kind.as_deref() == Some(PBS))
    }

    fn server(&self, target: &StorageTarget) -> Result<Server, String> {
        let name = self.allowed_name(target).ok_or("that storage is not in manage.proxmox.backup_storages")?.clone();
        let api = self.api()?;
        let config = api.list("/storage?type=pbs")?.into_iter().find(|config| text(&config["storage"]) == name);
        let config = config.filter(|config| target.durable_id == Some(durable_id(config)));
        let config = config.ok_or_else(|| format!("the storage {name} is not the one that was observed"))?;
        Ok(Server { api, name, config })
    }

    /// Runs work that restores a backup into a draft with this id. It lists the node's guests again, and leaves no
    /// draft behind.
    fn with_backup(&mut self, repo: Repository, id: &str, work: &dyn Fn(&Executor) -> Done) -> Done {
        let server = self.server(repo.target)?;
        server.give_key(repo.key)?;
        let inventory = Inventory::take(&server.api, &self.owner, &self.vmid_file)?;
        let executor = self.executor_on(&server.api, &inventory);
        work(&executor).inspect_err(|_| executor.reload_and_clean_up(Some(id)))
    }
}

impl Server {
    fn path(&self, saved: &StoredBackup) -> String {
        format!("storage/{}/content/{}", self.name, escape(&saved.id))
    }

    fn contents(&self) -> Result<Vec<Value>, String> {
        self.api.prove("VM.Backup", "/vms", true)?;
        self.api.prove("Datastore.AllocateSpace", &format!("/storage/{}", self.name), false)?;
        self.api.list(&format!("storage/{}/content?content=backup", self.name))
    }

    /// This key's backups, each with its notes. Anyone who can write to the server could copy a label, so the backup
    /// must also be encrypted with the key.
    fn backups(&self, key: &BackupKey) -> Result<Vec<(StoredBackup, String)>, String> {
        let fingerprint = fingerprint(&secret(key));
        let own = |backup: &Value| {
            let notes = text(&backup["notes"]).lines().next()?;
            // Every backup has a root disk, so none is empty: a size of 0 is one that Proxmox does not know.
            let size_bytes = number(&backup["size"]).filter(|size| *size > 0);
            let saved = StoredBackup { id: text(&backup["volid"]).into(), label: label_in(notes, key)?, size_bytes };
            (text(&backup["encrypted"]) == fingerprint).then(|| (saved, notes.to_owned()))
        };
        Ok(self.contents()?.iter().filter_map(own).collect())
    }

    /// Fails if the storage has somebody else's unencrypted backups. Their next ones would be encrypted with a key that
    /// they do not have.
    fn check_unshared(&self) -> Done {
        if self.config["encryption-key"].is_null() && self.contents()?.iter().any(|it| it["encrypted"].is_null()) {
            return Err(format!(
                "the storage {} has somebody else's backups, and the agent's key would encrypt their next ones: give \
                 the agent a storage with a namespace of its own",
                self.name
            ));
        }
        Ok(())
    }

    /// Gives the storage its encryption key. An existing key is never replaced, since Proxmox keeps no copy of it.
    fn give_key(&self, key: &BackupKey) -> Done {
        let secret = secret(key);
        let (name, fingerprint) = (&self.name, fingerprint(&secret));
        match &self.config["encryption-key"] {
            Value::Null => {}
            same if text(same) == fingerprint => return Ok(()),
            _ => {
                return Err(format!("the storage {name} has another encryption key, which the agent will not replace"));
            }
        }
        let (data, time) = (BASE64_STANDARD.encode(secret), "1970-01-01T00:00:00+00:00");
        let file = format!(
            r#"{{"kdf":null,"created":"{time}","modified":"{time}","data":"{data}","fingerprint":"{fingerprint}"}}"#
        );
        let mut form = Form::default();
        form.set("encryption-key", &file).set("digest", &text(&self.config["digest"]));
        self.api.act(Method::Put, &format!("/storage/{name}"), &form)
    }
}

impl Executor<'_> {
    /// Restores to a new number, as a draft that does not start. Returns it, and the mark that was saved.
    fn fetch(&self, saved: &StoredBackup, id: &str) -> Result<(Machine, Mark), String> {
        let old = Mark::find(text(&self.api.get(&format!("vzdump/extractconfig?volume={}", escape(&saved.id)))?));
        if old.get(mark::ID) != saved.label.guest_id {
            return Err(format!("{} is not a backup of the guest that its label names", saved.id));
        }
        let kind = if saved.id.contains(":backup/ct/") { Kind::Lxc } else { Kind::Qemu };
        let mut form = Form::default();
        let vmid = self.begin(&mut form, &saved.label.guest, id)?;
        form.set("vmid", &vmid).set("onboot", &0).set("protection", &0);
        match kind {
            Kind::Lxc => form.set("ostemplate", &saved.id).set("restore", &1).set("unprivileged", &1),
            _ => form.set("archive", &saved.id),
        };
        self.api.act(Method::Post, kind.name(), &form)?;
        let draft = self.made(kind, vmid)?;
        let volumes = old.volumes();
        let mut slots = old.get(mark::ROOT).split(',').chain(volumes.iter().map(|volume| volume.slot));
        match slots.find(|slot| !draft.has(slot)) {
            Some(slot) => Err(format!("the backup was restored without its disk {slot}")),
            None => Ok((draft, old.clone())),
        }
    }

    /// Makes a restored draft the guest, with the spec that it was saved with and none of its old ids or keys.
    fn adopt(&self, draft: &Machine, old: &Mark) -> Done {
        let (mut mark, mut form) = (draft.mark.clone(), Form::default());
        mark.set(mark::STAGE, "");
        for name in [mark::VERSION, mark::ENVIRONMENT, mark::ROOT, mark::UNSTARTED] {
            mark.set(name, old.get(name));
        }
        for volume in old.volumes() {
            mark.set_volume(&mark::Volume { id: &random_id()?, ..volume });
        }
        if draft.kind == Kind::Lxc {
            let kept = draft.setting("env").split('\0').filter(|it| !it.is_empty() && !is_bootstrap_variable(it));
            self.set_env(&mut form, &mut mark, kept.collect::<Vec<_>>().join("\0"))?;
        } else {
            mark.set(mark::OWED, if old.get(mark::OWED) == mark::ALL { mark::ALL } else { mark::BOOTSTRAP });
        }
        self.note(draft.vmid)?;
        self.write(draft, &mark, &mut form).map(drop)
    }
}

fn notes_for(label: &Label, key: &BackupKey) -> Result<String, String> {
    Ok(format!("{LABEL_PREFIX}{}", key.seal(&serde_json::to_vec(label).map_err(|error| error.to_string())?)?))
}

fn label_in(notes: &str, key: &BackupKey) -> Option<Label> {
    let sealed = notes.split_whitespace().find_map(|word| word.strip_prefix(LABEL_PREFIX))?;
    serde_json::from_slice(&key.open(sealed)?).ok()
}

fn secret(key: &BackupKey) -> [u8; 32] {
    key.derive("pbs")
}

/// The key's fingerprint, as Proxmox's backup client computes it. The client refuses a key file that states another.
fn fingerprint(secret: &[u8; 32]) -> String {
    let mut input = [0; 64];
    let (fixed, id_key) = input.split_at_mut(32);
    fixed.copy_from_slice(ring::digest::digest(&SHA256, b"Proxmox Backup Encryption Key Fingerprint").as_ref());
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, NonZeroU32::MIN.saturating_add(9), b"_id_key", secret, id_key);
    let pairs: Vec<_> = ring::digest::digest(&SHA256, &input).as_ref().chunks(1).map(digest::hex).collect();
    pairs.join(":")
}
