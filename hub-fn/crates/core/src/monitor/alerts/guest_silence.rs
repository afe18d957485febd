//! Finds the guests that have reported before and have fallen silent, while their host is well and says that they run.

use cairn_model::{
    alerts::{Kind, Severity, rule::Applicable},
    calendar, figures,
    host::status::Status,
    settings::Tolerance,
};
use cairn_protocol::Timestamp;

use super::{
    liveness::{grace_ends_at, has_outlasted},
    state::{AlertState, AlertStates, Evaluation, Finding},
};
use crate::{platform::heartbeat::Returns, telemetry::guests::GuestSummaries};

const KIND: Kind = Kind::GuestSilent;

pub struct ParentHost {
    pub last_seen_at: Timestamp,
    pub is_up: bool,
    /// For the guests, whose pace is not their host's.
    pub tolerance: Tolerance,
    pub returns: Returns,
    /// When the customer was last unblocked.
    pub excused_at: Option<Timestamp>,
}

pub fn evaluate(
    states: &mut AlertStates,
    guests: &mut GuestSummaries,
    host: &ParentHost,
    rules: &Applicable,
    eval: &mut Evaluation,
) {
    let (now, tolerance) = (eval.now, host.tolerance);
    let is_silent_since = |at: Timestamp| tolerance.status(Some(at.min(now)), now) != Status::Up;
    for (name, guest) in guests.iter_mut() {
        let is_able = guest.has_key && !guest.is_stopped && host.is_up;
        guest.able_since = is_able.then(|| guest.able_since.unwrap_or(now));
        let Some(last_seen_at) = guest.last_seen_at else { continue };

        let excused_at = guest.able_since.filter(|since| *since > last_seen_at).max(host.excused_at);
        let had_chance = is_able && grace_ends_at(last_seen_at, (host.returns, excused_at), tolerance, now).is_none();
        let is_outlasted = has_outlasted(host.last_seen_at, last_seen_at, tolerance);
        let (key, terms) = (AlertState::key(KIND, Some(name.as_str())), rules.terms(KIND, Some(name.as_str())));
        let is_silent = is_silent_since(last_seen_at);
        if is_silent && had_chance && is_outlasted && terms.enabled {
            let summary = format!("The guest {name} has sent no report since {}", calendar::in_words(last_seen_at));
            let severity = terms.severity.unwrap_or(Severity::Warning);
            let state = states.entry(key).or_insert_with(|| AlertState::new(KIND, Some(name.to_string())));
            state.read_at = last_seen_at;
            state.fire(
                Finding { kind: KIND, severity, since: last_seen_at, value: None, summary, details: Vec::new() },
                eval,
            );
        } else if let Some(state) = states.get_mut(&key).filter(|state| state.finding().is_some()) {
            if !is_silent && last_seen_at != state.read_at {
                let silence = figures::duration(last_seen_at.seconds_since(state.read_at).unsigned_abs());
                state.clear(None, format!("The guest {name} is reporting again after {silence}"), eval);
            } else if !is_silent || guest.is_stopped {
                // This is no recovery: the rule has changed, or `guest_down` now covers the guest.
                state.withdraw(eval.host, now, eval.out);
            }
        }
    }
    let has_reported = |name: &str| guests.iter().any(|(its, it)| its.as_str() == name && it.last_seen_at.is_some());
    for state in states.values_mut().filter(|state| state.kind == KIND) {
        if state.subject.as_deref().is_some_and(|name| !has_reported(name)) {
            state.withdraw(eval.host, now, eval.out);
        }
    }
}
