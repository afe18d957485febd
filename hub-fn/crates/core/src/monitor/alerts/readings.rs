//! What a host's latest report says about each thing that a rule can be about.

use cairn_model::{
    alerts::{Direction, Kind, Terms, bounded_details, rule::Applicable},
    calendar,
    figures::{bytes, duration},
    keyring::Sealed,
    storage,
};
use cairn_protocol::{
    Timestamp,
    orders::ItemState,
    report::{Backup, Report},
    series::Metric,
};
use jiff::tz::TimeZone;

use super::{backups, containers, infrastructure, machine};
use crate::telemetry::reports::{dropped, first_seen::Category, head::Latest, traffic::Traffic};

const MAX_SUBJECT_CHARS: usize = 200;
const MAX_SUMMARY_CHARS: usize = 400;
/// How long an agent may keep a guest stopped while it works on it, as to take an undo point.
const WORK_SECONDS: i64 = 3600;

/// One figure about one subject. A condition is 1 while it holds, and otherwise 0.
#[derive(Clone, Default)]
pub struct Reading {
    pub subject: Option<String>,
    /// `None` if the report lacks the figure. The alert then stays as it is.
    pub value: Option<f64>,
    /// In place of the rule's, where the subject has levels of its own.
    pub terms: Option<Terms>,
    pub summary: String,
    /// The series that has this figure between reports, and what its values are divided by.
    pub series: Option<(String, f64)>,
    /// Lines that tell the cause. Set them with [`Self::with_details`].
    pub details: Vec<String>,
    /// The subject is not well, but the alert no longer applies to it. See [`Self::moot`].
    pub is_moot: bool,
    /// Another kind covers the subject now. This kind's alert is withdrawn once that one's is open.
    pub yields_to: Option<Kind>,
    /// How long the figure is known to have been so before the report. It counts towards the rule's duration.
    pub known_seconds: i64,
    /// Among subjects that are equally severe, the higher gets in first at the limit.
    pub rank: (u8, Timestamp),
    /// A container's last log lines.
    pub log: Option<Sealed>,
    /// See [`Self::of_the_rest`].
    pub is_of_the_rest: bool,
}

/// The readings of one kind: one for each subject.
pub struct ReadingSet {
    pub kind: Kind,
    pub readings: Vec<Reading>,
    /// True if the list is whole, so that a subject which it lacks is gone. That is no recovery.
    pub is_complete: bool,
}

/// What the readings of one host are taken from.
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
            terms: None,
            summary: one_line(&value.map(say).unwrap_or_default(), MAX_SUMMARY_CHARS),
            ..Self::default()
        }
    }

    pub fn fact(subject: &str, is_so: Option<bool>, say: impl FnOnce(bool) -> String) -> Self {
        Self::figure(Some(subject), is_so.map(f64::from), |value| say(value > 0.0))
    }

    /// Withdraws the subject's alert, so that no recovery is sent: as for a sick container that someone has stopped.
    pub fn moot(subject: Option<&str>) -> Self {
        Self { is_moot: true, ..Self::figure(subject, None, |_| String::new()) }
    }

    /// For a list of only what is ill: each subject that it lacks is well, and this `news` follows its name.
    pub fn of_the_rest(news: &str) -> Self {
        Self { is_of_the_rest: true, summary: news.into(), ..Self::default() }
    }

    #[must_use]
    pub fn with_details(self, lines: impl IntoIterator<Item = String>) -> Self {
        Self { details: bounded_details(lines), ..self }
    }
}

fn one_line(text: &str, max_chars: usize) -> String {
    cairn_protocol::text::one_line(&format!("{text:.max_chars$}"))
}

/// The readings that need no report: a heartbeat is enough.
pub fn of_contact(latest: &Latest) -> Vec<ReadingSet> {
    let skew = latest.clock_skew_seconds.map(|skew| skew.unsigned_abs() as f64);
    let way = if latest.clock_skew_seconds < Some(0) { "behind" } else { "ahead of" };
    let skew = Reading::figure(None, skew, |skew| format!("Its clock is {} {way} the hub's", duration(skew as u64)));
    let conflict = Reading::figure(None, Some(latest.runs.conflict().into()), |conflict| {
        if conflict > 0.0 { "Two machines are reporting with its token" } else { "Only one machine is using its token" }
            .into()
    });
    let dropped = Reading::figure(None, Some(latest.is_dropping_samples().into()), |is_so| match is_so > 0.0 {
        true => format!("Its samples are being discarded, because {}", dropped::HOUR_FULL),
        false => "Its samples are all being kept again".into(),
    });
    vec![single(Kind::ClockSkew, skew), single(Kind::TokenConflict, conflict), single(Kind::SamplesDropped, dropped)]
}

pub fn of_report(source: &Source) -> Vec<ReadingSet> {
    let read = |&kind: &Kind| {
        let mut set = source.read(kind)?;
        if let Some(metric) = kind.series().map(Metric::name) {
            for reading in &mut set.readings {
                let name = reading.subject.as_ref().map_or(metric.into(), |label| format!("{metric}:{label}"));
                reading.series = Some((name, 1.0));
            }
        }
        Some(set)
    };
    Kind::ALL.iter().filter_map(read).collect()
}

pub(super) fn single(kind: Kind, reading: Reading) -> ReadingSet {
    ReadingSet { kind, readings: vec![reading], is_complete: true }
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
    let Some(quota) = terms.quota_bytes.map(|quota| quota.max(1)) else { return Reading::moot(None) };
    Reading::figure(None, Some(used as f64 / quota as f64 * 100.0), |share| {
        format!("Traffic this month is {}, {share:.0}% of {}", bytes(used), bytes(quota))
    })
}

impl Source<'_> {
    /// How each kind is read from a report. `None` if the report does not say, or if the kind is not read from one.
    fn read(&self, kind: Kind) -> Option<ReadingSet> {
        let (report, past) = (self.report, &self.latest.first_seen);
        let one = |reading| Some(single(kind, reading));
        match kind {
            Kind::Cpu | Kind::Memory | Kind::Swap | Kind::Load | Kind::Temperature => machine::read(self, kind),
            Kind::DiskSpace | Kind::DiskInodes | Kind::DiskFilling | Kind::DiskReadOnly => machine::read(self, kind),
            Kind::ContainerStopped | Kind::ContainerUnhealthy | Kind::ContainerRestarting => {
                containers::read(self, kind)
            }
            Kind::ContainerEngineDown => containers::engine(self),
            Kind::TrafficQuota => one(quota(self)),
            Kind::UnitFailed => self.units(),
            // A guest that has never been seen running, such as a template, is stopped on purpose.
            Kind::GuestDown => self.each(kind, ("guests", &report.guests), |guest| {
                let (name, state) = (guest.name.as_deref()?, guest.state.as_deref());
                let is_down = state.map(|state| state != "running");
                if is_down == Some(true) && past.since(Category::Guest, name).is_none() {
                    return Some(Reading::moot(Some(name)));
                }
                let is_down = is_down.filter(|is_down| !(*is_down && self.is_stopped_by_agent(name)));
                Some(Reading::fact(name, is_down, |_| format!("The guest {name} is {}", state.unwrap_or_default())))
            }),
            Kind::BackupFailed => self.each_backup(kind, backups::failed),
            Kind::RestoreTestFailed => self.each_backup(kind, backups::restore_test_failed),
            Kind::BackupMissed => self.each_backup(kind, |backup, name| {
                let known_since = backup.target.as_deref().and_then(|id| past.since(Category::BackupTarget, id));
                backups::missed(backup, name, known_since.unwrap_or(self.at), self.period_start(backup), self.at)
            }),
            Kind::StorageUnreachable => {
                self.each(kind, ("storage_targets", &report.storage_targets), infrastructure::unreachable)
            }
            Kind::TunnelUnhealthy => one(infrastructure::tunnel(report)?),
            // These are read after a heartbeat too: by `of_contact`, and by the module `protection`.
            Kind::ClockSkew | Kind::TokenConflict | Kind::SamplesDropped => None,
            Kind::GuestHeld | Kind::GuestUnprotected | Kind::BackupsStopped | Kind::EscrowMissing => None,
            // These follow from the lack of a report: see the modules `liveness` and `guest_silence`.
            Kind::HostStale | Kind::HostDown | Kind::HostRecovered | Kind::GuestSilent => None,
            // These are about the hub: see `sweep::watch` and `sweep::damage`.
            Kind::SweepFailing | Kind::StoreFailing | Kind::ObjectDamaged => None,
            // These are about no host: see `sweep::tokens`.
            Kind::ChannelFailing => None,
            Kind::TokenExpiring | Kind::GeoFailed => None,
        }
    }

    /// Reads each item of one of the report's lists. `None` if the report lacks the list, so that a collector which has
    /// failed ends no alert.
    pub(super) fn each<T>(
        &self,
        kind: Kind,
        list: (&str, &Option<Vec<T>>),
        read: impl Fn(&T) -> Option<Reading>,
    ) -> Option<ReadingSet> {
        let is_complete = self.report.is_whole(list.0);
        Some(ReadingSet { kind, readings: list.1.as_ref()?.iter().filter_map(read).collect(), is_complete })
    }

    fn units(&self) -> Option<ReadingSet> {
        let failed = |unit: &String| Some(Reading::fact(unit, Some(true), |_| format!("{unit} has failed")));
        let mut set = self.each(Kind::UnitFailed, ("failed_units", &self.report.failed_units), failed)?;
        let recovered = |unit: &String| Reading::fact(unit, Some(false), |_| format!("{unit} is no longer failed"));
        match &self.report.recovered_units {
            Some(units) => set.readings.extend(units.iter().map(recovered)),
            None => set.readings.push(Reading::of_the_rest("is no longer failed")),
        }
        Some(set)
    }

    fn each_backup(&self, kind: Kind, read: impl Fn(&Backup, &str) -> Reading) -> Option<ReadingSet> {
        self.each(kind, ("backups", &self.report.backups), |backup| Some(read(backup, &self.target_of(backup)?.0)))
    }

    /// Whether the agent is working on the guest or holding it. A hold has an alert of its own.
    pub(super) fn is_stopped_by_agent(&self, guest: &str) -> bool {
        let since = self.latest.first_seen.since(Category::Working, guest);
        match self.item_state(guest) {
            Some(ItemState::Working) => since.is_some_and(|since| self.at.seconds_since(since) < WORK_SECONDS),
            state => state == Some(ItemState::Held),
        }
    }

    pub(super) fn item_state(&self, guest: &str) -> Option<ItemState> {
        let mut items = self.report.management.as_ref()?.items.iter();
        items.find(|item| item.item.strip_prefix("guest ") == Some(guest)).map(|item| item.state)
    }

    /// The time after which a backup to this target must have succeeded.
    pub(super) fn period_start(&self, backup: &Backup) -> Option<Timestamp> {
        let (name, every_hours) = self.target_of(backup)?;
        backups::period_start(self.rules.terms(Kind::BackupMissed, Some(&name)), every_hours, self.zone, self.at)
    }

    /// The target's name and schedule. The remembered ones come first, since a report may lack its list of storage.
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
