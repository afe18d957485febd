//! What the model asks of a host. One stands in memory, and one is the real agent on Docker with restic.

use std::collections::{BTreeMap, BTreeSet};

use cairn_protocol::{
    Timestamp,
    orders::{Management, SignedOp},
    report::Backup,
};
use serde_json::Value;

/// The backups' target, as the desired state names it, differs between sites. So do the guests' names.
pub trait Site {
    /// Its full name, for a guest that the model calls `a` or `b`.
    fn guest_name(&self, short: &str) -> String;

    /// For `app` or `vol`, of which the second asks for a volume at `/u`, and a tag. The tag `wipe` deletes all that it
    /// can reach when its container first starts, and `crash` then ends.
    fn image(&self, repository: &str, tag: &str) -> String;

    fn target(&self) -> String;

    /// As an op is addressed.
    fn identity(&self) -> String;

    fn now(&self) -> Timestamp;

    /// The hub's desired state from now on, as the next generation or under another epoch.
    fn publish(&mut self, state: &Value, is_new_epoch: bool);

    /// One pass of the agent and its backups. With a `fuse` it may be killed, sooner the smaller that is.
    fn pass(&mut self, ops: &[SignedOp], fuse: Option<u32>) -> Option<Account>;

    /// Looks at the data itself, and takes the agent's word for nothing.
    fn look(&mut self) -> Holdings;

    /// The guest writes something that was never written before.
    fn write(&mut self, guest: &str, place: &Place, word: u32);

    fn suffer(&mut self, accident: &Accident);

    /// Returns whether it was done. An undo can be killed too.
    fn obey(&mut self, order: &Order, fuse: Option<u32>) -> bool;

    fn wait(&mut self, days: i64);

    /// The machine is lost, and another is enrolled in its place by a hub that offers a stranger's key. False if it
    /// had no backup key.
    fn replace_host(&mut self, before: Option<Timestamp>) -> bool;

    /// The machine that was lost boots again, writes `word` to its guests and backs them up. False if there is none.
    fn revive_old_host(&mut self, word: u32) -> bool;
}

pub struct Account {
    pub management: Management,
    pub backups: Vec<Backup>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Volume(String),
    /// The volume that the image asks for.
    Unnamed,
    /// The container's own.
    Files,
}

pub type Words = BTreeSet<u32>;

#[derive(Clone, Debug, Default)]
pub struct Holdings {
    pub guests: BTreeMap<String, Live>,
    /// By the guest's name and the point's number.
    pub points: BTreeMap<(String, u32), Words>,
    /// Those that no person asked for take over half of the disk.
    pub has_too_many_points: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Live {
    pub is_running: bool,
    /// `None` without a container.
    pub image: Option<String>,
    pub places: BTreeMap<Place, Words>,
    /// Those that its container writes to.
    pub mounted: Vec<Place>,
}

#[derive(Debug)]
pub enum Accident {
    /// Any one, by its place among those that there are.
    LoseStateFile(usize),
    LoseContainer(String),
    /// Its container has to go first.
    LoseVolume(String, Place),
    /// Leaves an empty folder in the backups' place, or brings them back.
    ToggleShare,
}

#[derive(Debug)]
pub enum Order {
    Undo(String, u32),
    Reset(String),
    Restore(Option<Timestamp>),
    Backup,
}

impl Live {
    pub fn words(&self) -> Words {
        self.places.values().flatten().copied().collect()
    }

    /// What a backup would hold.
    pub fn in_volumes(&self) -> Words {
        self.places.iter().filter(|(place, _)| **place != Place::Files).flat_map(|(_, words)| words).copied().collect()
    }

    pub fn is_hostile(&self) -> bool {
        self.image.as_deref().is_some_and(is_hostile)
    }
}

pub fn is_hostile(image: &str) -> bool {
    image.ends_with(":wipe") || image.ends_with(":crash")
}
