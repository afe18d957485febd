//! Applies alert rules to readings, and the passing of time to alert states.

use std::collections::HashSet;

use cairn_model::{
    DAY, Tag,
    alerts::{Kind, Severity, rule::Applicable},
};
use cairn_protocol::Timestamp;

use super::{
    levels::{Levels, Point, Streak},
    readings::{Reading, ReadingSet},
    silences::Silences,
    state::{AlertState, AlertStates, Evaluation, Finding},
};

/// The most subjects of one kind on one host. It keeps a host with 2,000 broken containers from swelling its shard.
const MAX_SUBJECTS: usize = 50;

/// Returns the samples of a series between the previous report and this one.
type Samples<'a> = &'a dyn Fn(&str) -> Vec<Point>;

/// `at` is when the readings were taken.
pub fn apply_rules(
    states: &mut AlertStates,
    sets: Vec<ReadingSet>,
    (at, samples): (Timestamp, Samples),
    rules: &Applicable,
    eval: &mut Evaluation,
) {
    for ReadingSet { kind, readings, is_complete } in sets {
        let mut listed = HashSet::new();
        for reading in readings.into_iter().filter(|reading| listed.insert(reading.subject.clone())) {
            apply_rule(states, kind, reading, (at, samples), rules, eval);
        }
        let is_gone = |state: &&mut AlertState| is_complete && state.kind == kind && !listed.contains(&state.subject);
        for state in states.values_mut().filter(is_gone) {
            let news = if kind == Kind::UnitFailed { "is no longer failed" } else { "is gone" };
            state.streak = Streak::default();
            state.clear(None, format!("{} {news}", state.subject.as_deref().unwrap_or("It")), eval);
        }
    }
}

fn apply_rule(
    states: &mut AlertStates,
    kind: Kind,
    reading: Reading,
    (at, samples): (Timestamp, Samples),
    rules: &Applicable,
    eval: &mut Evaluation,
) {
    if reading.is_moot {
        let state = states.get_mut(&AlertState::key(kind, reading.subject.as_deref()));
        return state.into_iter().for_each(|state| state.withdraw(eval.host, eval.now, eval.out));
    }
    let terms = reading.terms.as_ref().unwrap_or_else(|| rules.terms(kind, reading.subject.as_deref()));
    let Some(value) = reading.value.filter(|value| terms.enabled && value.is_finite()) else { return };
    let (levels, key) = (Levels::of(kind, terms), AlertState::key(kind, reading.subject.as_deref()));
    let is_critical = levels.is_critical(value);
    if !(states.contains_key(&key) || (levels.is_reached_by(value) && make_room(states, kind, is_critical, eval))) {
        return;
    }
    let earlier =
        reading.series.iter().flat_map(|(name, per)| samples(name).into_iter().map(move |p| (p.0, p.1 / per)));
    let points: Vec<Point> = earlier.chain([(at, value)]).collect();

    let state = states.entry(key).or_insert_with(|| AlertState::new(kind, reading.subject));
    state.read_at = at;
    let (held, summary) = (state.finding().map(|finding| finding.severity), reading.summary);
    let shown = terms.severity.is_none().then_some((value * 100.0).round() / 100.0);
    match levels.follow(&mut state.streak, held, &points) {
        Some((severity, since)) => {
            // An alert can stay open for a report after its figure has fallen. It keeps its earlier text, or history
            // would say "CPU is 22% used".
            let earlier = state
                .finding()
                .filter(|_| !levels.is_reached_by(value) && terms.for_seconds.is_some_and(|it| it.get() > 0));
            let latest = Finding { kind, severity, since, value: shown, summary, details: reading.details };
            state.fire(earlier.map_or(latest, |earlier| Finding { severity, ..earlier.clone() }), eval);
        }
        None => state.clear(shown, summary, eval),
    }
}

/// Whether one more subject of this kind fits. At the limit, a subject that has recovered gives up its place, which
/// costs only its count towards flapping. Failing that, a warning gives up its place to a critical subject.
fn make_room(states: &mut AlertStates, kind: Kind, is_critical: bool, eval: &mut Evaluation) -> bool {
    let of_kind = || states.iter().filter(|(_, state)| state.kind == kind);
    if of_kind().count() < MAX_SUBJECTS {
        return true;
    }
    let is_warning = |state: &AlertState| state.finding().is_some_and(|it| it.severity == Severity::Warning);
    let recovered = of_kind().find(|(_, state)| state.is_clear());
    let lesser = recovered.or_else(|| of_kind().find(|(_, state)| is_critical && is_warning(state)));
    let Some(mut displaced) = lesser.map(|(key, _)| key.clone()).and_then(|key| states.remove(&key)) else {
        return false;
    };
    displaced.withdraw(eval.host, eval.now, eval.out);
    true
}

/// Call this after a reboot or an outage of the hub, so that one reading before it and one after do not count as a
/// duration.
pub fn restart_durations(states: &mut AlertStates) {
    states.values_mut().for_each(|state| state.streak = Streak::default());
}

/// Withdraws alerts that a reporting host has had no reading for in a day, as when a collector was turned off.
pub fn forget_unread(states: &mut AlertStates, eval: &mut Evaluation) {
    for state in states.values_mut().filter(|state| !is_about_silence(state)) {
        if eval.now.seconds_since(state.read_at) >= DAY {
            state.withdraw(eval.host, eval.now, eval.out);
        }
    }
}

/// Sends the notices that are due. While a host `is_silent`, only alerts about silence are sent, and the others wait.
pub fn tick(
    states: &mut AlertStates,
    is_silent: bool,
    tags: &[Tag],
    rules: &Applicable,
    silences: &Silences,
    eval: &mut Evaluation,
) {
    for state in states.values_mut() {
        if !rules.terms(state.kind, state.subject.as_deref()).enabled {
            state.withdraw(eval.host, eval.now, eval.out);
        }
        let is_outdated = is_silent && !is_about_silence(state);
        if is_outdated {
            state.streak = Streak::default();
        }
        let is_silenced = state.view(eval.host).is_some_and(|alert| silences.cover(&alert, tags, eval.now));
        state.tick(is_outdated || is_silenced, eval);
    }
    states.retain(|_, state| !state.is_idle());
}

fn is_about_silence(state: &AlertState) -> bool {
    matches!(state.kind, Kind::HostDown | Kind::GuestSilent)
}
