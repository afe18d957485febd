//! What the promise owes, kept apart from anything that the agent decides.

use std::collections::{BTreeMap, BTreeSet};

use cairn_protocol::signed::OpKind;

use super::site::{Holdings, Place, Words};

pub const UNDO_DAYS: i64 = 14;

pub type Verdict = Result<(), String>;

#[derive(Default)]
pub struct Ledger {
    pub day: i64,
    /// Each word that must be live or in an undo point.
    owed: BTreeMap<u32, Debt>,
    /// The volumes with data that an accident has taken, until a person or an op says to do without.
    missing: BTreeMap<String, BTreeSet<Place>>,
    /// What a restore of each guest must bring back at least.
    backed_up: BTreeMap<String, Words>,
    /// What a replaced machine wrote.
    stale: Words,
    may_restore: bool,
    pub restores_checked: u32,
}

struct Debt {
    guest: String,
    place: Place,
    /// The day on which it was last live.
    gone_on: Option<i64>,
}

impl Ledger {
    pub fn note_written(&mut self, guest: &str, place: &Place, word: u32) {
        self.owed.insert(word, Debt { guest: guest.into(), place: place.clone(), gone_on: None });
    }

    pub fn note_stale(&mut self, word: u32) {
        self.stale.insert(word);
    }

    pub fn note_backup(&mut self, guest: &str, words: Words) {
        if !words.is_empty() {
            self.backed_up.insert(guest.into(), words);
        }
    }

    /// Nobody can promise what an accident takes, unless it is backed up.
    pub fn note_lost(&mut self, guest: &str, place: &Place, words: &Words) {
        self.owed.retain(|word, _| !words.contains(word));
        if *place != Place::Files && !words.is_empty() {
            self.missing.entry(guest.into()).or_default().insert(place.clone());
        }
    }

    /// Only the backups are left, and the new machine knows of nothing else.
    pub fn note_host_lost(&mut self) {
        self.owed.clear();
        self.missing = self.backed_up.keys().map(|guest| (guest.clone(), BTreeSet::new())).collect();
        self.may_restore = true;
    }

    pub fn note_restore_ordered(&mut self) {
        self.may_restore = true;
    }

    /// A person has dealt with what the guest had lost.
    pub fn note_settled(&mut self, guest: &str) {
        self.missing.remove(guest);
    }

    /// An op lets go of what is live in what it names. Only a removal names the undo points too.
    pub fn note_signed(&mut self, op_kind: &OpKind) {
        let (guests, place) = match op_kind {
            OpKind::RemoveGuest { guest, .. } | OpKind::RebuildGuest { guest, .. } => (vec![guest.clone()], None),
            OpKind::DropVolume { guest, volume } => (vec![guest.clone()], Some(Place::Volume(volume.clone()))),
            OpKind::ChangeWithoutUndo { exposed, .. } => (exposed.clone(), None),
            OpKind::ResetGuest { guest, .. } => return self.note_settled(guest),
            _ => return,
        };
        let is_removal = matches!(op_kind, OpKind::RemoveGuest { .. });
        self.owed.retain(|_, debt| {
            let is_named = guests.contains(&debt.guest) && place.as_ref().is_none_or(|place| *place == debt.place);
            !is_named || debt.gone_on.is_some() && !is_removal
        });
        guests.iter().for_each(|guest| self.note_settled(guest));
    }

    /// Comes after each step.
    pub fn check(&mut self, before: &Holdings, now: &Holdings) -> Verdict {
        if now.has_too_many_points {
            return Err("undo points fill the disk".into());
        }
        self.check_nothing_is_lost(now)?;
        self.check_nothing_is_made_empty(before, now)?;
        for (guest, live) in &now.guests {
            if let Some(word) = live.words().intersection(&self.stale).next() {
                return Err(format!("{guest} was restored with the stale word {word}"));
            }
            // A backup that nobody heard of may have been taken since. An empty one must not count.
            let words = live.in_volumes();
            if let Some(sure) = self.backed_up.get_mut(guest).filter(|_| !words.is_empty() && live.image.is_some()) {
                sure.retain(|word| words.contains(word));
            }
        }
        self.backed_up.retain(|_, words| !words.is_empty());
        Ok(())
    }

    fn check_nothing_is_lost(&mut self, now: &Holdings) -> Verdict {
        for (word, debt) in &mut self.owed {
            let is_live =
                now.guests.get(&debt.guest).is_some_and(|live| live.places.values().any(|it| it.contains(word)));
            debt.gone_on = (!is_live).then(|| debt.gone_on.unwrap_or(self.day));
        }
        self.owed.retain(|_, debt| debt.gone_on.is_none_or(|day| self.day - day < UNDO_DAYS));
        let is_kept =
            |word: &u32, guest: &str| now.points.iter().any(|((its, _), words)| its == guest && words.contains(word));
        match self.owed.iter().find(|(word, debt)| debt.gone_on.is_some() && !is_kept(word, &debt.guest)) {
            Some((word, Debt { guest, place, .. })) => {
                Err(format!("the word {word} is lost from {place:?} of {guest}"))
            }
            None => Ok(()),
        }
    }

    fn check_nothing_is_made_empty(&mut self, before: &Holdings, now: &Holdings) -> Verdict {
        for (guest, live) in now.guests.iter().filter(|(_, live)| live.image.is_some()) {
            let Some(places) = self.missing.remove(guest) else { continue };
            if !self.may_restore {
                return Err(format!("{guest} was made empty, having lost {places:?}"));
            }
            // The hub may have had the restored data wiped in the same pass.
            let new_points = now.points.iter().filter(|(key, _)| key.0 == *guest && !before.points.contains_key(key));
            let mut had = live.words();
            had.extend(new_points.flat_map(|(_, words)| words));
            let Some(sure) = self.backed_up.get(guest).filter(|_| !live.is_hostile()) else { continue };
            if !had.is_superset(sure) {
                return Err(format!("{guest} was made empty or restored from the wrong backup: {had:?} for {sure:?}"));
            }
            self.restores_checked += 1;
        }
        Ok(())
    }
}
