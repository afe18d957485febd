//! Holding a report to the limits. The agent cuts it to them, and the worst of each list stays.
//!
//! The hub refuses a report with too many things to watch. What only describes them, it cuts too.

use super::{Disk, DiskIo, Interface, Problem, Process, Report, Temperature};
use crate::{
    iter::IterExt,
    limits::{
        LimitExceeded, MAX_DEVICES, MAX_HOURS_PER_REPORT, MAX_NAME_CHARS, MAX_PROBLEMS, MAX_PROCESSES,
        MAX_SAMPLES_PER_REPORT, MAX_SERIES_NAME_BYTES, MAX_SERIES_PER_SAMPLE, MAX_TEXT_CHARS, MAX_WORKLOADS,
    },
};

impl Report {
    /// Cuts each list to its limit and says so in the report: a busy host must not look dead.
    pub fn cut_to_limits(&mut self) {
        cut_lists(self).into_iter().for_each(|excess| self.note_cut(&excess));
        cut_descriptions(self);
    }

    fn note_cut(&mut self, excess: &LimitExceeded) {
        self.note_problem(excess.what, format!("cut from {} entries to the limit of {}", excess.found, excess.limit));
    }

    /// Passes a report that is within every limit, and otherwise names the first that it exceeds.
    pub fn within_limits(mut self) -> Result<Self, LimitExceeded> {
        if let Some(excess) = cut_lists(&mut self).into_iter().next() {
            return Err(excess);
        }
        cut_descriptions(&mut self);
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

/// Keeps the entries that weigh most, in their order. Of equals, the first stay.
fn cut<T>(
    what: &'static str,
    list: &mut Option<Vec<T>>,
    limit: usize,
    weight: impl Fn(&T) -> f64,
) -> Option<LimitExceeded> {
    let list = list.as_mut()?;
    let excess = within(what, list.len(), limit).err()?;
    let mut stays = heaviest(&Vec::from_iter(list.iter().map(weight)), limit).into_iter();
    list.retain(|_| stays.next() == Some(true));
    Some(excess)
}

fn heaviest(weights: &[f64], limit: usize) -> Vec<bool> {
    let mut stays = vec![false; weights.len()];
    let order = (0..weights.len()).sorted_by(|&one, &other| weights[other].total_cmp(&weights[one]));
    order.take(limit).for_each(|index| stays[index] = true);
    stays
}

fn cut_lists(report: &mut Report) -> Vec<LimitExceeded> {
    let trouble = |disk: &Disk| match disk.fullness_pct().unwrap_or(0.0).max(disk.inodes_used_pct().unwrap_or(0.0)) {
        _ if disk.has_failed() => f64::MAX,
        _ if disk.is_image() => 0.0,
        // One that is read-only for no known cause may have been writable.
        full if disk.read_only == Some(true) && disk.read_only_cause.is_none() => full.max(90.0),
        full => full,
    };
    let heat = |sensor: &Temperature| sensor.celsius.map_or(f64::MIN, |celsius| celsius - sensor.levels()[0]);
    let traffic = |link: &Interface| match link.counted {
        Some(true) => f64::MAX,
        _ => link.rx_bytes_per_second.unwrap_or(0.0) + link.tx_bytes_per_second.unwrap_or(0.0),
    };
    let cuts = [
        cut("containers", &mut report.containers, MAX_WORKLOADS, |_| 0.0),
        cut("guests", &mut report.guests, MAX_WORKLOADS, |_| 0.0),
        cut("disks", &mut report.disks, MAX_DEVICES, trouble),
        cut("disk_io", &mut report.disk_io, MAX_DEVICES, |io: &DiskIo| io.busy_pct.unwrap_or(0.0)),
        cut("network", &mut report.network, MAX_DEVICES, traffic),
        cut("temperatures", &mut report.temperatures, MAX_DEVICES, heat),
        cut("failed_units", &mut report.failed_units, MAX_DEVICES, |_| 0.0),
        cut("recovered_units", &mut report.recovered_units, MAX_DEVICES, |_| 0.0),
        cut("storage_targets", &mut report.storage_targets, MAX_DEVICES, |it| f64::from(it.reachable == Some(false))),
        cut("backups", &mut report.backups, MAX_DEVICES, |_| 0.0),
    ];
    cuts.into_iter().flatten().collect()
}

fn cut_descriptions(report: &mut Report) {
    let cuts = report.processes.as_mut().map(|top| {
        let size = |process: &Process| process.memory_bytes.unwrap_or(0) as f64;
        let by_cpu = cut("processes", &mut top.by_cpu, MAX_PROCESSES, |it| it.cpu_pct.unwrap_or(0.0));
        cut("processes", &mut top.by_memory, MAX_PROCESSES, size).or(by_cpu)
    });
    if let Some(excess) = cuts.flatten() {
        report.note_cut(&excess);
    }
    cut_problems(report);

    let (mut names, mut texts) = (vec![], vec![]);
    report.os.iter_mut().for_each(|os| names.extend([&mut os.family, &mut os.name, &mut os.kernel, &mut os.arch]));
    names.extend(report.agent.as_mut().map(|agent| &mut agent.version));
    names.extend(report.cpu.as_mut().map(|cpu| &mut cpu.model));
    for top in report.processes.iter_mut() {
        names.extend(top.by_cpu.iter_mut().chain(&mut top.by_memory).flatten().map(|process| &mut process.name));
    }
    for disk in report.disks.iter_mut().flatten() {
        names.extend([&mut disk.filesystem, &mut disk.read_only_cause]);
        texts.extend([&mut disk.mount, &mut disk.device]);
    }
    names.extend(report.disk_io.iter_mut().flatten().map(|io| &mut io.device));
    names.extend(report.network.iter_mut().flatten().map(|link| &mut link.name));
    report
        .temperatures
        .iter_mut()
        .flatten()
        .for_each(|it| names.extend([&mut it.sensor, &mut it.kind, &mut it.device]));
    for problem in report.problems.iter_mut().flatten() {
        names.push(&mut problem.part);
        texts.push(&mut problem.message);
    }
    let units = report.failed_units.iter_mut().flatten();
    names.into_iter().flatten().chain(units).for_each(|name| shorten(name, MAX_NAME_CHARS));
    texts.into_iter().flatten().for_each(|text| shorten(text, MAX_TEXT_CHARS));
}

/// Each part's first problem stays before any part's second, since a list counts as whole unless a problem names it.
fn cut_problems(report: &mut Report) {
    let Some(problems) = report.problems.as_mut().filter(|problems| problems.len() > MAX_PROBLEMS) else { return };
    let (found, mut seen) = (problems.len(), std::collections::HashMap::new());
    let weights = Vec::from_iter(problems.iter().map(|Problem { part, .. }| {
        let weight = seen.entry(part.clone()).or_insert(0.0);
        *weight -= 1.0;
        *weight
    }));
    let mut stays = heaviest(&weights, MAX_PROBLEMS - 1).into_iter();
    problems.retain(|_| stays.next() == Some(true));
    report.note_cut(&LimitExceeded { what: "problems", found, limit: MAX_PROBLEMS });
}

/// An ellipsis shows the cut.
fn shorten(text: &mut String, max_chars: usize) {
    let mut beyond = text.char_indices().skip(max_chars - 1);
    if let (Some((end, _)), Some(_)) = (beyond.next(), beyond.next()) {
        text.truncate(end);
        text.push('…');
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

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

    fn many_and(common: Value, last: Value) -> Vec<Value> {
        std::iter::repeat_n(common, 300).chain([last]).collect()
    }

    #[test]
    fn the_worst_of_each_list_stays() {
        let mut disks = many_and(json!({"used_pct": 91}), json!({"mount": "/full", "used_pct": 100}));
        disks.push(json!({"mount": "/failed", "used_pct": 1, "read_only_cause": "error"}));
        let mut report: Report = serde_json::from_value(json!({
            "disks": disks,
            "disk_io": many_and(json!({"busy_pct": 1}), json!({"device": "sdzz", "busy_pct": 99})),
            "temperatures": many_and(json!({"celsius": 75}), json!({"kind": "hard_disk", "celsius": 68})),
            "processes": {"by_cpu": many_and(json!({"cpu_pct": 0.1}), json!({"name": "busy", "cpu_pct": 50}))},
            "problems": many_and(json!({"part": "disks"}), json!({"part": "containers"})),
        }))
        .unwrap();
        report.cut_to_limits();
        let parts = ["disks", "disk_io", "temperatures", "processes", "containers", "problems"];
        assert_eq!(parts.map(|part| report.is_whole(part)), [false; 6]);
        assert_eq!(report.problems.as_ref().unwrap().len(), MAX_PROBLEMS);
        assert_eq!(report.clone().within_limits().as_ref(), Ok(&report));
        let report = json!(report);
        assert_eq!([&report["disks"][254]["mount"], &report["disks"][255]["mount"]], ["/full", "/failed"]);
        assert_eq!(report["disk_io"][255]["device"], "sdzz");
        assert_eq!(report["temperatures"][255]["kind"], "hard_disk");
        assert_eq!(report["processes"]["by_cpu"][MAX_PROCESSES - 1]["name"], "busy");
    }

    #[test]
    fn the_hub_shortens_descriptions_and_refuses_none() {
        let long = "é".repeat(5000);
        let report: Report = serde_json::from_value(json!({
            "os": {"name": long, "kernel": "é".repeat(MAX_NAME_CHARS)},
            "processes": {"by_cpu": vec![json!({"name": long}); 100]},
            "problems": vec![json!({"part": long, "message": long}); 100],
        }))
        .unwrap();
        let report = report.within_limits().unwrap();
        let most = MAX_PROBLEMS * (MAX_NAME_CHARS + MAX_TEXT_CHARS) + (MAX_PROCESSES + 2) * MAX_NAME_CHARS;
        assert!(json!(report).to_string().matches('é').count() <= most);
        let os = report.os.unwrap();
        assert_eq!(os.name, Some("é".repeat(MAX_NAME_CHARS - 1) + "…"));
        assert_eq!(os.kernel, Some("é".repeat(MAX_NAME_CHARS)));
    }
}
