//! When each thing on a host was first seen in some condition. Alerts use this to tell a guest that stopped from one
//! that never ran, and to give a new problem its grace period.

use std::collections::{BTreeMap, HashSet};

use cairn_model::storage::{last_success, needs};
use cairn_protocol::{
    Timestamp,
    orders::ItemState,
    report::{Container, Report},
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// Past this size, entries that a report does not list are dropped even if its list is incomplete.
const MAX_REMEMBERED: usize = 4000;

#[derive(Clone, Copy)]
pub enum Category {
    Guest,
    Container,
    /// The container engine while it has running containers, under the empty name.
    Engine,
    BackupTarget,
    /// A disk that has been writable, by its mount point.
    Writable,
    /// A guest that has data, and no snapshot.
    Unsaved,
    /// A guest that its agent is working on.
    Working,
    /// A backup key that has backups, by its fingerprint.
    KeyWithBackups,
    /// The host while it is being restored, under the empty name.
    Restoring,
}

/// Times by a category's letter and a digest of the name, since names can be long and every report rewrites this.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct FirstSeen(BTreeMap<String, i64>);

impl Category {
    fn letter(self) -> char {
        match self {
            Self::Guest => 'g',
            Self::Container => 'c',
            Self::Engine => 'e',
            Self::BackupTarget => 'b',
            Self::Writable => 'd',
            Self::Unsaved => 'u',
            Self::Working => 'w',
            Self::KeyWithBackups => 'k',
            Self::Restoring => 'r',
        }
    }

    fn key(self, name: &str) -> String {
        format!("{}{}", self.letter(), hex::encode(&Sha256::digest(name)[..5]))
    }
}

impl FirstSeen {
    pub fn note(&mut self, report: &Report, now: Timestamp) {
        let runs = |state: &Option<String>| state.as_deref() == Some("running");
        if let Some(guests) = &report.guests {
            let is_whole = report.is_whole("guests");
            self.note_all(
                Category::Guest,
                guests.iter().map(|it| (it.name.as_deref(), runs(&it.state))),
                is_whole,
                now,
            );
            let saved: HashSet<_> = needs::snapshots(report).map(|(guest, ..)| Some(guest)).collect();
            let with_data = guests.iter().filter(|it| needs::has_data(it) == Some(true)).map(|it| it.name.as_deref());
            let unsaved = with_data.filter(|name| !saved.contains(name)).map(|name| (name, true));
            self.note_all(Category::Unsaved, unsaved, is_whole, now);
        }
        if let Some(containers) = &report.containers {
            let listed = containers.iter().map(|it| (it.name.as_deref(), runs(&it.state)));
            self.note_all(Category::Container, listed, report.is_whole("containers"), now);
            // An engine that shuts down stops its containers first.
            let a_minute_ago = report.collected_at.unwrap_or(now).plus_seconds(-60);
            let is_in_use =
                |it: &Container| runs(&it.state) || it.last_end().is_some_and(|end| end.at > Some(a_minute_ago));
            self.note_all(Category::Engine, [(containers.iter().any(is_in_use).then_some(""), true)], true, now);
        }
        if let Some(disks) = &report.disks {
            let listed = disks.iter().map(|it| (it.mount.as_deref(), it.read_only == Some(false)));
            self.note_all(Category::Writable, listed, report.is_whole("disks"), now);
        }
        if let Some(backups) = &report.backups {
            let listed = backups.iter().map(|it| (it.target.as_deref(), true));
            self.note_all(Category::BackupTarget, listed, report.is_whole("backups"), now);
        }
        if let Some(account) = &report.management {
            let working = account.items.iter().filter(|it| it.state == ItemState::Working);
            self.note_all(Category::Working, working.map(|it| (it.item.strip_prefix("guest "), true)), true, now);
        }
        if let Some(recovery) = &report.recovery {
            let has_backups = needs::snapshots(report).next().is_some()
                || report.backups.iter().flatten().any(|backup| last_success(backup).is_some());
            self.note_all(Category::KeyWithBackups, [(recovery.key_fingerprint.as_deref(), has_backups)], true, now);
            self.note_all(Category::Restoring, [(report.is_restoring().then_some(""), true)], true, now);
        }
    }

    /// When a guest or container was first seen running, or anything else was first seen in its category.
    pub fn since(&self, category: Category, name: &str) -> Option<Timestamp> {
        self.0.get(&category.key(name)).copied().map(Timestamp::from_seconds)
    }

    fn note_all<'a>(
        &mut self,
        category: Category,
        listed: impl IntoIterator<Item = (Option<&'a str>, bool)>,
        is_whole: bool,
        now: Timestamp,
    ) {
        let listed: Vec<(String, bool)> =
            listed.into_iter().filter_map(|(name, runs)| Some((category.key(name?), runs))).collect();
        if is_whole || self.0.len() > MAX_REMEMBERED {
            let keys: HashSet<&String> = listed.iter().map(|(key, _)| key).collect();
            self.0.retain(|key, _| !key.starts_with(category.letter()) || keys.contains(key));
        }
        for (key, _) in listed.into_iter().filter(|(_, runs)| *runs) {
            // Pull back a time from a clock that was ahead, or the grace period would last until then.
            self.0.entry(key).and_modify(|since| *since = now.seconds().min(*since)).or_insert(now.seconds());
        }
    }
}
