//! The readings of a host's containers.

use cairn_model::alerts::Kind;
use cairn_protocol::report::Container;

use super::readings::{Reading, ReadingSet, Source};
use crate::telemetry::reports::first_seen::Category;

/// A container that has restarted, and has been up for less than this at every report, is in a loop.
const JUST_STARTED_SECONDS: i64 = 180;
/// What `docker stop` leaves: success, or an end by SIGKILL or SIGTERM.
const STOPPED_CODES: [i64; 3] = [0, 137, 143];

pub(super) fn read(source: &Source, kind: Kind) -> Option<ReadingSet> {
    let (report, past) = (source.report, &source.latest.first_seen);
    match kind {
        Kind::ContainerStopped => each(source, kind, ["has stopped", "is no longer stopped"], |it, name| {
            let has_crashed = it.exit_code.is_some_and(|code| !STOPPED_CODES.contains(&code));
            let should_run = past.since(Category::Container, name).is_some() || has_crashed;
            let is_stopped = matches!(it.state.as_deref()?, "exited" | "dead") && should_run;
            let is_excused = || name.strip_prefix("cairn-").is_some_and(|guest| source.is_stopped_by_agent(guest));
            Some(is_stopped).filter(|is_stopped| !(*is_stopped && is_excused()))
        }),
        Kind::ContainerUnhealthy => each(source, kind, ["is unhealthy", "is no longer unhealthy"], |it, _| {
            let is_running = it.state.as_deref().is_none_or(|state| state == "running");
            Some(is_running && it.health.as_deref() == Some("unhealthy"))
        }),
        Kind::ContainerRestarting => each(source, kind, ["keeps restarting", "has stopped restarting"], |it, _| {
            let age = it.started_at.map(|at| report.collected_at.unwrap_or(source.at).seconds_since(at));
            let is_fresh = it.restarts > Some(0) && age.is_some_and(|age| age < JUST_STARTED_SECONDS);
            Some(it.state.as_deref()? == "restarting" || is_fresh)
        }),
        _ => None,
    }
}

fn each(
    source: &Source,
    kind: Kind,
    [bad, good]: [&str; 2],
    holds: impl Fn(&Container, &str) -> Option<bool>,
) -> Option<ReadingSet> {
    source.each(kind, ("containers", &source.report.containers), |container| {
        let name = container.name.as_deref()?;
        let say = |holds| format!("The container {name} {}", if holds { bad } else { good });
        Some(Reading::fact(name, holds(container, name), say))
    })
}
