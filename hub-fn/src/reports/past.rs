//! What a host has listed before, so that a guest that stopped is told from one that never ran.

use std::collections::{BTreeMap, HashSet};

use cairn_protocol::{Timestamp, report::Report};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// A list that stays incomplete must not let this grow for ever.
const MAX_REMEMBERED: usize = 4000;

#[derive(Clone, Copy)]
pub enum Sort {
    Guest,
    Container,
    BackupTarget,
}

/// By a letter for the sort and a digest of the name, since names can be long and every report rewrites this.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Past(BTreeMap<String, i64>);

impl Sort {
    fn letter(self) -> char {
        match self {
            Self::Guest => 'g',
            Self::Container => 'c',
            Self::BackupTarget => 'b',
        }
    }

    fn key(self, name: &str) -> String {
        format!("{}{}", self.letter(), hex::encode(&Sha256::digest(name)[..5]))
    }
}

impl Past {
    pub(super) fn note(&mut self, report: &Report, now: Timestamp) {
        let runs = |state: &Option<String>| state.as_deref() == Some("running");
        let is_whole = |part| !report.problems.iter().flatten().any(|problem| problem.part.as_deref() == Some(part));
        if let Some(guests) = &report.guests {
            self.note_all(Sort::Guest, guests.iter().map(|it| (&it.name, runs(&it.state))), is_whole("guests"), now);
        }
        if let Some(containers) = &report.containers {
            let listed = containers.iter().map(|it| (&it.name, runs(&it.state)));
            self.note_all(Sort::Container, listed, is_whole("containers"), now);
        }
        if let Some(backups) = &report.backups {
            self.note_all(Sort::BackupTarget, backups.iter().map(|it| (&it.target, true)), is_whole("backups"), now);
        }
    }

    /// When it was first seen running, or for a backup target first listed.
    pub fn since(&self, sort: Sort, name: &str) -> Option<Timestamp> {
        self.0.get(&sort.key(name)).copied().map(Timestamp::from_seconds)
    }

    fn note_all<'a>(
        &mut self,
        sort: Sort,
        listed: impl Iterator<Item = (&'a Option<String>, bool)>,
        is_whole: bool,
        now: Timestamp,
    ) {
        let listed: Vec<(String, bool)> =
            listed.filter_map(|(name, runs)| Some((sort.key(name.as_ref()?), runs))).collect();
        if is_whole || self.0.len() > MAX_REMEMBERED {
            let keys: HashSet<&String> = listed.iter().map(|(key, _)| key).collect();
            self.0.retain(|key, _| !key.starts_with(sort.letter()) || keys.contains(key));
        }
        for (key, _) in listed.into_iter().filter(|(_, runs)| *runs) {
            self.0.entry(key).or_insert(now.seconds());
        }
    }
}
