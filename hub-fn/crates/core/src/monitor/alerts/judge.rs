//! Applies the rules to readings, and time to the watches.

use std::collections::HashSet;

use cairn_model::{
    alerts::{Kind, rule::Applicable},
    calendar::DAY,
    ids::Tag,
};
use cairn_protocol::Timestamp;

use super::{
    levels::{Levels, Point, Streak},
    readings::{Reading, Survey},
    silences::Silences,
    watch::{Round, Trouble, Watch, Watches},
};

/// For one kind on one host. It keeps a host with 2,000 broken containers from swelling its shard.
const MAX_SUBJECTS: usize = 50;

/// Gives a series' points between the previous readings and the present ones.
type Samples<'a> = &'a dyn Fn(&str) -> Vec<Point>;

/// `at` is when the readings were taken.
pub fn weigh(
    watches: &mut Watches,
    surveys: Vec<Survey>,
    (at, samples): (Timestamp, Samples),
    rules: &Applicable,
    round: &mut Round,
) {
    for Survey { kind, readings, is_complete } in surveys {
        let mut listed = HashSet::new();
        for reading in readings.into_iter().filter(|reading| listed.insert(reading.subject.clone())) {
            weigh_one(watches, kind, reading, (at, samples), rules, round);
        }
        let is_gone = |watch: &&mut Watch| is_complete && watch.kind == kind && !listed.contains(&watch.subject);
        for watch in watches.values_mut().filter(is_gone) {
            let news = if kind == Kind::UnitFailed { "is no longer failed" } else { "is gone" };
            watch.streak = Streak::default();
            watch.find_well(None, format!("{} {news}", watch.subject.as_deref().unwrap_or("It")), round);
        }
    }
}

fn weigh_one(
    watches: &mut Watches,
    kind: Kind,
    reading: Reading,
    (at, samples): (Timestamp, Samples),
    rules: &Applicable,
    round: &mut Round,
) {
    let terms = rules.terms(kind, reading.subject.as_deref());
    let Some(value) = reading.value.filter(|value| terms.enabled && value.is_finite()) else { return };
    let (levels, key) = (Levels::of(kind, terms), Watch::key(kind, reading.subject.as_deref()));
    let has_room = || watches.values().filter(|watch| watch.kind == kind).count() < MAX_SUBJECTS;
    if !(watches.contains_key(&key) || (levels.is_reached_by(value) && has_room())) {
        return;
    }
    let earlier =
        reading.series.iter().flat_map(|(name, per)| samples(name).into_iter().map(move |p| (p.0, p.1 / per)));
    let points: Vec<Point> = earlier.chain([(at, value)]).collect();

    let watch = watches.entry(key).or_insert_with(|| Watch::new(kind, reading.subject));
    watch.read_at = at;
    let (held, summary) = (watch.trouble().map(|trouble| trouble.severity), reading.summary);
    let shown = terms.severity.is_none().then_some((value * 100.0).round() / 100.0);
    match levels.follow(&mut watch.streak, held, &points) {
        Some((severity, since)) => {
            // An alert that outlasts its figure by a report must not go into history as "CPU is 22% used".
            let earlier = watch
                .trouble()
                .filter(|_| !levels.is_reached_by(value) && terms.for_seconds.is_some_and(|it| it.get() > 0));
            let (value, summary) = earlier.map_or((shown, summary), |it| (it.value, it.summary.clone()));
            watch.find_wrong(Trouble { kind, severity, since, value, summary }, round);
        }
        None => watch.find_well(shown, summary, round),
    }
}

/// After a time of which nothing is known, so that a reading on each side of it does not pass for a duration.
pub fn restart_durations(watches: &mut Watches) {
    watches.values_mut().for_each(|watch| watch.streak = Streak::default());
}

/// Drops what a host that is reporting has not mentioned for a day, as when a collector was turned off.
pub fn forget_unread(watches: &mut Watches, round: &mut Round) {
    for watch in watches.values_mut().filter(|watch| !is_about_silence(watch)) {
        if round.now.seconds_since(watch.read_at) >= DAY {
            watch.withdraw(round.host, round.now, round.out);
        }
    }
}

/// A host that `is_silent` has one alert to its name: the others wait until it is back.
pub fn tick(
    watches: &mut Watches,
    is_silent: bool,
    tags: &[Tag],
    rules: &Applicable,
    silences: &Silences,
    round: &mut Round,
) {
    for watch in watches.values_mut() {
        if !rules.terms(watch.kind, watch.subject.as_deref()).enabled {
            watch.withdraw(round.host, round.now, round.out);
        }
        let is_outdated = is_silent && !is_about_silence(watch);
        if is_outdated {
            watch.streak = Streak::default();
        }
        let is_silenced = watch.view(round.host).is_some_and(|alert| silences.cover(&alert, tags, round.now));
        watch.tick(is_outdated || is_silenced, round);
    }
    watches.retain(|_, watch| !watch.is_idle());
}

fn is_about_silence(watch: &Watch) -> bool {
    matches!(watch.kind, Kind::HostDown | Kind::GuestSilent)
}
