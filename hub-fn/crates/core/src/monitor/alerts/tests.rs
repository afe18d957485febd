//! The alert state machine, a minute at a time.
//!
//! A script has one character for each minute. So has what is sent: `R` raised, `E` escalated, `M` reminder,
//! `F` flapping, `X` resolved, `W` withdrawn, and `.` nothing.

use std::collections::BTreeSet;

use cairn_model::{
    DAY, HostId, Settings,
    alerts::{Event, Kind, Notice, Severity, rule::Applicable},
    host::status::Status,
    settings::Tolerance,
};
use cairn_protocol::Timestamp;
use serde_json::{Value, from_value, json};

use super::{
    evaluate,
    guest_silence::{self, ParentHost},
    liveness::{self, Outage},
    readings::{Reading, ReadingSet},
    silences::Silences,
    state::{AlertStates, Evaluation, Outbox},
    view::{Acknowledgement, AlertView},
};
use crate::{
    platform::heartbeat::Returns,
    telemetry::guests::{GuestSummaries, GuestSummary},
};

fn minute(number: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + 60 * number)
}

/// One host, and all that its alerts have sent.
struct Watched {
    id: HostId,
    settings: Settings,
    silences: Silences,
    states: AlertStates,
    out: Outbox,
    now: Timestamp,
    last_seen_at: Timestamp,
    is_silent: bool,
}

impl Watched {
    fn with(settings: Value) -> Self {
        let (silences, states, out) = Default::default();
        let (id, settings) = ("web".parse().unwrap(), from_value(settings).unwrap());
        Self { id, settings, silences, states, out, now: minute(0), last_seen_at: minute(0), is_silent: false }
    }

    fn silence(&mut self, from: Timestamp, until: Timestamp, holds_critical: bool) {
        let silence = json!({
            "id": "s", "purpose": "silence", "created_by": "ann",
            "starts_at": from, "ends_at": until, "holds_critical": holds_critical,
        });
        self.silences = from_value(json!({"items": [silence]})).unwrap();
    }

    fn disable(&mut self, kind: Kind) {
        self.settings.alert_rules.push(from_value(json!({"id": "r", "kind": kind, "enabled": false})).unwrap());
    }

    /// Runs one sweep, and moves the clock on by a minute.
    fn sweep(&mut self, step: impl FnOnce(&mut AlertStates, &Applicable, &mut Evaluation)) -> String {
        let (sent, rules) = (self.out.notices.len(), Applicable::to(Some(&self.id), &[], &self.settings.alert_rules));
        let mut eval = Evaluation { host: Some(&self.id), settings: &self.settings, now: self.now, out: &mut self.out };
        step(&mut self.states, &rules, &mut eval);
        evaluate::tick(&mut self.states, self.is_silent, &[], &rules, &self.silences, &mut eval);
        self.now = self.now.plus_seconds(60);
        let letter = |notice: &Notice| match notice.event {
            Event::Raised => 'R',
            Event::Escalated => 'E',
            Event::Reminder => 'M',
            Event::Flapping => 'F',
            Event::Resolved => 'X',
            Event::Withdrawn => 'W',
        };
        format!("{:.<1}", String::from_iter(self.out.notices[sent..].iter().map(letter)))
    }

    /// `between` is a sample from half a minute before the report.
    fn report(&mut self, kind: Kind, readings: Vec<Reading>, is_complete: bool, between: Option<f64>) -> String {
        let (now, sets) = (self.now, vec![ReadingSet { kind, readings, is_complete }]);
        let samples = |_: &str| Vec::from_iter(between.map(|value| (now.plus_seconds(-30), value)));
        self.sweep(|states, rules, eval| evaluate::apply_rules(states, sets, (now, &samples), rules, eval))
    }

    /// Plays a percentage: `.` 10, `~` 89, `w` 91, `c` 99, and `-` no reading. `s` is 91 after a quiet sample, `q` is
    /// 10 after a busy one, and `b` is 91 after a reboot. `a` acknowledges the alert, and `u` takes that back.
    fn play(&mut self, kind: Kind, script: &str) -> String {
        let step = |step: char| {
            let (value, between) = match step {
                '.' => (Some(10.0), None),
                '~' => (Some(89.0), None),
                'w' | 'b' => (Some(91.0), None),
                'c' => (Some(99.0), None),
                's' => (Some(91.0), Some(10.0)),
                'q' => (Some(10.0), Some(91.0)),
                _ => (None, None),
            };
            match step {
                'b' => evaluate::restart_durations(&mut self.states),
                'a' => self.acknowledge(Some(Acknowledgement { by: "ann".into(), at: self.now, note: None })),
                'u' => self.acknowledge(None),
                _ => {}
            }
            let reading = Reading::figure(Some("/"), value, |value| format!("{value}% used"));
            self.report(kind, vec![Reading { series: Some(("used".into(), 1.0)), ..reading }], true, between)
        };
        script.chars().map(step).collect()
    }

    /// `+` is a report. Any other minute is silent: `.` as a host, `g` as a guest, and `e` with an excuse.
    fn play_liveness(&mut self, script: &str) -> String {
        let step = |step: char| {
            if step == '+' {
                self.last_seen_at = self.now;
            }
            let seen = (self.tolerance().status(Some(self.last_seen_at), self.now), self.last_seen_at);
            self.is_silent = seen.0 != Status::Up;
            let outage = match step {
                '.' => Outage::Host,
                'g' => Outage::Guest,
                _ => Outage::Excused,
            };
            self.sweep(|states, rules, eval| liveness::evaluate(states, seen, outage, rules, eval))
        };
        script.chars().map(step).collect()
    }

    fn acknowledge(&mut self, acknowledgement: Option<Acknowledgement>) {
        for state in self.states.values_mut() {
            assert!(!state.acknowledge("another alert", acknowledgement.clone()));
            if let Some(alert) = state.view(None) {
                assert!(state.acknowledge(&alert.id, acknowledgement.clone()));
            }
        }
    }

    fn tolerance(&self) -> Tolerance {
        self.settings.tolerance(&self.id, &[], Default::default())
    }

    fn open(&self) -> Vec<AlertView> {
        self.states.values().filter_map(|state| state.view(Some(&self.id))).collect()
    }

    fn withdrawn(&self) -> Vec<bool> {
        self.out.ended.iter().map(|alert| alert.withdrawn).collect()
    }

    fn announced(&self) -> Vec<(Kind, Severity)> {
        self.out.notices.iter().map(|notice| (notice.kind, notice.severity)).collect()
    }
}

fn check(kind: Kind, settings: Value, cases: &[(&str, &str, &str)]) {
    for (script, sent, case) in cases {
        assert_eq!(Watched::with(settings.clone()).play(kind, script), *sent, "{case}: {script}");
    }
}

fn failed_units(numbers: std::ops::Range<u32>) -> Vec<Reading> {
    let failed = |number| Reading::fact(&format!("unit-{number}"), Some(true), |_| "It has failed".into());
    numbers.map(failed).chain([Reading::of_the_rest("is no longer failed")]).collect()
}

#[test]
fn an_alert_is_raised_escalated_and_resolved_once_each() {
    let cases = [
        (".ww..", ".R.X.", "a warning"),
        ("~w~~.", ".R..X", "it ends further down than it began"),
        ("wcwc~.", "RE...X", "it escalates once, however it wobbles"),
        ("cwc.", "R..X", "it is critical from the start"),
        ("w--.", "R..X", "a missing reading changes nothing"),
    ];
    check(Kind::DiskSpace, json!({}), &cases);
}

#[test]
fn a_level_must_last_for_its_duration() {
    let cases = [
        ("wwwwww.", ".....RX", "five minutes"),
        ("www~wwwwww", ".........R", "a dip starts it again"),
        ("wwwbwwwww", "........R", "so does a reboot"),
        ("wwwwwwcccccc", ".....R.....E", "critical has a duration of its own"),
        ("ssssssss", "........", "spikes fall on the reports"),
        ("wwwwwwq.", ".....R.X", "one quiet sample is no recovery"),
    ];
    check(Kind::Memory, json!({}), &cases);
}

#[test]
fn history_has_the_worst_severity_and_the_last_text_that_was_a_problem() {
    let mut web = Watched::with(json!({}));
    web.play(Kind::Memory, "ccccccw~.");
    let [ended] = web.out.ended.clone().try_into().unwrap();
    assert_eq!((ended.severity, &*ended.summary, ended.notified), (Severity::Critical, "91% used", true));
    assert_eq!((ended.since, ended.raised_at, ended.resolved_at), (minute(0), minute(5), Some(minute(8))));
    assert_eq!(web.announced(), [(Kind::Memory, Severity::Critical); 2]);
}

#[test]
fn a_flapping_alert_is_one_notice_and_then_quiet_until_it_settles() {
    let cases = [
        ("w.w.w.w.w", "RXRXF....", "the third time"),
        ("w.w.w......w", "RXRXF.....XR", "it settles well, and the count starts again"),
        ("w.w.wwwwww.", "RXRXF....RX", "it settles ill"),
        ("w.w.w...w......", "RXRXF.........X", "each change starts the wait again"),
        ("w.w.w.wc.c", "RXRXF..E..", "turning critical is told at once, and once"),
    ];
    check(Kind::DiskSpace, json!({"flap_settle_seconds": 300}), &cases);
    for settings in [json!({"flap_count": 0}), json!({"flap_count": 1}), json!({"flap_window_seconds": 180})] {
        check(Kind::DiskSpace, settings.clone(), &[("w.w.w.w", "RXRXRXR", &settings.to_string())]);
    }
}

#[test]
fn reminders_come_until_the_alert_is_acknowledged() {
    let cases = [
        ("wwwwwww", "R..M..M", "every three minutes"),
        ("wawwww.", "R.....X", "acknowledged, it still resolves"),
        ("wawwuw", "R...M.", "the acknowledgement is taken back"),
        ("wawcccc", "R..E..M", "getting worse ends it"),
        ("cawcccc", "R......", "but not getting as bad as was told already"),
        ("w.w.wwwww", "RXRXF....", "none while it flaps"),
    ];
    check(Kind::DiskSpace, json!({"remind_after_seconds": 180}), &cases);
}

#[test]
fn a_clock_that_is_set_back_delays_no_reminder() {
    let mut web = Watched::with(json!({"remind_after_seconds": 120}));
    web.play(Kind::DiskSpace, "w");
    web.now = web.now.plus_seconds(-DAY);
    assert_eq!(web.play(Kind::DiskSpace, "www"), "..M");
}

#[test]
fn a_silence_holds_all_but_recoveries_and_what_is_left_is_told_at_its_end() {
    // The silence covers minutes 1 and 2.
    for (script, holds_critical, sent) in [
        (".www", true, "...R"),
        (".w..", true, "...."),
        ("ww..", true, "R.X."),
        ("wccc", true, "R..E"),
        ("wcwwc", true, "R...E"),
        (".cwwc", true, "...RE"),
        (".wcc", false, "..R."),
    ] {
        let mut web = Watched::with(json!({}));
        web.silence(minute(1), minute(3), holds_critical);
        assert_eq!(web.play(Kind::DiskSpace, script), sent, "{script}");
        assert!(web.out.ended.iter().all(|alert| alert.notified == sent.contains('R')), "{script}");
        assert_eq!(web.out.ended.len() + web.open().len(), 1, "{script}");
    }
}

#[test]
fn an_alert_whose_rule_or_collector_is_turned_off_is_withdrawn_without_a_recovery() {
    let mut web = Watched::with(json!({}));
    web.play(Kind::DiskSpace, "c");
    web.disable(Kind::DiskSpace);
    assert_eq!((web.play(Kind::DiskSpace, "cc"), web.withdrawn(), web.states.len()), ("W.".into(), vec![true], 0));

    let mut web = Watched::with(json!({}));
    web.play(Kind::DiskSpace, "c");
    web.now = minute(24 * 60 - 1);
    for (sent, withdrawn) in [(".", vec![]), ("W", vec![true])] {
        assert_eq!(web.sweep(|states, _, eval| evaluate::forget_unread(states, eval)), sent);
        assert_eq!(web.withdrawn(), withdrawn);
    }
}

#[test]
fn a_subject_is_gone_only_if_a_complete_list_of_its_kind_lacks_it() {
    let mut web = Watched::with(json!({}));
    web.play(Kind::DiskSpace, "c");
    let lists = [(Kind::DiskSpace, false), (Kind::DiskInodes, true), (Kind::DiskSpace, true)];
    assert_eq!(lists.map(|(kind, is_complete)| web.report(kind, Vec::new(), is_complete, None)), [".", ".", "W"]);
    assert_eq!(web.withdrawn(), [true]);
}

#[test]
fn a_host_has_at_most_fifty_alerts_of_each_kind_and_one_for_the_rest() {
    let mut web = Watched::with(json!({}));
    assert_eq!(web.report(Kind::UnitFailed, failed_units(0..60), true, None), "R".repeat(51));
    let others = web.out.notices.iter().find(|notice| notice.subject.as_deref() == Some("(others)")).unwrap();
    assert!(others.sentence().starts_with("web has 10 more like this"), "{others:?}");
    for (count, sent) in [(60, "."), (61, "M"), (55, "."), (50, "W")] {
        assert_eq!(web.report(Kind::UnitFailed, failed_units(0..count), true, None), sent, "{count}");
    }
    assert_eq!((web.play(Kind::DiskSpace, "c"), web.states.len()), ("R".into(), 51));
}

#[test]
fn a_subject_is_one_line_of_at_most_200_characters() {
    let subject = Reading::fact(&"é\nx".repeat(300), Some(true), |_| String::new()).subject.unwrap();
    assert!(subject.chars().count() == 200 && !subject.contains('\n'), "{subject}");
}

#[test]
fn alerts_that_have_ended_leave_room_for_new_ones() {
    let mut web = Watched::with(json!({}));
    for (units, sent) in [(0..50, "R".repeat(50)), (0..0, "X".repeat(50)), (50..51, "R".into())] {
        assert_eq!(web.report(Kind::UnitFailed, failed_units(units), true, None), sent);
    }
    assert_eq!(web.states.len(), 50);
}

#[test]
fn at_the_limit_a_worse_subject_displaces_the_least_and_one_that_is_barely_worse_waits() {
    for shares in [91.0, 96.0] {
        let mut web = Watched::with(json!({}));
        let disks = |last: f64| {
            let used = |nth| Some(if nth < 50 { shares } else { last });
            (0..=50).map(|nth| Reading::figure(Some(&format!("/{nth}")), used(nth), |_| "full".into())).collect()
        };
        for (last, sent) in [(10.0, &*"R".repeat(50)), (shares + 0.5, "R"), (100.0, "WR"), (100.0, ".")] {
            assert_eq!(web.report(Kind::DiskSpace, disks(last), true, None), sent, "{shares} {last}");
        }
        let newest = web.out.notices.last().unwrap();
        assert_eq!((newest.subject.as_deref(), newest.severity), (Some("/50"), Severity::Critical));
        assert_eq!((web.states.len(), web.withdrawn()), (51, vec![true]));
    }
}

#[test]
fn a_silent_host_is_stale_then_down_unless_it_has_an_excuse() {
    use Kind::{GuestSilent, HostDown, HostRecovered, HostStale};
    for (script, sent, kinds, withdrawn) in [
        ("+......+", "...R..EX", &[HostStale, HostDown, HostRecovered][..], &[false][..]),
        ("+eeeeee.", ".......R", &[HostDown], &[]),
        ("+...ee+", "...R..X", &[HostStale, HostRecovered], &[false]),
        ("+gggggg+", "...R...X", &[GuestSilent, GuestSilent], &[false]),
        ("+...g", "...RWR", &[HostStale, HostStale, GuestSilent], &[true]),
    ] {
        let mut web = Watched::with(json!({"stale_after_seconds": 180, "down_after_seconds": 360}));
        assert_eq!(web.play_liveness(script), sent, "{script}");
        assert_eq!(Vec::from_iter(web.out.notices.iter().map(|notice| notice.kind)), kinds, "{script}");
        assert_eq!(web.withdrawn(), withdrawn, "{script}");
    }
}

#[test]
fn more_patience_is_no_recovery() {
    let mut web = Watched::with(json!({"stale_after_seconds": 120}));
    assert_eq!(web.play_liveness("+.."), "..R");
    web.settings = Settings::default();
    assert_eq!((web.play_liveness("."), web.withdrawn()), ("W".into(), vec![true]));
}

#[test]
fn a_host_that_keeps_going_all_the_way_down_flaps_as_critical() {
    let mut web = Watched::with(json!({"stale_after_seconds": 60, "down_after_seconds": 120}));
    assert_eq!(web.play_liveness("+..+..+..+.."), ".REXREXF....");
    assert_eq!(web.announced().last(), Some(&(Kind::HostDown, Severity::Critical)));
    assert!(web.open()[0].flapping);
}

#[test]
fn a_host_that_stops_flapping_is_announced_as_it_then_is() {
    for (script, sent) in [("+.+.+.++++++", ".RXRXF.....X"), ("+.+.+......", ".RXRXF....R")] {
        let mut web = Watched::with(json!({"stale_after_seconds": 60, "flap_settle_seconds": 300}));
        assert_eq!(web.play_liveness(script), sent);
    }
}

#[test]
fn a_silent_hosts_other_alerts_stay_open_and_wait() {
    let mut web = Watched::with(json!({"stale_after_seconds": 120, "remind_after_seconds": 180}));
    assert_eq!(
        [web.play(Kind::DiskSpace, "w"), web.play_liveness("....."), web.play_liveness("+")],
        ["R", ".R..M", "XM"]
    );
    let kinds = [Kind::DiskSpace, Kind::HostStale, Kind::HostStale, Kind::HostRecovered, Kind::DiskSpace];
    assert_eq!(Vec::from_iter(web.out.notices.iter().map(|notice| notice.kind)), kinds);
}

#[test]
fn each_return_of_the_hub_gives_a_grace_but_short_breaks_do_not_hide_a_dead_host_for_ever() {
    let pace = from_value(json!({"pace": {"seconds": 60, "is_declared": true}})).unwrap();
    let tolerance = Settings::default().tolerance(&"web".parse().unwrap(), &[], pace);
    let left = |[resumed, interrupted, excused]: [Option<i64>; 3], now: i64| {
        let returns = Returns { resumed_at: resumed.map(minute), interrupted_at: interrupted.map(minute) };
        let ends_at = liveness::grace_ends_at(minute(0), (returns, excused.map(minute)), tolerance, minute(now));
        ends_at.map(|at| at.seconds_since(minute(now)))
    };
    assert_eq!([600, 602, 603].map(|now| left([Some(600), None, None], now)), [Some(150), Some(30), None]);
    assert_eq!([2, 17, 18].map(|now| left([None, Some(now), None], now)), [Some(150), Some(150), None]);
    assert_eq!([5, 15].map(|now| left([Some(5), None, Some(5)], now)), [Some(600), None]);
    assert_eq!(left([Some(-1), Some(-1), Some(-1)], 0), None, "it has reported since");
    assert_eq!(left([Some(DAY / 60), None, None], 3), None, "an excuse from a clock that was ahead");
}

/// `+` both report, `.` only the parent, and `-` neither. With `s` the parent lists the guest as stopped, and with `x`
/// not at all.
#[test]
fn a_guest_is_silent_only_if_it_could_have_reported() {
    for (script, sent, withdrawn) in [
        ("+...+", "...RX", &[false][..]),
        (".....", ".....", &[]),
        ("+.----", "......", &[]),
        ("+ssss.......", "...........R", &[]),
        ("+...s", "...RW", &[true]),
        ("+...x", "...RW", &[true]),
    ] {
        let mut web = Watched::with(json!({"stale_after_seconds": 180}));
        let mut guests =
            GuestSummaries::from([("app".parse().unwrap(), GuestSummary { has_key: true, ..GuestSummary::default() })]);
        let step = |step: char| {
            guests.retain(|_, _| step != 'x');
            for guest in guests.values_mut() {
                guest.is_stopped = step == 's';
                guest.last_seen_at = guest.last_seen_at.max((step == '+').then_some(web.now));
            }
            web.last_seen_at = if step == '-' { web.last_seen_at } else { web.now };
            let parent = {
                let (last_seen_at, tolerance) = (web.last_seen_at, web.tolerance());
                let is_up = tolerance.status(Some(last_seen_at), web.now) == Status::Up;
                ParentHost { last_seen_at, is_up, tolerance, returns: Returns::default(), excused_at: None }
            };
            web.sweep(|states, rules, eval| guest_silence::evaluate(states, &mut guests, &parent, rules, eval))
        };
        assert_eq!(String::from_iter(script.chars().map(step)), sent, "{script}");
        assert_eq!(web.withdrawn(), withdrawn, "{script}");
    }
}

#[test]
fn whatever_happens_each_alert_ends_once_and_its_recovery_is_sent_only_if_it_was_announced() {
    let mut events_seen = BTreeSet::new();
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut web = Watched::with(json!({
            "flap_count": random.u32(..5), "flap_settle_seconds": 300, "remind_after_seconds": random.u32(..600),
        }));
        let mut opened = BTreeSet::new();
        for _ in 0..150 {
            match random.u8(..20) {
                0 => web.silence(web.now, web.now.plus_seconds(random.i64(60..600)), random.bool()),
                1 => web.disable(Kind::DiskSpace),
                _ => web.settings.alert_rules.clear(),
            }
            web.play(Kind::DiskSpace, &random.choice("...~wwc-au".chars().collect::<Vec<_>>()).unwrap().to_string());
            opened.extend(web.open().into_iter().map(|alert| alert.id));
        }
        web.settings.alert_rules.clear();
        web.play(Kind::DiskSpace, &".".repeat(61));
        assert_eq!(web.states.len(), 0, "seed {seed}");

        let Outbox { notices, ended } = web.out;
        let mut ended_ids = Vec::from_iter(ended.iter().map(|alert| alert.id.clone()));
        ended_ids.sort();
        assert_eq!(ended_ids, Vec::from_iter(opened), "seed {seed}");
        assert_eq!(BTreeSet::from_iter(notices.iter().map(|notice| &notice.id)).len(), notices.len(), "seed {seed}");
        for alert in ended {
            let events = Vec::from_iter(notices.iter().filter(|it| it.alert_id == alert.id).map(|it| it.event));
            let is_announced = matches!(events.first(), Some(Event::Raised | Event::Flapping));
            assert_eq!([is_announced, !events.is_empty()], [alert.notified; 2], "seed {seed}: {events:?}");
            let recovery = (is_announced && !alert.withdrawn).then(|| events.len() - 1);
            assert_eq!(events.iter().position(|event| *event == Event::Resolved), recovery, "seed {seed}: {events:?}");
            events_seen.extend(events);
        }
    }
    assert_eq!(events_seen.len(), 6);
}
