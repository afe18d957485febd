//! Compares a figure with a rule's levels. An alert needs a duration to begin, and has hysteresis before it ends.

use cairn_model::alerts::{Kind, Severity, Terms};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

pub type Point = (Timestamp, f64);

/// Since when the figure has been at each level without a break.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Streak {
    warning: Option<Timestamp>,
    critical: Option<Timestamp>,
}

/// A rule's levels, multiplied by `sign` so that more is always worse. A yes-or-no condition is the figure 1 or 0.
pub struct Levels {
    sign: f64,
    warning: Option<f64>,
    critical: Option<f64>,
    /// How far the figure must fall below a level to have left it.
    margin: f64,
    for_seconds: i64,
}

impl Levels {
    pub fn of(kind: Kind, terms: &Terms) -> Self {
        let sign = kind.sign();
        let level = |level: Option<f64>, severity| match terms.severity {
            Some(only) => (only == severity).then_some(1.0),
            None => level.map(|level| level * sign),
        };
        let (warning, critical) = (level(terms.warning, Severity::Warning), level(terms.critical, Severity::Critical));
        let margin =
            warning.or(critical).zip(terms.clear).map_or(0.0, |(first, clear)| (first - clear * sign).max(0.0));
        Self { sign, warning, critical, margin, for_seconds: terms.for_seconds.map_or(0, |seconds| seconds.wide()) }
    }

    pub fn is_reached_by(&self, value: f64) -> bool {
        self.warning.or(self.critical).is_some_and(|first| value * self.sign >= first)
    }

    pub fn is_critical(&self, value: f64) -> bool {
        self.critical.is_some_and(|critical| value * self.sign >= critical)
    }

    /// The figure, turned so that more is worse.
    pub fn badness(&self, value: f64) -> f64 {
        value * self.sign
    }

    /// Takes in the points since the last evaluation, oldest first. `held` is the severity of the open alert, if any.
    /// Returns the severity now, and when the figure reached it.
    pub fn follow(
        &self,
        streak: &mut Streak,
        held: Option<Severity>,
        points: &[Point],
    ) -> Option<(Severity, Timestamp)> {
        let &(now, _) = points.last()?;
        let follow = |severity: Severity, level: Option<f64>, since: &mut Option<Timestamp>| {
            for &(at, value) in points {
                *since = level.filter(|level| value * self.sign >= *level).map(|_| since.unwrap_or(at).min(at));
            }
            let has_lasted = since.is_some_and(|since| now.seconds_since(since) >= self.for_seconds);
            // With a duration, one quiet sample among busy ones is no recovery. Without one, only the latest counts.
            let recent = if self.for_seconds == 0 { &points[points.len() - 1..] } else { points };
            let lingers =
                level.is_some_and(|level| recent.iter().any(|point| point.1 * self.sign >= level - self.margin));
            (has_lasted || (held >= Some(severity) && lingers)).then(|| (severity, since.unwrap_or(now)))
        };
        let warning = follow(Severity::Warning, self.warning, &mut streak.warning);
        follow(Severity::Critical, self.critical, &mut streak.critical).or(warning)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One reading a minute. Gives `.`, `w` or `c` for each.
    fn play(kind: Kind, values: &[f64]) -> String {
        let (levels, mut streak, mut held) = (Levels::of(kind, kind.defaults()), Streak::default(), None);
        let step = |(&value, minute): (&f64, i64)| {
            held = levels.follow(&mut streak, held, &[(Timestamp::from_seconds(minute * 60), value)]).map(|at| at.0);
            held.map_or('.', |severity| if severity == Severity::Warning { 'w' } else { 'c' })
        };
        values.iter().zip(0..).map(step).collect()
    }

    #[test]
    fn a_level_is_left_further_down_than_it_is_entered() {
        assert_eq!(play(Kind::DiskSpace, &[89., 90., 88., 95., 93., 92.9, 94., 87.9, 89.]), ".wwccww..");
    }

    #[test]
    fn a_dip_starts_the_duration_again() {
        assert_eq!(play(Kind::Memory, &[91., 91., 91., 91., 91., 89., 98., 98., 98., 98., 98., 98.]), "...........c");
    }

    #[test]
    fn fewer_days_are_worse() {
        assert_eq!(play(Kind::DiskFilling, &[8., 7., 9.5, 2., 10.5]), ".wwc.");
    }

    #[test]
    fn a_fact_has_one_severity() {
        assert_eq!(play(Kind::GuestDown, &[1., 1., 1., 0., 1.]), "..c..");
    }
}
