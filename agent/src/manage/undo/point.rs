//! Undo points, and the decisions about them.

use cairn_protocol::{Timestamp, desired, plan::Change};
use serde::{Deserialize, Serialize};

/// A guest's points may take this many times the size of its largest: enough for a change a day, for the default two
/// weeks.
const COPIES: u64 = 16;
/// A small guest's points may always take this much.
const SMALL_BYTES: u64 = 256 << 20;
const ONE_STEP_SECONDS: i64 = 3600;
const MAX_POINTS: usize = 100;
/// What a point takes besides the data.
const OVERHEAD_BYTES: u64 = 1 << 20;

/// A guest and its data as of one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub guest: String,
    pub guest_id: String,
    /// Counts up for each guest, so that the order does not depend on the clock.
    pub number: u32,
    pub taken_at: Timestamp,
    pub cause: Cause,
    /// A digest of the desired state's epoch and generation. It is empty for a point that an undo set aside.
    pub publication: String,
    /// The change that followed the point, in words.
    pub before: String,
    pub image: Option<String>,
    pub size_bytes: u64,
    pub has_data: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// A change to the guest itself. Each try at one change has the same digest.
    Change(String),
    /// A new program in these guests, which can reach it.
    Neighbours(Vec<String>),
    /// An undo to the point of this number, which set this aside.
    Undo(u32),
}

#[derive(Clone, Copy, Debug)]
pub struct Room {
    /// The most that a point of the guest would take now.
    pub needed_bytes: u64,
    pub free_bytes: u64,
}

/// The interface through which a driver keeps undo points. Each call acts on the driver's last observation.
pub trait Points {
    /// The points that are whole, each guest's in the order of their numbers.
    fn kept(&self) -> Vec<Point>;

    /// Whether this change discards files that the guest has outside its volumes, even though its program stays the
    /// same.
    fn loses_files(&self, change: &Change, spec: Option<&desired::Guest>) -> bool;

    /// False until the guest, as it is made now, has been started.
    fn has_run(&self, guest: &str) -> bool;

    /// The guests that this one can reach, or will once it is made anew.
    fn neighbours(&self, guest: &str, is_made_anew: bool) -> Vec<String>;

    fn room(&mut self, guest: &str) -> Result<Room, String>;

    /// Whether an undo makes the guest itself a point, and so needs no room to set it aside.
    fn sets_aside_in_place(&self) -> bool {
        false
    }

    /// Keeps a consistent copy of the guest, without the volume whose durable id is `except`.
    ///
    /// For a neighbour's change the guest keeps running. Otherwise it is left stopped, so that it writes nothing that
    /// the point lacks. After a failure the guest is as it was. What a crash leaves is never listed, and `clean_up`
    /// removes it.
    fn keep(&mut self, point: &Point, except: Option<&str>) -> Result<(), String>;

    /// Whether the change that has just failed left all files as they were, and started no other program.
    fn failed_harmlessly(&self) -> bool;

    /// Whether the change that has just failed has left the guest stopped, with data that its program may have changed.
    fn has_left_damage(&self) -> bool {
        false
    }

    /// Starts the guest that has just been put back, if it should run and `put_back` has not started it. Call this once
    /// the undo is recorded as done, since putting the point back again would lose what the guest has written.
    fn start_again(&mut self, _guest: &str) -> Result<(), String> {
        Ok(())
    }

    /// Fails if a part of the point has been lost.
    fn check_whole(&self, point: &Point) -> Result<(), String>;

    /// Describes any part that the point has lost, but can be put back without.
    fn missing_from(&self, _: &Point) -> Option<String> {
        None
    }

    /// Makes the guest as the point has it, and loses what it has now. The point stays. If this is cut short, nothing
    /// runs on half of the data, and calling it again finishes the job. `spec` is what the hub desires.
    fn put_back(&mut self, point: &Point, spec: Option<&desired::Guest>) -> Result<(), String>;

    fn stop(&mut self, guest: &str) -> Result<(), String>;

    fn discard(&mut self, point: &Point) -> Result<(), String>;
}

/// Fails if another point would not fit. No point is ever dropped to make room, since it could be the one that is
/// needed. `all` are the points of every guest on that disk.
pub fn check_room(all: &[Point], guest: &str, Room { needed_bytes, free_bytes }: Room) -> Result<(), String> {
    let taken = |point: &Point| point.size_bytes + OVERHEAD_BYTES;
    let (own, needed) = (|| all.iter().filter(|point| point.guest == guest), needed_bytes + OVERHEAD_BYTES);
    let (of_all, of_own) = (all.iter().map(taken).sum::<u64>(), own().map(taken).sum::<u64>());
    let largest = own().map(taken).fold(needed, u64::max);
    if of_all + needed > free_bytes.saturating_sub(needed) {
        let [needed, free, kept] = [needed, free_bytes, of_all].map(size_in_words);
        Err(format!(
            "it needs {needed}, with {free} free and {kept} in other points, and points may take only half of the room"
        ))
    } else if own().count() >= MAX_POINTS {
        Err(format!("it has {MAX_POINTS} points, which is the most"))
    } else if of_own + needed > SMALL_BYTES.max(COPIES * largest) {
        Err(format!("its points already take as much as {COPIES} copies of it"))
    } else {
        Ok(())
    }
}

/// The point from before the last change that has not been undone. `own` are one guest's.
pub fn last_change(own: &[Point]) -> Option<&Point> {
    let mut steps = Vec::<&Point>::new();
    for point in own {
        match &point.cause {
            // An undo takes back the steps since its point. An undo to what another undo set aside is a redo, and
            // counts as a step.
            Cause::Undo(to) if !own.iter().any(|it| it.number == *to && matches!(it.cause, Cause::Undo(_))) => {
                steps.retain(|step| step.number < *to);
            }
            // Repeated tries at one change are one step, from before the first try, which may have done the harm.
            Cause::Change(_) if steps.last().is_some_and(|last| last.cause == point.cause) => {}
            Cause::Neighbours(_) | Cause::Change(_) if steps.last().is_some_and(|last| is_same_step(last, point)) => {}
            _ => steps.push(point),
        }
    }
    steps.pop()
}

/// One desired state can change a guest and then its neighbours. Those changes are undone together.
fn is_same_step(first: &Point, later: &Point) -> bool {
    first.publication == later.publication && later.taken_at.seconds_since(first.taken_at) < ONE_STEP_SECONDS
}

pub fn size_in_words(bytes: u64) -> String {
    match bytes.div_ceil(1 << 20) {
        mib @ ..10_240 => format!("{mib} MiB"),
        mib => format!("{} GiB", mib.div_ceil(1024)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GIB: u64 = 1 << 30;

    /// A letter is a change, `n` a neighbour's, `s` one in the same publication, and a digit an undo to the point of that number.
    fn history(causes: &str, size_bytes: u64) -> Vec<Point> {
        let point = |(reply, number): (char, u32)| Point {
            guest: "db".into(),
            guest_id: "id".into(),
            number,
            taken_at: Timestamp::from_seconds(0),
            cause: match reply.to_digit(10) {
                Some(to) => Cause::Undo(to),
                None if "ns".contains(reply) => Cause::Neighbours(vec!["web".into()]),
                None => Cause::Change(reply.into()),
            },
            publication: (number - u32::from(reply == 's')).to_string(),
            before: String::new(),
            image: None,
            size_bytes,
            has_data: true,
        };
        causes.chars().zip(1..).map(point).collect()
    }

    #[test]
    fn each_undo_goes_one_change_further_back() {
        let cases =
            [("", 0), ("abc", 3), ("abc3", 2), ("abc32", 1), ("abc321", 0), ("abc1d", 5), ("abbb", 2), ("ann", 3)];
        for (causes, number) in cases.into_iter().chain([("a12", 3), ("a123", 4), ("a1a", 3), ("abs", 2)]) {
            assert_eq!(last_change(&history(causes, 0)).map_or(0, |point| point.number), number, "{causes}");
        }
    }

    #[test]
    fn no_run_of_changes_fills_the_disk() {
        for (size, disk, most) in
            [(GIB, 10 * GIB, 4), (GIB, 1000 * GIB, 16), (0, 1000 * GIB, 100), (6 * GIB, 10 * GIB, 0)]
        {
            let fits = |count: usize| {
                let room = Room { needed_bytes: size, free_bytes: disk - count as u64 * size };
                check_room(&history(&"a".repeat(count), size), "db", room).is_ok()
            };
            assert_eq!((0..).find(|count| !fits(*count)), Some(most), "{size} on {disk}");
        }
    }

    #[test]
    fn one_guest_does_not_use_up_the_points_of_another() {
        let room = Room { needed_bytes: GIB, free_bytes: 1000 * GIB };
        assert_eq!(check_room(&history(&"a".repeat(100), GIB), "web", room), Ok(()));
    }
}
