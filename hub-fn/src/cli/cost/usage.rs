//! What a steady fleet uses in a month, from the request budgets in docs/store.md.

const DAYS: f64 = 30.0;
const HOURS: f64 = DAYS * 24.0;
const MINUTES: f64 = HOURS * 60.0;
const SECONDS: f64 = MINUTES * 60.0;

/// Durations are assumed: they can only be measured on AWS.
pub const REQUEST_SECONDS: f64 = 0.1;
pub const SWEEP_SECONDS: f64 = 0.5;
pub const SWEEP_SECONDS_PER_REPORT: f64 = 0.015;
/// As the Terraform module sets it.
pub const MEMORY_GB: f64 = 0.25;

/// At full retention, as docs/performance.md measures it.
const HISTORY_MIB: f64 = 6.4;
/// The chunks and rollups that a host's history replaces or deletes in a day, whose old versions stay for 30.
const OLD_HISTORY_MIB: f64 = 1.3 * 30.0;
/// A head half-way through its hour. Its old versions go after one to two days.
const HEAD_MIB: f64 = 0.015;

pub struct Fleet {
    pub hosts: u32,
    /// They neither poll nor have a history.
    pub guests: u32,
    pub report_seconds: u32,
    pub poll_seconds: u32,
    /// Whether the bucket keeps old versions, as the Terraform module's does.
    pub is_versioned: bool,
}

pub struct Usage {
    pub gets: f64,
    pub puts: f64,
    pub lists: f64,
    pub stored_gb: f64,
    pub invocations: f64,
    pub gb_seconds: f64,
}

impl Fleet {
    pub fn monthly_usage(&self) -> Usage {
        let (hosts, reporters) = (f64::from(self.hosts), f64::from(self.hosts + self.guests));
        let reports_each = SECONDS / f64::from(self.report_seconds);
        let reports = reporters * reports_each;
        // Polls fill the time between two reports.
        let polls = hosts * reports_each * f64::from(self.report_seconds.div_ceil(self.poll_seconds) - 1);
        let seals = hosts * reports_each.min(HOURS);
        let settings_reads = (reports + polls).min(MINUTES);

        let sweeps = MINUTES;
        let changed_heads = reporters * reports_each.min(sweeps);
        // A shard of more than 500 hosts is split into halves.
        let shards = if self.hosts <= 500 { 1.0 } else { (hosts / 250.0).floor() };
        let pages = (hosts / 1000.0).ceil() + (reporters / 1000.0).ceil();
        let rollups = hosts * HOURS / 6.0;

        // Requests as [GET, PUT, LIST], and how often they are made.
        let actions = [
            ([2.0, 1.0, 0.0], reports),
            ([1.0, 0.0, 0.0], polls + settings_reads + changed_heads),
            ([0.0, 1.0, 0.0], seals + changed_heads.min(shards * sweeps)),
            ([6.0 + shards, 1.0, 1.0 + pages], sweeps),
            ([11.0, 3.0, 1.0], rollups),
            // The hourly clean-up.
            ([2.0, 1.0, 9.0], HOURS),
        ];
        let [gets, puts, lists] = [0, 1, 2].map(|kind| actions.iter().map(|(each, times)| each[kind] * times).sum());

        let old_heads_mib = reporters * HEAD_MIB * 1.5 * reports_each / DAYS;
        let old_mib = if self.is_versioned { hosts * OLD_HISTORY_MIB + old_heads_mib } else { 0.0 };
        let busy_seconds =
            (reports + polls) * REQUEST_SECONDS + sweeps * SWEEP_SECONDS + changed_heads * SWEEP_SECONDS_PER_REPORT;
        Usage {
            gets,
            puts,
            lists,
            stored_gb: (hosts * HISTORY_MIB + old_mib) / 1024.0,
            invocations: reports + polls + sweeps,
            gb_seconds: busy_seconds * MEMORY_GB,
        }
    }
}
