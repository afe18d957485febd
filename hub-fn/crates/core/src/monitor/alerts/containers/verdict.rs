//! Whether a container is well, ill, or not running on purpose.

use cairn_model::{
    DAY, HOUR,
    alerts::{Kind, container_end},
    figures::duration,
};
use cairn_protocol::{
    Timestamp,
    report::{Container, ContainerEnd, cause},
};

use crate::telemetry::reports::crashes::Crashed;

/// What `docker stop` leaves of a container that does not end in good order: an end by SIGKILL or SIGTERM.
const SIGNAL_CODES: [i64; 2] = [137, 143];
/// How long a container may be stopped on its way to being restarted or replaced.
const PASSING_SECONDS: i64 = 15;
/// How long a container must have run to count as well: after any start, and after a crash.
const STARTED_SECONDS: i64 = 10;
const STEADY_SECONDS: i64 = 60;
/// A container that fails sooner than this after its start is often just waiting for another.
const START_UP_SECONDS: u64 = 30;
/// How long a crash that is over stays an alert, from when the hub heard of it. It spans two sweeps.
const NEWS_SECONDS: i64 = 120;

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Well,
    /// `for_seconds` is how long that is known to have been so.
    Ill {
        kind: Kind,
        words: String,
        for_seconds: i64,
    },
    /// It is too early to say. Its alerts stay as they are.
    Unsure,
    /// It is not running, and is not meant to be.
    Meant,
}

/// What the hub knows beside the report's entry.
pub struct Circumstances<'a> {
    pub hub_now: Timestamp,
    pub host_now: Timestamp,
    /// When the hub first saw it running.
    pub running_since: Option<Timestamp>,
    pub crashed: Option<&'a Crashed>,
    /// The host has just booted, or its agent is working on this container.
    pub is_excused: bool,
    /// If they are not, a crash must not hide that the container is unhealthy.
    pub are_crashes_told: bool,
}

fn ill(kind: Kind, words: String, for_seconds: i64) -> Verdict {
    Verdict::Ill { kind, words, for_seconds }
}

impl Circumstances<'_> {
    pub fn judge(&self, container: &Container) -> Verdict {
        let verdict = match container.state.as_deref() {
            None | Some("running" | "restarting") => self.judge_live(container),
            Some("exited" | "dead" | "removed") => self.judge_ended(container),
            Some("created" | "removing") if container.last_end().is_some() => self.judge_ended(container),
            Some(_) => Verdict::Unsure,
        };
        match verdict {
            Verdict::Ill { kind, .. } if self.is_excused && kind != Kind::ContainerUnhealthy => Verdict::Unsure,
            verdict => verdict,
        }
    }

    /// The higher, the more it matters that this one's alert gets in: a service before a job, and then the newer.
    pub fn rank(&self, container: &Container) -> (u8, Timestamp) {
        let end = container.last_end();
        let seen_for = self.running_since.filter(|_| end.is_none()).map(|since| self.hub_now.seconds_since(since));
        let has_run_long = seen_for >= Some(HOUR) || end.is_some_and(|end| end.ran_seconds >= Some(HOUR as u64));
        let is_kept = matches!(container.restart_policy.as_deref(), Some("always" | "unless-stopped"));
        let standing = if is_kept || has_run_long { 2 } else { u8::from(seen_for.is_some()) };
        // A crash loop's last end is always the newest, so loops would keep taking each other's places.
        let is_down = !matches!(container.state.as_deref(), Some("running" | "restarting"));
        (standing, end.and_then(|end| end.at).filter(|_| is_down).unwrap_or_default())
    }

    fn age(&self, at: Option<Timestamp>) -> i64 {
        at.map_or(0, |at| self.host_now.seconds_since(at).max(0))
    }

    fn judge_ended(&self, container: &Container) -> Verdict {
        let stopped = |words, for_seconds| ill(Kind::ContainerStopped, words, for_seconds);
        match container.last_end().filter(|end| end.cause.as_deref() != Some(cause::UNKNOWN)) {
            Some(end) if end.is_meant() && end.at.is_some() && self.age(end.at) < PASSING_SECONDS => Verdict::Unsure,
            Some(end) if end.is_meant() => Verdict::Meant,
            // The time for which the engine was away is not held against it.
            Some(end) if end.cause.as_deref() == Some(cause::INTERRUPTED) => stopped(container_end::in_words(end), 0),
            Some(end) => stopped(container_end::in_words(end), self.age(end.at)),
            None => match container.exit_code {
                Some(0) => Verdict::Meant,
                Some(code) if !SIGNAL_CODES.contains(&code) => stopped(container_end::of_exit(Some(code)), 0),
                code if self.running_since.is_some() => stopped(container_end::of_exit(code), 0),
                _ => Verdict::Meant,
            },
        }
    }

    fn judge_live(&self, container: &Container) -> Verdict {
        let times = self.crashed.map_or(&[][..], |crashed| &crashed.times);
        let calm_for = self.age(times.last().copied());
        if let Some(crashing) = self.crashing(container, times, calm_for).filter(|_| self.are_crashes_told) {
            return crashing;
        }
        // Only an agent that gives the policy reports again when a start has lasted.
        let is_new = container.restart_policy.is_some()
            && container.started_at.is_some()
            && self.age(container.started_at) < STARTED_SECONDS;
        match (container.state.as_deref(), container.health.as_deref()) {
            (Some("restarting"), _) => Verdict::Unsure,
            (_, Some("unhealthy")) => ill(Kind::ContainerUnhealthy, "is unhealthy: its health check fails".into(), 0),
            (None, None) | (_, Some("starting")) => Verdict::Unsure,
            _ if is_new || (!times.is_empty() && calm_for < STEADY_SECONDS) => Verdict::Unsure,
            _ => Verdict::Well,
        }
    }

    /// A loop lasts until the container has been calm for twice as long as it lately took to crash.
    fn crashing(&self, container: &Container, times: &[Timestamp], calm_for: i64) -> Option<Verdict> {
        let pace = times.windows(2).map(|pair| pair[1].seconds_since(pair[0]).max(1)).max();
        let last = container.last_end().filter(|end| end.is_crash());
        let is_restarting = container.state.as_deref() == Some("restarting");
        let is_news = self.crashed.is_some_and(|it| self.hub_now.seconds_since(it.heard_at) < NEWS_SECONDS);
        let news = last.filter(|end| is_news && is_grave(end));
        let cause =
            last.map(container_end::in_words).or(container.exit_code.map(|it| container_end::of_exit(Some(it))));
        let cause = cause.map(|cause| format!(": it {cause}")).unwrap_or_default();
        let words = match (pace.filter(|pace| calm_for < (2 * pace).min(DAY)), news) {
            (Some(pace), _) if pace >= 2 * STEADY_SECONDS => {
                format!("keeps crashing, up to {} apart{cause}", duration(pace.unsigned_abs()))
            }
            (Some(_), _) => format!("keeps crashing{cause}"),
            (None, _) if is_restarting => format!("keeps crashing{cause}"),
            (None, Some(end)) => format!("{}, and was restarted", container_end::in_words(end)),
            (None, None) => return None,
        };
        // A slow loop is certain at once. A quick one may be over by the next report.
        let since = if pace >= Some(STEADY_SECONDS) { times.first().copied() } else { news.and_then(|end| end.at) };
        Some(ill(Kind::ContainerRestarting, words, self.age(since)))
    }
}

/// Whether one crash is worth an alert, even though the container was restarted at once.
fn is_grave(end: &ContainerEnd) -> bool {
    end.cause.as_deref() == Some(cause::OUT_OF_MEMORY)
        || end.exit_code.is_some_and(|code| code > 128)
        || end.ran_seconds.is_none_or(|ran| ran >= START_UP_SECONDS)
}
