//! Applies alert rules to readings, and the passing of time to alert states.

use std::{cmp::Ordering, collections::HashSet};

use cairn_model::{
    DAY, Tag,
    alerts::{Kind, Terms, rule::Applicable},
};
use cairn_protocol::Timestamp;

use super::{
    levels::{Levels, Point, Streak},
    readings::{Reading, ReadingSet},
    room::{self, Full, MAX_SUBJECTS, OTHERS, Weight, Weights},
    silences::Silences,
    state::{AlertState, AlertStates, Evaluation, Finding},
};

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
    let yielding = |set: &ReadingSet| {
        Vec::from_iter(set.readings.iter().filter_map(|it| Some((set.kind, it.yields_to?, it.subject.clone()))))
    };
    let yielding = Vec::from_iter(sets.iter().flat_map(yielding));
    for set in sets {
        apply_set(states, set, (at, samples), rules, eval);
    }
    for (kind, other, subject) in yielding {
        let is_covered =
            states.get(&AlertState::key(other, subject.as_deref())).is_some_and(|it| it.finding().is_some());
        if let Some(state) = states.get_mut(&AlertState::key(kind, subject.as_deref())) {
            (state.streak, state.read_at) = (Streak::default(), at);
            if is_covered {
                state.withdraw(eval.host, eval.now, eval.out);
            }
        }
    }
}

fn apply_set(
    states: &mut AlertStates,
    ReadingSet { kind, readings, is_complete }: ReadingSet,
    (at, samples): (Timestamp, Samples),
    rules: &Applicable,
    eval: &mut Evaluation,
) {
    let (rest, readings): (Vec<_>, Vec<_>) = readings.into_iter().partition(|reading| reading.is_of_the_rest);
    let (mut listed, mut weights) = (HashSet::new(), Weights::new());
    let (mut newcomers, mut placed) = (Vec::new(), Vec::new());
    for reading in readings.iter().filter(|reading| listed.insert(&reading.subject)) {
        let terms = reading.terms.as_ref().unwrap_or_else(|| rules.terms(kind, reading.subject.as_deref()));
        let (levels, value) = (Levels::of(kind, terms), reading.value.filter(|it| terms.enabled && it.is_finite()));
        let state = states.get_mut(&AlertState::key(kind, reading.subject.as_deref()));
        let held = state.as_ref().and_then(|state| state.finding()).map(|finding| finding.value.unwrap_or(1.0));
        let weight = value.or(held).map_or(Weight::default(), |value| Weight {
            is_critical: levels.is_critical(value),
            rank: reading.rank,
            figure: levels.badness(value),
        });
        match (state, value) {
            (Some(state), _) if reading.is_moot => state.withdraw(eval.host, eval.now, eval.out),
            (Some(state), _) => {
                weights.insert(reading.subject.clone(), weight);
                let Some(value) = value else { continue };
                apply(state, (reading, value), terms, (at, samples), eval);
                placed.extend(levels.is_reached_by(value).then_some((weight, reading, value, terms)));
            }
            (None, Some(value)) if levels.is_reached_by(value) => newcomers.push((weight, reading, value, terms)),
            (None, _) => {}
        }
    }
    let is_gone = |it: &&mut AlertState| it.kind == kind && !listed.contains(&it.subject) && !room::is_others(it);
    for state in states.values_mut().filter(is_gone).filter(|_| is_complete) {
        state.streak = Streak::default();
        match rest.first() {
            Some(news) => {
                state.clear(None, format!("{} {}", state.subject.as_deref().unwrap_or("It"), news.summary), eval)
            }
            None => state.withdraw(eval.host, eval.now, eval.out),
        }
    }

    admit(states, kind, newcomers, (weights, placed), (at, samples), eval);
}

/// A subject in trouble, with its figure and its rule.
type Trouble<'a> = (Weight, &'a Reading, f64, &'a Terms);

/// Gives the newcomers their places, the worst first, and raises one alert for all that have none. `placed` are those
/// in trouble that have a place.
fn admit<'a>(
    states: &mut AlertStates,
    kind: Kind,
    mut newcomers: Vec<Trouble<'a>>,
    (mut weights, mut placed): (Weights, Vec<Trouble<'a>>),
    (at, samples): (Timestamp, Samples),
    eval: &mut Evaluation,
) {
    newcomers.sort_by(|one, other| other.0.partial_cmp(&one.0).unwrap_or(Ordering::Equal));
    let (mut left_out, mut displaced) = (Vec::<Trouble>::new(), Vec::<Trouble>::new());
    for trouble in newcomers {
        let (weight, reading, value, terms) = trouble;
        // Once one does not fit, no lesser one does.
        match if left_out.is_empty() { room::make(states, (kind, weight), &weights, eval) } else { Err(Full) } {
            Ok(other) => {
                displaced.extend(placed.extract_if(.., |it| other.as_ref().is_some_and(|o| o.subject == it.1.subject)));
                weights.insert(reading.subject.clone(), weight);
                let key = AlertState::key(kind, reading.subject.as_deref());
                let state = states.entry(key).or_insert_with(|| AlertState::new(kind, reading.subject.clone()));
                apply(state, (reading, value), terms, (at, samples), eval);
            }
            Err(Full) => left_out.push(trouble),
        }
    }

    let (key, count) = (AlertState::key(kind, Some(OTHERS)), left_out.len() + displaced.len());
    let worst = left_out.iter().chain(&displaced).reduce(|worst, next| if next.0 > worst.0 { next } else { worst });
    if let Some((_, worst, value, terms)) = worst {
        let more = format!("It has {count} more like this, beyond the {MAX_SUBJECTS} that are told one by one");
        let others = Reading::figure(Some(OTHERS), Some(*value), |_| format!("{more}. The worst: {}", worst.summary));
        let others = Reading { known_seconds: worst.known_seconds, ..others };
        let state = states.entry(key).or_insert_with(|| AlertState::new(kind, others.subject.clone()));
        apply(state, (&others, *value), terms, (at, samples), eval);
        state.count_left_out(count, displaced.len());
    } else if let Some(state) = states.get_mut(&key) {
        state.withdraw(eval.host, eval.now, eval.out);
    }
}

fn apply(
    state: &mut AlertState,
    (reading, value): (&Reading, f64),
    terms: &Terms,
    (at, samples): (Timestamp, Samples),
    eval: &mut Evaluation,
) {
    let (kind, levels) = (state.kind, Levels::of(state.kind, terms));
    let known = (reading.known_seconds > 0).then(|| (at.plus_seconds(-reading.known_seconds), value));
    let earlier =
        reading.series.iter().flat_map(|(name, per)| samples(name).into_iter().map(move |p| (p.0, p.1 / per)));
    let points: Vec<Point> = known.into_iter().chain(earlier).chain([(at, value)]).collect();

    state.read_at = at;
    let (held, summary) = (state.finding().map(|finding| finding.severity), reading.summary.clone());
    let shown = terms.severity.is_none().then_some((value * 100.0).round() / 100.0);
    match levels.follow(&mut state.streak, held, &points) {
        Some((severity, since)) => {
            // An alert can stay open for a report after its figure has fallen. It keeps its earlier text, or history
            // would say "CPU is 22% used".
            let earlier = state
                .finding()
                .filter(|_| !levels.is_reached_by(value) && terms.for_seconds.is_some_and(|it| it.get() > 0));
            let latest = Finding { kind, severity, since, value: shown, summary, details: reading.details.clone() };
            state.fire(earlier.map_or(latest, |earlier| Finding { severity, ..earlier.clone() }), eval);
            state.attach(reading.log.clone());
        }
        None => state.clear(shown, summary, eval),
    }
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
        // The alert for the subjects beyond the limit goes by their rules.
        if !rules.terms(state.kind, state.subject.as_deref()).enabled && !room::is_others(state) {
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
