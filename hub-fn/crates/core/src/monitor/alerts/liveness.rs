//! Alerts on hosts that have stopped reporting. It goes by the hub's clock alone.

use cairn_model::{
    alerts::{Kind, Severity, rule::Applicable},
    calendar, figures,
    host::status::Status,
    settings::Tolerance,
};
use cairn_protocol::Timestamp;

use super::state::{AlertState, AlertStates, Evaluation, Finding};

/// Which alert a silent host gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    Host,
    /// It is a guest, and its parent is up and does not list it as stopped.
    Guest,
    /// None: it has had no chance to report, because the hub or its parent was away.
    Excused,
}

impl Outage {
    /// `excused_at` is the last time that the host could not have reported. It has a grace period from then.
    pub fn of(is_guest: bool, excused_at: Option<Timestamp>, tolerance: Tolerance, now: Timestamp) -> Self {
        match excused_at {
            Some(at) if now.seconds_since(at).abs() < tolerance.grace_seconds() => Self::Excused,
            _ if is_guest => Self::Guest,
            _ => Self::Host,
        }
    }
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
            if !is_silent && last_seen_at != state.read_at {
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
