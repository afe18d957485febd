//! Alerts on hosts that have stopped reporting. It goes by the hub's clock alone.

use cairn_model::{
    alerts::{Kind, Severity, rule::Applicable},
    calendar, figures,
    host::status::Status,
    settings::Tolerance,
};
use cairn_protocol::Timestamp;

use super::state::{AlertState, AlertStates, Evaluation, Finding};
use crate::platform::heartbeat::Returns;

/// For how long past its stale time short breaks of the hub can excuse a host. A live one gets through between them,
/// and a hub that keeps restarting must not hide a dead one for ever.
const BREAKS_EXCUSE_SECONDS: i64 = 900;

/// Which alert a silent host gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    Host,
    /// It is a guest, and its parent is up and does not list it as stopped.
    Guest,
    /// None: it has had no chance to report, because the hub or its parent was away.
    Excused,
}

/// When a silent host's grace ends, if it has one now. `excused_at` is the last time that the host could not have
/// reported because of its parent or its customer.
pub fn grace_ends_at(
    last_seen_at: Timestamp,
    (returns, excused_at): (Returns, Option<Timestamp>),
    tolerance: Tolerance,
    now: Timestamp,
) -> Option<Timestamp> {
    let is_early = |at: &Timestamp| at.seconds_since(last_seen_at) < tolerance.stale_seconds + BREAKS_EXCUSE_SECONDS;
    let excuses = [
        (returns.resumed_at, tolerance.grace_seconds),
        (returns.interrupted_at.filter(is_early), tolerance.grace_seconds),
        (excused_at, tolerance.boot_grace_seconds),
    ];
    let ends_at = |(at, grace): (Option<Timestamp>, i64)| {
        // A host that has reported since needs no grace, and an excuse from a clock that was ahead gives none.
        at.filter(|at| last_seen_at <= *at && now.seconds_since(*at).abs() < grace).map(|at| at.plus_seconds(grace))
    };
    excuses.into_iter().filter_map(ends_at).max()
}

/// A host and its guests that fail together sent their last reports at different times. So a guest counts as silent on
/// its own only if its parent went on reporting for half of the stale time.
pub fn has_outlasted(parent_seen_at: Timestamp, guest_seen_at: Timestamp, tolerance: Tolerance) -> bool {
    parent_seen_at.millis_since(guest_seen_at) >= tolerance.stale_seconds * 500
}

pub fn evaluate(
    states: &mut AlertStates,
    (status, last_seen_at): (Status, Timestamp),
    outage: Outage,
    rules: &Applicable,
    eval: &mut Evaluation,
) {
    let is_silent = matches!(status, Status::Stale | Status::Down);
    for (family, alerted_on) in [(Kind::HostDown, Outage::Host), (Kind::GuestSilent, Outage::Guest)] {
        let (key, terms) = (AlertState::key(family, None), rules.terms(family, None));
        if is_silent && outage == alerted_on && terms.enabled {
            let (kind, severity) = match (outage, status) {
                (Outage::Guest, _) => (family, terms.severity.unwrap_or(Severity::Warning)),
                (_, Status::Stale) => (Kind::HostStale, Severity::Warning),
                _ => (Kind::HostDown, Severity::Critical),
            };
            let summary = format!("No report since {}", calendar::in_words(last_seen_at));
            let state = states.entry(key).or_insert_with(|| AlertState::new(family, None));
            state.read_at = last_seen_at;
            state
                .fire(Finding { kind, severity, since: last_seen_at, value: None, summary, details: Vec::new() }, eval);
        } else if let Some(state) = states.get_mut(&key).filter(|state| state.finding().is_some()) {
            if status == Status::Up && last_seen_at != state.read_at {
                let silence = figures::duration(last_seen_at.seconds_since(state.read_at).unsigned_abs());
                state.clear(None, format!("Reporting again after {silence}"), eval);
            } else if !is_silent || outage != Outage::Excused {
                // No report has come, so this is no recovery. The rule has changed, or the other kind of alert now
                // applies.
                state.withdraw(eval.host, eval.now, eval.out);
            }
        }
    }
}
