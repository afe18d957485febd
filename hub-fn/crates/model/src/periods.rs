//! Trims a record's map of readings by period. It keeps a number of periods, not an age, so a wrong clock empties
//! nothing.

use std::collections::BTreeMap;

/// Keeps the last `count` periods up to `present`, and the next `count` after it, in case the clock is behind.
pub fn keep_around<V>(periods: &mut BTreeMap<i64, V>, present: i64, count: usize) {
    let first = periods.range(..=present).rev().take(count).last().map_or(present, |(period, _)| *period);
    let last = periods.range(present + 1..).take(count).last().map_or(present, |(period, _)| *period);
    periods.retain(|period, _| (first..=last).contains(period));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_far_ahead_or_behind_costs_only_the_places_that_it_fills() {
        let mut periods = BTreeMap::new();
        let mut note = |period| {
            periods.insert(period, ());
            keep_around(&mut periods, period, 3);
            periods.keys().copied().collect::<Vec<_>>()
        };
        assert_eq!([10, 11, 12, 13].map(&mut note)[3], [11, 12, 13]);
        assert_eq!(note(900), [12, 13, 900]);
        assert_eq!(note(1), [1, 12, 13, 900]);
        assert_eq!(note(14), [12, 13, 14, 900]);
    }
}
