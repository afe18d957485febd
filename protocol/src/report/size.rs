//! Holding a report to the limits. The agent cuts it to them, and the hub refuses one that is past them.

use super::Report;
use crate::limits::{
    LimitExceeded, MAX_DEVICES, MAX_HOURS_PER_REPORT, MAX_SAMPLES_PER_REPORT, MAX_SERIES_NAME_BYTES,
    MAX_SERIES_PER_SAMPLE, MAX_WORKLOADS,
};

impl Report {
    /// Cuts each list to its limit and says so in the report: a busy host must not look dead.
    pub fn cut_to_limits(&mut self) {
        for excess in cut_lists(self) {
            self.note_problem(
                excess.what,
                format!("cut from {} entries to the limit of {}", excess.found, excess.limit),
            );
        }
    }

    /// Passes a report that is within every limit, and otherwise names the first that it exceeds.
    pub fn within_limits(mut self) -> Result<Self, LimitExceeded> {
        if let Some(excess) = cut_lists(&mut self).into_iter().next() {
            return Err(excess);
        }
        let samples = || self.delivery.iter().flat_map(|delivery| &delivery.batches).flat_map(|batch| &batch.samples);
        within("samples", samples().count(), MAX_SAMPLES_PER_REPORT)?;
        let hours: std::collections::BTreeSet<_> = samples().map(|sample| sample.at.floor(3600)).collect();
        within("different hours of samples", hours.len(), MAX_HOURS_PER_REPORT)?;
        for sample in samples() {
            within("series in one sample", sample.values.len(), MAX_SERIES_PER_SAMPLE)?;
            let longest = sample.values.keys().map(String::len).max().unwrap_or(0);
            within("bytes in a series name", longest, MAX_SERIES_NAME_BYTES)?;
        }
        Ok(self)
    }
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
        assert_eq!(with_disks(256).within_limits(), Ok(with_disks(256)));
        assert_eq!(
            with_disks(257).within_limits().unwrap_err().to_string(),
            "the report has 257 disks, and the limit is 256"
        );
    }

    #[test]
    fn a_trimmed_report_passes_and_says_what_was_cut() {
        let mut report = with_disks(300);
        report.cut_to_limits();
        let report = report.within_limits().unwrap();
        assert_eq!(report.disks.unwrap().len(), 256);
        assert_eq!(report.problems.unwrap()[0].part.as_deref(), Some("disks"));
    }
}
