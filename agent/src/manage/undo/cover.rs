//! Keeping an undo point of each guest that a change puts at risk, before the change is made.

use cairn_protocol::{
    Timestamp,
    desired::{self, Image, Salt, Stamp},
    digest,
    plan::{self, Change, Step},
    report::Guest,
    signed::{Intent, OpKind},
};

use super::{
    Undo,
    point::{self, Cause, Point, Points},
};
use crate::log;

/// What one change puts at risk.
pub struct Exposure<'a> {
    change: &'a Change,
    spec: Option<&'a desired::Guest>,
    /// The guest itself, if a different program will run on its data or its files will be discarded.
    own: Option<&'a Guest>,
    /// The guests with data that a new program can reach.
    pub neighbours: Vec<&'a Guest>,
}

/// Shows that a change can be undone, or needs no undoing. Only this module can make one.
pub struct Covered(Vec<Point>);

impl<'a> Exposure<'a> {
    pub fn of(
        change: &'a Change,
        spec: Option<&'a desired::Guest>,
        observed: &'a [Guest],
        points: &dyn Points,
        undo: &Undo,
    ) -> Self {
        let find = |name: &str| observed.iter().find(|guest| guest.name.as_deref() == Some(name));
        let is_other_program = change.rebuilds() && !change.only_recreates();
        let own = find(&change.guest).filter(|_| is_other_program || points.loses_files(change, spec));
        // The neighbours are at risk from a new program's first start, which can come long after the guest was created.
        let starts_it = match change.step {
            Step::Start => !points.has_run(&change.guest) || undo.is_suspect(&change.guest),
            Step::Resize => own.is_some_and(|guest| guest.state.as_deref() != Some(plan::STOPPED)),
            _ => is_other_program && spec.is_some_and(|spec| spec.running),
        };
        let reached = if starts_it { points.neighbours(&change.guest, change.rebuilds()) } else { Vec::new() };
        let neighbours = reached.iter().filter_map(|name| find(name)).filter(|guest| has_data(guest)).collect();
        Self { change, spec, own, neighbours }
    }

    fn guests(&self) -> impl Iterator<Item = &'a Guest> {
        self.neighbours.iter().copied().chain(self.own)
    }

    /// Drops the guest's own point if the change is a signed rebuild, since that op names its data. Returns whether it
    /// did.
    pub fn leave_out_what_is_signed_for(&mut self) -> bool {
        self.own.take_if(|_| self.change.is_destructive() && self.change.rebuilds()).is_some()
    }

    /// Drops each neighbour that already has a point for this change among the `fresh` ones.
    pub fn pass_over<'p>(&mut self, fresh: impl Iterator<Item = &'p Point>) {
        for point in fresh {
            if matches!(&point.cause, Cause::Neighbours(names) if names.contains(&self.change.guest)) {
                self.neighbours.retain(|guest| name_of(guest) != point.guest);
            }
        }
    }

    /// What an op must say for the change to be made with no points. `target` is the changed guest's durable id.
    pub fn waiver(&self, target: &str, salt: &Salt) -> Intent {
        let image = self.spec.and_then(|spec| spec.image.as_ref().map(Image::explicit).or(spec.version.clone()));
        let op_kind = OpKind::ChangeWithoutUndo {
            guest: self.change.guest.clone(),
            change: self.change.detail.clone(),
            image,
            env: self.spec.map(|spec| spec.env.clone()).unwrap_or_default(),
            spec: salt.conceal(&digest_of(self.spec)),
            exposed: self.guests().map(|guest| name_of(guest).to_owned()).collect(),
        };
        op_kind.on(target)
    }

    /// Fails unless all the points fit, and returns them as they would be. Changes nothing.
    pub fn check_room(&self, points: &mut dyn Points, days: u32, now: Timestamp) -> Result<Vec<Point>, String> {
        let (mut all, mut drafts) = (points.kept(), Vec::<Point>::new());
        for guest in self.guests() {
            let name = name_of(guest);
            let cannot = |fault: String| format!("no undo point of {name} can be kept: {fault}");
            if days == 0 {
                return Err(cannot("manage.undo_days is 0".into()));
            }
            let mut room = points.room(name).map_err(cannot)?;
            room.free_bytes = room.free_bytes.saturating_sub(drafts.iter().map(|draft| draft.size_bytes).sum());
            point::check_room(&all, name, room).map_err(cannot)?;
            let draft =
                draft(guest, &all, Cause::Change(self.attempt()), self.change.detail.clone(), room.needed_bytes, now);
            all.push(draft.clone());
            drafts.push(draft);
        }
        Ok(drafts)
    }

    /// Keeps all the points or none. `round` has every change that is about to be made for this desired state.
    pub fn cover(
        &self,
        points: &mut dyn Points,
        (stamp, round): (&Stamp, &[Change]),
        days: u32,
        now: Timestamp,
    ) -> Result<Covered, String> {
        let mut covered = Covered(Vec::new());
        for mut point in self.check_room(points, days, now)? {
            point.publication =
                format!("{:.16}", digest::sha256(format!("{} {}", stamp.epoch, stamp.generation).as_bytes()));
            if point.guest != self.change.guest {
                let is_cause = |it: &&Change| {
                    let is_made_anew = it.step == Step::Create || it.rebuilds();
                    (is_made_anew || *it == self.change || it.step == Step::Start && !points.has_run(&it.guest))
                        && points.neighbours(&it.guest, is_made_anew).contains(&point.guest)
                };
                let names: Vec<_> = round.iter().filter(is_cause).map(|it| it.guest.clone()).collect();
                point.before = format!("a new program in {}, on its network", names.join(", "));
                point.cause = Cause::Neighbours(names);
            }
            let except = match &self.change.step {
                Step::Destructive(OpKind::DropVolume { .. }, id) => Some(id.as_str()),
                _ => None,
            };
            if let Err(fault) = points.keep(&point, except) {
                covered.discard(points);
                return Err(format!("no undo point of {} can be kept: {fault}", point.guest));
            }
            log::info(&format!("{}: kept undo point {}", point.guest, point.number));
            covered.0.push(point);
        }
        Ok(covered)
    }

    /// A digest that is the same at each try at this change.
    pub fn attempt(&self) -> String {
        digest::sha256(format!("{} {}", digest_of(self.spec), self.change.detail).as_bytes())
    }
}

impl Covered {
    pub fn points(&self) -> &[Point] {
        &self.0
    }

    /// Discards the points of a change that was not made after all.
    pub fn discard(&self, points: &mut dyn Points) {
        self.0.iter().for_each(|point| points.discard(point).unwrap_or_else(|fault| log::warn(&fault)));
    }
}

/// Describes the guest's next point. `all` are the points that exist.
pub fn draft(guest: &Guest, all: &[Point], cause: Cause, before: String, size_bytes: u64, now: Timestamp) -> Point {
    let own = all.iter().filter(|point| point.guest == name_of(guest));
    Point {
        guest: name_of(guest).into(),
        guest_id: guest.durable_id.clone().unwrap_or_default(),
        number: own.map(|point| point.number).max().unwrap_or(0) + 1,
        taken_at: now,
        cause,
        publication: String::new(),
        before: format!("{before:.200}"),
        image: plan::image_of(guest),
        size_bytes,
        has_data: has_data(guest),
    }
}

pub fn of_guest(points: &dyn Points, guest: &str) -> Vec<Point> {
    points.kept().into_iter().filter(|point| point.guest == guest).collect()
}

pub fn digest_of(spec: Option<&desired::Guest>) -> String {
    digest::sha256(&serde_json::to_vec(&spec).unwrap_or_default())
}

fn has_data(guest: &Guest) -> bool {
    guest.spec.as_ref().is_none_or(|it| it.has_other_data != Some(false) || it.volumes != Some(Vec::new()))
}

fn name_of(guest: &Guest) -> &str {
    guest.name.as_deref().unwrap_or_default()
}
