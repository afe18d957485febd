//! Sums up what a report shows to be wrong, so that the hub can tell which reports to evaluate at once.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{
    levels::Levels,
    readings::{self, Source},
};
use crate::telemetry::reports::trouble::Trouble;

/// Trouble that must last longer than this is left to the sweep. A busy processor comes and goes all day.
const LONGEST_FOR_SECONDS: i64 = 60;

pub fn of(source: &Source) -> Trouble {
    let mut trouble = Trouble::default();
    for set in readings::of_report(source) {
        for reading in &set.readings {
            let terms =
                reading.terms.as_ref().unwrap_or_else(|| source.rules.terms(set.kind, reading.subject.as_deref()));
            let (levels, for_seconds) = (Levels::of(set.kind, terms), terms.for_seconds.map_or(0, |it| it.wide()));
            let counts = terms.enabled && for_seconds <= LONGEST_FOR_SECONDS;
            let Some(value) = reading.value.filter(|value| counts && levels.is_reached_by(*value)) else { continue };
            // If a new compiler changes the hash, each troubled host is evaluated once more, and that is all.
            let mut hasher = DefaultHasher::new();
            (set.kind.name(), &reading.subject, levels.is_critical(value)).hash(&mut hasher);
            trouble.digest = trouble.digest.wrapping_add(hasher.finish() as u32);
            trouble.for_seconds = trouble.for_seconds.max(for_seconds);
        }
    }
    trouble
}
