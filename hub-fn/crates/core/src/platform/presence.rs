//! Notices the times when this instance could take no report, so that hosts are not blamed for their silence then.

use std::sync::{Mutex, MutexGuard, PoisonError};

use cairn_model::host::reporting::Absence;
use cairn_protocol::Timestamp;

/// Any host's stale time has room for a shorter break.
const SHORTEST_SECONDS: i64 = 10;

#[derive(Default)]
pub struct Presence(Mutex<State>);

#[derive(Default)]
struct State {
    /// `None` where the process is frozen between requests, as on Lambda.
    ticked_at: Option<Timestamp>,
    /// Since when every report has been refused.
    refusing_since: Option<Timestamp>,
    absence: Option<Absence>,
}

impl Presence {
    /// A server calls this each second. A longer gap means that it was suspended, or that its clock jumped ahead.
    pub fn tick(&self, now: Timestamp) {
        let mut state = self.state();
        if let Some(from) = state.ticked_at.replace(now) {
            state.add_if_long(from, now);
        }
    }

    /// The hub could not take a report, through no fault of the host.
    pub fn note_refusal(&self, now: Timestamp) {
        let mut state = self.state();
        let from = *state.refusing_since.get_or_insert(now);
        state.add_if_long(from, now);
    }

    pub fn note_report(&self) {
        self.state().refusing_since = None;
    }

    pub(super) fn note_start(&self, last_swept_at: Timestamp, now: Timestamp) {
        self.state().absence = Some(Absence { from: last_swept_at.min(now), until: now });
    }

    /// The latest absence. A process that has just woken may ask before its next tick, so this looks for a gap too.
    pub fn absence(&self, now: Timestamp) -> Option<Absence> {
        let mut state = self.state();
        if let Some(from) = state.ticked_at {
            state.add_if_long(from, now);
        }
        // One that ends in the future was dated by a clock that has since been set back.
        state.absence.filter(|absence| absence.until.seconds_since(now) < SHORTEST_SECONDS)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn add_if_long(&mut self, from: Timestamp, until: Timestamp) {
        if until.seconds_since(from) >= SHORTEST_SECONDS {
            let overlapping = self.absence.filter(|earlier| earlier.from < from && from <= earlier.until);
            self.absence = Some(Absence { from: overlapping.map_or(from, |earlier| earlier.from), until });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn absence(presence: &Presence, now: i64) -> Option<[i64; 2]> {
        presence.absence(Timestamp::from_seconds(now)).map(|it| [it.from.seconds(), it.until.seconds()])
    }

    #[test]
    fn a_gap_between_ticks_is_an_absence_even_before_the_next_tick() {
        let presence = Presence::default();
        assert_eq!(absence(&presence, 500), None);
        [0, 1, 9, 3, 4].into_iter().for_each(|now| presence.tick(Timestamp::from_seconds(now)));
        assert_eq!([absence(&presence, 5), absence(&presence, 100)], [None, Some([4, 100])]);
        presence.tick(Timestamp::from_seconds(101));
        assert_eq!(absence(&presence, 102), Some([4, 101]));
        assert_eq!(absence(&presence, 6), None);
    }

    #[test]
    fn refusals_are_an_absence_only_while_no_report_gets_through() {
        let presence = Presence::default();
        for now in [0, 20, 40] {
            presence.note_report();
            presence.note_refusal(Timestamp::from_seconds(now));
        }
        assert_eq!(absence(&presence, 60), None);
        presence.note_refusal(Timestamp::from_seconds(70));
        assert_eq!(absence(&presence, 200), Some([40, 70]));
    }
}
