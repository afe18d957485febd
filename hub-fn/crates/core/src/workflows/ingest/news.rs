//! Decides which reports are evaluated without waiting for the sweep, and until when the next is awaited.

use cairn_model::{Host, Settings, alerts::rule::Applicable, host::status::Status};
use cairn_protocol::report::Report;
use jiff::tz::TimeZone;

use crate::{
    monitor::alerts::{readings::Source, trouble},
    platform::{Call, due::Deadline, hub::BetweenSweeps},
    telemetry::reports::{head::Latest, ingest::Arrival, traffic::Traffic, trouble::Trouble},
};

pub fn trouble_of(call: &Call, host: &Host, settings: &Settings) -> impl Fn(&Report, &Latest, &Traffic) -> Trouble {
    let (rules, at) = (Applicable::to(Some(&host.id), &host.tags, &settings.alert_rules), call.now);
    // The customer's time zone would cost a read. It only moves a backup's deadline, which the sweep sees to.
    move |report, latest, traffic| {
        trouble::of(&Source { report, latest, traffic, rules: &rules, zone: &TimeZone::UTC, at })
    }
}

pub fn note(call: &Call, host: &Host, settings: &Settings, arrival: Arrival) {
    let (hub, now) = (&call.hub, call.now);
    hub.presence.note_report();
    if hub.options.between_sweeps == BetweenSweeps::Nothing {
        return;
    }
    let tolerance = settings.tolerance_of(host, arrival.pace);
    let before = tolerance.liveness(arrival.previously_seen_at, hub.presence.absence(now), now).status;
    if arrival.is_news || matches!(before, Status::Stale | Status::Down) {
        hub.due.add_news([host.id.key()]);
    }
    if hub.options.between_sweeps == BetweenSweeps::NewsAndSilence {
        let crossing = tolerance.next_crossing(now, now);
        hub.due.set_deadline(&host.id, Deadline { last_seen_at: now, crossing, grace_ends_at: None });
    }
}
