//! Remembers which data each guest has had on this host, so that data which goes missing is never replaced by an empty
//! volume.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use cairn_protocol::{iter::IterExt, plan::ABSENT, report::Guest, signed::OpKind};
use serde::{Deserialize, Serialize};

use super::spare;
use crate::log;

pub struct DataHistory {
    path: PathBuf,
    /// By the guest's name.
    entries: BTreeMap<String, Entry>,
    /// What is on the disk.
    saved: BTreeMap<String, Entry>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Entry {
    /// The guest has been observed here. `unnamed` describes its data outside its named volumes.
    Seen { id: String, volumes: BTreeSet<String>, unnamed: BTreeSet<String> },
    /// The guest has never been observed here, but a backup or an undo point has its data.
    Heard { id: String },
    /// A person or an op has given up the guest's data, so it may start empty even if it has backups.
    GivenUp,
}

/// What a guest had and has no more.
pub struct Loss {
    /// The guest's durable id, when it had it.
    pub id: String,
    pub what: Vec<String>,
}

impl DataHistory {
    /// A lost file is not fatal: the engine and the backups still show most of what there was.
    pub fn load(state_dir: &Path) -> Self {
        let path = state_dir.join(spare::GUESTS);
        let saved: BTreeMap<_, _> = spare::read_or_default(&path);
        Self { path, entries: saved.clone(), saved }
    }

    /// A failure is only logged, since a full disk is no reason to leave a guest stopped.
    pub fn save(&mut self) {
        if self.entries != self.saved {
            match spare::write(&self.path, &self.entries) {
                Ok(()) => self.saved = self.entries.clone(),
                Err(fault) => log::warn(&fault),
            }
        }
    }

    pub fn knows(&self, name: &str) -> bool {
        self.entries.contains_key(name)
    }

    /// Records a guest as it is observed, and returns the data that it has lost.
    pub fn note_seen(&mut self, guest: &Guest, unnamed_now: Vec<String>) -> Option<Loss> {
        let (name, id) = (guest.name.clone()?, guest.durable_id.clone()?);
        let present = guest.spec.iter().flat_map(|spec| spec.volumes.iter().flatten());
        let present: BTreeSet<String> = present.filter_map(|volume| volume.name.clone()).collect_by_insert();
        let (mut volumes, mut unnamed) = match self.entries.remove(&name) {
            Some(Entry::Seen { volumes, unnamed, .. }) => (volumes, unnamed),
            _ => Default::default(),
        };
        // While the guest exists, only a signed rebuild can remove its unnamed data. So whatever it has now is all that
        // it should have.
        if guest.state.as_deref() != Some(ABSENT) {
            unnamed.clear();
        }
        let lost_unnamed = unnamed.iter().filter(|it| !unnamed_now.contains(it));
        let what = in_words(volumes.iter().filter(|it| !present.contains(*it)), lost_unnamed);
        volumes.extend(present);
        unnamed.extend(unnamed_now);
        self.entries.insert(name, Entry::Seen { id: id.clone(), volumes, unnamed });
        (!what.is_empty()).then_some(Loss { id, what })
    }

    /// Records that a backup or an undo point has this guest's data, unless the guest is known already.
    pub fn note_elsewhere(&mut self, name: &str, id: &str) {
        self.entries.entry(name.into()).or_insert_with(|| Entry::Heard { id: id.into() });
    }

    /// Records a restore. The backup replaces the lost data, but a named volume that it lacks still counts as lost.
    pub fn note_restored(&mut self, name: &str, id: &str) {
        match self.entries.get_mut(name) {
            Some(Entry::Seen { unnamed, .. }) => unnamed.clear(),
            _ => drop(self.entries.insert(name.into(), Entry::Heard { id: id.into() })),
        }
        self.save();
    }

    /// What a guest has lost, if nothing of it is left.
    pub fn loss_of_whole(&self, name: &str) -> Option<Loss> {
        let (id, what) = match self.entries.get(name)? {
            Entry::Seen { id, volumes, unnamed } => (id, in_words(volumes.iter(), unnamed.iter())),
            Entry::Heard { id } => (id, vec!["all its data".into()]),
            Entry::GivenUp => return None,
        };
        (!what.is_empty()).then(|| Loss { id: id.clone(), what })
    }

    /// Lets the guest start without its lost data. What it still has is recorded again at the next observation.
    pub fn give_up(&mut self, name: &str) {
        self.entries.insert(name.into(), Entry::GivenUp);
        self.save();
    }

    /// Forgets volumes that are about to be removed on purpose. Any that stay are recorded again at the next
    /// observation.
    pub fn release(&mut self, name: &str, is_released: &dyn Fn(&str) -> bool) {
        if let Some(Entry::Seen { volumes, .. }) = self.entries.get_mut(name) {
            volumes.retain(|volume| !is_released(volume));
        }
        self.save();
    }

    /// Call this before the op is carried out, so that a crash in the middle is not mistaken for a loss.
    pub fn note_op_kind(&mut self, op_kind: &OpKind) {
        match op_kind {
            OpKind::RemoveGuest { guest, .. } => self.give_up(guest),
            OpKind::DropVolume { guest, volume } => self.release(guest, &|name| name == volume),
            _ => {}
        }
    }
}

fn in_words<'a>(volumes: impl Iterator<Item = &'a String>, unnamed: impl Iterator<Item = &'a String>) -> Vec<String> {
    volumes.map(|name| format!("the volume {name}")).chain(unnamed.cloned()).collect()
}
