//! What a host's latest report says about each thing that a rule can be about.

use cairn_model::{
    alerts::{
        Direction, Kind,
        rule::{Applicable, SERIES},
    },
    calendar,
    figures::{bytes, duration},
    storage,
};
use cairn_protocol::{
    Timestamp,
    orders::ItemState,
    report::{Backup, Container, Disk, Report},
};
use jiff::tz::TimeZone;

use super::{backups, infrastructure};
use crate::telemetry::reports::{head::Latest, past::Sort, traffic::Traffic};

const MAX_SUBJECT_CHARS: usize = 200;
const MAX_SUMMARY_CHARS: usize = 400;
/// A container that has restarted, and has been up for less than this at every report, is in a loop.
const JUST_STARTED_SECONDS: i64 = 180;
/// What `docker stop` leaves: success, or an end by SIGKILL or SIGTERM.
const STOPPED_CODES: [i64; 3] = [0, 137, 143];
/// How long an agent may keep a guest stopped while it works on it, as to take an undo point.
const WORK_SECONDS: i64 = 3600;
/// Stands for a disk that is not filling.
const NEVER_DAYS: f64 = 1e10;

pub struct Reading {
    pub subject: Option<String>,
    /// `None` where the report does not say, which changes nothing.
    pub value: Option<f64>,
    pub summary: String,
    /// The series that has this figure between reports, and what its values are divided by.
    pub series: Option<(String, f64)>,
}

pub struct Survey {
    pub kind: Kind,
    pub readings: Vec<Reading>,
    /// Whether a subject that is not listed is gone, and was not merely left out.
    pub is_complete: bool,
}

pub struct Source<'a> {
    pub report: &'a Report,
    pub latest: &'a Latest,
    pub traffic: &'a Traffic,
    pub rules: &'a Applicable<'a>,
    pub zone: &'a TimeZone,
    /// When the report arrived.
    pub at: Timestamp,
}

impl Reading {
    pub fn figure(subject: Option<&str>, value: Option<f64>, say: impl FnOnce(f64) -> String) -> Self {
        Self {
            subject: subject.map(|subject| one_line(subject, MAX_SUBJECT_CHARS)),
            value,
            summary: one_line(&value.map(say).unwrap_or_default(), MAX_SUMMARY_CHARS),
            series: None,
        }
    }

    pub fn fact(subject: &str, is_so: Option<bool>, say: impl FnOnce(bool) -> String) -> Self {
        Self::figure(Some(subject), is_so.map(f64::from), |value| say(value > 0.0))
    }
}

fn one_line(text: &str, max_chars: usize) -> String {
    cairn_protocol::text::one_line(&format!("{text:.max_chars$}"))
}

/// What even a bare heartbeat tells.
pub fn of_contact(latest: &Latest) -> Vec<Survey> {
    let skew = latest.clock_skew_seconds.map(|skew| skew.unsigned_abs() as f64);
    let way = if latest.clock_skew_seconds < Some(0) { "behind" } else { "ahead of" };
    let skew = Reading::figure(None, skew, |skew| format!("Its clock is {} {way} the hub's", duration(skew as u64)));
    let conflict = Reading::figure(None, Some(latest.senders.conflict().into()), |conflict| {
        if conflict > 0.0 { "Two machines are reporting with its token" } else { "Only one machine is using its token" }
            .into()
    });
    vec![single(Kind::ClockSkew, skew), single(Kind::TokenConflict, conflict)]
}

pub fn of_report(source: &Source) -> Vec<Survey> {
    let mut surveys = machine(source.report);
    surveys.push(single(Kind::TrafficQuota, quota(source)));
    surveys.extend(source.disks().into_iter().chain(source.services()).chain(source.backups()).flatten());
    let targets = ("storage_targets", &source.report.storage_targets);
    surveys.extend(source.survey(Kind::StorageUnreachable, targets, infrastructure::unreachable));
    surveys.extend(infrastructure::tunnel(source.report));
    for survey in &mut surveys {
        let Some((_, metric)) = SERIES.iter().find(|(kind, _)| *kind == survey.kind) else { continue };
        for reading in &mut survey.readings {
            let name = reading.subject.as_ref().map_or(metric.to_string(), |label| format!("{metric}:{label}"));
            reading.series = Some((name, 1.0));
        }
    }
    surveys
}

fn single(kind: Kind, reading: Reading) -> Survey {
    Survey { kind, readings: vec![reading], is_complete: true }
}

fn machine(report: &Report) -> Vec<Survey> {
    let share = |what: &str, value| Reading::figure(None, value, |used| format!("{what} is {used:.0}% used"));
    let cpu = report.cpu.as_ref();
    let cores = cpu.and_then(|cpu| cpu.cores).filter(|cores| *cores > 0).map(f64::from);
    let load = report.load.as_ref().and_then(|load| Some(load.one? / cores?));
    let load = Reading::figure(None, load, |load| format!("Load is {load:.2} for each core"));
    // Swap that has been turned off is not full.
    let swap = report.swap.as_ref().and_then(|swap| swap.used_pct().or((swap.total_bytes == Some(0)).then_some(0.0)));
    vec![
        single(Kind::Cpu, share("CPU", cpu.and_then(|cpu| cpu.used_pct))),
        single(Kind::Memory, share("Memory", report.memory.as_ref().and_then(|memory| memory.used_pct()))),
        single(Kind::Swap, share("Swap", swap)),
        single(Kind::Load, Reading { series: cores.map(|cores| ("load.one".into(), cores)), ..load }),
    ]
}

fn quota(source: &Source) -> Reading {
    let terms = source.rules.terms(Kind::TrafficQuota, None);
    let start = terms.reset_day.and_then(|day| calendar::month_start(day.get(), source.at));
    let [received, sent] = start.map(|start| source.traffic.since(start)).unwrap_or_default();
    let used = match terms.direction {
        Some(Direction::Received) => received,
        Some(Direction::Sent) => sent,
        _ => received.saturating_add(sent),
    };
    let quota = terms.quota_bytes.unwrap_or(u64::MAX).max(1);
    Reading::figure(None, Some(used as f64 / quota as f64 * 100.0), |share| match terms.quota_bytes {
        Some(_) => format!("Traffic this month is {}, {share:.0}% of {}", bytes(used), bytes(quota)),
        None => "It has no traffic quota any more".into(),
    })
}

impl Source<'_> {
    /// `None` if the report lacks the part: a failed observation is never "nothing there".
    fn survey<T>(
        &self,
        kind: Kind,
        part: (&str, &Option<Vec<T>>),
        read: impl Fn(&T) -> Option<Reading>,
    ) -> Option<Survey> {
        let is_complete = self.report.is_whole(part.0);
        Some(Survey { kind, readings: part.1.as_ref()?.iter().filter_map(read).collect(), is_complete })
    }

    fn disks(&self) -> [Option<Survey>; 4] {
        // Read-only ones too: that is how an agent in a container or a hardened unit sees every disk.
        let each_disk = |kind, read: &dyn Fn(&Disk, &str) -> Reading| {
            self.survey(kind, ("disks", &self.report.disks), |disk| Some(read(disk, disk.mount.as_deref()?)))
        };
        [
            each_disk(Kind::DiskSpace, &|disk, mount| {
                let free = disk.available_bytes.map(|free| format!(", with {} free", bytes(free))).unwrap_or_default();
                Reading::figure(Some(mount), disk.fullness_pct(), |full| {
                    format!("{mount} is {}% full{free}", full.ceil())
                })
            }),
            each_disk(Kind::DiskInodes, &|disk, mount| {
                Reading::figure(Some(mount), disk.inodes_used_pct(), |used| {
                    format!("{mount} has used {used:.0}% of its inodes")
                })
            }),
            each_disk(Kind::DiskFilling, &|disk, mount| {
                let days = self.latest.trend.days_left(disk, self.at).map(|days| days.min(NEVER_DAYS));
                Reading::figure(Some(mount), days, |days| match days {
                    ..1000.0 => format!("{mount} will be full in {days:.1} days at this rate"),
                    _ => format!("{mount} is no longer filling"),
                })
            }),
            self.survey(Kind::Temperature, ("temperatures", &self.report.temperatures), |temperature| {
                let sensor = temperature.sensor.as_deref()?;
                Some(Reading::figure(Some(sensor), temperature.celsius, |heat| format!("{sensor} is at {heat:.0} °C")))
            }),
        ]
    }

    fn services(&self) -> [Option<Survey>; 5] {
        let (report, past) = (self.report, &self.latest.past);
        let containers = |kind, [ill, well]: [&str; 2], is_so: &dyn Fn(&Container, &str) -> Option<bool>| {
            self.survey(kind, ("containers", &report.containers), |container| {
                let name = container.name.as_deref()?;
                let say = |is_so| format!("The container {name} {}", if is_so { ill } else { well });
                Some(Reading::fact(name, is_so(container, name), say))
            })
        };
        [
            self.survey(Kind::UnitFailed, ("failed_units", &report.failed_units), |unit| {
                Some(Reading::fact(unit, Some(true), |_| format!("{unit} has failed")))
            }),
            // What has never been seen running was stopped on purpose, unless it says that it crashed.
            self.survey(Kind::GuestDown, ("guests", &report.guests), |guest| {
                let (name, state) = (guest.name.as_deref()?, guest.state.as_deref());
                let is_down = state.map(|state| state != "running" && past.since(Sort::Guest, name).is_some());
                let is_down = is_down.filter(|is_down| !(*is_down && self.is_stopped_by_agent(name)));
                Some(Reading::fact(name, is_down, |_| format!("The guest {name} is {}", state.unwrap_or_default())))
            }),
            containers(Kind::ContainerStopped, ["has stopped", "is no longer stopped"], &|container, name| {
                let has_crashed = container.exit_code.is_some_and(|code| !STOPPED_CODES.contains(&code));
                let mattered = past.since(Sort::Container, name).is_some() || has_crashed;
                let is_stopped = matches!(container.state.as_deref()?, "exited" | "dead") && mattered;
                let is_excused = || name.strip_prefix("cairn-").is_some_and(|guest| self.is_stopped_by_agent(guest));
                Some(is_stopped).filter(|is_stopped| !(*is_stopped && is_excused()))
            }),
            containers(Kind::ContainerUnhealthy, ["is unhealthy", "is no longer unhealthy"], &|container, _| {
                let is_running = container.state.as_deref().is_none_or(|state| state == "running");
                Some(is_running && container.health.as_deref() == Some("unhealthy"))
            }),
            containers(Kind::ContainerRestarting, ["keeps restarting", "has stopped restarting"], &|container, _| {
                let age = container.started_at.map(|at| report.collected_at.unwrap_or(self.at).seconds_since(at));
                let is_fresh = container.restarts > Some(0) && age.is_some_and(|age| age < JUST_STARTED_SECONDS);
                Some(container.state.as_deref()? == "restarting" || is_fresh)
            }),
        ]
    }

    /// A guest that is held has an alert of its own.
    fn is_stopped_by_agent(&self, guest: &str) -> bool {
        let since = self.latest.past.since(Sort::Working, guest);
        match self.item_state(guest) {
            Some(ItemState::Working) => since.is_some_and(|since| self.at.seconds_since(since) < WORK_SECONDS),
            state => state == Some(ItemState::Held),
        }
    }

    pub(super) fn item_state(&self, guest: &str) -> Option<ItemState> {
        let mut items = self.report.management.as_ref()?.items.iter();
        items.find(|item| item.item.strip_prefix("guest ") == Some(guest)).map(|item| item.state)
    }

    fn backups(&self) -> [Option<Survey>; 3] {
        let (part, name) = (("backups", &self.report.backups), |backup: &Backup| Some(self.target_of(backup)?.0));
        [
            self.survey(Kind::BackupFailed, part, |backup| Some(backups::failed(backup, &name(backup)?))),
            self.survey(Kind::RestoreTestFailed, part, |backup| {
                Some(backups::restore_test_failed(backup, &name(backup)?))
            }),
            self.survey(Kind::BackupMissed, part, |backup| {
                let known_since = self.latest.past.since(Sort::BackupTarget, backup.target.as_deref()?);
                let known_since = known_since.unwrap_or(self.at);
                Some(backups::missed(backup, &name(backup)?, known_since, self.period_start(backup), self.at))
            }),
        ]
    }

    /// The time after which a backup to this target must have succeeded.
    pub(super) fn period_start(&self, backup: &Backup) -> Option<Timestamp> {
        let (name, every_hours) = self.target_of(backup)?;
        backups::period_start(self.rules.terms(Kind::BackupMissed, Some(&name)), every_hours, self.zone, self.at)
    }

    /// What people call it, and its schedule. A report that lacks its storage changes neither.
    fn target_of(&self, backup: &Backup) -> Option<(String, Option<u32>)> {
        let (id, listed) = (backup.target.as_deref()?, storage::targets(self.report));
        Some(match self.latest.targets.get(id) {
            Some(known) => (known.name.clone(), known.every_hours),
            None => {
                (storage::name(id, listed).into(), storage::target_of(backup, listed).and_then(|it| it.every_hours))
            }
        })
    }
}
