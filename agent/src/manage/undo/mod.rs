//! Whatever the hub changes without a signature can be undone on the host.
//!
//! `cover` keeps points before a change, by way of each driver's [`Points`]. This file has what follows: putting one
//! back, holding the spec that was undone, and letting points go when their time is up.

pub mod cover;
pub mod point;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use cairn_protocol::{
    Timestamp, desired,
    orders::{ItemState, UndoPoint},
    report::Guest,
};
use serde::{Deserialize, Serialize};

use self::point::{Cause, Point, Points};
use crate::{
    log,
    manage::records::{data_history::DataHistory, spare},
};

/// How often `dormant_at` is saved for a guest whose points are not ageing.
const NOTE_TIME_SECONDS: i64 = 3600;
/// A change whose program has run and failed this often is tried only once a day, as each try keeps a point.
const QUICK_TRIES: u32 = 3;
const DAY: i64 = 86_400;

pub struct Undo {
    path: PathBuf,
    pub days: u32,
    record: Record,
    /// What is on the disk.
    saved: Record,
    /// The wall clock's time at the steady clock's zero, when this process first looked.
    origin: Option<Timestamp>,
}

/// Each field is keyed by the guest's name.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Record {
    underway: BTreeMap<String, Underway>,
    undone: BTreeMap<String, Undone>,
    failures: BTreeMap<String, Failures>,
    /// The neighbours that an undo has stopped. To start one again counts as starting a new program.
    suspects: BTreeSet<String>,
    /// When the guest was last seen with its new program not yet started, or with data missing. Its points age from then.
    dormant_at: BTreeMap<String, Timestamp>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Underway {
    to: u32,
    /// The guest's present state has been set aside. From then on it may be partly replaced, so the undo must be
    /// finished.
    is_set_aside: bool,
    fault: Option<String>,
}

/// The failed tries at the last change that got as far as touching the guest.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Failures {
    attempt: String,
    count: u32,
    last_at: Timestamp,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Undone {
    /// A digest of the spec that is held. `None` until a spec is seen.
    spec: Option<String>,
    message: String,
}

impl Undo {
    pub fn load(state_dir: &Path, days: u32) -> Self {
        let path = state_dir.join(spare::UNDO);
        let saved: Record = spare::read_or_default(&path);
        Self { path, days, record: saved.clone(), saved, origin: None }
    }

    pub fn underway(&self) -> Vec<String> {
        self.record.underway.keys().cloned().collect()
    }

    pub fn begin(&mut self, guest: &str, to: u32) -> Result<(), String> {
        let is_set_aside = self.record.underway.get(guest).is_some_and(|earlier| earlier.is_set_aside);
        self.note_underway(guest, to, is_set_aside)
    }

    /// Puts a point back after a new program has changed the data and then failed. If this is cut short, it is finished
    /// like an undo.
    pub fn roll_back(
        &mut self,
        point: &Point,
        spec: Option<&desired::Guest>,
        points: &mut dyn Points,
    ) -> Result<(), String> {
        let name = &point.guest;
        self.note_underway(name, point.number, true)?;
        points.put_back(point, spec).inspect_err(|fault| self.note_fault(name, fault))?;
        self.abandon(name).and_then(|_| points.start_again(name))
    }

    /// Gives up an undo that cannot be finished. Returns whether there was one.
    pub fn abandon(&mut self, guest: &str) -> Result<bool, String> {
        let was_any = self.record.underway.contains_key(guest);
        self.edit(&|record| drop(record.underway.remove(guest))).map(|()| was_any)
    }

    /// Carries out the undo that was begun, and returns what it did. `observed` is the guest now, if anything is left of it.
    pub fn finish(
        &mut self,
        name: &str,
        observed: Option<&Guest>,
        spec: Option<&desired::Guest>,
        (points, data_history): (&mut dyn Points, &mut DataHistory),
        now: Timestamp,
    ) -> Result<String, String> {
        let Underway { to, is_set_aside, .. } = *self.record.underway.get(name).ok_or("no undo was begun")?;
        let own = cover::of_guest(points, name);
        let point = own.iter().find(|point| point.number == to).ok_or_else(|| format!("it has no undo point {to}"));
        let point = point.and_then(|point| points.check_whole(point).map(|()| point));
        let aside = point.clone().and_then(|point| match observed.filter(|_| !is_set_aside) {
            Some(guest) => set_aside(guest, point, points, now).map(Some),
            None => Ok(None),
        });
        let (point, aside) = match point.and_then(|point| Ok((point, aside?))) {
            Err(fault) if !is_set_aside => {
                self.abandon(name)?;
                return Err(format!("{fault}. Nothing was changed"));
            }
            found => found.inspect_err(|fault| self.note_fault(name, fault))?,
        };
        self.note_underway(name, to, true)?;
        let present = observed.iter().filter_map(|guest| guest.spec.as_ref()?.volumes.as_ref()).flatten();
        let present: Vec<_> = present.filter_map(|volume| volume.name.as_deref()).collect();
        data_history.release(name, &|volume| present.contains(&volume));
        let mut neighbours = BTreeSet::new();
        for later in own.iter().filter(|later| later.number >= to) {
            let Cause::Neighbours(names) = &later.cause else { continue };
            neighbours.extend(names.iter().filter(|it| points.has_run(it)).cloned());
        }
        // Stop the neighbours first, or one that did the damage could repeat it at once.
        let stopped = neighbours.iter().try_for_each(|neighbour| points.stop(neighbour));
        stopped.and_then(|()| points.put_back(point, spec)).inspect_err(|fault| self.note_fault(name, fault))?;
        let held = |message: String| Undone { spec: None, message };
        self.edit(&|record| {
            record.underway.remove(name);
            record.suspects.extend(neighbours.iter().cloned());
            let as_it_was = format!("on the host it was put back as it was at {}", point.taken_at);
            record.undone.insert(name.into(), held(as_it_was));
            for neighbour in &neighbours {
                let stopped = format!("it was stopped, as {name} was put back to before this guest changed");
                record.undone.insert(neighbour.clone(), held(stopped));
            }
        })?;
        let mut account = format!("{name} is back as it was at {}, before: {}.\n", point.taken_at, point.before);
        account.extend(points.missing_from(point).map(|what| format!("The point had lost {what}.\n")));
        if let Some(aside) = aside {
            account += &format!("What it had is set aside: `cairn-agent undo {name} --to {aside}` brings that back.\n");
        }
        for neighbour in neighbours {
            account +=
                &format!("{neighbour} has changed since, and can reach it: it is stopped until its spec changes.\n");
        }
        match points.start_again(name) {
            Err(fault) => Err(format!("its data is back, but it does not run: {fault}. {account}")),
            Ok(()) => Ok(account),
        }
    }

    /// Ends the hold on each spec that has changed, and on each guest that `is_settled`: gone, or as desired.
    pub fn follow(&mut self, desired: &[desired::Guest], is_settled: &dyn Fn(&str) -> bool) {
        self.record.undone.retain(|name, undone| {
            let digest = cover::digest_of(desired.iter().find(|spec| spec.name.as_str() == name));
            *undone.spec.get_or_insert_with(|| digest.clone()) == digest && !is_settled(name)
        });
    }

    pub fn note_failure(&mut self, name: &str, attempt: String, now: Timestamp) {
        let earlier = self.record.failures.get(name).filter(|it| it.attempt == attempt).map_or(0, |it| it.count);
        self.record.failures.insert(name.into(), Failures { attempt, count: earlier + 1, last_at: now });
    }

    pub fn note_success(&mut self, name: &str, attempt: &str) {
        self.record.failures.retain(|its, failures| its != name || failures.attempt != attempt);
    }

    /// Fails if this change has failed too often of late.
    pub fn check_tries(&self, name: &str, attempt: &str, now: Timestamp) -> Result<(), String> {
        let is_resting = |it: &&Failures| it.count >= QUICK_TRIES && (0..DAY).contains(&now.seconds_since(it.last_at));
        match self.record.failures.get(name).filter(|it| it.attempt == attempt).filter(is_resting) {
            Some(Failures { count, .. }) => {
                Err(format!("it has run and failed {count} times, and is tried once a day until its spec changes"))
            }
            None => Ok(()),
        }
    }

    pub fn is_suspect(&self, name: &str) -> bool {
        self.record.suspects.contains(name)
    }

    pub fn note_running(&mut self, is_running: &dyn Fn(&str) -> bool) {
        self.record.suspects.retain(|name| !is_running(name));
    }

    pub fn save(&mut self) {
        self.edit(&|_| {}).unwrap_or_else(|fault| log::warn(&fault));
    }

    /// Why nothing may be done to this guest.
    pub fn hold(&self, name: &str) -> Option<(ItemState, String)> {
        match (self.record.underway.get(name), self.record.undone.get(name)) {
            (Some(Underway { fault: Some(fault), .. }), _) => {
                Some((ItemState::Held, format!("its undo is not finished, and is tried again: {fault}")))
            }
            (Some(_), _) => Some((ItemState::Working, "undo its last change".into())),
            (None, Some(Undone { message, .. })) => {
                Some((ItemState::Undone, format!("{message}. It stays so until its spec changes")))
            }
            (None, None) => None,
        }
    }

    /// Discards the points that have expired. Those of a guest that `lacks_data` are kept, since they may be all that
    /// is left of it.
    pub fn expire(
        &mut self,
        points: &mut dyn Points,
        lacks_data: &dyn Fn(&str) -> bool,
        now: Timestamp,
        steady_ms: i64,
    ) {
        // Time is also measured by the steady clock, so that a wall clock that jumps ahead expires no point.
        let origin = *self.origin.get_or_insert(now.plus_millis(-steady_ms));
        let (kept, surely_now) = (points.kept(), now.min(origin.plus_millis(steady_ms)));
        for point in &kept {
            let name = point.guest.as_str();
            if !points.has_run(name) || lacks_data(name) || self.record.underway.contains_key(name) {
                let until = now.plus_seconds(NOTE_TIME_SECONDS);
                if self.record.dormant_at.get(name).is_none_or(|noted| !(now..=until).contains(noted)) {
                    let noted = self.edit(&|record| record.dormant_at.extend([(name.into(), until)]));
                    noted.unwrap_or_else(|fault| log::warn(&fault));
                }
            } else if self.kept_until(point) <= surely_now {
                match points.discard(point) {
                    Ok(()) => log::info(&format!("{name}: undo point {} has had its time", point.number)),
                    Err(fault) => log::warn(&format!("{name}: cannot discard undo point {}: {fault}", point.number)),
                }
            }
        }
    }

    pub fn as_reported(&self, point: &Point) -> UndoPoint {
        UndoPoint {
            id: point.number.to_string(),
            guest: point.guest.clone(),
            taken_at: point.taken_at,
            kept_until: self.kept_until(point),
            before: point.before.clone(),
            image: point.image.clone(),
            size_bytes: Some(point.size_bytes),
        }
    }

    fn kept_until(&self, point: &Point) -> Timestamp {
        let dormant_at = self.record.dormant_at.get(&point.guest).filter(|_| self.days > 0);
        let from = dormant_at.map_or(point.taken_at, |at| point.taken_at.max(*at));
        from.plus_seconds(DAY * i64::from(self.days))
    }

    fn note_underway(&mut self, name: &str, to: u32, is_set_aside: bool) -> Result<(), String> {
        self.edit(&|record| drop(record.underway.insert(name.into(), Underway { to, is_set_aside, fault: None })))
    }

    fn note_fault(&mut self, name: &str, fault: &str) {
        self.record.underway.get_mut(name).into_iter().for_each(|underway| underway.fault = Some(fault.into()));
    }

    fn edit(&mut self, edit: &dyn Fn(&mut Record)) -> Result<(), String> {
        let mut record = self.record.clone();
        edit(&mut record);
        if record != self.saved {
            spare::write(&self.path, &record)?;
            self.saved = record.clone();
        }
        self.record = record;
        Ok(())
    }
}

/// Keeps what the guest has now as a new point, and returns its number. A person asked for the undo, so the usual
/// limits on room do not apply.
fn set_aside(guest: &Guest, to: &Point, points: &mut dyn Points, now: Timestamp) -> Result<u32, String> {
    let cannot = |fault: String| format!("cannot set aside what it has now: {fault}");
    let room = points.room(guest.name.as_deref().unwrap_or_default()).map_err(cannot)?;
    // Once copied, the guest's present data is deleted, so the two are never needed at once.
    let needed_bytes = room.needed_bytes.max(to.size_bytes);
    if needed_bytes > room.free_bytes && !points.sets_aside_in_place() {
        let [needed, free] = [needed_bytes, room.free_bytes].map(point::size_in_words);
        return Err(format!(
            "that needs {needed}, and {free} are free: make room, or delete what the guest can do without"
        ));
    }
    let before = format!("the undo to point {}", to.number);
    let aside = cover::draft(guest, &points.kept(), Cause::Undo(to.number), before, room.needed_bytes, now);
    points.keep(&aside, None).map_err(cannot).map(|()| aside.number)
}
