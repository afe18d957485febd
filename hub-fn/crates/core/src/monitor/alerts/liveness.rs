//! The dead-man's switch. It goes by the hub's clock alone.

use cairn_model::{
    alerts::{Kind, Severity, rule::Applicable},
    calendar, figures,
    host::status::Status,
};
use cairn_protocol::Timestamp;

use super::state::{AlertState, AlertStates, Evaluation, Finding};

/// Whose fault a silence is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    Host,
    /// A guest, on a host that is well and does not say that the guest is stopped.
    Guest,
    /// It has not had the chance to report: the hub was away, or its own host is.
    Excused,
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
            state.fire(Finding { kind, severity, since: last_seen_at, value: None, summary }, eval);
        } else if let Some(state) = states.get_mut(&key).filter(|state| state.finding().is_some()) {
            if !is_silent && last_seen_at != state.read_at {
                let silence = figures::duration(last_seen_at.seconds_since(state.read_at).unsigned_abs());
                state.clear(None, format!("Reporting again after {silence}"), eval);
            } else if !is_silent || outage != Outage::Excused {
                // No report has come: only the rule has changed.
                state.withdraw(eval.host, eval.now, eval.out);
            }
        }
    }
}
