//! The readings of a host's containers. Each container gets one [`Verdict`], so it has one alert at a time.

#[cfg(test)]
mod tests;
mod verdict;

use cairn_model::alerts::Kind;
use cairn_protocol::report::Container;

use self::verdict::{Circumstances, Verdict};
use super::readings::{Reading, ReadingSet, Source, single};
use crate::telemetry::reports::{first_seen::Category, parts::CONTAINERS};

/// After a boot, containers fail while they wait for each other, and some are started late by a service unit.
const BOOT_SECONDS: u64 = 180;

pub(super) fn read(source: &Source, kind: Kind) -> Option<ReadingSet> {
    source.each(kind, (CONTAINERS, &source.report.containers), |container| {
        let name = container.name.as_deref()?;
        Some(reading(source, kind, container, name))
    })
}

fn reading(source: &Source, kind: Kind, container: &Container, name: &str) -> Reading {
    let latest = source.latest;
    let guest = name.strip_prefix("cairn-").map(|guest| guest.trim_end_matches(".next"));
    let is_booting = source.report.uptime_seconds.is_some_and(|up| up < BOOT_SECONDS);
    let circumstances = Circumstances {
        hub_now: source.at,
        host_now: source.at.plus_seconds(latest.clock_skew_seconds.unwrap_or(0)),
        running_since: latest.first_seen.since(Category::Container, name),
        crashed: latest.crashes.of(name),
        is_excused: (is_booting && container.ends.is_some()) || guest.is_some_and(|it| source.is_stopped_by_agent(it)),
        are_crashes_told: source.rules.terms(Kind::ContainerRestarting, Some(name)).enabled,
    };
    let say = |words: &str| format!("The container {name} {words}");
    let reading = match circumstances.judge(container) {
        Verdict::Ill { kind: its, words, for_seconds } if its == kind => Reading {
            // Compose gives the container that it is replacing a name of its own for a few seconds.
            known_seconds: if is_temporary(name) { 0 } else { for_seconds },
            log: latest.container_logs.get(name).cloned(),
            ..Reading::fact(name, Some(true), |_| say(&words))
        },
        Verdict::Ill { kind: other, .. } => {
            Reading { yields_to: Some(other), ..Reading::fact(name, None, |_| say("")) }
        }
        Verdict::Well => Reading::fact(name, Some(false), |_| match kind {
            Kind::ContainerUnhealthy => say("is healthy again"),
            Kind::ContainerRestarting => say("is running steadily again"),
            _ => say("is running again"),
        }),
        Verdict::Unsure => Reading::fact(name, None, |_| say("")),
        Verdict::Meant => Reading::moot(Some(name)),
    };
    Reading { rank: circumstances.rank(container), ..reading }
}

/// Such as `3f2a9c1b7d4e_db`.
fn is_temporary(name: &str) -> bool {
    name.split_once('_').is_some_and(|(id, _)| id.len() == 12 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// `None` if the report says nothing of an engine.
pub(super) fn engine(source: &Source) -> Option<ReadingSet> {
    let report = source.report;
    let reading = if report.containers.is_some() {
        Reading::figure(None, Some(0.0), |_| "The container engine is answering again".into())
    } else {
        let problem = report.problems.iter().flatten().find(|problem| problem.part.as_deref() == Some(CONTAINERS))?;
        let was_in_use = source.latest.first_seen.since(Category::Engine, "").map(|_| 1.0);
        let cause = problem.message.as_deref().unwrap_or_default();
        Reading::figure(None, was_in_use, |_| format!("The container engine is not answering: {cause}"))
    };
    Some(single(Kind::ContainerEngineDown, reading))
}
