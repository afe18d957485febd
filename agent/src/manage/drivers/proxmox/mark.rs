//! The mark: a line in a guest's description that names its owner, and holds whatever else Proxmox has no field for.
//!
//! It is written in the same call as what it describes, and goes into each backup. It holds no secret.

use std::{collections::BTreeMap, fmt};

const START: &str = "cairn-guest-1 ";

pub const OWNER: &str = "owner";
/// The guest's own number. A clone or a manual restore copies the description but gets another number, and so is not
/// owned.
pub const VMID: &str = "vmid";
pub const GUEST: &str = "guest";
pub const ID: &str = "id";
pub const VERSION: &str = "version";
pub const ENVIRONMENT: &str = "environment";
pub const KEY: &str = "key-sha256";
pub const LOCAL_TOKEN: &str = "local-token-sha256";
/// The slots of the disks that came from the golden image.
pub const ROOT: &str = "root";
/// Proxmox's name for a volume that is detached and still to be deleted.
pub const DROPPING: &str = "dropping";
/// [`YES`] from when it is given another program or other variables until it is started.
pub const UNSTARTED: &str = "unstarted";
pub const YES: &str = "1";

/// How a guest is held still while it is cloned: [`AS_IT_IS`], [`FROM_SNAPSHOT`] or [`SHUT_DOWN`].
pub const COPYING: &str = "copying";
pub const AS_IT_IS: &str = "as-it-is";
pub const FROM_SNAPSHOT: &str = "from-snapshot";
pub const SHUT_DOWN: &str = "shut-down";

/// An undo point's record. A guest has one while an undo is about to set it aside.
pub const RECORD: &str = "record";
/// [`YES`] if a point's guest was running.
pub const WAS_UP: &str = "was-up";
/// The slots of all of a point's disks.
pub const DISKS: &str = "disks";
/// The network cards that were unplugged only because the machine became an undo point.
pub const UNPLUGGED: &str = "unplugged";

/// What a virtual machine has yet to be given: [`ALL`], or only its [`BOOTSTRAP`].
pub const OWED: &str = "owed";
pub const ALL: &str = "all";
pub const BOOTSTRAP: &str = "bootstrap";

/// What the machine is, if it is not a guest: [`DRAFT`], [`NEXT`], [`RETIRED`] or [`POINT`].
pub const STAGE: &str = "stage";
/// A machine that is being made or removed. It holds nothing that is needed, so one that is left over is destroyed.
pub const DRAFT: &str = "draft";
/// A new root on trial, which may hold its guest's volumes.
pub const NEXT: &str = "next";
/// A root that has been replaced.
pub const RETIRED: &str = "retired";
/// An undo point.
pub const POINT: &str = "point";

/// The prefix of a volume's key, as in `volume.mp10=<name>.<durable id>`.
const VOLUME: &str = "volume.";

#[derive(Clone, Default, PartialEq)]
pub struct Mark(BTreeMap<String, String>);

pub struct Volume<'a> {
    pub slot: &'a str,
    pub name: &'a str,
    pub id: &'a str,
}

impl Mark {
    /// Finds the mark in a description, or in a configuration file, where it is a comment. It is empty if there is
    /// none.
    pub fn find(text: &str) -> Self {
        let mut mark = Self::default();
        let line = text.lines().find_map(|line| line.trim_start_matches('#').strip_prefix(START));
        for (name, value) in line.unwrap_or_default().split_whitespace().filter_map(|word| word.split_once('=')) {
            // A colon is the only character of a mark that the configuration file escapes.
            mark.set(name, &value.replace("%3A", ":"));
        }
        mark
    }

    /// The description with this mark, and whatever people have written there.
    pub fn put_in(&self, description: &str) -> String {
        let others = description.lines().filter(|line| !line.starts_with(START));
        others.fold(self.to_string(), |text, line| text + "\n" + line)
    }

    /// Empty if it is not set.
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub fn set(&mut self, name: &str, value: &str) -> &mut Self {
        self.0.insert(name.to_owned(), value.to_owned());
        self
    }

    pub fn volumes(&self) -> Vec<Volume<'_>> {
        let mut volumes = Vec::new();
        for (key, value) in &self.0 {
            if let Some((slot, (name, id))) = key.strip_prefix(VOLUME).zip(value.split_once('.')) {
                volumes.push(Volume { slot, name, id });
            }
        }
        volumes
    }

    pub fn set_volume(&mut self, volume: &Volume) {
        self.set(&format!("{VOLUME}{}", volume.slot), &format!("{}.{}", volume.name, volume.id));
    }

    pub fn forget_volume(&mut self, slot: &str) {
        self.set(&format!("{VOLUME}{slot}"), "");
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(START.trim_end())?;
        let mut set = self.0.iter().filter(|(_, value)| !value.is_empty());
        set.try_for_each(|(name, value)| write!(f, " {name}={value}"))
    }
}
