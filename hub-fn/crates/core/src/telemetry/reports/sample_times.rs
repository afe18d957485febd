//! Dates a report's samples by the hub's clock, and lists which of them were stored.

use std::collections::BTreeMap;

use cairn_model::settings::Retention;
use cairn_protocol::{
    Timestamp,
    delivery::{Delivery, RunId, RunRanges, Values},
    ranges::Ranges,
    report::Report,
    series,
};
use sha2::{Digest, Sha256};

use crate::telemetry::history::{FUTURE_SECONDS, Row};

/// A smaller difference may be the request's time in transit rather than a wrong clock.
const TOLERANCE_MILLIS: u64 = 60_000;
/// The run id for samples that the hub derives from reports without batches. No agent's run id has a dot.
const OWN_RUN: &str = ".";

/// What to add to a host's times. It stays the same while the skew is steady, so that samples keep their spacing and a
/// resent sample gets the same time.
pub fn clock_correction(previous_millis: i64, sent_at: Option<Timestamp>, now: Timestamp) -> i64 {
    match sent_at.map_or(0, |sent_at| now.millis_since(sent_at)) {
        measured if measured.unsigned_abs() <= TOLERANCE_MILLIS / 2 => 0,
        measured if measured.abs_diff(previous_millis) <= TOLERANCE_MILLIS => previous_millis,
        measured => measured,
    }
}

/// The samples that can be kept: not dated in the future, and not beyond retention.
pub fn place(delivery: &Delivery, correction_millis: i64, retention: &Retention, now: Timestamp) -> Vec<Row> {
    let keepable = retention.oldest(now)..=now.plus_seconds(FUTURE_SECONDS);
    let rows = delivery.batches.iter().flat_map(|batch| {
        batch.samples.iter().map(|sample| Row {
            run: batch.run_id.as_str().to_owned(),
            seq: sample.seq,
            at: sample.at.plus_millis(correction_millis),
            values: known(&sample.values),
        })
    });
    rows.filter(|row| keepable.contains(&row.at)).collect()
}

/// The sample that a report without batches amounts to. The same report sent again has the same id.
pub fn sample_of(report: &Report, random: u64, now: Timestamp) -> Option<Row> {
    let values = known(&series::values_of(report));
    let seq = report.collected_at.map_or(random, |collected_at| {
        Sha256::digest(format!("{collected_at} {values:?}"))[..6]
            .iter()
            .fold(0, |seq, &byte| seq << 8 | u64::from(byte))
    });
    (!values.is_empty()).then(|| Row { run: OWN_RUN.into(), seq, at: now, values })
}

/// Names each sample of the delivery as stored or as discarded.
pub fn account_for(delivery: &Delivery, is_stored: impl Fn(&str, u64) -> bool) -> [Vec<RunRanges>; 2] {
    let mut lists: [BTreeMap<&RunId, Ranges>; 2] = Default::default();
    for batch in &delivery.batches {
        for sample in &batch.samples {
            let list = usize::from(!is_stored(batch.run_id.as_str(), sample.seq));
            lists[list].entry(&batch.run_id).or_default().insert(sample.seq);
        }
    }
    lists.map(|list| list.into_iter().map(|(run, ranges)| RunRanges { run_id: run.clone(), ranges }).collect())
}

fn known(values: &Values) -> BTreeMap<String, f64> {
    values.iter().filter_map(|(name, value)| Some((name.clone(), (*value)?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clock_that_is_plainly_wrong_is_corrected_and_the_correction_holds_still() {
        let now = Timestamp::from_seconds(1_000_000);
        let correct =
            |previous: i64, behind: i64| clock_correction(previous * 1000, Some(now.plus_seconds(-behind)), now) / 1000;
        assert_eq!([correct(0, 2), correct(0, 59), correct(0, 600), correct(0, -600)], [0, 0, 600, -600]);
        assert_eq!([correct(600, 603), correct(600, 1), correct(61, 2)], [600, 0, 0]);
    }
}
