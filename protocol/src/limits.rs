//! How large things may be. The hub refuses past these limits, and the agent trims to them.

use std::fmt;

use crate::report::Report;

pub const MAX_BODY_BYTES: usize = 1 << 20;
pub const MAX_DECOMPRESSED_BYTES: usize = 4 << 20;
pub const MAX_JSON_DEPTH: usize = 32;
/// Lists are measured only once they are parsed, and a million empty entries would fill the memory first.
pub const MAX_JSON_OBJECTS: usize = 200_000;
pub const MAX_CONFIG_BYTES: usize = 1 << 20;
/// Containers, and guests.
pub const MAX_WORKLOADS: usize = 2000;
/// Disks, interfaces, and each other list in a report.
pub const MAX_DEVICES: usize = 256;
pub const MAX_SAMPLES_PER_REPORT: usize = 2000;
/// The hub makes one write for each clock hour that a report has samples in.
pub const MAX_HOURS_PER_REPORT: usize = 26;
pub const MAX_SERIES_PER_SAMPLE: usize = 2000;
pub const MAX_SERIES_NAME_BYTES: usize = 300;
pub const MAX_INTERVAL_SECONDS: u32 = 86_400;

/// Whether sums and means of such values stay finite.
pub fn is_storable(value: f64) -> bool {
    value.abs() <= 1e30
}

#[derive(Debug, PartialEq, Eq)]
pub struct LimitExceeded {
    pub what: &'static str,
    pub found: usize,
    pub limit: usize,
}

impl fmt::Display for LimitExceeded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the report has {} {}, and the limit is {}", self.found, self.what, self.limit)
    }
}

impl std::error::Error for LimitExceeded {}

/// Cuts each list to its limit and says so in the report: a busy host must not look dead.
pub fn trim(report: &mut Report) {
    for excess in cut_lists(report) {
        report.note_problem(excess.what, format!("cut from {} entries to the limit of {}", excess.found, excess.limit));
    }
}

/// Passes a report that is within every limit, and otherwise names the first that it exceeds.
pub fn check(mut report: Report) -> Result<Report, LimitExceeded> {
    if let Some(excess) = cut_lists(&mut report).into_iter().next() {
        return Err(excess);
    }
    let samples = || report.delivery.iter().flat_map(|delivery| &delivery.batches).flat_map(|batch| &batch.samples);
    within("samples", samples().count(), MAX_SAMPLES_PER_REPORT)?;
    let hours: std::collections::BTreeSet<_> = samples().map(|sample| sample.at.floor(3600)).collect();
    within("different hours of samples", hours.len(), MAX_HOURS_PER_REPORT)?;
    for sample in samples() {
        within("series in one sample", sample.values.len(), MAX_SERIES_PER_SAMPLE)?;
        let longest = sample.values.keys().map(String::len).max().unwrap_or(0);
        within("bytes in a series name", longest, MAX_SERIES_NAME_BYTES)?;
    }
    Ok(report)
}

fn within(what: &'static str, found: usize, limit: usize) -> Result<(), LimitExceeded> {
    if found > limit { Err(LimitExceeded { what, found, limit }) } else { Ok(()) }
}

fn cut_lists(report: &mut Report) -> Vec<LimitExceeded> {
    fn cut<T>(what: &'static str, list: &mut Option<Vec<T>>, limit: usize) -> Option<LimitExceeded> {
        let list = list.as_mut()?;
        let excess = within(what, list.len(), limit).err();
        list.truncate(limit);
        excess
    }
    let cuts = [
        cut("containers", &mut report.containers, MAX_WORKLOADS),
        cut("guests", &mut report.guests, MAX_WORKLOADS),
        cut("disks", &mut report.disks, MAX_DEVICES),
        cut("disk_io", &mut report.disk_io, MAX_DEVICES),
        cut("network", &mut report.network, MAX_DEVICES),
        cut("temperatures", &mut report.temperatures, MAX_DEVICES),
        cut("failed_units", &mut report.failed_units, MAX_DEVICES),
        cut("storage_targets", &mut report.storage_targets, MAX_DEVICES),
        cut("backups", &mut report.backups, MAX_DEVICES),
    ];
    cuts.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_disks(count: usize) -> Report {
        Report { disks: Some(vec![Default::default(); count]), ..Default::default() }
    }

    #[test]
    fn the_limit_itself_passes_and_one_more_is_named() {
        assert_eq!(check(with_disks(256)), Ok(with_disks(256)));
        assert_eq!(check(with_disks(257)).unwrap_err().to_string(), "the report has 257 disks, and the limit is 256");
    }

    #[test]
    fn a_trimmed_report_passes_and_says_what_was_cut() {
        let mut report = with_disks(300);
        trim(&mut report);
        let report = check(report).unwrap();
        assert_eq!(report.disks.unwrap().len(), 256);
        assert_eq!(report.problems.unwrap()[0].part.as_deref(), Some("disks"));
    }
}
